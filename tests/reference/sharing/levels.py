"""The label as a linear function of the features across keys, from a sample of their rows."""

from typing import NamedTuple

import numpy as np

from tests.reference.sharing.keys import mixed
from tests.reference.sharing.tools import bin_of, ridge, shape_with, upper_median

SAMPLE_ROWS, FAR_SPREADS = 512, 40


class Sampled(NamedTuple):
    moment: int
    salt: int
    bucket: int
    weight: float
    y: float
    is_later: bool  # than its key's first row
    x: np.ndarray


class Location(NamedTuple):
    """A value further than `reach` from the centre is left out, unless that is 0."""

    centre: float = 0.0
    spread: float = 0.0
    reach: float = 0.0

    @classmethod
    def of(cls, values):
        values = values[~np.isnan(values)][:128]
        centre = upper_median(values)
        spread = upper_median(np.abs(values[values != centre] - centre))
        return cls(centre, spread, FAR_SPREADS * spread * (len(values) >= 16))

    def holds(self, values):
        return abs(values - self.centre) <= (self.reach or np.inf)

    def standardised(self, values):
        z = (values - self.centre) / (self.spread or np.inf)
        return np.where(self.holds(values), z, 0).clip(-FAR_SPREADS, FAR_SPREADS)


def empirical_ridge(X, y, weights):
    """Under a prior by which the inputs explain what they turn out to. The first is the constant.

    Returns the slopes, the share that they explain, and how many numbers were fitted, in effect.
    """
    rows, squares, explained = np.count_nonzero(weights), weights @ X**2, 0.5
    count = np.count_nonzero(squares[1:])
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    for _ in range(3):
        penalty = count * (1 - explained) / (explained + 0.01) / rows
        slopes = ridge(X, y, weights, np.append(0, penalty * squares[1:]))
        fitted, explained = 1 + count / (1 + penalty), 0.0
        if rows > fitted + 1 and total > 1e-12 * weights @ y**2:
            noise = weights @ (y - X @ slopes) ** 2 / (rows - fitted)
            explained = max(1 - noise / (total / (rows - 1)), 0)
    return slopes, explained, fitted


def odd_bucket(buckets, errors):
    """That of a key whose errors would decide the fit, or None."""
    worst = np.bincount(buckets, errors**2).argmax()
    its, rest = errors[buckets == worst] ** 2, errors[buckets != worst] ** 2
    is_odd = len(its) < len(rest) - 2 and its.sum() > 0.2 * (its.sum() + rest.sum())
    return worst if is_odd and its.mean() > 8 * rest.mean() else None


class Levels:
    def __init__(self, n_features):
        self.sample, self.n_sampled, self.n_new, self.is_full = {}, 0, 0, False
        self.features = [Location()] * n_features
        self.centres, self.slopes = np.zeros((2, n_features))
        self.origins = np.full(n_features, np.nan)  # the first centre of each that varies
        self.rows = self.intercept = self.later_slope = self.explained = self.error_size = 0.0
        self.errors = shape_with(0)

    def offer(self, key, moment, x, y, weight):
        """Of the rows of one moment, the highest salt gets a place, so their order is no matter."""
        if self.is_full and key.rows >= 4 and key.rows % 16:
            return
        self.n_sampled, self.n_new = self.n_sampled + 1, self.n_new + 1
        place = mixed(mixed(key.salt + 1) + key.rows) % SAMPLE_ROWS
        row = Sampled(moment, key.salt, mixed(key.salt) % 128, weight, y, key.rows > 0, x)
        if row[:2] >= self.sample.get(place, row)[:2]:
            self.sample[place] = row

    def refit(self, fits_labels):
        """Returns whether enough of the sample was new."""
        self.is_full = self.n_sampled >= SAMPLE_ROWS
        if self.n_new <= min(self.n_sampled / 4, SAMPLE_ROWS):
            return False
        rows = [self.sample[place] for place in sorted(self.sample)]
        sample, self.n_new = Sampled(*map(np.array, zip(*rows, strict=True))), 0
        self.features = [Location.of(column) for column in sample.x.T]
        self.centres = np.array([feature.centre for feature in self.features])
        for j, feature in enumerate(self.features):
            if feature.spread and np.isnan(self.origins[j]):
                self.origins[j] = feature.centre
        if fits_labels:
            self._fit(sample)
        return True

    def _fit(self, sample):
        label = Location.of(sample.y)
        columns = map(Location.standardised, self.features, sample.x.T)
        X = np.column_stack([np.ones(len(sample.y)), sample.is_later, *columns])
        y, keeps = label.standardised(sample.y), label.holds(sample.y)
        for _ in range(3):
            slopes, self.explained, fitted = empirical_ridge(X, y, sample.weight * keeps)
            slopes, self.rows = label.spread * slopes, keeps.sum()
            errors = sample.y - label.centre - X @ slopes
            odd = odd_bucket(sample.bucket[keeps], errors[keeps])
            if odd is None:
                break
            keeps &= sample.bucket != odd
        self.intercept, self.later_slope = label.centre + slopes[0], slopes[1]
        self.slopes = slopes[2:] / [feature.spread or np.inf for feature in self.features]
        self.error_size = 0.0
        if self.rows >= fitted + 2:  # the rows that were left out of the fit count here
            size = np.minimum(np.abs(errors), FAR_SPREADS * label.spread).sum() / self.rows
            size += 1e-14 * abs(label.centre) + 1e-100
            self.errors = shape_with(np.bincount(bin_of(errors / size), minlength=64))
            self.error_size = size * (self.rows + fitted) / (self.rows - fitted)

    def shared(self, key, x):
        """In place of a value that is missing or far out: the key's mean, or else the group's."""
        is_usual = list(map(Location.holds, self.features, x))
        return np.where(is_usual, x, np.where(np.isnan(key.mean_x), self.centres, key.mean_x))

    def predict(self, key, x):
        return self.intercept + self.later_slope * (key.rows > 0) + self.slopes @ (x - self.centres)
