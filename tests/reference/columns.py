"""One column's running statistics in plain Python: its scale, and what its far values were."""

import numpy as np

TINY = 1e-200


def rate_of(count, least):
    """Of a mean that is plain at first, and exponential later."""
    return max(1 / count, least)


class Column:
    last = mean = 0.0
    variance = step_variance = peak = 0.0  # over the rows where the value changes
    row_variance = 0.0  # over all rows
    rows = changes = support = 0
    lowest, highest = np.inf, -np.inf

    # Of the far values.
    n_set_aside = run = announcements = age = gap = 0
    last_far = last_learned = far_peak = 0.0
    code = None
    evidence = code_evidence = 0.0

    def start(self, x):
        self.last = self.mean = x
        self.open_window()

    def open_window(self):
        self.window = [self.last]

    def update(self, x):
        """Take in a usual value, and say whether it differs from the last."""
        squared, step = (x - self.mean) ** 2 + TINY, x - self.last
        self.rows = min(self.rows + 1, 500)
        self.mean += (x - self.mean) / self.rows
        self.row_variance += (squared - self.row_variance) / self.rows
        if step:
            self.changes = min(self.changes + 1, 500)
            self.variance += (squared - self.variance) / self.changes
            bounded = min(step**2, 100 * self.variance + squared)
            self.step_variance += (bounded - self.step_variance) / self.changes
            self.last, self.peak = x, max(0.998 * self.peak, squared)
            self.window.append(x)
        return bool(step)

    def learn(self, x):
        has_moved = self.update(x)
        if len(self.window) > 32:
            self.review()
        return has_moved

    def without_stray(self):
        """Dixon's test: the window's range, without an extreme that lies apart; and that one."""
        values, stray = sorted(set(self.window)), None
        low, second_low, second_high, high = values[0], values[1], values[-2], values[-1]
        above, below = high - second_high, second_low - low
        both = 0 < 16 * (second_high - second_low) < min(above, below)
        if both or 0 < 1.001 * (second_high - values[0]) < above:
            stray, high = high, second_high
        if both or 0 < 1.001 * (values[-1] - second_low) < below:
            stray, low = low, second_low
        return low, high, stray

    def review(self):
        low, high, stray = self.without_stray()
        span, middle = high - low, (low + high) / 2
        is_stale = self.variance > 100 * (span * self.changes / 500) ** 2
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)
        self.support = min(self.support + (-1 if is_stale else 1), 4)
        if self.support < 0:
            self.mean, self.peak, self.support = middle, span**2, 0
            self.variance = self.row_variance = span**2 / 12
            self.step_variance = min(self.step_variance, span**2)
            self.rows = self.changes = 32
        self.open_window()
        if stray is not None:
            if stray == self.last_far:
                self.suspect(stray, 0)
            self.last_far = stray
        self.age += 32 * (self.far_peak > 0)
        if self.age > 4 * (self.gap + 500):
            self.far_peak, self.gap, self.age = 0, self.age, 0

    @property
    def looseness(self):
        return 1 + 16 / max(self.changes, 1) ** 2

    @property
    def far_variance(self):
        return self.far_peak / 32

    @property
    def full_variance(self):
        return self.variance + self.far_variance

    @property
    def has_events(self):
        return self.variance > 2 * self.row_variance or (self.far_peak > 0 and self.gap > 0)

    def is_far(self, x):
        distance = min((x - self.mean) ** 2, (x - self.last) ** 2)
        return self.changes > 0 and distance > 100 * self.variance * self.looseness

    def is_familiar(self, x):
        if self.lowest > self.highest:
            return False
        margin = (self.highest - self.lowest) / 2.002
        return self.lowest - margin < x < self.highest + margin

    def is_rare(self, x):
        return (x - self.mean) ** 2 > 16 * self.row_variance + TINY

    def imputed(self, sequential):
        if not self.variance:
            return self.last
        persistence = max(1 - self.step_variance / (2 * self.variance), 0)
        return self.mean + sequential * persistence * (self.last - self.mean)

    def evidence_for(self, x):
        return self.code_evidence if x == self.code else self.evidence

    def suspect(self, x, evidence):
        if x != self.code:
            self.code, self.code_evidence = x, evidence

    def weigh(self, x, fit):
        """Add a row's log likelihood ratio, and return the log odds that x is real."""
        if self.far_peak and x == self.last_learned:
            self.suspect(x, 0)
        evidence = np.clip(self.evidence_for(x) + np.clip(fit, -4, 4), -8, 8)
        setattr(self, "code_evidence" if x == self.code else "evidence", evidence)
        if fit < -2:
            self.suspect(x, -4)
        if evidence < 0 and (x == self.last_learned or x != self.code):
            self.far_peak = 0
        return evidence

    def learn_far(self, x):
        self.far_peak = max(self.far_peak, (x - self.mean) ** 2)
        self.gap, self.age = max(self.gap, self.age), 0
        self.last = self.last_learned = x

    def move_range(self, x):
        self.rows, self.changes = min(self.rows, 3), min(self.changes, 3)
        self.update(x)
        self.open_window()
        self.support = self.run = self.far_peak = self.evidence = 0
