"""Two ridge regressions on all the keys' rows: with the key's own model, and without it."""

import numpy as np

from tests.reference.sharing.tools import ridge

# A row's inputs. Each feature has four, and those come last, kind by kind.
OWN_INPUTS, CYCLE_INPUTS, N_FIXED = slice(0, 2), slice(2, 8), 20
CONSTANT_INPUT = 10


class Ridges:
    def __init__(self, n_features):
        width = N_FIXED + 4 * n_features
        self._X, self._targets = np.zeros((0, width)), np.zeros((0, 2))
        self._weights = np.zeros((0, 2))  # with Huber's factor, and without it
        self._new = []
        self._coefficients, self._limits = np.zeros((2, width)), np.zeros(width)

    def add(self, inputs, targets, weight, plain_weight):
        self._new.append((inputs, targets, (weight, plain_weight)))

    def predict(self, inputs):
        """A feature's input is held within the range that has been seen."""
        return (self._coefficients @ inputs.clip(-self._limits, self._limits)).clip(-50, 50)

    def refit(self, noise, has_new_lag):
        if self._new:
            old, new = (self._X, self._targets, self._weights), zip(*self._new, strict=True)
            self._X, self._targets, self._weights = map(np.concatenate, zip(old, new, strict=True))
            self._new = []
        if has_new_lag:
            self._X[:, CYCLE_INPUTS] = 0
        X, (weights, plain) = self._X, self._weights.T
        if not weights.any():
            return
        self._limits = np.abs(X).max(axis=0)
        self._limits[:N_FIXED] = np.inf
        penalties = 50 * noise * (weights @ X**2) / weights.sum()
        penalties[:N_FIXED] = 30 * noise
        for k, used in enumerate([slice(None), slice(OWN_INPUTS.stop, None)]):
            y, coefficients = self._targets[:, k], self._coefficients[k]
            coefficients[used] = ridge(X[:, used], y, weights, penalties[used])
            # Huber's weights aim at the typical label. This puts the aim back on the mean.
            coefficients[CONSTANT_INPUT] += plain @ (y - X @ coefficients) / (plain.sum() + 30)

    def forget_faults(self, features):
        """A feature starts again if it had values far beyond its reach, before that was known."""
        for j, feature in enumerate(features):
            columns = N_FIXED + j + len(features) * np.arange(4)
            if 0 < 40 * feature.reach < np.abs(self._X[:, columns[-1]]).max(initial=0):
                self._X[:, columns] = 0

    def fade(self, kept):
        self._weights *= kept
