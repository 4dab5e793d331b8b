"""The effects of categories and sparse features in plain NumPy.

They learn from a model's errors, which the caller supplies.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np


@dataclass
class Effect:
    mean: float
    variance: float
    drift: float = 0.0


class Noise:
    """The mean squared error, and a copy of it that may rise by only 0.2% a row."""

    def __init__(self):
        self.recent = self.usual = 0.0

    def update(self, error, row):
        self.recent += max(1 / row, 0.02) * (error**2 - self.recent)
        self.usual = self.recent if row <= 50 else min(self.recent, 1.002 * self.usual)


class Effects:
    """A Kalman filter that keeps only its diagonal, with a state for each value of each column."""

    def __init__(self, logistic):
        self.logistic, self.prior = logistic, 1.0 if logistic else 0.1
        self.effects = {}  # by (column, value), and for a sparse feature by its name
        self.centres = defaultdict(float)  # by column: the mean of the effects in its recent rows
        self.largest = {}  # by sparse name: the size that its effect is for
        self.noise, self.rows = Noise(), 0

    def of_category(self, column, value):
        """A value that is new stands at its column's centre."""
        known = self.effects.get((column, value))
        return known.mean if known else self.centres[column]

    def update(self, categories, sparse, error, limit, weight=1.0):
        """No effect grows past `limit`. `weight` is relative to the weights so far."""
        self.rows += 1
        for key in categories.items():
            self.effects.setdefault(key, Effect(self.of_category(*key), self.prior))
        for name, x in sparse.items():
            self.effects.setdefault(name, Effect(0.0, self.prior))
            self.largest.setdefault(name, abs(x))
        design = dict.fromkeys(categories.items(), 1.0)
        design |= {name: x / self.largest[name] for name, x in sparse.items()}
        if error:
            self.filter([(self.effects[key], x) for key, x in design.items()], error, limit, weight)
            for column, value in categories.items():
                gap = self.effects[column, value].mean - self.centres[column]
                self.centres[column] += max(1 / self.rows, 0.02) * gap
        for name, x in sparse.items():
            growth = max(abs(x) / self.largest[name], 1)
            self.largest[name] *= growth
            self.effects[name].mean *= growth

    def filter(self, touched, error, limit, weight):
        if self.logistic:  # the log loss, linearised at the prediction
            curvature = max(abs(error) * (1 - abs(error)), 0.01)
            deviation = np.sqrt(curvature)
        else:
            self.noise.update(error, self.rows)
            curvature, deviation = 1.0, np.sqrt(self.noise.usual)
        for effect, x in touched:
            effect.drift += 0.15 * (np.clip(x * error / deviation, -3, 3) - effect.drift)
            if abs(effect.drift) > 1.3:
                effect.variance = self.prior
        innovation_variance = 1 / (weight * curvature) + sum(e.variance * x**2 for e, x in touched)
        for effect, x in touched:
            gain = effect.variance * x / innovation_variance
            effect.mean = np.clip(effect.mean + gain * error / curvature, -limit, limit)
            effect.variance = max((1 - gain * x) * effect.variance, 0.005)
