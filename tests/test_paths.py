"""Every way for a row to reach a model gives what a plain loop over single rows does."""

import copy
import pickle
import tracemalloc
import warnings
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pytest
from flhstream.integrations.river import FLHClassifier, FLHRegressor
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import flhstream
from flhstream import Classifier, Keyed, Regressor, Tracker, integrations
from flhstream._input import limits
from flhstream._streams.job.settings import Job
from tests import streams
from tests.stream_life.engine import Engine

N = 70
pytestmark = pytest.mark.filterwarnings("ignore:this backtest may look better")
SETTINGS = st.fixed_dictionaries(
    {"delay": st.sampled_from([0, 0, 1, 6, "auto"])},
    optional={
        "cover": st.just("full"),
        "expert": st.just("diagonal"),
        "seasons": st.sampled_from([None, 4, (3, 7.5)]),
        "nonlinear": st.just(True),
    },
)
# Each form of a batch, with the form of its single rows.
NUMBERS = {
    "array": (lambda table: table.to_numpy(), lambda batch, i: batch[i]),
    "lists": (lambda table: table.to_numpy().tolist(), lambda batch, i: batch[i]),
    "pandas": (lambda table: table, lambda batch, i: batch.iloc[i]),
    "sparse": (lambda table: sparse.csr_matrix(table.to_numpy()), lambda batch, i: batch[i]),
}
RECORDS = {
    "pandas": (lambda table: table, lambda batch, i: batch.iloc[[i]]),
    "polars": (lambda table: pl.DataFrame(table.to_dict("list")), lambda batch, i: batch[i]),
    "dicts": (
        lambda table: [{k: v for k, v in x.items() if v == v} for x in table.to_dict("records")],
        lambda batch, i: batch[i],
    ),
    "tuples": (lambda table: list(table.itertuples(index=False)), lambda batch, i: batch[i]),
}


@dataclass
class Case:
    kind: Any
    n_features: int | None
    settings: dict
    table: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray
    times: np.ndarray | None
    batch_of: Any
    row_of: Any
    cuts: list

    def build(self):
        return self.kind(self.n_features, **self.settings)

    def parts(self):
        return np.split(np.arange(N), self.cuts)

    def arguments(self, rows):
        return self.batch_of(self.table.iloc[rows]), self.y[rows], self.weights[rows]

    def at(self, rows):
        return None if self.times is None else self.times[rows]

    def loop(self, model, rows):
        """A label comes after `delay` more rows, and after all the rows of its own time."""
        batch, y, weights = self.arguments(rows)
        times, delay = [self.at(t) for t in rows], streams.delay_of(model)
        delay *= bool(np.any(~np.isnan(y) & (weights > 0)))
        predictions, waiting = [], []
        for i, time in enumerate(times):
            predictions.append(model.predict(self.row_of(batch, i), time=time))
            waiting.append(i)
            while waiting and (
                i + 1 == len(times)
                or (len(waiting) > delay and (time is None or times[waiting[0]] < times[i + 1]))
            ):
                if not np.isnan(y[k := waiting.pop(0)]):
                    model.update(self.row_of(batch, k), y[k], weights[k], time=times[k])
        return predictions


