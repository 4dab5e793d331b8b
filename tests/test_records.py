"""Records with text, dates and absent keys, any class labels, and tables by name."""

import enum
import os
import pickle
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from flhstream import Classifier, Keyed, Regressor, from_bytes, losses, paper
from flhstream._input import limits
from tests import streams
from tests.streams import mse


def shop_table(n=6000, seed=0):
    rng = np.random.default_rng(seed)
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 365 * 24, n), "h")
    shop, price = rng.integers(0, 20, n), rng.normal(10, 2, n)
    table = pd.DataFrame({"when": when, "shop": [f"s{s}" for s in shop], "price": price})
    y = (
        3.0 * shop
        - 2 * price
        + 8 * (when.day_of_week == 5)
        + 5 * (when.hour > 17)
        + 4 * (when.month == 12)
    )
    return table, np.array(y + rng.normal(size=n))


def test_categories_and_calendar_fields_are_learned_and_shown_by_name():
    table, y = shop_table()
    model = Regressor()
    assert mse(model.run(table, y)[3000:], y[3000:]) < 1.2
    effects = model.coefficients
    assert effects["price"] == pytest.approx(-2, abs=0.1)
    for high, low, gap in (
        ("shop=s11", "shop=s1", 30),
        ("when weekday=Saturday", "when weekday=Monday", 8),
        ("when hour=20", "when hour=3", 5),
        ("when month=December", "when month=May", 4),
    ):
        assert effects[high] - effects[low] == pytest.approx(gap, abs=0.7)
    x = {"when": "2024-12-07 20:00", "shop": "s3", "price": 9}
    lines = model.debug_one(x).splitlines()[1:]
    assert sum(float(line.split()[-1]) for line in lines) == pytest.approx(
        model.predict(x), abs=1e-3
    )
    assert any("when weekday=Saturday" in line for line in lines)


def test_every_kind_of_batch_equals_the_loop():
    table, y = shop_table(300)
    records = table.to_dict("records")
    expected = streams.loop(Regressor(), records, y)
    text = [{name: str(value) for name, value in reversed(x.items())} for x in records]
    columns = {name: table[name].to_list() for name in table}
    for batch in records, text, table, table[["price", "when", "shop"]], pl.DataFrame(columns):
        assert_allclose(Regressor().run(batch, y), expected, atol=1e-9)


def test_saving_and_copying_continue_bit_for_bit():
    table, y = shop_table(600)
    for model, labels in (Regressor(nonlinear=True), y), (Classifier(), (y // 20).astype(int)):
        model.run(table[:300], labels[:300])
        copies = from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))
        expected = model.run(table[300:], labels[300:])
        for other in copies:
            assert_array_equal(other.run(table[300:], labels[300:]), expected)
            assert other.to_bytes() == model.to_bytes()


def test_nothing_depends_on_the_salt_of_pythons_hash():
    code = (
        "import flhstream, zlib; m = flhstream.Classifier(categories=['a', 'b', 'c']);"
        "m.run([{'a': t % 7, 'b': f'x{t % 5}'} for t in range(99)], list('uvw' * 33));"
        "print(zlib.crc32(m.to_bytes()[:-4]))"
    )
    runs = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": s}
        )
        for s in "12"
    )
    assert len(set(runs)) == 1


def test_a_refused_row_undoes_the_batch():
    table, y = shop_table(200)
    model = Regressor()
    model.run(table[:100], y[:100])
    before, records = model.to_bytes(), table[100:].assign(extra="new").to_dict("records")
    records[50]["price"] = "1,234"
    with pytest.raises(ValueError, match="in row 50, feature 'price' is '1,234'"):
        model.run(records, y[100:])
    assert model.to_bytes() == before


