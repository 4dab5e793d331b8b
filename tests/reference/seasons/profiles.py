"""The learner of a seasonal profile, and its uses in a model's season and in forecasts."""

from math import ceil

import numpy as np


class Profile:
    """A curve around a cycle, through evenly spaced points."""

    def __init__(self, period, rate=0.15, points=None):
        self.period, self.rate, self.values = period, rate, np.zeros(points or ceil(period))

    def _shares(self, tick):
        """Of each point in the curve's value, by linear interpolation."""
        count = len(self.values)
        distances = np.abs(np.arange(count) - tick % self.period * count / self.period)
        return np.maximum(1 - np.minimum(distances, count - distances), 0)

    def at(self, tick):
        return self._shares(tick) @ self.values

    def learn(self, tick, miss, cycles, weight=1.0):
        """A plain mean of the first cycles, and an exponential one later."""
        self.values += weight * max(1 / (int(cycles) + 1), self.rate) * miss * self._shares(tick)


class Season:
    """Holt-Winters without a trend: a level and a profile."""

    def __init__(self, period, level):
        self.period, self.level, self.profile = period, level, Profile(period)
        self.rows = self.spread = self.expected = self.miss = self.swing = 0.0
        self._products = self._squares = 0.0

    @classmethod
    def learned_from(cls, labels, period):
        """`labels` is by tick. The level starts as the mean of their first cycle."""
        first_cycle = [y for tick, y in labels.items() if tick < min(labels) + int(period)]
        season = cls(period, np.mean(first_cycle))
        for tick, y in labels.items():
            season.update(tick, y)
        return season

    def update(self, tick, y):
        expected = self.profile.at(tick)
        miss = y - self.level - expected
        self.profile.learn(tick, miss, self.rows / self.period)
        self.level += 0.5 / self.period * miss
        self.rows += 1
        self.spread += max(1 / self.rows, 0.02) * (abs(miss) - self.spread)
        # The swing is the slope of the misses' last steps on the profile's.
        step = expected - self.expected
        self._products = (self._products + step * (miss - self.miss)) / 2
        self._squares = (self._squares + step**2) / 2
        self.swing = np.clip(self._products / self._squares, -1, 1) if self._squares else 1.0
        self.expected, self.miss = expected, miss


def mean_between(y, starts, ends):
    """Each y[t] holds from t to t + 1, so the ends may be fractional."""
    sums = np.append(0, np.cumsum(y))
    ticks = np.arange(len(sums))
    return (np.interp(ends, ticks, sums) - np.interp(starts, ticks, sums)) / (ends - starts)


def seasonal_parts(y, is_known, period, detrending, rate, is_coarse):
    """What a forecast's profile expects of each value, from the values before it.

    The first cycle has no level yet. It is learned at once with the value after it.
    """
    profile, cycle = Profile(period, rate, 24 if is_coarse else None), ceil(period)
    parts, learned = np.zeros(len(y)), 0
    for t in range(cycle, len(y)):
        parts[t] = profile.at(t)
        newest, start = t, t + 1 - period
        if detrending == "centred":
            newest = t - ceil(cycle / 2)
            start = max(newest + 0.5 - period / 2, 0)
        level = 0 if detrending == "none" else mean_between(y[: t + 1], start, start + period)
        for i in range(learned, newest + 1):
            if is_known[i]:
                miss = y[i] - level - profile.at(i)
                profile.learn(i, miss, i / period, weight=len(profile.values) / period)
        learned = newest + 1
        if t == cycle:
            parts[t] = profile.at(t)
    return parts
