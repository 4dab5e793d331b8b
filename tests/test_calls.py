"""Any sequence of public calls gives finite answers, or a ValueError that changes nothing.

`make test-memory` and `make fuzz` run it on builds that stop at any touch of foreign memory.
"""

import copy
import os
import pickle
import warnings

import numpy as np
import pandas as pd
from flhstream.integrations.river import FLHForecaster
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from scipy import sparse

import flhstream
from flhstream import Classifier, Keyed, Regressor, Tracker
from tests import streams

SEQUENCES = int(os.environ.get("SEQUENCES", 30))
PERIODS = st.sampled_from([288, 7, 24, 52.18, 1000])
SEASONS = st.sampled_from(["auto", "auto", "auto", None, 5.5, (24, 168), (3, 5000)])
DELAYS = st.sampled_from([0, 0, 0, 1, 40, "auto"])
ODD_VALUES = st.sampled_from([None, 0.0, 1e9, -1e300, 1e-300, np.inf, "x", "", [1], True])
SEEDS = st.integers(0, 2**16)
# In seconds. They are far apart, so that the clock has to change its step.
SPACINGS = st.sampled_from([None, None, 0, 0.001, 300, 86400])


class Calls(RuleBasedStateMachine):
    """A subclass says how to call its kind of model."""

    def __init__(self):
        super().__init__()
        self.tick, self.time, self.period, self.width = 0, 1.7e9, 288, 2
        self.quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
        self.quiet.__enter__()

    def teardown(self):
        self.quiet.__exit__(None, None, None)

    def rows(self, n, seed, spacing=None):
        rng, ticks = np.random.default_rng(seed), self.tick + np.arange(n)
        shape = np.random.default_rng(0).normal(size=int(self.period) + 1)
        X = rng.normal(size=(n, self.width))
        y = 50 + 5 * shape[(ticks % self.period).astype(int)] + 0.3 * X[:, 0]
        times = None if spacing is None else self.time + spacing * np.arange(1, n + 1)
        self.tick, self.time = self.tick + n, self.time + (spacing or 0) * n
        return X, y, times

    @rule(period=PERIODS, cycles=st.sampled_from([9, 1, 3]), seed=SEEDS, spacing=SPACINGS)
    def a_season(self, period, cycles, seed, spacing):
        self.period = period
        self.learn(*self.rows(min(round(cycles * period), self.most_rows), seed, spacing))
        self.look()

    @rule(n=st.integers(0, 40), seed=SEEDS, spacing=SPACINGS, share=st.sampled_from([0, 0.5, 1]))
    def some_rows(self, n, seed, spacing, share):
        X, y, times = self.rows(n, seed, spacing)
        rng = np.random.default_rng(seed)
        X[rng.random(X.shape) < share], y[rng.random(n) < share / 2] = np.nan, np.nan
        self.learn(X, y, times)
        self.look()

    @rule(length=st.sampled_from([7000, 3, 300]), after=st.sampled_from([20, 0, 3]), seed=SEEDS)
    def an_outage(self, length, after, seed):
        X, y, _ = self.rows(length + after, seed)
        y[:length] = np.nan
        self.learn(X, y, None)
        self.look()

    @rule(seconds=st.sampled_from([-1e9, -5, 1e5, 1e10]))
    def the_clock_jumps(self, seconds):
        self.time = min(max(self.time + seconds, 1e8), 5e10)

    @rule(feature=ODD_VALUES, label=ODD_VALUES, weight=st.sampled_from([1, 0, 1e-300, 1e300, -1]))
    def an_odd_row(self, feature, label, weight):
        before = self.saved()
        try:
            self.learn_one(feature, label, weight)
        except ValueError:
            assert self.saved() == before
        self.look()

    @rule(how=st.sampled_from([copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]))
    def a_copy_goes_on(self, how):
        before, self.model = self.saved(), how(self.model)
        assert self.saved() == before

    @precondition(lambda self: hasattr(self.model, "to_bytes"))
    @rule()
    def it_is_saved_and_opened(self):
        before = self.model.to_bytes()
        self.model = flhstream.from_bytes(before)
        assert self.model.to_bytes() == before

    def saved(self):
        return self.model.to_bytes()

    most_rows = 3000


def assert_finite(*values):
    assert all(np.isfinite(np.asarray(each, float)).all() for each in values)


def assert_ordered(lower, upper):
    assert np.all(np.asarray(lower) <= np.asarray(upper))


