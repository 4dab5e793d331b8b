"""What the features that jump from row to row add to the label, by least mean squares.

`features` and `label` hold their running statistics by name, as in statistics/scale.pyx.
"""

import numpy as np


class Effects:
    def __init__(self, count):
        self.slopes, self.gains = np.zeros(count), np.zeros(count)

    def of(self, x, features):
        return self.slopes @ (x - features.mean)

    def review(self, features, label_variance):
        """Only a feature that jumps, and is not in a quiet spell, has an effect."""
        jumps = features.row_step_variance > 1.3 * features.row_variance
        is_used = jumps & (features.highest - features.lowest < 20 * np.sqrt(features.variance))
        self.gains = np.divide(1, features.row_variance, where=is_used, out=0 * self.gains)
        is_credible = self.slopes**2 * features.row_variance < 100 * label_variance
        self.slopes = np.where(is_used & is_credible, self.slopes, 0)

    def update(self, x, surprise, features, label, next_row):
        """`surprise` is the change in the label that neither the effects nor a season expected."""
        if self.gains.any():
            deviations, limit = x - features.mean, 4 * np.sqrt(label.step_variance)
            count = np.count_nonzero(self.gains)
            size = self.gains @ deviations**2 + count
            rate = max(4 * count / (next_row + 4 * count), 0.05)
            self.slopes += rate * np.clip(surprise, -limit, limit) * self.gains * deviations / size
