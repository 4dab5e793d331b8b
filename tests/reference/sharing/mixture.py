"""Bayes' rule over a key's candidates, on its own losses and those of keys of the same age."""

from typing import NamedTuple

import numpy as np

from tests.reference.sharing.keys import KEY_RATE
from tests.reference.sharing.tools import bin_of, shape_with

OWN, CORRECTED, POOLED, COMMON, INDEXED = range(5)
N_AGES, PRIOR_ROWS = 10, 30


def age_of(rows):
    return min(rows.bit_length(), N_AGES - 1)


class Prior(NamedTuple):
    rows: float = 0.0
    losses: np.ndarray = np.zeros(5)  # as minus the log likelihood of a row
    error_size: float = 0.0


class Mixture:
    def __init__(self, logistic):
        self.logistic, self.priors, self.group_rows = logistic, [Prior()] * N_AGES, 0
        self.errors = shape_with(0)
        # Each sum begins with its count of rows.
        self._by_age, self._newborn = np.zeros((N_AGES, 6)), np.zeros(6)
        self._error_sizes, self._noise, self._bins = (
            np.zeros((N_AGES, 2)),
            np.zeros(2),
            np.zeros(64),
        )

    def _scores(self, mean_losses):
        """Squared errors have an unknown variance."""
        return mean_losses if self.logistic else np.log(mean_losses) / 2

    def add_losses(self, own_rows, losses, baseline_loss, trust):
        """A newborn key's own model can do no better than the baseline."""
        self._by_age[age_of(own_rows)] += trust * np.array([1, *losses])
        self._newborn += trust * np.array([1, baseline_loss, baseline_loss, *losses[POOLED:]])

    def add_error(self, row, error):
        size = min(abs(error) / row.unit, 20)
        self._error_sizes[age_of(row.own_rows)] += row.trust, row.trust * size
        self._bins[bin_of(error / (row.error_size + 1e-100))] += 1

    def add_noise(self, error, weight):
        self._noise += weight, weight * error**2

    @property
    def noise(self):
        return 0.1 if self.logistic else (self._noise[1] + 1) / (self._noise[0] + 1) + 1e-6

    def fade(self, kept):
        for sums in self._by_age, self._newborn, self._error_sizes, self._noise, self._bins:
            sums *= kept

    def refit(self, group_rows):
        """Each age is drawn towards the next younger one."""
        sums = np.vstack([self._newborn, self._by_age])
        scores, *by_age = self._scores(sums[:, 1:] / (sums[:, :1] + 1e-200) + 1e-30)
        padding, error_size = min(self._newborn[0], PRIOR_ROWS) + 1e-200, 1.0
        for age, (error_rows, errors) in enumerate(self._error_sizes):
            rows = self._by_age[age, 0]
            scores = scores + rows / (rows + padding) * (by_age[age] - scores)
            error_size = (errors + 10 * error_size) / (error_rows + 10)
            self.priors[age] = Prior(min(rows + padding, PRIOR_ROWS), scores, error_size)
        self.group_rows, self.errors = group_rows, shape_with(self._bins)

    def mix(self, key, row):
        """The prediction, and the size that is expected of its error."""
        prior, rows = self.priors[age_of(row.own_rows)], min(key.judged, 1 / KEY_RATE)
        least = prior.losses.min() if self.logistic else np.exp(2 * prior.losses.min())
        floor = least * (row.unit / (rows + 1)) ** 2 + 1e-200  # so that one lucky row cannot decide
        scores = prior.rows * max(row.trust, 1 / (1 + key.judged)) * prior.losses
        scores = scores + rows * self._scores(key.losses + floor)
        if row.own_rows <= 1:  # its own model knows nothing that the group does not
            scores[:POOLED] = np.inf
        weights = np.exp((scores.min() - scores) / 4)
        weights[OWN] *= 1 + 10 / (1 + self.group_rows / 100)
        weights[COMMON] *= (prior.rows / PRIOR_ROWS) ** 2 + 1e-30
        error_size = (rows * key.error_sizes[0] + 3 * row.unit * prior.error_size) / (rows + 3)
        return weights @ row.candidates / weights.sum(), error_size


def quantile_offsets(key, row, levels, shape, own_offsets):
    """The key's own model has the more say the older it is, scaled to the errors that are left."""
    offsets = row.error_size * shape.quantiles(levels)
    if not np.isfinite(own_offsets).all():
        return offsets if row.error_size else own_offsets
    if key.judged > 8:
        own_offsets = own_offsets * min(key.error_sizes[0] / key.error_sizes[1], 20)
    share = row.own_rows**2 / (row.own_rows**2 + 30**2) if row.error_size else 1
    return offsets + share * (own_offsets - offsets)
