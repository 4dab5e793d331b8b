"""When a model searches for periods and checks those in use, for a label at every tick."""

import numpy as np

from tests.reference.seasons.periods import Search
from tests.reference.seasons.profiles import Season
from tests.reference.seasons.timeline import MOST_HISTORY, History


def next_search(searched):
    return max(searched * 7 / 6, 16) if searched < 16384 else searched + 16384


class Seasons:
    def __init__(self):
        self.history, self.seasons = History(), []
        self.correlation = self.telling = self.usual_error = 0.0
        self.ticks = self.searched = self.checked = self.failures = 0
        self.alarm_ticks = self.alarm_searched = 0

    @property
    def periods(self):
        return [season.period for season in self.seasons]

    def update(self, tick, y, recent_error):
        """`recent_error` is the model's mean squared error of late."""
        self.history.put(tick, y)
        self.ticks += 1
        for season in self.seasons:
            season.update(tick, y)
        if self.seasons:
            self.alarm_ticks = 0
            self._check()
        else:
            self._watch(recent_error)
        if self.ticks >= next_search(self.searched):
            self.searched = self.ticks
            self._search(self.ticks)
        elif self.alarm_ticks >= max(1.75 * self.alarm_searched, 64):
            self.alarm_searched = self.alarm_ticks
            self._search(self.alarm_ticks)
            if self.alarm_ticks >= MOST_HISTORY:
                self.alarm_ticks = 0

    def _last(self, count):
        return np.array(list(self.history.last(count).values()))

    def _watch(self, error):
        """A season that appears makes the errors jump, and is sought in the ticks since."""
        if error > 2 * self.usual_error and self.ticks > 64:
            self.usual_error = error
            if not 0 < self.alarm_ticks < 560:
                self.alarm_ticks, self.alarm_searched = 1, 0
        elif self.alarm_ticks:
            self.alarm_ticks += 1
        self.usual_error += max(0.002, 1 / (self.ticks + 1)) * (error - self.usual_error)

    def _search(self, count):
        y = self._last(count)
        fits, before = Search(y, self.periods).periods(), self.periods
        if fits and not before:  # the season's own time begins here
            self.ticks = self.searched = self.checked = count
        if fits:
            # What the shorter season is held to. One that is fading lowers this only slowly.
            correlation, telling = fits[0].correlation, len(y) * (11 / max(fits[0].score, 1)) ** 2
            if before[:1] == [fits[0].period]:
                correlation = max(correlation, 0.92 * self.correlation)
                telling = min(telling, self.telling / 0.92)
            self.correlation, self.telling = correlation, telling
        self.seasons = [
            self.seasons[k]
            if before[k : k + 1] == [fit.period]
            else Season.learned_from(self.history.last(self.ticks), fit.period)
            for k, fit in enumerate(fits)
        ]

    def _check(self):
        season = self.seasons[0]
        window = max(5 * season.period, self.telling, 64)
        if self.ticks - self.checked < window / 2:
            return
        self.checked = self.ticks
        if window > len(self.history):
            return
        y = self._last(window)
        has_failed = Search(y).whole.fit(season.period).correlation < self.correlation / 4
        self.failures = self.failures + 1 if has_failed else 0
        if season.spread > 4 * np.abs(y - y.mean()).mean() > 0:  # the labels have a new unit
            self.history.keep(int(np.ceil(window)))
            self.seasons, self.ticks, self.usual_error = [], len(self.history), 0.0
            self.searched = self.checked = self.failures = self.alarm_searched = 0
        elif self.failures == 2:
            self.ticks = self.searched = self.checked = window
            self.failures = 0
            self._search(window)
