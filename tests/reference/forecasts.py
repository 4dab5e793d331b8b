"""The forecaster's smoothers, their weights and the interval in plain NumPy, without seasons."""

from dataclasses import dataclass
from itertools import product

import numpy as np

NEGLIGIBLE = 1e-4  # a sum of errors, in a series of size 1


@dataclass
class Smoother:
    """A level, a damped trend, and a deviation from the level that dies away."""

    level_rate: float
    trend_rate: float = 0.0
    damping: float = 1.0
    deviation_rate: float = 0.0
    decay: float = 0.0

    def states(self, y):
        """The level, the trend and the deviation after each value."""
        level, trend, deviation, usual_miss = y[0], 0.0, 0.0, 0.0
        states = [(level, trend, deviation)]
        for t, value in enumerate(y.tolist()[1:], 1):
            trend *= self.damping
            miss = value - level - trend
            limit = 2 * usual_miss if self.deviation_rate and t >= 3 else np.inf
            usual_miss += max(1 / t, 0.02) * (min(abs(miss), limit + NEGLIGIBLE) - usual_miss)
            correction = max(1 / (t + 1), self.level_rate) * min(max(miss, -limit), limit)
            level += trend + correction
            if self.trend_rate:
                trend += max(1 / t, self.trend_rate) * correction
            deviation += self.deviation_rate * (value - level - deviation)
            states.append((level, trend, deviation))
        return np.array(states)

    def forecasts(self, y, steps):
        """A row for each origin, and a column for each step ahead."""
        h = np.arange(1, steps + 1)
        return self.states(y) @ [np.ones(steps), np.cumsum(self.damping**h), self.decay**h]


def _rate(k):
    return 3.0**-k


SMOOTHERS = [
    *(Smoother(_rate(k)) for k in range(6)),
    *(Smoother(_rate(k), 0.002) for k in range(4)),
    *(Smoother(_rate(k), _rate(j)) for k, j in product((0, 1), (2, 3))),
    *(Smoother(_rate(k), _rate(j), 1 - _rate(j + 1)) for k, j in product((0, 1), (1, 2))),
    *(
        Smoother(_rate(k), deviation_rate=_rate(i), decay=1 - _rate(j))
        for i, k in product((0, 1), (2, 3, 5))
        for j in range(i + 1, k)
    ),
    *(Smoother(_rate(k + 1), 0.002, deviation_rate=1, decay=1 - _rate(k)) for k in range(3)),
]


def plan(n, steps):
    """The origins, evenly spaced, and the horizons, which grow further apart."""
    count = min(n - 1, 96)
    origins = (n - 1) * np.arange(count) // count
    longest = min(steps, n // 2)
    count = min(longest, 20)
    i = np.arange(1, count + 1)
    return origins, i + ((longest - count) * (i / count) ** 2).astype(int)


def weights(errors, penalties, sharpness):
    """From the errors by method and horizon. Each column sums to 1."""
    places = np.arange(errors.shape[1]) / errors.shape[1]
    closeness = 1 / (1 + (2 * (places[:, None] - places)) ** 2)
    smoothed = np.log(errors + NEGLIGIBLE) @ (closeness / closeness.sum(axis=0))
    costs = sharpness * smoothed + penalties[:, None]
    behind = costs - costs.min(axis=0)
    shares = np.exp(-behind) * (behind < 9)
    return shares / shares.sum(axis=0)


def backtest(versions, futures, is_log, penalties, is_known):
    """The forecast, the horizons, and the mixture's errors by origin and horizon."""
    n, steps = len(is_known), futures.shape[1]
    origins, horizons = plan(n, steps)
    targets = np.minimum(origins[:, None] + horizons, n)
    misses, finals, priors = [], [], []
    for y, future, logged, penalty in zip(versions, futures, is_log, penalties, strict=True):
        restore = np.exp if logged else np.array
        actual = np.append(np.where(is_known, restore(y), np.nan), np.nan)
        low, high = restore([y.min(), y.max()])
        margin = (high - low) * (0.5 + 3 * np.arange(1, steps + 1) / n)
        for smoother in SMOOTHERS:
            ahead = smoother.forecasts(y, steps)
            ahead = np.exp(ahead.clip(-30, 30)) if logged else ahead
            misses.append(ahead[origins][:, horizons - 1] - actual[targets])
            finals.append(ahead[-1].clip(low - margin, high + margin) + future)
            priors.append(penalty + 4 * (smoother.trend_rate > 0.05))

    recency = np.exp(1.5 * (np.arange(1, len(origins) + 1) / len(origins) - 1))
    errors = np.nansum(recency[:, None] * np.abs(misses), axis=1)
    shares = weights(errors, np.array(priors), 4 * np.sqrt(n / horizons[-1]))
    judged_at = np.searchsorted(horizons, np.arange(1, steps + 1)).clip(max=len(horizons) - 1)
    forecast = np.sum(shares[:, judged_at] * finals, axis=0)
    return forecast, horizons, np.sum(shares[:, None] * misses, axis=0)


def half_widths(errors, horizons, steps, coverage):
    """Each horizon's mean absolute error, times a quantile of all errors over those means."""
    recency = np.exp(np.linspace(-3, 0, len(errors)))
    scales, sample = [], []
    for column in np.abs(errors).T:
        known = ~np.isnan(column)
        scales.append(np.average(column[known], weights=recency[known]))
        sample += zip(column[known] / scales[-1], recency[known], strict=True)
    ratios, shares = np.transpose(sorted(sample))
    quantile = np.interp(coverage, np.cumsum(shares) / shares.sum(), ratios)
    h = np.arange(1, steps + 1)
    scale = np.where(
        h <= horizons[-1], np.interp(h, horizons, scales), scales[-1] * np.sqrt(h / horizons[-1])
    )
    return 1.1 * (1 + 2 / len(errors)) * quantile * scale
