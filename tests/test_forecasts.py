"""Forecasts of several steps, quantiles and bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from flhstream import Regressor, Tracker
from tests import streams
from tests.streams import season


def forecasts(y, h, origins, method="forecast"):
    model, found = Tracker(), []
    for start, end in zip([0, *origins], origins, strict=False):
        model.run(y[start:end])
        found.append(getattr(model, method)(h))
    return np.array(found), np.array([y[t : t + h] for t in origins])


def test_an_autoregression_is_forecast_nearly_as_by_its_true_model():
    y = lfilter([1], [1, -0.85], np.random.default_rng(0).normal(size=6000))
    origins = np.arange(1500, 5900, 40)
    ours, actual = forecasts(y, 20, origins)
    best = y[origins - 1, None] * 0.85 ** np.arange(1, 21)
    assert np.abs(ours - actual).mean() < 1.05 * np.abs(best - actual).mean()


def test_a_season_that_grows_with_the_level():
    t = np.arange(200)
    signal = 100 * 1.01**t * (1 + 0.2 * season(200, 12, "rough"))
    model = Tracker()
    model.run(signal[:176] * np.random.default_rng(0).normal(1, 0.01, 176))
    assert np.abs(model.forecast(24) / signal[176:] - 1).mean() < 0.04


@pytest.mark.parametrize("seed", range(8))
def test_a_long_forecast_does_not_run_away(seed):
    rng = np.random.default_rng(seed)
    y = lfilter([1], [1, -1.8, 0.81], rng.standard_t(2, 1500))
    y[-3:] += np.ptp(y) * np.array([0.1, 0.3, 0.7])
    model = Tracker()
    model.run(y)
    assert np.abs(model.forecast(500) - y[-1]).max() < 1.5 * np.ptp(y)


@pytest.mark.parametrize("n", [0, 1, 2, 5, 6, 7, 17])
@pytest.mark.parametrize("value", [lambda t: 7.0, lambda t: t % 3, lambda t: 1e100 * (-1) ** t])
def test_a_forecast_from_few_values(n, value):
    model = Tracker()
    model.run([value(t) for t in range(n)])
    forecast, (lower, upper) = model.forecast(40), model.forecast_interval(40)
    assert forecast[0] == model.predict()
    assert np.isfinite(forecast).all()
    assert np.all((lower < forecast) & (forecast < upper))
    assert model.forecast(0).shape == (0,)


def test_forecast_intervals_hold_their_share_at_every_step():
    held = []
    for seed in range(9):
        e = np.random.default_rng(seed).standard_t(5, 3000)
        y = [np.cumsum(e), lfilter([1], [1, -0.8], e), 4 * season(3000, 24) + e][seed % 3]
        ends, actual = forecasts(y, 24, np.arange(600, 2950, 50), "forecast_interval")
        held.extend((ends[:, 0] <= actual) & (actual <= ends[:, 1]))
    assert_allclose(np.mean(held, axis=0)[[0, 11, 23]], 0.9, atol=0.04)


LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def quantiles(model, X, y):
    found = []
    for x, label in zip(X, y, strict=True):
        found.append(model.predict_quantiles(*streams.features(model, x), LEVELS))
        model.update(*streams.features(model, x), label)
    return np.array(found)


@pytest.mark.parametrize("kind", ["regressor", "tracker"])
def test_quantiles_of_skewed_noise(kind):
    X, signal = streams.linear(8000, noise=0)
    signal *= kind == "regressor"
    y = signal + np.random.default_rng(1).exponential(size=8000)
    found = quantiles(streams.make(kind), X, y)
    assert np.all(np.diff(found[3:]) > 0)
    assert_allclose(np.mean(y[:, None] < found, axis=0), LEVELS, atol=0.02)
    assert_allclose(
        np.mean((found.T - signal)[:, 2000:], axis=1), stats.expon.ppf(LEVELS), atol=0.3
    )


def test_quantiles_follow_the_season_and_the_level():
    mean = np.exp(2.5 + 1.3 * season(7200, 24, "rough"))
    y = mean * np.random.default_rng(0).gamma(10, 0.1, 7200)
    found = quantiles(Tracker(), np.empty((7200, 0)), y)
    held = ((found[:, 0] <= y) & (y <= found[:, -1]))[1200:].reshape(-1, 24).mean(axis=0)
    assert held.min() > 0.8
    assert held.max() < 0.99


@pytest.mark.parametrize("levels", [[0], [0.5, 1], ["high"], "0.5", [None]])
def test_bad_levels(levels):
    with pytest.raises(ValueError, match="level"):
        Tracker().predict_quantiles(levels)


def test_quantiles_of_several_series_have_a_column_each():
    Y = np.random.default_rng(0).normal([0, 100], [1, 10], (500, 2))
    both, second = Tracker(2), Tracker()
    both.run(Y), second.run(Y[:, 1])
    assert_array_equal(both.predict_quantiles(LEVELS)[:, 1], second.predict_quantiles(LEVELS))
    assert_array_equal(np.array(both.forecast_interval(3))[..., 1], second.forecast_interval(3))


def test_bounds_hold_predictions_intervals_and_forecasts():
    y = np.maximum(300 - np.arange(290) + 5 * np.random.default_rng(0).normal(size=290), 0)
    free, bounded = Tracker(), Tracker(bounds=(0, 250))
    assert_array_equal(bounded.run(y), free.run(y).clip(0, 250))
    assert free.forecast(60)[-1] < 0
    assert_array_equal(bounded.forecast(60), free.forecast(60).clip(0, 250))
    assert np.min(bounded.forecast_interval(60)) == 0
    model = Regressor(1, bounds=(0, None))
    assert model.predict_interval([1]) == (0, np.inf)
    model.run(np.arange(100.0) % 10, np.arange(100) % 10)
    assert (model.predict([-5]), *model.predict_quantiles([-5], [0.1, 0.9])) == (0, 0, 0)


@pytest.mark.parametrize("bounds", [0, (0,), (3, 1), ("a", None), (0, np.nan), (1, 1)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds"):
        Regressor(1, bounds=bounds)


@pytest.mark.parametrize("period", [288, 1000])
def test_a_history_may_be_shorter_than_the_season_in_use(period):
    model, y = Tracker(), 50 + 5 * streams.season(5 * period + 30, period, "rough")
    model.run(y[:-30])
    assert model.seasons == (period,)
    model.run([None] * 7000)
    for value in y[-30:]:
        model.update(value)
        assert np.abs(model.forecast(3) - 50).max() < 50