def test_an_effect_follows_drift_and_a_new_value_is_harmless():
    rng = np.random.default_rng(0)
    shop, effects = rng.integers(0, 10, 4000), rng.normal(0, 10, (2, 10))
    y = effects[np.arange(4000) // 2000, shop] + rng.normal(size=4000)
    model = Regressor()
    assert mse(model.run([{"shop": f"s{s}"} for s in shop], y)[2700:], y[2700:]) < 1.2
    assert effects[1].min() < model.predict({"shop": "new"}) < effects[1].max()


@pytest.mark.parametrize("how", ["named", "pandas", "polars"])
def test_codes_that_are_categories(how):
    code = np.random.default_rng(0).integers(0, 8, 1000)
    y = code * 5.0 % 7
    table = {
        "named": pd.DataFrame({"code": code}),
        "pandas": pd.DataFrame({"code": pd.Categorical(code)}),
        "polars": pl.DataFrame({"code": pl.Series(code.astype(str), dtype=pl.Categorical)}),
    }[how]
    model = Regressor(categories="code" if how == "named" else None)
    model.run(table, y)
    assert [model.predict({"code": c}) for c in (4, 4.0, "4")] == pytest.approx([6] * 3, abs=0.05)


def test_an_id_column_is_bounded_and_frequent_values_survive(monkeypatch):
    monkeypatch.setattr(limits, "CATEGORIES", 200)
    X, y = streams.linear(6000, 1)
    y[::10] += 5
    records = [{"x": x, "id": f"id {t}" if t % 10 else "regular"} for t, x in enumerate(X[:, 0])]
    model = Regressor(seasons=None)
    assert mse(model.run(records, y)[2000:], y[2000:]) < 1.3 * 0.3**2
    assert 150 < len(model.coefficients) <= 202
    assert from_bytes(model.to_bytes()).predict(records[0]) == model.predict(records[0])


def test_a_column_of_numbers_and_text_gives_both_and_warns_once():
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 6, 2000)
    y = np.where(counts == 5, -20.0, 2.0 * counts)
    with pytest.warns(UserWarning, match="'birds' holds numbers and text") as caught:
        predictions = Regressor().run([{"birds": "2-10" if c == 5 else str(c)} for c in counts], y)
    assert len(caught) == 1
    assert mse(predictions[1000:], y[1000:]) < 0.01 * y.var()


class Colour(enum.Enum):
    RED, GREEN, BLUE = 1, 2, 3


@pytest.mark.parametrize(
    "names",
    [
        ("no", "yes"),
        (-1, 1),
        (1, -1),
        ("0", "1"),
        (0, 1, 2),
        ("a", (1, 2), 3.5, b"x"),
        list(Colour),
    ],
)
def test_any_labels_come_back_as_they_were_given(names):
    x = np.random.default_rng(0).uniform(0, len(names), 2500)
    x[:500] %= 2  # any further class appears late
    labels, model = [names[int(value)] for value in x], Classifier(nonlinear=len(names) > 2)
    assert (model.predict({"x": 1}), model.predict_proba({"x": 1})) == (None, {})
    predictions = model.run([{"x": value} for value in x], labels)
    hits = [type(p) is type(y) and p == y for p, y in zip(predictions, labels, strict=True)]
    assert np.mean(hits[1500:]) > 0.95
    shares = pickle.loads(pickle.dumps(model)).predict_proba({"x": 0.5})
    assert (set(shares), sum(shares.values())) == (set(names), pytest.approx(1))
    assert len(model.coefficients) == (len(names) if len(names) > 2 else 1)


@pytest.mark.parametrize("first", [0, 1])
def test_labels_of_0_and_1_give_the_probabilities_of_the_plain_classifier(first):
    X, y = streams.stream("classifier", 200)
    y[0], model, found = first, Classifier(), []
    for x, label in zip(X, y, strict=True):
        found.append(model.predict_proba(dict(enumerate(x))).get(True, 0.5))
        model.update(dict(enumerate(x)), label)
    assert_allclose(found, Classifier(3).run(X, y), atol=1e-12)


def test_labels_that_are_no_classes(monkeypatch):
    monkeypatch.setattr(limits, "CLASSES", 3)
    model = Classifier()
    model.run([{"x": 1}] * 3, ["a", "b", "c"])
    before = model.to_bytes()
    for label, message in (None, "missing"), ([1], "cannot be a class"), ("d", "limit is 3"):
        with pytest.raises(ValueError, match=message):
            model.update({"new": "column"}, label)
    assert model.to_bytes() == before
    model = Classifier()
    model.update({}, Colour.RED)
    with pytest.raises(ValueError, match="or pickle the model"):
        model.to_bytes()


