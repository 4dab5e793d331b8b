"""The clock that turns times into ticks, and the history of labels by tick."""

import numpy as np

MINUTE, HOUR, DAY, YEAR = 60, 3600, 86400, 365.2425 * 86400
ROUND_SPACINGS = np.array(
    [
        *(1, 2, 5, 10, 15, 30),
        *(k * MINUTE for k in (1, 2, 5, 10, 15, 30)),
        *(HOUR, 3 * HOUR, 6 * HOUR, DAY, 7 * DAY, YEAR / 12, YEAR / 4, YEAR),
    ]
).round()
MOST_HISTORY = 5632


def round_spacing(spacing):
    nearest = ROUND_SPACINGS[np.argmin(np.abs(np.log(ROUND_SPACINGS / spacing)))]
    return nearest if spacing > 0.5 else spacing


def steady_spacing(spacings):
    """The shortest that comes three times, exactly or close to a round one. Otherwise None."""
    for three in np.lib.stride_tricks.sliding_window_view(np.sort(spacings), 3):
        nearest = round_spacing(three[0])
        is_round = nearest >= 1 and np.all(np.abs(three / nearest - 1) < 0.03)
        is_months = is_round and three[0] > 28 * DAY
        if np.ptp(three) < 1e-6 * three[0] and not is_months:
            return three[0]
        if is_round:
            return nearest
    return None


class Clock:
    def __init__(self):
        self.tick, self.step, self.is_steady = 0, 0.0, False
        self._anchor = self._last_time = None
        self._spacings, self._misfits = [], 0

    def advance(self, time):
        """Until the length of a step is known, each row is one tick."""
        if self.step:
            tick, at = self._anchor
            self.tick = tick + np.floor((time - at) / self.step + 0.5)
        else:
            self.tick += 1
        if self._last_time is not None and time > self._last_time:
            self._spacings.append(time - self._last_time)
        self._last_time = time
        if len(self._spacings) == 9:
            self._review(time)
            self._spacings = []

    def _review(self, time, parts=1):
        """The step changes once four sets of spacings in a row have been far from it.

        An irregular spacing is cut into `parts` steps.
        """
        steady = steady_spacing(self._spacings)
        step = steady or round_spacing(np.median(self._spacings) / parts)
        ratio = 1.5 if steady and steady < self.step else 4
        fits = self.step / ratio < step < self.step * ratio
        self._misfits = 0 if fits else self._misfits + 1
        if not self.step or self._misfits == 4:
            self.step, self.is_steady = step, steady is not None
            self._anchor, self._misfits = (self.tick, time), 0


class History:
    """The last label of each recent tick."""

    def __init__(self):
        self.labels, self.start, self.end = {}, 0, 0

    def __len__(self):
        return self.end - self.start

    def put(self, tick, y):
        """A tick from before the history, or so late that none of it would stay, begins anew."""
        if not self.labels or not self.start <= tick < self.end + MOST_HISTORY:
            self.labels, self.start, self.end = {}, tick, tick
        self.labels[tick], self.end = y, max(self.end, tick + 1)
        self.keep(MOST_HISTORY)

    def keep(self, count):
        self.start = max(self.start, self.end - count)

    def last(self, count):
        """By tick, with NaN where there is no label."""
        ticks = range(self.end - int(min(count, len(self))), self.end)
        return {tick: self.labels.get(tick, np.nan) for tick in ticks}
