"""Keys that learn from each other against the plain reference, over whole streams."""

import copy
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from flhstream import Classifier, Keyed, Regressor, Tracker
from flhstream._saving.parts import unpack_parts
from tests import streams
from tests.reference.sharing.group import Group
from tests.reference.sharing.index import GroupClock
from tests.reference.sharing.keys import Key

DAY = 86400.0
LEVELS = [0.05, 0.95]  # of the default interval
INTERVAL_ROWS = 4  # one row in so many has its interval compared, since that is slow


class Record(NamedTuple):
    key: int
    x: np.ndarray
    y: float
    weight: float = 1.0
    time: float | None = None


def moments(records):
    """The rows that are all predicted before any is learned."""
    if records[0].time is None:
        return [[record] for record in records]
    return [list(rows) for _, rows in groupby(records, lambda record: record.time)]


def play_reference(model, records, **settings):
    """The group, each record's row, and some of their intervals."""
    group = Group(len(records[0].x), isinstance(model, Classifier), **settings)
    models, rows, intervals = defaultdict(lambda: copy.copy(model)), [], []
    for moment in moments(records):
        for key, x, _, _, time in moment:
            own = models[key]
            rows.append(group.predict(key, x, own.predict(x, time=time), own.n_rows, time))
            if not group.logistic and len(rows) % INTERVAL_ROWS == 0:
                ends = np.array(own.predict_interval(x, time=time))
                intervals.append(group.quantiles(key, rows[-1], LEVELS, ends))
        for (key, x, y, weight, time), row in zip(moment, rows[-len(moment) :], strict=True):
            models[key].update(x, y, weight, time=time)
            group.learn(key, row, y, weight)
    return group, rows, intervals


def run(keyed, records):
    keys, X, y, weights, times = map(list, zip(*records, strict=True))
    return keyed.run(keys, np.array(X), y, weights, times=None if times[0] is None else times)


def play_by_moment(keyed, records, has_intervals):
    predictions, intervals = [], []
    for moment in moments(records):
        for key, x, _, _, time in moment:
            predictions.append(keyed.predict(key, x, time=time))
            if has_intervals and len(predictions) % INTERVAL_ROWS == 0:
                intervals.append(keyed.predict_interval(key, x, time=time))
        for key, x, y, weight, time in moment:
            keyed.update(key, x, y, weight, time=time)
    return predictions, intervals


def check(kind, records, **settings):
    """As a batch and moment by moment. Returns the reference's group, and its rows by key."""
    model = kind(len(records[0].x), **settings)
    group, rows, intervals = play_reference(model, records, **settings)
    expected = [row.output for row in rows]
    times = [record.time or 0 for record in records]
    if times == sorted(times):  # a batch would put late rows in their place
        assert_allclose(run(Keyed(model, share=True), records), expected, rtol=1e-6, atol=1e-8)
    found, found_intervals = play_by_moment(Keyed(model, share=True), records, bool(intervals))
    assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
    assert_allclose(found_intervals, intervals, rtol=1e-6, atol=1e-8)
    by_key = defaultdict(list)
    for record, row in zip(records, rows, strict=True):
        by_key[record.key].append(row)
    return group, by_key


