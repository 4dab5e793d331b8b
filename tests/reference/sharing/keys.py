"""What a group knows of each key, and the hash that gives a key its places."""

import numpy as np

MEAN_RATES = np.array([0.3, 0.1, 0.02])
QUICK, MIDDLE, SLOW = range(3)
KEY_RATE = 0.04


def mixed(bits):
    """The finaliser of SplitMix64."""
    bits %= 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


class Key:
    """Each mean is a plain one at first, and an exponential one later."""

    def __init__(self, salt, n_features):
        self.salt, self.rows, self.is_suspect = salt, 0, False
        self.tick = self.time = None  # of the last label
        self.last = self.size = self.step_size = self.own_error = 0.0
        self.means, self.steps = np.zeros(3), [0.0, 0.0]
        self.last_x, self.mean_x = np.full((2, n_features), np.nan)
        self.changes = {}  # by tick, in its unit
        self.index_mean = 0.0  # the index's quick mean, at all its labels but the last
        self.activity = 0.0  # the group's mean one, at all its steps but the last
        self.judged, self.losses = 0, np.zeros(5)  # of each candidate
        self.error_sizes = np.zeros(2)  # of the output, and of its own model

    def add(self, x, y):
        """A feature that is NaN leaves no trace."""
        if self.rows:
            self.steps = [y - self.last, self.steps[0]]
            self.step_size += max(1 / self.rows, KEY_RATE) * (abs(y - self.last) - self.step_size)
        self.rows, self.last = self.rows + 1, y
        rates = np.maximum(1 / self.rows, MEAN_RATES)
        self.size += max(1 / self.rows, KEY_RATE) * (abs(y) - self.size)
        self.means += rates * (y - self.means)
        for j in np.flatnonzero(~np.isnan(x)):
            mean = x[j] if np.isnan(self.mean_x[j]) else self.mean_x[j]
            self.last_x[j], self.mean_x[j] = x[j], mean + rates[MIDDLE] * (x[j] - mean)

    def judge(self, losses, errors):
        self.judged += 1
        rate = max(1 / self.judged, KEY_RATE)
        self.losses += rate * (losses + 1e-200 - self.losses)
        self.error_sizes += rate * (np.abs(errors) + 1e-100 - self.error_sizes)

    def moves(self, x):
        """Of the features: from their last values, and from their means."""
        return np.where(np.isnan(self.last_x), 0.0, [x - self.last_x, x - self.mean_x])

    def index_mean_with(self, at_last):
        rate = max(1 / self.rows, MEAN_RATES[QUICK])
        return self.index_mean + rate * (at_last - self.index_mean)