@st.composite
def cases(draw, takes_records=None, has_times=None, forms=RECORDS):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    takes_records = draw(st.booleans()) if takes_records is None else takes_records
    X = rng.normal(size=(N, 3)).round(2) * (rng.random((N, 3)) > 0.2)
    y = X @ [1, -2, 0.5] + 2 * (np.arange(N) % 4) + 0.3 * rng.normal(size=N) - 3
    X[rng.random(X.shape) < draw(st.sampled_from([0, 0.15]))] = np.nan
    table, more = pd.DataFrame(X, columns=["c", "a", "b"]), {}
    if takes_records:
        extras = {
            "shop": rng.choice(["north", "south", "east"], N),
            "code": pd.Categorical(rng.integers(4, size=N)),
            "day": pd.date_range("2024-01-01", periods=N, freq="9h"),
            "flag": rng.random(N) < 0.3,
        }
        table = table.assign(
            **{n: extras[n] for n in draw(st.sets(st.sampled_from(sorted(extras))).map(sorted))}
        )
        more = {"absent": draw(st.sampled_from(["auto", "zero", "missing"]))}
        if forms is RECORDS and table.shape[1] == 3 and draw(st.booleans()):
            forms = {"sparse": NUMBERS["sparse"]}
    kind = draw(st.sampled_from([Regressor, Classifier]))
    if kind is Classifier:
        y = 1.0 * np.digitize(y, draw(st.sampled_from([[0], [-1, 2]][: 1 + takes_records])))
    y[rng.random(N) < draw(st.sampled_from([0, 0.2]))] = np.nan
    weights = rng.choice(draw(st.sampled_from([[1.0], [0.0, 0.5, 1.0, 3.0]])), N)
    times = None
    if draw(st.booleans()) if has_times is None else has_times:
        times = 1.7e9 + 60.0 * np.cumsum(rng.choice(draw(st.sampled_from([[1], [0, 1, 1, 2]])), N))
    forms = forms if takes_records else NUMBERS
    return Case(
        *(kind, None if takes_records else 3, draw(SETTINGS) | more, table, y, weights, times),
        *forms[draw(st.sampled_from(sorted(forms)))],
        sorted(draw(st.lists(st.integers(0, N), max_size=3))),
    )


def end_backtest(case, model):
    """One more row, so that a `run` and a loop with a delay have the same bytes."""
    model.update(case.row_of(case.batch_of(case.table.iloc[:1]), 0), 1.0)
    return model.to_bytes()


@settings(max_examples=150)
@given(cases())
def test_run_gives_the_loops_predictions_however_it_is_cut(case):
    ran, looped = case.build(), case.build()
    for rows in case.parts():
        skipped = streams.delay_of(ran) * (ran.n_rows > 0)  # see the next test
        found = ran.run(*case.arguments(rows), times=case.at(rows))
        assert found.tolist()[skipped:] == case.loop(looped, rows)[skipped:]
        ran = pickle.loads(pickle.dumps(ran))
    assert end_backtest(case, ran) == end_backtest(case, looped)


@pytest.mark.parametrize("size", [1, 4, 10, 500])
@pytest.mark.parametrize("kind", ["regressor", "tracker", "classifier"])
def test_a_backtest_with_a_delay_sees_no_label_early_when_it_comes_in_batches(kind, size):
    """The labels walk at random, so one that is seen early would make the errors far smaller."""
    rng, t = np.random.default_rng(0), np.arange(3000)
    X = rng.normal(size=(3000, 1))
    y = 0.3 * t + 9 * np.sin(t * np.pi / 12) + np.cumsum(rng.normal(size=3000))
    y = y + 3 * X[:, 0] if kind == "regressor" else y
    if kind == "classifier":
        y = 1.0 * (np.convolve(rng.normal(size=3005), np.ones(6), "valid") + X[:, 0] > 0)
    model, expected = streams.make(kind, 1, delay=8), streams.make(kind, 1, delay=8)
    found = [streams.run(model, X[a : a + size], y[a : a + size]) for a in range(0, 3000, size)]
    errors = [(p - y)[500:] for p in (np.concatenate(found), streams.loop(expected, X, y))]
    assert np.mean(errors[0] ** 2) == pytest.approx(np.mean(errors[1] ** 2), rel=0.1)


def test_short_batches_with_a_delay_warn_that_categories_see_labels_early():
    model, records = Regressor(delay=5), [{"user": f"u{t // 5}"} for t in range(100)]
    with warnings.catch_warnings(action="error"):
        (
            model.run(records[:9], range(9)),
            model.run(records, range(100)),
            model.run(records[:1], [None]),
        )
    with pytest.warns(UserWarning, match="may look better than it is"):
        model.run(records[:9], range(9))


@given(cases(), st.integers(1, 2))
def test_keyed_gives_each_keys_loop(case, threads):
    keys, keyed = np.random.default_rng(0).integers(3, size=N), Keyed(case.build())
    found = keyed.run(keys, *case.arguments(np.arange(N)), times=case.times, threads=threads)
    for key in range(3):
        alone, rows = case.build(), np.flatnonzero(keys == key)
        assert found[rows].tolist() == case.loop(alone, rows)
        assert end_backtest(case, keyed[key]) == end_backtest(case, alone)


