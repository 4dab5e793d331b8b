"""The label as a linear function of the features and the index, from a sample of all keys' rows."""

from typing import NamedTuple

import numpy as np

from tests.reference.sharing.keys import mixed
from tests.reference.sharing.tools import (
    bin_of,
    clip,
    ridge,
    shape_with,
    upper_median,
    upper_quartile,
)

SAMPLE_ROWS, FAR_SPREADS = 512, 40


class Sampled(NamedTuple):
    moment: int
    salt: int
    bucket: int
    weight: float
    y: float
    is_later: bool  # than its key's first row
    expected: float  # of the index
    x: np.ndarray


class Location(NamedTuple):
    """A value further than `reach` from the centre is left out, unless that is 0."""

    centre: float = 0.0
    spread: float = 0.0
    reach: float = 0.0

    @classmethod
    def of(cls, values, quantile=upper_median):
        values = values[~np.isnan(values)][:128]
        centre = upper_median(values)
        spread = quantile(np.abs(values[values != centre] - centre))
        return cls(centre, spread, FAR_SPREADS * spread * (len(values) >= 16))

    def holds(self, values):
        return abs(values - self.centre) <= (self.reach or np.inf)

    def standardised(self, values):
        z = (values - self.centre) / (self.spread or np.inf)
        return np.where(self.holds(values), z, 0).clip(-FAR_SPREADS, FAR_SPREADS)


def empirical_ridge(X, y, weights):
    """Under a prior by which the inputs explain what they turn out to.

    The first is the constant, and the third is the index, which has a penalty of its own too.
    Returns the slopes, the share that they explain, and how many numbers were fitted, in effect.
    """
    rows, squares, explained = np.count_nonzero(weights), weights @ X**2, 0.5
    count = np.count_nonzero(squares[1:])
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    for _ in range(3):
        penalty = count * (1 - explained) / (explained + 0.01) / rows
        penalties = np.append(0, penalty * squares[1:])
        penalties[2] += 2 * total / rows
        slopes = ridge(X, y, weights, penalties)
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


class Fit(NamedTuple):
    rows: int = 0
    count: float = 0.0  # of the numbers that were fitted, in effect
    explained: float = 0.0
    slopes: np.ndarray | None = None  # in the label's unit, on the standardised inputs
    errors: np.ndarray | None = None  # on the whole sample

    @classmethod
    def of(cls, X, y, weights, label):
        slopes, explained, count = empirical_ridge(X, label.standardised(y), weights)
        slopes = label.spread * slopes
        return cls(
            np.count_nonzero(weights), count, explained, slopes, y - label.centre - X @ slopes
        )

    def error_size(self, counted, label):
        """Within the sample, and out of it. Rows that were left out of the fit may be counted."""
        if self.rows < self.count + 2:
            return 0.0, 0.0
        size = np.minimum(abs(self.errors[counted]), FAR_SPREADS * label.spread).sum() / self.rows
        size += 1e-14 * abs(label.centre) + 1e-100
        return size, size * (self.rows + self.count) / (self.rows - self.count)


class Levels:
    def __init__(self, n_features):
        self.sample, self.n_sampled, self.n_new, self.is_full = {}, 0, 0, False
        self.misses = []  # since the group's last fit, in error sizes
        self.since = 0  # the moment of the last change, before which rows no longer count
        self.features = [Location()] * n_features
        self.centres, self.slopes = np.zeros((2, n_features))
        self.origins = np.full(n_features, np.nan)  # the first centre of each that varies
        self.rows = self.intercept = self.later_slope = self.explained = self.error_size = 0.0
        self.index_centre = self.index_slope = self.floor = 0.0
        self.errors = shape_with(0)

    def offer(self, key, moment, row, y, weight):
        """Of the rows of one moment, the highest salt gets a place, so their order is no matter."""
        if self.is_full and key.rows >= 4 and (key.rows + key.salt) % 16:
            return
        self.n_sampled, self.n_new = self.n_sampled + 1, self.n_new + 1
        self.misses.append(abs(clip((y - self.predict(key, row)) / (self.error_size or np.inf), 8)))
        place, bucket = mixed(mixed(key.salt + 1) + key.rows) % SAMPLE_ROWS, mixed(key.salt) % 128
        new = Sampled(moment, key.salt, bucket, weight, y, key.rows > 0, row.expected, row.x)
        if new[:2] >= self.sample.get(place, new)[:2]:
            self.sample[place] = new

    def refit(self, fits_labels):
        """Returns whether it was due. After a surprise it samples and fits as at the start."""
        is_surprised, self.misses = sum(self.misses) > 2 * (len(self.misses) + 4), []
        if is_surprised:
            self.n_sampled = 0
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
        """The labels get a wide spread, since a few days of each week can lie far from the rest."""
        label = Location.of(sample.y, upper_quartile)
        self.index_centre = Location.of(sample.expected).centre
        self.floor = 0.0 if sample.y.min() >= 0 else -np.inf
        index = ((sample.expected - self.index_centre) / (label.spread or np.inf)).clip(-100, 100)
        columns = map(Location.standardised, self.features, sample.x.T)
        X = np.column_stack([np.ones(len(sample.y)), sample.is_later, index, *columns])
        keeps = label.holds(sample.y) & (sample.moment >= self.since)
        for _ in range(3):
            fit = Fit.of(X, sample.y, sample.weight * keeps, label)
            odd = odd_bucket(sample.bucket[keeps], fit.errors[keeps])
            if odd is None:
                break
            keeps &= sample.bucket != odd

        # The newest quarter takes over for good if it is fitted much better alone.
        start = upper_quartile(sample.moment[keeps])
        keeps &= sample.moment >= start
        if 2 * fit.count + 16 < keeps.sum() < fit.rows:
            newest = Fit.of(X, sample.y, sample.weight * keeps, label)
            _, size = newest.error_size(sample.moment >= start, label)
            if 0 < size < abs(fit.errors[keeps]).mean() / 2:
                fit, self.since = newest, start

        self.rows, self.explained = fit.rows, fit.explained
        self.intercept, self.later_slope = label.centre + fit.slopes[0], fit.slopes[1]
        self.index_slope = fit.slopes[2] / (label.spread or np.inf)
        self.slopes = fit.slopes[3:] / [feature.spread or np.inf for feature in self.features]
        counted = sample.moment >= self.since
        size, self.error_size = fit.error_size(counted, label)
        if size:
            self.errors = shape_with(np.bincount(bin_of(fit.errors[counted] / size), minlength=64))

    def shared(self, key, x):
        """In place of a value that is missing or far out: the key's mean, or else the group's."""
        is_usual = list(map(Location.holds, self.features, x))
        return np.where(is_usual, x, np.where(np.isnan(key.mean_x), self.centres, key.mean_x))

    def predict(self, key, row):
        level = self.intercept + self.later_slope * (key.rows > 0)
        level += self.index_slope * (row.expected - self.index_centre)
        return max(level + self.slopes @ (self.shared(key, row.x) - self.centres), self.floor)
