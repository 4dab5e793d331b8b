"""The errors' scale and shape, and the interval, in plain NumPy. The caller supplies the errors."""

from collections import defaultdict

import numpy as np

EDGES = np.linspace(-1, 1, 65)  # of the histogram's bins, in z / (2 + |z|)


def level_of(prediction, mean, variance):
    """One of ten bands, each half a standard deviation of the labels wide."""
    return np.digitize(prediction, mean + np.sqrt(variance) * np.linspace(-2, 2, 9))


class Scale:
    """The mean absolute error, times a factor for each of the row's groups."""

    def __init__(self):
        self.recent, self.rows = 0.0, 0
        self.factors = defaultdict(lambda: 1.0)

    def of(self, groups):
        return self.recent * np.prod([self.factors[group] for group in groups])

    def update(self, groups, error, trust):
        self.rows += 1
        size, expected = abs(error), self.of(groups) + 1e-100
        factor = np.prod([self.factors[group] for group in groups])
        if self.rows > 8:
            for group in groups:
                growth = 1 + 0.02 * trust * (min(size / expected, 20) - 1)
                self.factors[group] = np.clip(self.factors[group] * growth, 1 / 20, 20)
            size = min(size, max(20 * expected, 1e-6 * size))
        self.recent += trust * max(1 / self.rows, 0.05) * (size / factor - self.recent)


class Shape:
    """A fading histogram of the errors over their scales. It starts as a triangle of mass 3."""

    def __init__(self):
        triangle = 1 - np.abs(EDGES[:-1] + EDGES[1:]) / 2
        self.counts = 3 * triangle / triangle.sum()

    def update(self, z, trust):
        self.counts[np.digitize(z / (2 + abs(z)), EDGES[1:-1])] += trust
        self.counts /= 1.002

    def quantiles(self, levels):
        u = np.interp(levels, np.r_[0, np.cumsum(self.counts)] / self.counts.sum(), EDGES)
        return 2 * u / np.maximum(1 - np.abs(u), 0.001)


class Errors:
    """What is known of the next error. `groups` names the row's level, and its phase if any."""

    def __init__(self, coverage):
        self.scale, self.shape, self.coverage = Scale(), Shape(), coverage
        self.multiple = 1.0
        self.read_ends()

    def read_ends(self):
        self.ends = self.shape.quantiles([(1 - self.coverage) / 2, (1 + self.coverage) / 2])

    def quantiles(self, groups, levels):
        return self.scale.of(groups) * self.shape.quantiles(levels)

    def interval(self, groups):
        if self.scale.rows < 2:
            return np.array([-np.inf, np.inf])
        middle = self.ends.mean()
        return self.scale.of(groups) * (middle + self.multiple * (self.ends - middle))

    def update(self, groups, error, trust=1.0):
        if self.scale.rows >= 2:
            low, high = self.interval(groups)
            is_hit = low <= error <= high
            step = 0.02 * trust * (self.coverage - is_hit)
            self.multiple *= np.exp(step)
            self.shape.update(error / (self.scale.of(groups) + 1e-100), trust)
        self.scale.update(groups, error, trust)
        row = self.scale.rows + 1  # the first label has no error
        if row < 32 or row % 32 == 0:
            self.read_ends()
