"""A key's unit: its usual step, drawn towards what the other keys say of a key of its size."""

from math import exp, log
from typing import NamedTuple

import numpy as np

from tests.reference.sharing.keys import KEY_RATE, mixed
from tests.reference.sharing.tools import upper_median


class Point(NamedTuple):
    moment: int
    salt: int
    size: float
    step: float
    loss: float  # 0 if unknown


def usual_range(values):
    centre = upper_median(np.log(values))
    reach = 4 * upper_median(np.abs(np.log(values) - centre)) + 1
    return exp(centre - reach), exp(centre + reach)


def within(values, limits):
    return (limits[0] <= values) & (values <= limits[1])


class Units:
    """A line through the logarithms of the keys' sizes and mean steps."""

    def __init__(self):
        self.points, self.usual, self.loss = {}, 0.0, 0.0
        self.n_keys, self.old_size, self.of_index = 0, 0.0, 1.0

    def offer(self, key, moment, loss):
        place = mixed(key.salt) % 256
        point = Point(moment, key.salt, key.size, key.step_size, loss)
        if key.step_size and point[:2] >= self.points.get(place, point)[:2]:
            self.points[place] = point

    def refit(self, ticks):
        """`ticks` have passed since the last fit."""
        if not self.points:
            return
        *_, sizes, steps, losses = np.array(list(self.points.values())).T
        self.sizes = usual_range(sizes)
        keeps = within(sizes, self.sizes)
        self.steps = usual_range(steps[keeps])
        keeps &= within(steps, self.steps)
        sizes, steps, self.n_odd = np.log(sizes[keeps]), np.log(steps[keeps]), np.sum(~keeps)
        kept = exp(-0.05 * ticks) if self.usual else 0.0
        self.size, self.usual = sizes.mean(), exp(steps.mean())
        self.slope = np.clip(np.mean((sizes - self.size) * steps) / (sizes.var() + 0.05), 0, 1)
        self.variance = np.var(steps - self.slope * sizes)
        self.loss, self.n_keys = upper_median(losses[losses > 0]), len(self.points)
        # The index's unit is that of a size which moves slowly, so new keys do not rescale it.
        self.old_size = kept * self.old_size + (1 - kept) * self.size
        self.of_index = self.usual * exp(self.slope * (self.old_size - self.size))

    def of(self, key, step):
        expected = log(self.usual) + (self.slope * (log(key.size) - self.size) if key.size else 0)
        if not step:
            return exp(expected)
        rate = max(1 / (key.rows - 1), KEY_RATE)
        doubt = 0.4 + rate
        least = 0.1 * min(self.usual, key.size) * doubt / (doubt + self.variance)
        own = log(step + least)
        # A key that is further from the line than chance explains keeps its own.
        variance = max(self.variance, (expected - own) ** 2 - (3 * (1 + rate)) ** 2)
        return exp(own + doubt / (doubt + variance) * (expected - own))

    def is_odd(self, key, step):
        """A small step is not odd, since a key may sit still."""
        return self.usual and (not within(key.size, self.sizes) or step > self.steps[1])

    def trust(self, key, step, loss, own_rows):
        """How much a key teaches. `loss` is its recent one under the pooled ridge, in its unit."""
        trust = np.clip((self.n_odd - 1) / 4, 0, 1) if self.is_odd(key, step) else 1.0
        if not self.loss:
            return trust
        if not key.judged:
            has_restarted = own_rows > key.rows
            return 0.0 if has_restarted else trust
        return trust * min(3 * self.loss / loss, 1) ** 2