def panel(n_keys, n_ticks, season=0.0, seed=0):
    """By tick and key: two features, and labels with common slopes around each key's level."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_ticks, n_keys, 2)) + rng.normal(size=(n_keys, 2))
    y = 10 + rng.normal(size=n_keys) + X @ [1.0, -0.5] + 0.4 * rng.standard_t(4, (n_ticks, n_keys))
    return X, y + np.reshape(season, (-1, 1))


def records_of(X, y, weights=1.0, times=None):
    """Tick by tick, without the labels that are NaN."""
    weights = np.broadcast_to(weights, y.shape)
    return [
        Record(k, X[t, k], y[t, k], weights[t, k], None if times is None else times[t])
        for t, k in np.argwhere(~np.isnan(y)).tolist()
    ]


def test_a_common_season_with_times_and_keys_that_join_late():
    X, y = panel(6, 105, 3 * streams.season(105, 7, "rough"))
    y[:40, 3] = y[:90, 4] = np.nan
    y[20:100, 5] = np.nan  # for longer than its changes are kept
    y[np.random.default_rng(1).random(y.shape) < 0.05] = np.nan
    y[60:62] = np.nan
    group, _ = check(Regressor, records_of(X, y, times=DAY * np.arange(105)))
    assert group.index.clock.step == DAY
    assert group.lags.lag % 7 == 0 < group.lags.lag
    assert group.index.seasons.profile.period == group.index.seasons.short_period == 7


def test_a_season_that_gives_way_to_another():
    season = np.r_[streams.season(40, 5, "rough"), 2 * streams.season(110, 19, "rough")]
    X, y = panel(3, 150, 3 * season)
    group, _ = check(Regressor, records_of(X[:, :, :0], y))
    assert group.lags.lag == 19


def test_given_seasons_with_rows_that_come_late_or_twice_in_a_tick():
    season = streams.season(70, 3.6) + 2 * streams.season(70, 12.5)
    X, y = panel(5, 70, season)
    records = []
    for t in range(4, 70):
        hours = {0: t, 1: t, 2: t, 3: t - 4 * (t < 50)}
        records += [Record(k, X[t, k], y[t, k], 1.0, 3600.0 * at) for k, at in hours.items()]
        if t > 30 and t % 3 == 0:
            records.append(Record(0, X[t, 4], y[t, 4], 1.0, 3600.0 * t + 1500))
    group, _ = check(Regressor, records, seasons=(3.6, 12.5))
    assert group.index.seasons.profile.period == 12.5
    assert group.lags.lag == 4


def test_keys_of_unlike_sizes_without_times():
    X, y = panel(30, 22)
    rng = np.random.default_rng(1)
    y *= np.exp(rng.normal(size=30))
    y[:, :3] *= 1e4
    y[:, 3], y[:15, 4] = 7.0, 0.0  # these sit still
    y[:, 5] = 12 + 1e-4 * rng.normal(size=22)
    y[:, 6] = 10 + 300 * (np.arange(22) % 2)
    records = records_of(X, y)
    group, rows = check(Regressor, [records[i] for i in rng.permutation(len(records))])
    assert 0.5 < group.units.slope <= 1
    assert 0 < rows[0][-1].trust < 1
    assert group.levels.is_full


def test_missing_features_and_sample_weights():
    X, y = panel(6, 50)
    rng = np.random.default_rng(1)
    X[rng.random(X.shape) < 0.2] = np.nan
    X[:25, 0, 0] = X[:8, :, 1] = np.nan
    X = np.dstack([X, np.ones_like(y), rng.random(y.shape) < 0.2])
    weights = 50 * rng.lognormal(size=y.shape)
    weights[45, 3] = 1e6
    group, _ = check(Regressor, records_of(X, y, weights), seasons=None)
    assert group.levels.features[2].spread == 0


def test_faulty_keys():
    X, y = panel(14, 50)
    y[:, 0] *= 1e6
    y[:, 1] += 25 * np.random.default_rng(1).normal(size=50)
    y[20, 2] = y[10, 9] = y[40, 9] = 1e5
    y[30, 8] += 145  # just far enough
    y[25:, 3] += 1e4
    y[35, 4] += 70
    X[0, 5, 0] = X[1, 5, 0] = X[30, 6, 1] = 1e7  # before the feature's reach is known, and after
    group, rows = check(Regressor, records_of(X, y, times=60.0 * np.arange(50)))
    assert [group.keys[k].rows for k in (2, 8, 4)] == [49, 49, 50]  # only a glitch is ignored
    assert group.keys[3].rows < 25 and rows[3][27].trust == 0  # it has started again
    assert rows[0][-1].trust < rows[7][-1].trust == 1
    assert group.levels.slopes == pytest.approx([1, -0.5], abs=0.4)


def test_many_keys_in_a_tick_that_all_change():
    X, y = panel(110, 8)
    y[4:] -= 10 * X[4:, :, 0]  # just as the sample becomes full
    y[:7, 105:] = np.nan
    group, rows = check(Regressor, records_of(X[:, :, :1], y, times=DAY * np.arange(8)))
    assert len(group.units.points) < len(group.keys)
    assert group.levels.since > 4
    assert [rows[k][0].output for k in range(105, 110)] == pytest.approx(y[7, 105:], abs=5)


def test_irregular_times_get_finer_ticks():
    X, y = panel(60, 4)
    times = DAY * np.random.default_rng(1).uniform(0.5, 1.5, y.shape).cumsum(axis=0)
    records = [Record(k, X[t, k, :0], y[t, k], 1.0, at) for (t, k), at in np.ndenumerate(times)]
    group, _ = check(Regressor, sorted(records, key=lambda record: record.time))
    assert group.index.clock.step <= DAY / 4


def test_new_keys_follow_a_trend_but_not_below_zero():
    X, y = panel(9, 24, 1.0 * np.arange(24))
    y[:22, 7:] = np.nan
    X[22, 7], X[22, 8] = 0, (-25, 25)
    X[20, 0, 0] += 35  # which would shift the key by many of its steps
    _, rows = check(Regressor, records_of(X, y, times=DAY * np.arange(24)))
    assert rows[7][0].output == pytest.approx(10 + 22, abs=4)
    assert rows[8][0].output == 0
    jump = rows[0][20]
    assert jump.offsets[1] == pytest.approx(jump.baseline + 10 * jump.unit)


def test_two_keys_that_grow_old():
    X, y = panel(2, 530)
    y[:490, 1] = np.nan
    group, _ = check(Regressor, records_of(X[:, :, :1], y), seasons=None)
    assert group.keys[0].rows > 512  # from which all are of one age


def test_rows_in_no_order_and_within_bounds():
    X, y = panel(12, 20)
    y[:14, 10:] = np.nan
    X[14, 10] = 6, -6
    records = records_of(X, y.clip(9, 13))
    _, rows = check(Regressor, records, sequential=False, bounds=(9, 13))
    assert rows[10][0].output == 13


def test_a_key_that_goes_its_own_way_sets_off_its_safeguard():
    X, y = panel(20, 20)
    y[:12, 0] = np.nan
    y[12:, 0] = 10 - 0.01 * X[12:, 0, 0]
    group, _ = check(Regressor, records_of(X, y))
    assert group.safeguards[0].alarm_rows


@pytest.mark.parametrize("sequential", [True, False])
def test_a_classifier(sequential):
    X, y = panel(7, 45, 3 * streams.season(45, 4, "rough"))
    rng = np.random.default_rng(1)
    y = 1.0 * (rng.random(y.shape) < expit(y - 11))
    y[:30, 6], X[rng.random(X.shape) < 0.05] = np.nan, np.nan
    records = records_of(X, y, rng.uniform(0.5, 2, y.shape), DAY * np.arange(45))
    group, _ = check(Classifier, records, sequential=sequential)
    assert bool(group.lags.lag) == sequential


def test_the_clock_comes_back_from_wrong_times():
    """That takes 4,000 rows, so this is the clock alone."""
    days = [(range(3), t) for t in range(13)] + [(["wrong", "wrong too"], 1000)]
    days += [(range(100), t) for t in range(13, 57)]
    keyed, clock, ticks = Keyed(Tracker(), share=True), GroupClock(), []
    keys = defaultdict(lambda: Key(0, 0))
    for names, day in days:
        keyed.run(list(names), np.ones(len(names)), times=np.full(len(names), day * DAY))
        for key in map(keys.__getitem__, names):
            key.tick = clock.note(key, day * DAY, clock.tick_of(key, day * DAY), len(keys))
            key.rows, key.time = key.rows + 1, day * DAY
        parts = unpack_parts(keyed._group.pools[0].kernel.dump()[0])
        assert parts["index"][0, 0] == clock.tick
        ticks.append(clock.tick)
    assert ticks[-5:] == [1001, 1001, 1002, 1003, 1004]
