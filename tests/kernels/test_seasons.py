"""The kernels of the seasons, the clock, gaps and the features' effects against references."""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from flhstream._kernels import compiled
from flhstream._saving.parts import pack_parts, unpack_parts
from tests.reference.seasons import effects, gaps, periods, profiles, schedule, timeline
from tests.streams import season
from tools.kernel_uses import KERNELS

START, DAY = 1.7e9, 86400


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def with_holes(y, share=0.1):
    return np.where(np.random.default_rng(1).random(len(y)) < share, np.nan, y)


def new_kernel(seasons=None, n_features=0):
    """It searches for periods if `seasons` is None."""
    task = compiled.Task.REGRESSION if n_features else compiled.Task.TRACKING
    return compiled.SelfTuning(task, n_features, compiled.CoverKind.COMPACT, True, 0, True, seasons)


def learn(kernel, y, times=None):
    for value, time in zip(y, [np.nan] * len(y) if times is None else times, strict=True):
        kernel.miss() if np.isnan(value) else kernel.update((), value, 1.0, time)
    return kernel


@cache
def fields(struct):
    source = "".join(path.read_text() for path in KERNELS.glob("*/*.pyx"))
    body = re.search(rf"^cdef struct {struct}:\n((?:    .*\n)+)", source, re.M)[1]
    return re.findall(r"^    double (\w+)", body, re.M)


def named(numbers, struct):
    """A saved row's numbers by their names in the struct, or a table's columns."""
    return SimpleNamespace(**dict(zip(fields(struct), numbers.T, strict=False)))


def saved(kernel, part, struct):
    return named(unpack_parts(kernel.dump())[part][0], struct)


def loaded(kernel, parts):
    twin = kernel.blank()
    twin.load(pack_parts(parts))
    return twin


def season_lags(parts):
    """The profile's value, its miss and its swing at the last label, a row for each season."""
    return parts["context"][0, -6:].reshape(2, 3)


class TestProfiles:
    @pytest.mark.parametrize("period", [2, 12, 7.3, 52.18])
    def test_a_season_in_use(self, period):
        """A given period learns its first cycles again at each early search."""
        y = with_holes(50 + 3 * season(600, period, "rough") + noise(600))
        kernel, labels, searched = new_kernel((period,)), {}, 0
        expected = profiles.Season(period, 0.0)
        for tick, value in enumerate(y, 1):
            learn(kernel, [value])
            if np.isnan(value):
                continue
            if labels:
                expected.update(tick, value)
            labels[tick] = value
            if tick >= schedule.next_search(searched):
                searched = tick
                if expected.rows < 2.2 * period:
                    expected = profiles.Season.learned_from(labels, period)
        parts = unpack_parts(kernel.dump())
        found, unit = (
            named(parts["seasons"][0], "Season"),
            saved(kernel, "history span", "Span").unit,
        )
        assert_allclose(unit * parts["first profile"][0], expected.profile.values, atol=1e-4)
        assert_allclose([found.level, found.spread], [expected.level, expected.spread], atol=1e-4)
        lags = expected.expected, expected.miss, expected.swing
        assert_allclose(season_lags(parts)[0], lags, atol=1e-4)

    @pytest.mark.parametrize(("period", "is_coarse"), [(7, 0), (12, 0), (7.3, 0), (60.5, 1)])
    @pytest.mark.parametrize(("code", "detrending"), [(1, "centred"), (2, "trailing"), (3, "none")])
    def test_a_forecasts_adjustment(self, period, is_coarse, code, detrending):
        y = 0.02 * np.arange(300) + season(300, period) + noise(300)
        is_known = ~np.isnan(with_holes(y))
        found = compiled._seasonal_parts(y, is_known.view(np.uint8), period, code, 0.3, is_coarse)
        expected = profiles.seasonal_parts(y, is_known, period, detrending, 0.3, is_coarse)
        assert_allclose(found, expected, atol=1e-10)