@given(cases(True, False, {name: RECORDS[name] for name in ("pandas", "polars")}))
def test_rivers_batches_give_what_its_single_rows_do(case):
    estimator = FLHRegressor if case.kind is Regressor else FLHClassifier
    many, one = estimator(**case.settings), estimator(**case.settings)
    for rows in case.parts():
        if not len(rows := rows[~np.isnan(case.y[rows])]):
            continue
        batch, y, weights = case.arguments(rows)
        singles = [case.row_of(batch, i) for i in range(len(rows))]
        if estimator is FLHRegressor:
            assert list(many.predict_many(batch)) == list(map(one.predict_one, singles))
        else:
            expected = [list(one.predict_proba_one(x).values()) for x in singles]
            assert_array_equal(many.predict_proba_many(batch).to_numpy(), expected)
        many.learn_many(batch, y, weights)
        for x, label, weight in zip(singles, y.tolist(), weights, strict=True):
            one.learn_one(x, label, weight)
    assert pickle.dumps(many) == pickle.dumps(one)


@given(cases(False, True), st.sampled_from(["event_time", "arrival"]))
def test_a_stream_job_gives_the_loops_predictions(case, order):
    """A job's labels come when they come, so its loop has no delay and keeps no notes."""
    case.settings["delay"], case.weights = 0, np.ones(N)
    if order == "arrival" or len(set(case.times)) < N:  # a job has its own order for ties
        case.times = case.times + np.arange(N)
    job = Job(list(case.table), "y", "t", model=case.build(), order=order, allowed_lateness=200)
    engine = Engine(job)
    records = case.table.assign(y=case.y, t=case.times).to_dict("records")
    for rows in case.parts():
        engine.send(*(records[t] for t in rows)).advance(case.times[rows].max(initial=0)).restart()
    expected = case.loop(case.build(), np.arange(N))
    assert [p.predicted for p in engine.advance()["predictions"]] == expected


@given(
    st.sampled_from([0, 3, "auto"]),
    st.lists(st.sampled_from([0, 1, 1, 1, 3]), min_size=N, max_size=N),
    st.permutations("abc"),
)
def test_a_tracker_of_several_series_gives_the_loops_predictions(delay, steps, order):
    rng, times = np.random.default_rng(0), 1e9 + 3600.0 * np.cumsum(steps)
    table = pd.DataFrame(rng.normal([0, 50, 100], size=(N + 1, 3)), columns=list("abc"))
    table[1:] = table[1:].mask(rng.random((N, 3)) < 0.1)
    ran, looped = Tracker(3, delay=delay, seasons=4), Tracker(3, delay=delay, seasons=4)
    for model in ran, looped:
        model.update(table.iloc[0])
    table, expected, waiting = table[1:][order], [], []
    for _, together in groupby(range(N), times.__getitem__):
        for t in together:
            expected.append(looped.predict(time=times[t]))
            waiting.append(t)
            while (
                len(waiting) > streams.delay_of(ran)
                and times[waiting[0]] < times[min(t + 1, N - 1)]
            ):
                looped.update(table.iloc[waiting[0]], time=times[waiting.pop(0)])
    assert_array_equal(ran.run(table, times=times), pd.DataFrame(expected, columns=[*"abc"])[order])


