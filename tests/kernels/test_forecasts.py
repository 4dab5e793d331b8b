"""The forecaster against the plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from flhstream._kernels import compiled
from flhstream._models.forecast import Forecast
from tests import streams
from tests.reference import forecasts as reference


def series(kind, n):
    """Between 0 and 1, as the kernel gets them."""
    e = np.random.default_rng(0).standard_t(3, n)
    y = {
        "returning": lfilter([1], [1, -0.8], e),
        "drifting": np.cumsum(e + 1),
        "curving": np.cumsum(np.cumsum(e)),
        "soaring": np.exp(12 * np.arange(n) / n),
    }[kind]
    return (y - y.min()) / np.ptp(y)


def backtest(versions, futures, is_log, penalties, is_known, periods=()):
    return compiled.forecast_by_backtest(
        versions, futures, is_log.view(np.uint8), penalties, is_known.view(np.uint8), periods
    )


@pytest.mark.parametrize("kind", ["returning", "drifting", "curving", "soaring"])
@pytest.mark.parametrize(("n", "steps"), [(8, 12), (60, 5), (250, 150)])
def test_the_backtest_agrees_with_the_reference(kind, n, steps):
    y, effect = series(kind, n), 0.02 * np.sin(np.arange(n + steps))
    arguments = (
        np.array([y, np.log(y + 0.1), y - effect[:n]]),
        np.array([np.zeros(steps), np.full(steps, -0.1), effect[n:]]),
        np.array([False, True, False]),
        np.array([0.5, 0, -1]),
        np.arange(n) % 11 != 5,
    )
    for found, expected in zip(backtest(*arguments), reference.backtest(*arguments), strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("periods", [(7,), (4, 20)])
def test_seasons_are_taken_out_and_put_back_in_phase(periods):
    y = sum(0.2 * streams.season(430, period, "rough") for period in periods)
    forecast, _, errors = backtest(
        y[None, :400],
        np.zeros((1, 30)),
        np.zeros(1, bool),
        np.zeros(1),
        np.ones(400, bool),
        periods,
    )
    assert_allclose(forecast, y[400:], atol=1e-3)
    assert np.nanmax(np.abs(errors[48:])) < 1e-3


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_the_interval_agrees_with_the_reference(coverage):
    y = series("drifting", 120)[None]
    arguments = y, np.zeros((1, 90)), np.zeros(1, bool), np.zeros(1), np.ones(120, bool)
    values, horizons, errors = backtest(*arguments)
    assert_array_equal([horizons[0], horizons[-1]], [1, 60])
    lower, upper = Forecast(values, np.array(horizons, float), errors).interval(coverage)
    _, horizons, errors = reference.backtest(*arguments)
    half = reference.half_widths(errors, horizons, 90, coverage)
    assert_allclose([values - lower, upper - values], [half, half], rtol=1e-6)