def spaced(*spacings):
    return START + np.cumsum(np.concatenate(spacings))


def dropped(times):
    return times[~np.isnan(with_holes(times, 0.3))]


def irregular(mean, seed=0):
    return np.random.default_rng(seed).exponential(mean, 150)


def calendar(unit):
    return (np.datetime64("1990", unit) + np.arange(100)).astype("datetime64[s]").astype(float)


TIMES = {
    "dropped rows": dropped(spaced([420] * 200)),
    "jitter": dropped(spaced([3600] * 200) + 5 * noise(200)),
    "nearly round": spaced([59] * 50),
    "a few extra rows": spaced([420, 420, 100, 320] * 20),
    "equal and earlier times": spaced([60, 0, 60, 120, -60, 120] * 20),
    "irregular": spaced(irregular(3000)),
    "irregular and quick": spaced(irregular(0.01)),
    "quarters of a second": spaced([0.25] * 50),
    "twice as quick": spaced([60] * 50, [30] * 100),
    "twice as slow": spaced([60] * 50, [120] * 100),
    "far slower": spaced([60] * 50, irregular(3000)),
    "four weeks": spaced([28 * DAY] * 50),
    "months": calendar("M"),
    "years": calendar("Y"),
}


class TestTimeline:
    @pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
    def test_the_clock(self, times):
        kernel, expected = new_kernel(()), timeline.Clock()
        for time, y in zip(times, noise(len(times)), strict=True):
            found = saved(learn(kernel, [y], [time]), "clock", "Clock")
            expected.advance(time)
            assert (found.tick, found.step) == (expected.tick, expected.step)
            assert found.is_steady == expected.is_steady

    @pytest.mark.parametrize(
        "steps",
        [[1] * 6000, [1, 1, 1, 3, 0, -2, 3] * 900, [5000, 1, 1], [6000, 1, 1], [-100, 1, 1]],
        ids=["full", "gaps and repeats", "long gap", "longer gap", "back in time"],
    )
    def test_the_history(self, steps):
        ticks = np.cumsum([1] * 20 + steps)
        y, expected = 1e6 + 1e-3 * noise(len(ticks)), timeline.History()
        labels, origin, _ = learn(new_kernel(()), y, START + 60 * ticks).history()
        for tick, value in zip(ticks.tolist(), y, strict=True):
            expected.put(tick, value)
        assert_allclose(origin + labels, list(expected.last(np.inf).values()), rtol=0, atol=1e-8)

    def test_the_history_keeps_its_digits_after_a_jump_between_searches(self):
        y = noise(3000) + 1e9 * (np.arange(3000) >= 2700)
        kernel = learn(new_kernel(()), y[:2700])
        searched = saved(kernel, "schedule", "Schedule").searched
        labels, origin, _ = learn(kernel, y[2700:]).history()
        assert saved(kernel, "schedule", "Schedule").searched == searched
        assert_allclose(origin + labels[-100:], y[-100:], rtol=0, atol=1e-4)


def drawn_series(seed):
    """No season, one or two, which may grow, under noise that may wander or have holes."""
    choices = [(), (2,), (3,), (7,), (12,), (41,), (7.3,), (29.53,), (365.25 / 7,), (4, 12)]
    choices += [(7, 35), (10, 73), (12, 60), (6, 48), (24, 168)]
    rng, true = np.random.default_rng(seed), choices[seed % len(choices)]
    n = int(np.clip(max(true, default=20) * rng.choice([4, 8, 20]), 60, 800))
    y = sum(rng.choice([1, 2]) * season(n, p, rng.choice(["smooth", "rough"]), seed) for p in true)
    y *= 1 + rng.choice([0, 2]) * np.arange(n) / n
    y += lfilter([rng.choice([0.1, 0.4, 1])], [1, -rng.choice([0, 0.7, 1])], noise(n, seed))
    return with_holes(y, rng.choice([0, 0, 0.1])), true


