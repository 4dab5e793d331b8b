"""The mixed model of categories against the reference, given the rows as the kernel took them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flhstream import Classifier, Regressor
from tests.kernels.saved import parts_of
from tests.reference.categories import NUMBERS, MixedModel, Visits

SPARSE = "sparse names"
NOISE = 3  # in the array "fit"
N_WEIGHTS = 4  # of an expert, which come before its coefficients and its centres
both_tasks = pytest.mark.parametrize("logistic", [False, True], ids=["regressor", "classifier"])


class Pair:
    """A model and the reference, which learn the same records.

    Text is a category, a list has tags, and a name that begins with "#" is sparse.
    """

    def __init__(self, n_numbers, logistic=False, **settings):
        self.model = (Classifier if logistic else Regressor)(**settings)
        self.schema, self.visits, self.largest = self.model._learner, Visits(), {}
        self.reference = MixedModel(
            n_numbers,
            self.visits,
            bags=("tags", SPARSE),
            logistic=logistic,
            own_slopes=settings.get("nonlinear", False),
        )
        self.imputers = {}  # by the name of their number

    def values_of(self, record):
        values = {}
        for name, value in record.items():
            if name.startswith("#"):
                values[SPARSE, name] = min(value / self.largest.setdefault(name, value), 10)
            elif isinstance(value, list):
                values |= {(name, tag): 1 for tag in value}
            elif isinstance(value, str):
                values[name, value] = 1
        return values

    def column(self, name):
        return self.schema.columns[self.schema.index[name]]

    def numeric_inputs(self):
        return sorted(j for c in self.schema.numeric for j in (c.number, c.indicator) if j >= 0)

    def update(self, record, y, weight=1.0):
        values, kernel = self.values_of(record), self.model._kernel
        self.model.update(record, float(y > 0) if self.reference.logistic else y, weight)
        learned, taken = self.model._kernel._last_lesson()
        if not (learned["weight"] or learned["span"]):  # the kernel has been widened since
            learned, taken = kernel._last_lesson()

        for name, imputer in self.imputers.items():
            if record[name] is None and imputer.rows >= 10:
                guess = taken[self.column(name).number]
                assert guess["value"] == pytest.approx(imputer.predict(values), abs=1e-6)
                guess["doubt"] += imputer.noise
        numbers, variances, doubts = np.zeros((3, len(self.reference.variances)))
        for k, j in enumerate(j for j in self.numeric_inputs() if j < len(taken)):
            numbers[k], variances[k], doubts[k] = map(taken[j].get, ("value", "variance", "doubt"))
        if learned["weight"]:
            vector = [learned["label"], *learned["slow_terms"], *numbers]
            span, weight = learned["span"], learned["weight"]
            self.reference.update(values, vector, span, weight, variances, doubts)

        for name, imputer in self.imputers.items():
            number = taken[self.column(name).number]
            if record[name] is not None and not number["doubt"]:
                imputer.update(values, [number["value"], 0, 0, 0], 6 * number["variance"] ** 0.5)
        for column in self.schema.numeric:
            if column.imputer and column.name not in self.imputers:
                self.imputers[column.name] = MixedModel(0, self.visits)
        self.visits.add(values)
        for key, amount in values.items():
            if key[0] == SPARSE and amount > 1:
                self.largest[key[1]] *= amount
                self.reference.rescale(key, amount)

    def places(self):
        """Each value's slot and group."""
        found = {}
        for each in self.schema.vocabularies:
            name = SPARSE if each.owner < 0 else self.schema.columns[each.owner].name
            found |= {(name, value): (slot, each.group) for value, slot in each.slots.items()}
        return found

    def check(self):
        places = self.places()
        pairs = [(self.column(name).imputer, each) for name, each in self.imputers.items()]
        for effects, expected in [(self.schema.heads[0].effects, self.reference), *pairs]:
            found = [effects.effect(*place) for place in places.values()]
            assert_allclose(found, [expected.effect(key) for key in places], rtol=1e-6, atol=1e-6)
            slopes = -effects.arrays["covariates"][0, 1 : expected.width]
            assert_allclose(slopes, expected.slopes[1:], rtol=1e-6, atol=1e-9)
            assert effects.arrays["fit"][0, NOISE] == pytest.approx(expected.noise, rel=1e-6)

    def check_first_expert(self, record):
        """The compact cover keeps it in its last slot."""
        self.schema.read_row(record)
        row = np.array(self.schema.inputs_of(self.schema.heads[0]))
        expert = parts_of(self.model)["linear"][-1, N_WEIGHTS:]
        coefficients, centres = expert[: 2 * (1 + len(row))].reshape(2, -1)
        found = coefficients[0] + coefficients[1:] @ (row - centres[1:])
        expected = self.reference.predict(self.values_of(record), row[self.numeric_inputs()])
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)

    def learn(self, rows):
        for t, row in enumerate(rows, 1):
            self.update(*row)
            if t % 100 == 0:
                self.check()
        return self