class Series(Calls):
    @initialize(count=st.integers(1, 2), seasons=SEASONS, delay=DELAYS, is_new=st.booleans())
    def build(self, count, seasons, delay, is_new):
        self.model, self.delay = Tracker(count, seasons=seasons, delay=delay), delay
        self.learn(*self.rows(0 if is_new else 3000, 0))

    def learn(self, X, y, times):
        assert_finite(
            self.model.run(np.tile(y, (self.model.n_series, 1)).T, times=times, threads=2)
        )

    def learn_one(self, feature, label, weight):
        self.model.update([label] * self.model.n_series, weight, time=self.time)

    def look(self):
        model = self.model
        assert_finite(model.predict(), model.predict(time=self.time), model.effective_memory)
        assert_ordered(*model.predict_interval(time=self.time + 1e6))
        assert_ordered(*model.predict_quantiles([0.01, 0.7]))
        for h in () if self.delay else (0, 3, 700):
            assert_finite(model.forecast(h))
            assert_ordered(*model.forecast_interval(h))


class Forecaster(Calls):
    @initialize(seasons=SEASONS, is_new=st.booleans())
    def build(self, seasons, is_new):
        self.model, self.names = FLHForecaster(seasons=seasons), []
        self.learn(*self.rows(0 if is_new else 3000, 0))

    @rule(name=st.sampled_from("ab"), n=st.sampled_from([20, 0, 200]), seed=SEEDS)
    def a_feature_comes_or_goes(self, name, n, seed):
        self.names = sorted(set(self.names) ^ {name})
        self.learn(*self.rows(n, seed))
        self.look()

    def learn(self, X, y, times):
        for x, label in zip(X.tolist(), y.tolist(), strict=True):
            self.model.learn_one(label, dict(zip(self.names, x, strict=False)))

    def learn_one(self, feature, label, weight):
        self.model.learn_one(label, {"a": feature})

    def look(self):
        for h in 1, 30:
            future = [dict.fromkeys(self.names, 0.5)] * h
            assert_finite(self.model.forecast(h, future), self.model.forecast(h))
            assert_ordered(*self.model.forecast_interval(h, future))

    def saved(self):
        state = self.model.__getstate__()
        return pickle.dumps(state["_series"]), pickle.dumps(state["_both"])


class Supervised(Calls):
    """A regressor or a classifier, of numbers or of records, alone or by key."""

    most_rows, n_keys = 1500, 2

    @initialize(
        kind=st.sampled_from([Regressor, Classifier]),
        takes_records=st.booleans(),
        is_keyed=st.booleans(),
        seasons=SEASONS,
        options=st.fixed_dictionaries(
            {"delay": DELAYS, "nonlinear": st.booleans()},
            optional={"expert": st.just("diagonal")},
        ),
    )
    def build(self, kind, takes_records, is_keyed, seasons, options):
        self.kind, self.takes_records, self.is_keyed = kind, takes_records, is_keyed
        model = kind(None if takes_records else 2, seasons=seasons, **options)
        self.model, self.form = Keyed(model) if is_keyed else model, 0

    @precondition(lambda self: self.takes_records)
    @rule(width=st.sampled_from([1, 3, 70]))
    def the_features_change(self, width):
        self.width, self.most_rows = width, 1500 // width

    @rule(form=st.integers(0, 3))
    def the_batches_change_their_form(self, form):
        self.form = form

    def batch(self, X):
        if self.form == 1:
            return sparse.csr_array(np.where(X > 0, X, 0))
        table = pd.DataFrame(X).add_prefix("x")
        if self.form == 0 or not self.takes_records:
            return table
        table["shop"] = [f"s{t % 37}" for t in range(self.tick, self.tick + len(X))]
        table["day"] = pd.date_range("2024-01-01", periods=len(X), freq="h")
        if self.form == 2:
            return table
        return [{k: v for k, v in row.items() if v == v} for row in table.to_dict("records")]

    def learn(self, X, y, times):
        if self.kind is Classifier:
            y = np.where(np.isnan(y), y, np.digitize(y, [50, 56][: 1 + self.takes_records]))
        keys = [np.arange(len(y)) % self.n_keys] * self.is_keyed
        found = self.model.run(*keys, self.batch(X), y, times=times)
        if found.dtype != object:  # any value can be a class
            assert_finite(found)

    def learn_one(self, feature, label, weight):
        x = {"x0": feature} if self.takes_records else [feature, 1]
        self.model.update(*[0] * self.is_keyed, x, label, weight, time=self.time)

    def look(self):
        x = {"x0": 0.5, "shop": "s1", "new": 2} if self.takes_records else [0.5, None]
        for model in self.model.values() if self.is_keyed else [self.model]:
            if self.kind is Classifier:
                assert_finite(list(model.predict_proba(x, time=self.time).values()))
            else:
                assert_finite(model.predict(x), model.predict(x, time=self.time), model.intercept)
                assert_ordered(*model.predict_interval(x))
                assert_ordered(*model.predict_quantiles(x, [0.1, 0.9]))
            assert "Intercept" in model.debug_one(x)
            assert (
                model.coefficients is not None
                and len(model.experts)
                and model.n_outliers is not None
            )


