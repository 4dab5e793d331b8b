"""What a series is taken to have done during the ticks that it missed."""

import numpy as np

SLOW_RATE = 0.02


def steady_trend(y, step_variance):
    """The slope that puts a slow mean so far behind, shrunk where a random walk could have."""
    ages = np.arange(len(y))[::-1]
    weights = SLOW_RATE * (1 - SLOW_RATE) ** ages
    weights[0] = (1 - SLOW_RATE) ** ages[0]
    lag = weights @ ages
    trend = (y[-1] - weights @ y) / lag
    doubt = 2 * max(step_variance - trend**2, 0) / lag
    return trend * max(1 - doubt / trend**2, 0)


def bridge(trend, missed, season, last_tick):
    """How far the label has moved by the last tick missed, and its step to that tick."""
    if season is None:
        return trend * missed, trend
    end = last_tick + missed
    level = season.profile.at(end)
    return trend * missed + level - season.expected, trend + level - season.profile.at(end - 1)