def sales(n, seed=0):
    """New towns keep coming, and each shop has its own level of prices."""
    rng = np.random.default_rng(seed)
    shops, levels, towns = rng.normal(size=4), rng.normal(0, 2, 4), rng.normal(size=30)
    for t in range(n):
        shop, town = rng.integers(4), rng.integers(1 + 30 * t // n)
        price, heat = levels[shop] + rng.normal(), 20 + 5 * rng.normal()
        record = {"shop": f"shop {shop}", "town": f"town {town}", "price": price, "heat": heat}
        yield record, shops[shop] + towns[town] - price + 0.1 * (heat - 20) + 0.3 * rng.normal()


@both_tasks
def test_numbers_whose_level_differs_by_category(logistic):
    pair = Pair(2, logistic).learn(sales(1000))
    assert len(pair.places()) == 34


@both_tasks
def test_categories_whose_effects_turn_over(logistic):
    """There are no numbers, and the last column begins late."""
    rng = np.random.default_rng(1)
    shops, towns, pair = [-3.0, 0.5, 2.0], rng.normal(size=40), Pair(0, logistic)

    def rows():
        for t in range(1200):
            shop, town, till = rng.integers(3), rng.integers(1 + t // 30), rng.integers(2)
            record = {"shop": f"shop {shop}", "town": f"town {town}"}
            y = shops[shop] * (1 if t < 600 else -1) + towns[town] + 0.3 * rng.normal()
            yield (record | {"till": f"till {till}"}, y + till) if t > 200 else (record, y)

    pair.learn(rows())
    assert pair.reference.effect(("shop", "shop 0")) > pair.reference.effect(("shop", "shop 2"))


def test_a_far_value_and_glitches():
    def rows():
        for t, (record, y) in enumerate(sales(1000)):
            if t % 50 == 49:
                record["town"], y = "capital", y + 12
            if t % 170 == 169:
                record["heat"] = 9999.5
            yield record, 1e6 if t == 520 else y

    pair = Pair(2).learn(rows())
    assert pair.reference.values["town", "capital"].excess > 0
    label, *features = pair.model._kernel.outlier_counts()
    assert label and any(features)


def test_a_change_of_unit():
    rows = (
        (record | {"price": record["price"] * (1 if t < 400 else 1000)}, y)
        for t, (record, y) in enumerate(sales(1200))
    )
    reference = Pair(2).learn(rows).reference
    assert abs(reference.origins[-1]) > 10  # it has started afresh
    assert reference.slopes[-1] == pytest.approx(-0.001, rel=0.2)


@both_tasks
def test_weights(logistic):
    weights = np.random.default_rng(2).lognormal(size=500)
    Pair(2, logistic).learn((*row, w) for row, w in zip(sales(500), weights, strict=True))


def test_a_season_counts_as_a_number():
    rows = ((record, y + 2 * np.sin(t * np.pi / 6)) for t, (record, y) in enumerate(sales(800)))
    assert Pair(2, seasons=12).learn(rows).reference.slopes[1] > 0.5


@both_tasks
def test_tags_and_sparse_features(logistic):
    rng = np.random.default_rng(3)
    tags, names = rng.normal(size=20), rng.normal(0, 0.3, 150)

    def rows():
        for t in range(1000):
            shop, used = rng.integers(3), rng.choice(20, rng.integers(1, 4), replace=False)
            present = rng.choice(150, 2, replace=False) if t else range(150)
            sparse = {j: rng.uniform(0.5, 3) if t else 1.0 for j in present}
            y = shop - 1 + tags[used].sum() + sum(names[j] * x for j, x in sparse.items())
            record = {"shop": f"shop {shop}", "tags": [f"tag{j}" for j in used]}
            yield record | {f"#{j}": x for j, x in sparse.items()}, y + 0.3 * rng.normal()

    pair = Pair(0, logistic, absent="zero").learn(rows())
    assert len(pair.places()) == 3 + 20 + 150


def with_own_slopes(n):
    """Rain is good for two of the shops, and bad for the others."""
    rng = np.random.default_rng(4)
    for _ in range(n):
        shop, till, numbers = rng.integers(4), rng.integers(3), rng.normal(size=4)
        record = dict(zip(("heat", "price", "rain", "wind"), numbers, strict=True))
        record["price"] += shop
        y = shop + 0.5 * till - record["price"] + record["rain"] * (1 if shop < 2 else -1)
        yield record | {"shop": f"shop {shop}", "till": f"till {till}"}, y + rng.normal()


@both_tasks
def test_own_slopes(logistic):
    pair = Pair(4, logistic, nonlinear=True).learn(with_own_slopes(800))
    first, last = (pair.reference.values["shop", f"shop {j}"].slopes[2] for j in (0, 3))
    assert first - last > 1
    for record, _ in with_own_slopes(10):
        pair.check_first_expert(record)


def test_a_blank_number_is_guessed_from_the_categories():
    """`Pair.update` checks each guess. The third number is the indicator of blanks."""
    is_blank = np.random.default_rng(5).random(1000) < 0.2
    rows = (
        (record | {"price": None} if t and is_blank[t] else record, y)
        for t, (record, y) in enumerate(sales(1000))
    )
    assert Pair(3).learn(rows).imputers["price"].rows > 700


@both_tasks
def test_the_first_expert_predicts_as_the_mixed_model(logistic):
    """Also for a town that is new."""
    pair, rows = Pair(2, logistic), list(sales(300))
    for t, (record, y) in enumerate(rows):
        if t % 20 == 5:
            pair.check_first_expert(record)
            pair.check_first_expert(record | {"town": "elsewhere"})
        pair.update(record, y)


def test_one_column_approaches_least_squares_on_one_hot_columns():
    rng = np.random.default_rng(6)
    shops, effects = rng.integers(8, size=3000), rng.normal(0, 2, 8)
    X = rng.normal(size=(3000, 2)) + np.c_[effects, rng.normal(0, 3, 8)][shops]
    y = effects[shops] + X @ [-1.0, 0.5] + 0.3 * rng.normal(size=3000)
    model = Regressor()
    for shop, (a, b), label in zip(shops, X, y, strict=True):
        model.update({"shop": f"shop {shop}", "a": a, "b": b}, label)
    expected = np.linalg.lstsq(np.c_[X, np.eye(8)[shops]], y, rcond=None)[0]

    learned, (column,) = model._learner.heads[0].effects, model._learner.vocabularies
    found = np.array([learned.effect(column.slots[f"shop {j}"], column.group) for j in range(8)])
    assert_allclose(-learned.arrays["covariates"][0, NUMBERS][:2], expected[:2], atol=0.01)
    assert_allclose(found - found.mean(), expected[2:] - expected[2:].mean(), atol=0.05)
