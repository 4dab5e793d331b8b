"""A short season, from the autocorrelation of all the keys' changes, and the inputs it gives."""

import numpy as np

from tests.reference.sharing.index import KEY_LAGS
from tests.reference.sharing.tools import clip


class Lags:
    """Sums by lag, over the pairs of a key's change and an earlier one."""

    def __init__(self):
        self.lag, self._tick = 0, 0
        self._sums = np.zeros((4, KEY_LAGS))
        self._in_tick, self._products, self._variances, self._squares = self._sums

    def add(self, key, tick, change):
        if tick > self._tick:  # the rows of a tick move together, so they count as one
            self._products += self._in_tick
            self._variances += self._in_tick**2
            self._in_tick[:], self._tick = 0, tick
        lags = [lag for lag in range(2, KEY_LAGS) if tick - lag in key.changes]
        earlier = np.array([key.changes[tick - lag] for lag in lags]).clip(-2, 2)
        lags, change = np.array(lags, int), clip(change, 2)
        self._in_tick[lags] += earlier * change
        self._squares[lags] += earlier**2 + change**2

    def fade(self, kept):
        self._sums *= kept

    def merits(self):
        """The correlations, less as they may be chance."""
        products = self._products + self._in_tick
        scores = products**2 / (self._variances + self._in_tick**2 + 1e-200)
        correlations = 2 * products / (self._squares + 1e-200)
        return correlations * scores / (scores + 2) * ((products > 0) & (scores >= 3))

    def refit(self, period):
        """A period that the index's tracker has found goes before the correlations."""
        merits = self.merits()
        if period:
            self.lag = period
        elif merits.max() > 1.2 * merits[self.lag]:
            self.lag = int(merits.argmax())


def cycle_inputs(index, key, now, lag, per):
    """The group's change a cycle ago, and then the key's: around then, as a mean of several
    cycles, and as its label less its quick mean. `per` is 1 over the index's unit."""

    def change(back):
        is_known = now - back in key.changes and now - back > key.tick - KEY_LAGS
        return key.changes[now - back] if is_known else per * index.change(now - back, now)

    cycles = [change(back) for back in range(lag, KEY_LAGS + 1, lag)[:4]]
    before = [change(back) for back in range(lag, KEY_LAGS + 1)[:8]]
    return [
        per * index.change(now - lag, now),
        *map(change, (lag - 1, lag, lag + 1)),
        sum(cycles) / len(cycles),
        sum(0.7**k * each for k, each in enumerate(before)),
    ]
