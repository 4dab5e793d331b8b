"""The small statistics that the other parts have in common."""

import numpy as np

from tests.reference.intervals import EDGES, Shape


def clip(value, limit):
    return min(max(value, -limit), limit)


def upper_median(values):
    return np.sort(values)[len(values) // 2] if len(values) else 0.0


def upper_quartile(values):
    return upper_median(np.sort(values)[len(values) // 2 :])


def ridge(X, y, weights, penalties):
    """An input that has always been 0 gets no coefficient."""
    gram, coefficients = X.T * weights @ X, np.zeros(X.shape[1])
    used = np.diag(gram) > 1e-200
    penalised = (gram + np.diag(penalties))[np.ix_(used, used)]
    coefficients[used] = np.linalg.solve(penalised, (weights * y @ X)[used])
    return coefficients


def bin_of(z):
    """In the histogram of errors over their expected size."""
    return np.searchsorted(EDGES[1:-1], z / (2 + abs(z)), side="right")


def shape_with(counts):
    shape = Shape()
    shape.counts += counts
    return shape