class Sharing(Supervised):
    """The same with keys that learn from each other, and with a Tracker for each."""

    most_rows = 600

    @initialize(
        kind=st.sampled_from([Regressor, Classifier, Tracker]),
        takes_records=st.booleans(),
        n_keys=st.sampled_from([7, 1, 300]),
        seasons=SEASONS,
        delay=DELAYS,
    )
    def build(self, kind, takes_records, n_keys, seasons, delay):
        self.kind, self.takes_records = kind, takes_records and kind is not Tracker
        self.n_keys, self.delay, self.form, self.is_keyed = n_keys, delay, 0, True
        width = 1 if kind is Tracker else None if takes_records else 2
        self.model = Keyed(kind(width, seasons=seasons, delay=delay), share=True)

    @precondition(lambda self: len(self.model))
    @rule()
    def a_key_goes(self):
        del self.model[next(iter(self.model))]

    @rule(factor=st.sampled_from([0, 1e-200, -1e6, 1e200]), seed=SEEDS)
    def one_key_is_odd(self, factor, seed):
        X, y, _ = self.rows(40, seed)
        X[:: self.n_keys] *= factor
        y[:: self.n_keys] *= factor
        self.learn(X, y, None)
        self.look()

    def batch(self, X):
        return None if self.kind is Tracker else super().batch(X)

    def learn_one(self, feature, label, weight):
        if self.kind is not Tracker:
            return super().learn_one(feature, label, weight)
        return self.model.update(0, None, label, weight, time=self.time)

    def look(self):
        x = {"x0": 0.5, "shop": "s1", "new": 2} if self.takes_records else [0.5, None]
        x = None if self.kind is Tracker else x
        for key in 0, "new":
            if self.kind is Classifier:
                assert_finite(list(self.model.predict_proba(key, x, time=self.time).values()))
                continue
            assert_finite(self.model.predict(key, x), self.model.predict(key, x, time=self.time))
            assert_ordered(*self.model.predict_interval(key, x))
            assert_ordered(*self.model.predict_quantiles(key, x, [0.1, 0.9]))
            for h in (0, 1, 400) if self.kind is Tracker and not self.delay else ():
                assert_finite(self.model.forecast(key, h))


class Bounded(Calls):
    """The paper's models and the curve."""

    most_rows = 300

    @initialize(name=st.sampled_from([n for n in streams.MODELS if n.startswith(("flh", "curve"))]))
    def build(self, name):
        self.model = streams.MODELS[name]()

    def learn(self, X, y, times):
        X, labels = streams.bounded_stream(self.model, len(y))
        labels[np.isnan(y)] = np.nan
        assert_finite(streams.run(self.model, X, labels))

    def learn_one(self, feature, label, weight):
        X, y = streams.bounded_stream(self.model, 1)
        x, label = [feature] * X.shape[1], [label] * 2 if y.ndim == 2 else label
        self.model.update(*streams.features(self.model, x), label, weight=weight)

    def look(self):
        X, _ = streams.bounded_stream(self.model, 1)
        assert_finite(self.model.predict(*streams.features(self.model, X[0])))
        assert_finite(getattr(self.model, "coefficients", 0))


def case_of(machine):
    machine.TestCase.settings = settings(
        max_examples=SEQUENCES, stateful_step_count=10, suppress_health_check=list(HealthCheck)
    )
    return machine.TestCase


TestSeries = case_of(Series)
TestForecaster = case_of(Forecaster)
TestSupervised = case_of(Supervised)
TestSharing = case_of(Sharing)
TestBounded = case_of(Bounded)
