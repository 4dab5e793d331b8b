"""Whole columns of codes, dates, sentences and nested values, from the record to the prediction."""

import contextlib
import copy
import warnings
from datetime import date, datetime, timedelta
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flhstream import Classifier, Keyed, Regressor, from_bytes
from flhstream._input import limits
from tests import streams
from tests.streams import mse

N = 2400


def excess(records, signal, **settings):
    """The later rows' squared error against the signal, under noise of variance 1."""
    y = signal + np.random.default_rng(1).normal(size=len(signal))
    return mse(Regressor(**settings).run(records, y)[N // 2 :], signal[N // 2 :])


@pytest.mark.filterwarnings("ignore:.*Each is learned in its own way")
@pytest.mark.parametrize(
    "levels",
    [
        ["85123", "85123A", "22423W", "47566", "21E3"],
        ["10001", "00501", "94105", "07030"],
        ["2.1.10", "2.10.1", "3.0.12", "10.4.11"],
        ["250ml", "1l", "500g", "2kg", "12oz"],
        ["EU", "NA", "None", None],
        [pd.Interval(0, 10), pd.Interval(10, 20), pd.Interval(20, np.inf)],
    ],
    ids=lambda levels: str(levels[1]),
)
def test_values_that_look_like_something_else_have_effects_of_their_own(levels):
    which = np.random.default_rng(0).integers(len(levels), size=N)
    assert excess([{"c": levels[k]} for k in which], 5.0 * (which * 3 % 5)) < 0.05


@pytest.mark.parametrize(
    "write",
    [
        lambda v: f"{v:.1f} kg",
        lambda v: f"{1000 * v:.0f}g" if v < 30 else f"{v:.2f}kg",
        lambda v: f"{int(v * 100):06}",
        lambda v: str(timedelta(seconds=round(100 * v))),
        lambda v: date(2020, 1, 1) - timedelta(days=round(300 * v)),
        lambda v: {"inner": {"v": v}},
        lambda v: [0.5, v],
    ],
)
def test_they_are_quantities_too(write):
    amounts = np.random.default_rng(0).uniform(1, 90, N)
    assert excess([{"c": write(v)} for v in amounts.tolist()], 0.5 * amounts) < 0.08


@pytest.mark.parametrize(
    "code", [lambda k: 100 + 37 * k, lambda k: f"3.{k + 11}", lambda k: 10**17 + k * 10**15 + k]
)
def test_numbers_that_recur_beside_a_category_are_codes_but_plain_records_stay_linear(code):
    store = np.random.default_rng(0).integers(8, size=N)
    signal, plain = 4.0 * (store * 3 % 7), [{"store": code(k)} for k in store.tolist()]
    assert excess([x | {"till": "a"} for x in plain], signal) < 0.08
    assert excess(plain, signal) > 5


@pytest.mark.parametrize("join", [" ".join, list, lambda words: {"labels": tuple(words)}])
def test_words_and_tags_add_up(join):
    rng = np.random.default_rng(0)
    words = [f"{a}{b}" for a in "abcdef" for b in "uvwxyz"]
    chosen = np.array([rng.choice(36, 4, replace=False) for _ in range(N)])
    records = [{"c": join([words[i] for i in row])} for row in chosen]
    assert excess(records, rng.normal(0, 2, 36)[chosen].sum(1)) < 0.15


@pytest.mark.parametrize("outage", [0, 20_000])
def test_the_hour_of_irregular_events_does_as_well_as_one_hot_hours(outage):
    hours = np.cumsum(np.random.default_rng(0).exponential(2, N)) + outage * (np.arange(N) > 1100)
    times = [datetime(2024, 1, 1) + timedelta(hours=h) for h in hours]
    signal = np.array([10 * np.sin(t.hour) for t in times])
    assert excess([{"at": t.strftime("%d/%b/%Y:%H:%M:%S +0000")} for t in times], signal) < 0.08


class TestLabelsAsText:
    X = np.linspace(1, 3, 40)
    Y = np.round(1000 * X) + 0.5 * (np.arange(40) == 0)
    TEXT = tuple(f"{v:,.1f}".removesuffix(".0").translate(str.maketrans(",.", ".,")) for v in Y)

    @pytest.mark.parametrize("build", [Regressor, lambda: Keyed(Regressor(), share=True)])
    def test_their_decimal_mark_is_remembered(self, build):
        records, key = [{"x": x} for x in self.X], ["k"] * isinstance(build(), Keyed)
        found = []
        for labels in self.Y, self.TEXT:
            model = build()
            model.run(*[key * 10] * len(key), records[:10], list(labels[:10]))
            model = from_bytes(model.to_bytes())
            for x, y in zip(records[10:20], labels[10:20], strict=True):
                model.update(*key, x, y)
            found.append(model.run(*[key * 20] * len(key), records[20:], list(labels[20:])))
        assert_array_equal(*found)

    def test_a_refused_batch_settles_nothing(self):
        model = Regressor()
        with pytest.raises(ValueError, match="infinite"):
            model.run([{"x": 1}, {"x": np.inf}], ["2,5", "3,5"])
        assert model.to_bytes() == Regressor().to_bytes()


class TestWarnings:
    @pytest.mark.parametrize(
        ("name", "message"),
        [("Store_ID", "have 'store id'"), ("stor id", "have 'store id'"), ("shop", "none of the")],
    )
    def test_a_name_in_categories_that_no_record_has(self, name, message):
        with pytest.warns(UserWarning, match=f"names '{name}'.*{message}") as caught:
            Regressor(categories=[name]).run([{"store id": t % 3} for t in range(250)], range(250))
        assert len(caught) == 1

    def test_a_column_whose_name_has_changed_its_case(self):
        model = Regressor()
        model.run([{"unit price": t % 5, "shop": "a"} for t in range(20)], range(20))
        with pytest.warns(UserWarning, match="learned 'unit price', but .* 'Unit_Price'"):
            model.predict({"Unit_Price": 1, "shop": "a"})

    def test_a_record_without_a_known_name(self):
        model = Regressor()
        model.run([{"price": t % 5, "shop": "a"} for t in range(20)], range(20))
        before = model.to_bytes()
        with pytest.warns(UserWarning, match=r"none of this record's names, \['Price'\]") as caught:
            model.run([{"Price": 1}, {"Price": 2}], [None, None])
        assert len(caught) == 1
        assert model.to_bytes() == before

    @pytest.mark.parametrize("convert", [list, pd.DataFrame])
    def test_a_spreadsheets_serial_dates(self, convert):
        with pytest.warns(UserWarning, match="'sold' may hold a spreadsheet's dates"):
            Regressor().run(convert([{"sold": 45_300 + t // 3} for t in range(120)]), range(120))

    @pytest.mark.filterwarnings("error")
    def test_none_for_salaries_or_for_sparse_records_of_new_names(self):
        salaries = np.random.default_rng(0).uniform(35_000, 50_000, 120)
        Regressor().run([{"salary": s} for s in salaries], range(120))
        Regressor().run([{f"word {t // 30}": 1} for t in range(120)], range(120))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "value",
    [
        lambda t: f"note {t} of {t + 7}",
        lambda t: [f"tag {t}", f"tag {t + 1}"],
        lambda t: {f"key {t}": "yes"},
        lambda t: {f"key {t}": t / 7},
        lambda t: {f"key {t}": "2024-05-17"},
        lambda t: {f"key {t}": {"inner": [t]}},
        lambda t: list(range(t % 50, t % 70)),
        lambda t: f"{t}GB",
        lambda t: (t * 7919) % 100_003 * (t % 3 > 0),
        lambda t: "x" * 5000 + str(t),
    ],
)
def test_the_memory_of_every_kind_of_column_is_bounded(value, monkeypatch):
    monkeypatch.setattr(limits, "CATEGORIES", 250)
    model, sizes = Regressor(seasons=None), []
    for rows in range(1100), range(1100, 2000):
        model.run([{"c": value(t), "kind": "a"} for t in rows], np.sin(rows))
        sizes.append(len(model.to_bytes()))
    assert sizes[1] < 1.25 * sizes[0]


def test_new_names_with_text_share_one_input_and_are_learned():
    rng, model = np.random.default_rng(0), Regressor()
    flag, effects = rng.integers(150, size=6000), rng.normal(0, 3, 150)
    found = model.run([{f"flag {k}": "on"} for k in flag], effects[flag] + rng.normal(size=6000))
    assert mse(found[4000:], effects[flag[4000:]]) < 0.3
    assert model._kernel.n_features <= 34


@pytest.mark.parametrize("times", [None, np.arange(300) // 4])
def test_a_table_with_blanks_equals_its_records(times):
    X, y = streams.linear(300)
    X[np.random.default_rng(0).random(X.shape) < [0.2, 0.02, 0]] = np.nan
    X[:40, 2] = np.nan
    frame, models = pd.DataFrame(X, columns=[*"abc"]), (Regressor(), Regressor())
    expected = models[0].run(frame.to_dict("records"), y, times=times)
    assert_array_equal(models[1].run(frame, y, times=times), expected)
    assert "b is absent" in models[1].coefficients
    assert models[0].to_bytes() == models[1].to_bytes()


def test_a_wide_table_of_flags_is_played_in_two_parts(monkeypatch):
    model, flags = Regressor(), np.eye(90)[np.arange(300) % 90]
    play = Mock(wraps=model._learner._play_records)
    monkeypatch.setattr(model._learner, "_play_records", play)
    model.run(pd.DataFrame(flags), np.arange(300) % 7)
    assert play.call_count == 2


@pytest.mark.filterwarnings("ignore:.*Each is learned in its own way")
@pytest.mark.parametrize("build", [lambda: Regressor(nonlinear=True), Classifier])
def test_events_are_saved_whole_and_a_refused_batch_is_undone(build):
    events, y, model = streams.events(300), np.arange(300) ** 2 % 3, build()
    spoiled = [x | {"price": 1e6 * t, "more": {"k": [t]}} for t, x in enumerate(events[100:250])]
    model.run(events[:100], y[:100])
    saved = model.to_bytes()
    with pytest.raises(ValueError, match=r"in row 150, feature 'user\.age' is inf"):
        model.run([*spoiled, {"user": {"age": np.inf}}], y[:151])
    assert model.to_bytes() == saved
    twin = from_bytes(saved)
    assert_array_equal(model.run(events[100:], y[100:]), twin.run(events[100:], y[100:]))
    assert model.to_bytes() == twin.to_bytes()


def test_a_name_that_comes_both_flat_and_nested_is_one_column():
    model = Regressor()
    model.run([{"a": {"b": t % 3}, "a.b": t % 3} for t in range(50)], np.arange(50) % 3)
    assert_allclose(from_bytes(model.to_bytes()).predict({"a.b": 2}), 2, atol=0.1)


SCALARS = st.one_of(
    st.none(),
    st.integers(-3, 3),
    st.floats(allow_infinity=False),
    st.sampled_from(["", "NA", "a b", "007", "5 kg", "1,5", "0.25", "12:30", "2024-02-29", "1e5"]),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("uv"), inner),
    max_leaves=4,
)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.dictionaries(st.sampled_from("ab"), VALUES), SCALARS), max_size=6),
    st.booleans(),
)
def test_any_records_are_learned_or_refused_and_saved_whole(rows, nonlinear):
    model = Regressor(nonlinear=nonlinear)
    with warnings.catch_warnings(action="ignore"):
        for x, y in rows * 8:
            before = copy.copy(model)
            try:
                model.update(x, y)
            except ValueError:
                assert model.to_bytes() == before.to_bytes()
        twin = from_bytes(model.to_bytes())
        for x, _ in rows:
            with contextlib.suppress(ValueError):
                assert np.isfinite(found := model.predict(x))
                assert twin.predict(x) == found
