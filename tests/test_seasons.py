"""Finding and following seasons, and steps of time without a value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.soak import aged
from flhstream import Classifier, Regressor, Tracker, from_bytes
from tests import streams
from tests.streams import mse, season


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


@pytest.mark.parametrize("shape", ["smooth", "rough"])
@pytest.mark.parametrize("period", [2, 3, 7, 12, 19, 24, 37, 100, 288, 500, 1440, 2016])
def test_a_period_is_found_within_about_four_cycles(period, shape):
    n = max(round(4.3 * period), 60)
    model = Tracker()
    model.run(50 + 0.002 * np.arange(n) + 3 * season(n, period, shape) + 0.3 * noise(n))
    assert model.seasons == pytest.approx((period,), rel=0.03)


@pytest.mark.parametrize("period", [7.3, 29.53, 365.25 / 7, 365.25])
def test_a_fractional_period_does_not_slip(period):
    n = round(40 * period)
    signal, model = 5 * season(n + 200, period), Tracker()
    model.run(signal[:n] + 0.3 * noise(n))
    assert model.seasons == pytest.approx((period,), rel=0.002)
    assert np.abs(model.forecast(200) - signal[n:]).mean() < 0.6


@pytest.mark.parametrize("periods", [(24, 168), (7, 365.25), (10, 73), (288, 2016)])
def test_two_periods(periods):
    n = max(round(6 * periods[1]), 1500)
    y = 3 * season(n, periods[0], "rough") + 2 * season(n, periods[1], "rough") + 0.5 * noise(n)
    model = Tracker()
    predictions = model.run(y)
    assert model.seasons == pytest.approx(periods, rel=0.005)
    assert mse(predictions[-300:], y[-300:]) < 0.35 * mse(Tracker(seasons=None).run(y), y)


NO_SEASON = {
    "noise": lambda e: e,
    "random walk": np.cumsum,
    "smooth": lambda e: np.cumsum(lfilter([1], [1, -0.9], e)),
    "autoregression": lambda e: lfilter([1], [1, -0.7], e),
    "spikes": lambda e: np.exp(2 * e),
    "events": lambda e: 1.0 * (e > 2),
}


@pytest.mark.parametrize("make", NO_SEASON.values(), ids=NO_SEASON)
def test_noise_and_random_walks_get_none(make):
    for seed in range(10):
        y = make(noise(8000, seed))
        model = Tracker()
        predictions = model.run(y)
        assert model.seasons == ()
        assert mse(predictions, y) < 1.01 * mse(Tracker(seasons=None).run(y), y)


@pytest.mark.parametrize("period", [12, 100])
def test_a_season_that_appears_changes_and_ends_is_followed(period):
    n, model = 45 * period, Tracker()
    parts = {
        "none": (np.zeros(20_000), ()),
        "appears": (4 * season(n, period, "rough"), (period,)),
        "another shape": (4 * season(n, period, "rough", seed=1), (period,)),
        "another period": (4 * season(n, period + 5, "rough"), (period + 5,)),
        "ends": (np.zeros(n), ()),
    }
    for seed, (name, (signal, expected)) in enumerate(parts.items()):
        y = signal + noise(len(signal), seed)
        errors = model.run(y) - y
        assert model.seasons == expected, name
        assert mse(errors[-n // 3 :], 0) < 1.8, name


def test_a_season_that_appears_late_is_found_within_a_few_cycles_and_kept():
    in_use = []
    for seed in range(20):
        period, model = [12, 24, 50, 100][seed % 4], Tracker()
        model.run(noise(2000 + 300 * seed, seed))
        y = 4 * season(30 * period, period, "rough", seed) + noise(30 * period, seed + 100)
        for cycle, values in enumerate(y.reshape(30, period)):
            model.run(values)
            in_use += [model.seasons == (period,)] * (cycle >= 6)
    assert np.mean(in_use) > 0.97


def test_a_season_beside_features_keeps_the_prediction_linear():
    X, y = streams.linear(3000)
    y += 3 * season(3000, 24, "rough")
    model = Regressor(3)
    assert mse(model.run(X, y)[1500:], y[1500:]) < 2 * 0.3**2
    assert model.seasons == (24,)
    for x in X[:5]:
        assert model.predict(x) == pytest.approx(model.intercept + model.coefficients @ x)


def test_a_classifier_has_seasons_too():
    truth = expit(3 * season(6000, 24, "rough"))
    y, model = np.random.default_rng(0).random(6000) < truth, Classifier(0)
    assert mse(model.run(np.empty((6000, 0)), y)[3000:], truth[3000:]) < 0.04
    assert model.seasons == (24,)


def test_given_periods_are_kept_and_none_is_off():
    y = 3 * season(3000, 24, "rough") + noise(3000)
    given, off = Tracker(seasons=[168, 24]), Tracker(seasons=None)
    assert mse(given.run(y)[1000:], y[1000:]) < 1.3 < 5 < mse(off.run(y), y)
    assert (given.seasons, off.seasons) == ((24, 168), ())
    assert repr(from_bytes(given.to_bytes())) == repr(given)


@pytest.mark.parametrize("seasons", ["daily", True, 1, 0, (2, 3, 4), [None], 1e7])
def test_bad_periods(seasons):
    with pytest.raises(ValueError, match="seasons"):
        Tracker(seasons=seasons)


def test_a_season_needs_rows_in_order():
    with pytest.raises(ValueError, match="sequential=False"):
        Regressor(1, seasons=7, sequential=False)


def test_units_batches_and_saving_change_nothing_in_a_seasonal_stream():
    y = 3 * season(7000, 24, "rough") + season(7000, 168) + 0.3 * noise(7000)
    y[np.random.default_rng(0).random(7000) < 0.05] = np.nan
    plain, model, parts = Tracker(), Tracker(), []
    expected = plain.run(y)
    for rows in np.array_split(y, 23):
        parts.append(streams.loop(model, np.empty((len(rows), 0)), rows))
        model = from_bytes(model.to_bytes())
    assert_array_equal(np.concatenate(parts), expected)
    assert model.to_bytes() == plain.to_bytes()
    other = Tracker()
    assert_allclose((other.run(3e6 - 1e4 * y)[1:] - 3e6) / -1e4, expected[1:], atol=1e-5)
    assert_allclose((other.forecast(30) - 3e6) / -1e4, plain.forecast(30), atol=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e3, 0), (1e-3, 0), (1, 1e6), (1, 50)])
def test_a_seasonal_stream_recovers_from_a_change_of_range(scale, shift):
    y = 3 * season(4000, 24, "rough") + 0.3 * noise(4000)
    y[2000:] = scale * y[2000:] + shift
    y[500] = 1e12
    errors = (Tracker().run(y) - y) / np.where(np.arange(4000) < 2000, 1, scale)
    assert mse(errors[1000:2000], 0) < 2 * 0.3**2
    assert mse(errors[3200:], 0) < 2 * 0.3**2


class TestMissingValues:
    def test_the_trend_goes_on(self):
        y = 50 + 2 * np.arange(400) + 0.1 * noise(400)
        gap = np.where((np.arange(400) // 20) == 15, np.nan, y)
        assert_allclose(Tracker().run(gap)[300:330], y[300:330], atol=2)

    def test_a_random_walk_stays_where_it_was(self):
        moves = []
        for seed in range(20):
            y = np.cumsum(noise(500, seed))
            moves.append(Tracker().run(np.append(y, [np.nan] * 100))[-1] - y[-1])
        assert np.mean(np.square(moves)) < 0.5 * 100

    @pytest.mark.parametrize("shape", ["smooth", "rough"])
    def test_the_phase_goes_on(self, shape):
        y = 5 * season(4000, 24, shape) + 0.3 * noise(4000)
        missing = (np.random.default_rng(1).random(4000) < 0.15) | (np.arange(4000) % 500 > 470)
        model = Tracker()
        errors = model.run(np.where(missing, np.nan, y)) - y
        assert model.seasons == (24,)
        assert mse(errors[1500:], 0) < 3 * 0.3**2

    def test_a_forecast_starts_after_the_last_missing_value(self):
        signal, model = 5 * season(1030, 12, "rough"), Tracker()
        model.run(np.append(signal[:1000] + 0.1 * noise(1000), [np.nan] * 5))
        assert_allclose(model.forecast(25), signal[1005:], atol=0.4)


class TestClock:
    def errors(self, times, y):
        model = Tracker()
        return model, model.run(y, times=times) - y

    def test_dropped_rows_do_not_slip_the_phase(self):
        y = 5 * season(4000, 24, "rough") + 0.3 * noise(4000)
        kept = np.flatnonzero(np.random.default_rng(1).random(4000) > 0.3)
        model, errors = self.errors(1.7e9 + 3600 * kept, y[kept])
        assert model.seasons == (24,)
        assert mse(errors[1000:], 0) < 2.5 * 0.3**2

    def test_clocks_may_jitter_while_rows_are_dropped(self):
        for seed in range(30):
            rng = np.random.default_rng(seed)
            kept = np.flatnonzero(rng.random(1500) > 0.3)
            y = 5 * season(1500, 24)[kept] + 0.3 * noise(len(kept))
            model, _ = self.errors(1.7e9 + 3600 * kept + rng.normal(0, 5, len(kept)), y)
            assert model.seasons == (24,)

    def test_rows_at_random_times(self):
        times = np.cumsum(np.random.default_rng(0).exponential(3000, 4000))
        y = 5 * np.sin(2 * np.pi * times / 86400) + 0.3 * noise(4000)
        _, errors = self.errors(times, y)
        assert mse(errors[2000:], 0) < 0.25 * mse((Tracker().run(y) - y)[2000:], 0)

    def test_months_are_one_tick_each(self):
        months = np.arange("1990-01", "2020-01", dtype="datetime64[M]")
        y = 5 * season(360, 12, "rough") + 0.3 * noise(360)
        _, errors = self.errors(months.astype("datetime64[s]").astype(float), y)
        assert_array_equal(errors, Tracker().run(y) - y)


def test_a_delayed_tracker_uses_the_season():
    y = 5 * season(5000, 48, "rough") + 0.3 * noise(5000)
    assert mse(Tracker(delay=24).run(y)[2024:], y[2024:]) < 3 * 0.3**2


@pytest.mark.parametrize(
    ("settings", "early", "late"),
    [
        ({}, 20_000, 100_000),
        ({"nonlinear": True}, 80_000, 200_000),
        ({"seasons": None}, 20_000, 48_000),
    ],
)
def test_the_size_of_the_state(settings, early, late):
    X, y = streams.linear(12_000, 10)
    y += 9 * season(12_000, 288, "rough") + 9 * season(12_000, 2016, "rough")
    model = Regressor(10, **settings)
    model.run(X[:100], y[:100])
    assert len(model.to_bytes()) <= early
    model.run(X[100:], y[100:])
    assert model.seasons == (() if "seasons" in settings else (288, 2016))
    assert len(aged(model, 10**6).to_bytes()) <= late