@given(cases(True, forms={"dicts": RECORDS["dicts"]}), st.integers(0, N - 1), st.booleans())
def test_a_refused_batch_leaves_no_trace(case, bad, is_keyed):
    """With room for so few values that the batch makes the model forget some."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "CATEGORIES", 12)
        model = Keyed(case.build()) if is_keyed else case.build()
        keys, (records, y, weights) = [np.arange(N) % 2] * is_keyed, case.arguments(np.arange(N))
        records = [x | {"id": f"u{t % 17}", f"word {t}": 1} for t, x in enumerate(records)]
        model.run(*[k[:20] for k in keys], records[:20], np.minimum(y[:20], 1), weights[:20])
        untouched, spoiled = (
            copy.deepcopy(model),
            [*records[:bad], {"a": np.inf}, *records[bad + 1 :]],
        )
        with pytest.raises(ValueError, match="infinite"):
            model.run(*keys, spoiled, y, weights)
        assert model.to_bytes() == untouched.to_bytes()
        assert_array_equal(*(each.run(*keys, records, y, weights) for each in (model, untouched)))
        assert model.to_bytes() == untouched.to_bytes()


@pytest.mark.parametrize("record", [lambda i: {"user": f"u{i}"}, lambda i: {f"word {i}": 1}])
def test_a_batch_copies_no_more_than_its_rows_touch(record):
    model = Regressor()
    model.run([record(i) for i in range(20_000)], np.arange(20_000) % 3)
    tracemalloc.start()
    try:
        model.run([record(i) for i in range(19_995, 20_005)], np.arange(10))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 20_000


@pytest.mark.parametrize("absent", ["missing", "zero", "auto"])
def test_a_sparse_batch_has_zeros_but_overrides_no_setting(absent):
    X = np.random.default_rng(0).normal(100, 1, (300, 2)) * (np.arange(300) % 5 > 0)[:, None]
    model, dense = Regressor(absent=absent), Regressor()
    found = model.run(sparse.csr_matrix(X), X @ [1, 2])
    assert_allclose(found[50:], dense.run(pd.DataFrame(X), X @ [1, 2])[50:], atol=1e-3)
    model = flhstream.from_bytes(model.to_bytes())
    stand_in = None if absent == "missing" else 0
    assert model.predict({0: 100}) == model.predict({0: 100, 1: stand_in})


def test_the_categories_of_a_row_that_is_not_learned_are_not_kept():
    model, row = Regressor(), pd.DataFrame({"size": pd.Categorical(["5 kg"])})
    before = model.to_bytes()
    model.predict(row), model.update(row, 1, weight=0)
    with pytest.raises(ValueError, match="label"):
        model.update(row, None)
    assert model.to_bytes() == before
    model.update(row, 1)
    assert "size=5 kg" in model.coefficients


def test_all_the_keys_go_by_the_same_names_of_columns():
    X, y = streams.linear(100, 2)
    keyed, table = Keyed(Regressor(2)), pd.DataFrame(X, columns=["p", "q"])
    keyed.update("first", table.iloc[0], y[0])
    keyed = flhstream.from_bytes(keyed.to_bytes())
    assert_array_equal(keyed.run(["k"] * 100, table[["q", "p"]], y), Regressor(2).run(X, y))


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([3, 2, 1], "row 1 is earlier than that in row 0"),
        ([1, None, 3], "the time in row 1 is None"),
        (np.array(["2024", "NaT", "2025"], "datetime64[s]"), "the time in row 1"),
        ([1, 2], "one value for each of 3 rows"),
        (7, "one value for each of 3 rows"),
    ],
)
def test_unusable_times_are_refused(times, cause):
    models = Tracker(), Regressor(), Keyed(Regressor(1))
    for model, rows in zip(models, ([], [[{}] * 3], [[0] * 3, [1, 2, 3]]), strict=True):
        before = model.to_bytes()
        with pytest.raises(ValueError, match=cause):
            model.run(*rows, [1, 2, 3], times=times)
        assert model.to_bytes() == before


def test_each_key_has_its_own_order_of_time():
    assert len(Keyed(Regressor(1)).run([*"aabb"], [0] * 4, [0] * 4, times=[1, 2, 1, 2])) == 4
    with pytest.raises(ValueError, match="only a self-tuning model takes times"):
        Keyed(flhstream.CurveRegressor(0, 1)).predict("a", 0.5, time=1)


def test_pickles_name_only_public_modules():
    values = [integrations.Failure({}, ""), integrations.Prediction(*[None] * 7), Tracker().experts]
    values.append(integrations.CountedPrediction(*[None] * 8))
    assert b"._" not in pickle.dumps(values, 0)
    assert pickle.loads(pickle.dumps(values)) == values