class TestAbsentKeys:
    def loss(self, table, y, is_absent, **settings):
        rows = zip(table.tolist(), is_absent, strict=True)
        records = [{j: v for j, v in enumerate(row) if not out[j]} for row, out in rows]
        return mse(Regressor(**settings).run(records, y)[2000:], y[2000:])

    @pytest.mark.parametrize("absent", ["auto", "zero"])
    @pytest.mark.parametrize("kind", ["counts", "products", "amounts"])
    def test_one_that_means_0(self, kind, absent):
        rng = np.random.default_rng(0)
        table = {
            "counts": rng.poisson(1.5, (4000, 4)),
            "products": np.eye(4)[rng.integers(0, 4, 4000)] * rng.uniform(9, 12, (4000, 1)),
            "amounts": (rng.random((4000, 4)) < 0.8) * rng.normal(50, 2, (4000, 4)),
        }[kind]
        y = table @ [1, 3, -2, 0.5] + rng.normal(size=4000)
        assert self.loss(table, y, table == 0, absent=absent) < 1.5

    @pytest.mark.parametrize("absent", ["auto", "missing"])
    def test_a_sensor_that_keeps_dropping_out(self, absent):
        X, y = streams.linear(4000)
        is_absent = np.random.default_rng(1).random(X.shape) < [0.2, 0, 0]
        as_missing = Regressor(3).run(np.where(is_absent, np.nan, X), y)
        assert self.loss(X + 1000, y, is_absent, absent=absent) < 1.05 * mse(as_missing, y)


def test_sparse_names_share_one_input():
    rng = np.random.default_rng(0)
    words, effects = rng.integers(0, 2000, (30_000, 3)), rng.normal(size=2000)
    matrix = sparse.csr_array((np.ones(90_000), words.ravel(), np.arange(0, 90_001, 3)))
    y, model = matrix @ effects + 0.3 * rng.normal(size=30_000), Regressor()
    assert mse(model.run(matrix, y)[25_000:], y[25_000:]) < 2.5 * 0.3**2
    assert model._kernel.n_features <= 34
    found = model.coefficients
    assert np.corrcoef([found[j] for j in range(2000)], effects)[0, 1] > 0.97


@pytest.mark.parametrize(
    "build",
    [
        lambda: Regressor(5000).run,
        lambda: partial(Keyed(Regressor(5000)).run, np.arange(300) % 2),
        lambda: paper.flh_ogd(losses.Squared(5000, 4, 1, l2=0.1), 1, cover="aflh").run,
    ],
)
def test_a_sparse_matrix_is_never_dense_as_a_whole(build):
    matrix, y = sparse.random(300, 5000, 0.001, "csr", random_state=0), np.arange(300) / 300
    expected, run = build()(matrix.toarray(), y), build()
    tracemalloc.start()
    try:
        found, (_, peak) = run(matrix, y), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert_array_equal(found, expected)
    assert peak < 8 * 300 * 5000 / 10


def test_a_model_of_numbers_matches_a_tables_columns_by_name():
    X, y = streams.linear(200, 2)
    table, model = pd.DataFrame(X, columns=["p", "q"]), Regressor(2)
    model.run(table, y)
    model, swapped = from_bytes(model.to_bytes()), table[["q", "p"]]
    assert_array_equal(model.run(swapped, [None] * 200), model.run(X, [None] * 200))
    for row in swapped[:1], swapped.iloc[0], X[:1], X[:1].tolist():
        assert model.predict(row) == model.predict(X[0])
    with pytest.raises(ValueError, match=r"columns \['q', 'r'\], but the model learned"):
        model.run(table.set_axis(["q", "r"], axis=1), y)
    assert repr(model) == repr(Regressor(2))


@pytest.mark.parametrize("model", [Regressor(), Regressor(1)])
def test_a_lazy_frame_gets_a_clear_message(model):
    with pytest.raises(ValueError, match=r"LazyFrame.*collect"):
        model.run(pl.LazyFrame({"a": [1.0]}), [1])


def test_settings_for_names_need_a_model_of_records():
    with pytest.raises(ValueError, match="leave n_features out"):
        Regressor(2, categories=["a"])


def test_keyed_takes_tuple_keys_and_records():
    table, y = shop_table(400)
    keys, models = [("north", t % 2) for t in range(400)], Keyed(Regressor())
    assert_array_equal(models.run(keys, table, y)[1::2], Regressor().run(table[1::2], y[1::2]))
    x = table.iloc[0]
    assert from_bytes(models.to_bytes()).predict(("north", 1), x) == models["north", 1].predict(x)


def test_a_new_value_is_harmless_in_a_column_that_has_had_only_one():
    X, y = streams.linear(400, 1)
    model = Regressor()
    model.run([{"x": x, "site": "a"} for x in X[:, 0]], 50 + 20 * y)
    known, new = (model.predict({"x": 1, "site": site}) for site in "ab")
    assert abs(new - known) < 1
