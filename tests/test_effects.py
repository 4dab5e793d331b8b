"""Categories are learned together with the slopes, and so do as well as their one-hot form."""

import numpy as np
import pytest

from flhstream import Classifier, Regressor
from tests.streams import mse

N, LATER, LAST = 4000, slice(2000, None), slice(3000, None)


def table(**columns):
    """Whole numbers become text, so that they are categories and nothing else."""
    lists = [
        [f"v{v}" for v in column] if column.dtype.kind == "i" else column.tolist()
        for column in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def excess(predictions, signal, rows=LATER):
    """Where the noise has a variance of 1, this is what the squared error is above it."""
    return mse(predictions[rows], signal[rows])


@pytest.mark.parametrize("count", [4, 40])
@pytest.mark.parametrize("order", ["mixed", "runs"])
@pytest.mark.parametrize("spread", [1, 30])
def test_a_number_whose_level_differs_by_category_gets_its_true_slope(count, order, spread):
    rng = np.random.default_rng(0)
    item = rng.integers(count, size=N)
    item = (
        np.repeat(rng.permuted(np.tile(range(count), (200 // count, 1)), axis=1), 20)
        if order == "runs"
        else item
    )
    discount, model = rng.normal(size=N), Regressor()
    signal = rng.normal(0, spread, count)[item] + 3 * discount
    records = table(item=item, price=rng.normal(50, 10, count)[item] - discount)
    assert excess(model.run(records, signal + rng.normal(size=N)), signal, LAST) < 0.15
    assert model.coefficients["price"] == pytest.approx(-3, abs=0.1)


def test_several_columns_beside_slopes_are_in_order_within_a_few_hundred_rows():
    rng = np.random.default_rng(0)
    (a, b, c), x = rng.integers(4, size=(3, 400)), rng.normal(size=(2, 400))
    signal = 5.0 * a - 3 * b + 8 * (c == 2) + 3 * x[0] - x[1]
    found = Regressor().run(table(a=a, b=b, c=c, u=x[0], v=x[1]), signal + rng.normal(size=400))
    assert excess(found, signal, slice(200, None)) < 0.2


def test_columns_that_say_nothing_cost_little():
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    records = table(
        x=x, few=rng.integers(30, size=N), many=rng.integers(900, size=N), id=np.arange(N)
    )
    assert excess(Regressor().run(records, 2 * x + rng.normal(size=N)), 2 * x) < 0.03


@pytest.mark.parametrize("background", ["walk", "season", "jump"])
def test_what_else_moves_the_label_is_no_noise_to_the_effects(background):
    rng, t = np.random.default_rng(0), np.arange(N)
    kind, effects, model = rng.integers(6, size=N), np.arange(6.0), Regressor()
    moving = {
        "walk": np.cumsum(rng.normal(size=N)),
        "season": 20 * rng.normal(size=24)[t % 24],
        "jump": 500.0 * (t > N // 2),
    }[background]
    model.run(table(kind=kind), moving + effects[kind] + 0.3 * rng.normal(size=N))
    found = np.array([model.coefficients[f"kind=v{k}"] for k in range(6)])
    assert found - found.mean() == pytest.approx(effects - effects.mean(), abs=0.3)


@pytest.mark.parametrize("change", [lambda x: x / 1000, lambda x: 1000 * x, lambda x: x + 1e6])
def test_the_effects_recover_from_a_change_of_unit(change):
    rng = np.random.default_rng(0)
    item, x = rng.integers(10, size=N), rng.normal(size=N)
    signal, price = rng.normal(0, 5, 10)[item] + 3 * x, x + 4.0 * item
    price[1000:] = change(price[1000:])
    found = Regressor().run(table(item=item, price=price), signal + rng.normal(size=N))
    assert excess(found, signal, LAST) < 0.3


def test_glitches_in_a_number_and_the_label_do_not_reach_the_effects():
    rng = np.random.default_rng(0)
    item, x, model = rng.integers(10, size=N), rng.normal(size=N), Regressor()
    y = 2.0 * item + 3 * x + rng.normal(size=N)
    x[100:][rng.random(N - 100) < 0.01] = 9999.0
    y[100:] += 300 * rng.normal(size=N - 100) * (rng.random(N - 100) < 0.005)
    model.run(table(item=item, x=x), y)
    found = np.array([model.coefficients[f"item=v{k}"] for k in range(10)])
    assert found - found.mean() == pytest.approx(2 * np.arange(10) - 9, abs=0.5)


@pytest.mark.parametrize("count", [5, 300])
@pytest.mark.parametrize("size", [30, 1000])
def test_a_rare_value_with_a_huge_effect_is_learned_once_it_recurs(count, size):
    rng = np.random.default_rng(0)
    kind = rng.integers(count, size=N)
    kind[1000::300] = -1
    found = Regressor().run(table(kind=kind), size * (kind < 0) + rng.normal(size=N))
    assert abs(found[1300]) < 0.2 * size
    assert found[kind < 0][-3:] == pytest.approx([size] * 3, rel=0.25)


def test_with_nonlinear_each_value_has_its_own_slope():
    rng = np.random.default_rng(0)
    shop, price = rng.integers(15, size=N), rng.uniform(1, 5, N)
    price += rng.uniform(0, 10, 15)[shop]
    signal = rng.normal(100, 10, 15)[shop] + rng.normal(-3, 3, 15)[shop] * price
    records, y = table(shop=shop, price=price), signal + rng.normal(size=N)
    assert excess(Regressor(nonlinear=True).run(records, y), signal) < 0.15
    assert excess(Regressor().run(records, y), signal) > 3


def test_a_classifier_learns_them_together_too():
    rng = np.random.default_rng(0)
    item, discount, model = rng.integers(20, size=8000), rng.normal(size=8000), Classifier()
    chance = 1 / (1 + np.exp(-rng.normal(size=20)[item] - 1.5 * discount))
    records = table(item=item, price=rng.normal(50, 10, 20)[item] - discount)
    model.run(records, rng.random(8000) < chance)
    found = np.array([model.predict_proba(x)[True] for x in records[:500]])
    assert np.abs(found - chance[:500]).mean() < 0.04
    assert model.coefficients["price"] == pytest.approx(-1.5, abs=0.2)


def test_when_all_effects_change_they_are_soon_learned_again():
    rng = np.random.default_rng(0)
    item = rng.integers(10, size=N)
    signal = rng.normal(0, 10, (2, 10))[np.arange(N) // 2000, item]
    found = Regressor().run(table(item=item), signal + rng.normal(size=N))
    assert excess(found, signal, slice(2120, 2300)) < 0.5


@pytest.mark.parametrize("row", [0, 5, 1000])
def test_one_heavy_row_does_not_stop_them_from_learning(row):
    rng, weights = np.random.default_rng(0), np.where(np.arange(N) == row, 1e4, 1)
    item = rng.integers(10, size=N)
    found = Regressor().run(table(item=item), 4.0 * item + rng.normal(size=N), weights)
    assert excess(found, 4.0 * item) < 0.1


def test_a_first_category_late_in_a_stream_costs_nothing():
    rng = np.random.default_rng(0)
    x, kind = rng.normal(size=N), rng.integers(3, size=N)
    records = table(x=x)[:3000] + table(x=x, kind=kind)[3000:]
    found = Regressor().run(records, 20 * x + rng.normal(size=N))
    assert excess(found, 20 * x, slice(3000, 3100)) < 0.3


class TestBlanks:
    @pytest.mark.parametrize("blank", [None, np.nan, "", "NA"])
    def test_one_can_be_a_signal(self, blank):
        rng = np.random.default_rng(0)
        x, is_blank = rng.normal(size=N), rng.random(N) < 0.3
        signal, model = np.where(is_blank, 10, x), Regressor()
        records = [{"x": blank if out else v} for v, out in zip(x, is_blank, strict=True)]
        assert excess(model.run(records, signal + rng.normal(size=N)), signal) < 0.05
        assert model.coefficients["x is absent"] == pytest.approx(10, abs=0.3)

    def test_one_is_guessed_from_the_rows_category(self):
        rng = np.random.default_rng(0)
        item, usual, model = rng.integers(10, size=N), rng.uniform(5, 50, 10), Regressor()
        is_blank = rng.random(N) < 0.2
        price = usual[item] + np.where(is_blank, 0, rng.normal(size=N))
        records = table(item=item, price=np.where(is_blank, np.nan, price))
        found = model.run(records, 2 * price + rng.normal(size=N))
        assert excess(found[is_blank], 2 * price[is_blank], slice(400, None)) < 0.15
        line = next(
            s for s in model.debug_one({"item": "v3", "price": None}).split("\n") if "as" in s
        )
        assert float(line.split("taken as")[1].split()[0]) == pytest.approx(usual[3], abs=0.3)
