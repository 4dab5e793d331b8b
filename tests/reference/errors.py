"""Running statistics of a model's errors and of its sample weights, in plain Python."""

import numpy as np

from tests.reference.columns import TINY, rate_of


class Noise:
    variance = typical = recent = peak = rows = window = 0

    def update(self, squared, has_moved, ceiling):
        self.rows += 1
        rate, squared = rate_of(self.rows, 0.005), squared + TINY
        self.variance += rate * (squared - self.variance)
        self.recent += max(rate, 0.25) * (squared - self.recent)
        self.peak, self.window = max(self.peak, squared), self.window + has_moved
        if self.window == 32:
            peak, self.peak, self.window = min(self.peak, ceiling), 0, 0
            self.variance, self.recent = min(self.variance, 3 * peak), min(self.recent, peak)
        self.typical += rate * (min(squared, 16 * self.typical) - self.typical)
        if self.rows < 32:
            self.typical = self.variance
        self.typical = min(max(self.typical, self.recent / 1e9), self.variance)


class Bias:
    mean = rows = bounded = spread = side = cusum = 0

    def update(self, error, variance, has_events, weight):
        against = ((error - self.mean) ** 2 - error**2) / (2 * variance + TINY)
        self.cusum = max(self.cusum + weight * (min(against, 0.005) if has_events else against), 0)
        if self.cusum >= 8:
            vars(self).clear()
            return
        self.rows += 1
        rate = min(weight * rate_of(self.rows, 0.001), 1)
        z = np.clip(error / np.sqrt(variance + TINY), -10, 10)
        self.side += rate * ((1 if error > self.mean else -1) - self.side)
        self.mean += rate * (error - self.mean)
        self.bounded += rate * (z - self.bounded)
        self.spread = (1 - rate) ** 2 * self.spread + (rate * z) ** 2

    def correction(self):
        if self.mean * self.bounded <= 0 or self.side * np.sign(self.mean) > -0.199:
            return 0
        return self.mean * np.clip(self.bounded**2 / self.spread / 2 - 1, 0, 1)


class Autocorrelation:
    last = product = variance = rows = 0

    def update(self, error):
        self.rows, error = min(self.rows + 1, 500), np.clip(error, -4, 4)
        self.product += (error * self.last - self.product) / self.rows
        self.variance += (error**2 - self.variance) / self.rows
        self.last = error

    def effective_share(self):
        correlation = np.clip(self.product / (self.variance + 1 / (self.rows + 1)), 0, 0.98)
        return (1 - correlation) / (1 + correlation)


class SampleWeights:
    def __init__(self):
        self.seen = []

    def add(self, weight):
        """What the row counts for, and how far it may steer the next predictions."""
        self.seen.append(weight)
        share = weight * np.sum(self.seen) / np.sum(np.square(self.seen))
        return share, min(10 * weight / np.mean(self.seen), 1)