class TestPeriods:
    @pytest.mark.parametrize(("n", "lags"), [(2, 1), (5, 3), (15, 8), (100, 50), (5631, 2560)])
    def test_the_autocovariance(self, n, lags):
        found, expected = (
            compiled._autocovariance(noise(n), lags),
            periods.autocovariance(noise(n), lags),
        )
        assert_allclose(found / found[0], expected / expected[0], atol=1e-12)

    @pytest.mark.parametrize("without", [0, 12, 7.3])
    @pytest.mark.parametrize("period", [2, 2.5, 5, 7.3, 12, 24, 73, 150.2, 300])
    def test_the_test_of_a_period(self, period, without):
        y = season(600, 12, "rough") + season(600, 73) + 0.3 * np.cumsum(noise(600))
        y[100] += 30
        y = with_holes(y)
        expected = periods.Series(periods.without_season(y, without)).fit(period)
        assert_allclose(compiled._test_period(y, period, without), expected, rtol=1e-7)

    @pytest.mark.parametrize("seed", range(60))
    def test_the_search(self, seed):
        y, true = drawn_series(seed)
        in_use = [(), true, (), [2 * period for period in true]][seed % 4]
        found = compiled._find_periods(y, *[*in_use, 0, 0][:2])
        assert_allclose(found, periods.Search(y, in_use).periods(), rtol=1e-7)

    def test_a_harmonic_is_part_of_its_season(self):
        y = 3 * season(400, 12, "rough") + season(400, 36, "rough") + 0.3 * noise(400)
        found = compiled._find_periods(y, 12, 0)
        assert_allclose(found, periods.Search(y, (12,)).periods(), rtol=1e-7)
        assert [fit[0] for fit in found] == [36]


def rough(n, period):
    return 4 * season(n, period, "rough")


LIVES = {
    "appears and ends": np.concatenate([np.zeros(250), rough(200, 12), np.zeros(150)]) + noise(600),
    "changes": np.append(rough(150, 7), rough(200, 10)) + noise(350),
    "two": rough(250, 7) + rough(250, 30) + noise(250),
    "noisier": noise(300) * np.repeat([1, 3], [100, 200]),
    "another unit": (rough(400, 12) + noise(400)) * np.repeat([1, 1e-3], [150, 250]),
}


class TestSchedule:
    @pytest.mark.parametrize("y", LIVES.values(), ids=LIVES)
    def test_searches_and_checks(self, y):
        kernel, expected = new_kernel(), schedule.Seasons()
        counts = ["ticks", "searched", "checked", "failures", "usual_error"]
        counts += ["alarm_ticks", "alarm_searched"]
        for tick, value in enumerate(y, 1):
            parts = unpack_parts(learn(kernel, [value]).dump())
            found, first = (
                named(parts["schedule"][0], "Schedule"),
                named(parts["seasons"][0], "Season"),
            )
            expected.update(tick, value, found.error)
            assert kernel.periods() == pytest.approx(expected.periods, rel=1e-5)
            assert [getattr(found, name) for name in counts] == pytest.approx(
                [getattr(expected, name) for name in counts], rel=1e-4
            )
            if expected.seasons:
                assert [first.correlation, first.telling, first.spread] == pytest.approx(
                    [expected.correlation, expected.telling, expected.seasons[0].spread], rel=1e-3
                )

    def test_the_error_that_is_watched_is_the_recent_one(self):
        y, kernel = noise(600) * np.repeat([1, 3], [560, 40]), new_kernel()
        errors = []
        for value in y:
            errors.append(value - kernel.predict(()))
            learn(kernel, [value])
        expected = lfilter([0.02], [1, -0.98], np.square(errors))[-1]
        assert saved(kernel, "schedule", "Schedule").error == pytest.approx(expected, rel=0.05)

    def test_a_long_stream_is_searched_at_even_intervals(self):
        kernel, searched = new_kernel(), 0
        for y in noise(36_000).reshape(-1, 1000):
            found = saved(learn(kernel, y), "schedule", "Schedule")
            while schedule.next_search(searched) <= found.ticks:
                searched = np.ceil(schedule.next_search(searched))
            assert found.searched == searched


class TestGaps:
    @pytest.mark.parametrize("slope", [0, 0.15, -2])
    @pytest.mark.parametrize("n", [10, 300])
    def test_the_trend(self, slope, n):
        y = np.cumsum(slope + 0.3 * noise(n))
        kernel = learn(new_kernel(()), y)
        expected = gaps.steady_trend(y, saved(kernel, "label scale", "Scale").step_variance)
        assert kernel.trend() == pytest.approx(expected)

    @pytest.mark.parametrize("period", [None, 12, 7.3])
    @pytest.mark.parametrize("missed", [1, 17])
    def test_a_gap_leaves_the_model_as_if_the_series_had_gone_on(self, period, missed):
        y = 0.3 * np.arange(300) + 0.1 * noise(300) + (rough(300, period) if period else 0)
        kernel = learn(new_kernel((period,) if period else ()), y)
        parts, trend, in_use = unpack_parts(kernel.dump()), kernel.trend(), None
        assert trend > 0.1 or period
        if period:
            in_use = profiles.Season(period, 0.0)
            unit = saved(kernel, "history span", "Span").unit
            in_use.profile.values = unit * parts["first profile"][0].astype(float)
            in_use.expected = season_lags(parts)[0, 0]
            season_lags(parts)[0, 0] = in_use.profile.at(300 + missed)
        shift, last_step = gaps.bridge(trend, missed, in_use, 300)
        scale, lags = named(parts["label scale"], "Scale"), named(parts["lags"], "Lags")
        context, clock = named(parts["context"], "Context"), named(parts["clock"], "Clock")
        scale.last[0] = context.label[0] = y[-1] + shift
        context.tick[0] = clock.tick[0] = 300 + missed
        lags.last_step[0] = last_step
        lags.slow_mean += trend * missed
        twin = loaded(kernel, parts)
        learn(kernel, [np.nan] * missed)
        for value in y[-1] + shift + noise(3):
            assert kernel.predict(()) == pytest.approx(twin.predict(()), rel=1e-9)
            learn(kernel, [value]), learn(twin, [value])


@pytest.mark.parametrize("seasons", [None, (12,)])
def test_the_effects_of_the_features(seasons):
    """Two features jump, one is smooth, and one falls quiet. A slope is made absurd midway."""
    n = 600
    X = noise((n, 4))
    X[:, 2], X[200:, 3] = np.cumsum(X[:, 2]), 1e-3 * X[200:, 3]
    y = X @ [2, -1, 0.3, 1] + 0.3 * noise(n, 1) + (rough(n, 12) if seasons else 0)
    kernel, expected = new_kernel(seasons, 4), effects.Effects(4)
    parts, last = unpack_parts(kernel.dump()), y[0]
    for t, (x, label) in enumerate(zip(X, y, strict=True), 1):
        if t == 304:
            parts["effects"][0, 0] = expected.slopes[0] = 100.0
            kernel = loaded(kernel, parts)
        rest = label - expected.of(x, named(parts["feature scales"], "Scale"))
        kernel.update(x, label, 1.0)
        parts = unpack_parts(kernel.dump())
        assert named(parts["context"][0], "Context").label == pytest.approx(rest)
        features, scale = (
            named(parts["feature scales"], "Scale"),
            named(parts["label scale"][0], "Scale"),
        )
        if t % 8 == 1:
            expected.review(features, scale.variance)
        unexpected = season_lags(parts)[0, 1] if seasons else rest
        expected.update(x, unexpected - last, features, scale, t + 1)
        last = unexpected
        assert_allclose(parts["effects"].T, [expected.slopes, expected.gains], atol=1e-9)
    assert_allclose(expected.slopes, [2, -1, 0, 0], atol=0.4)
