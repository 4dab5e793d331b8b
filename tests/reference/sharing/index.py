"""The index that moves by the keys' mean change at each tick, and its seasons."""

from collections import deque

import numpy as np

from flhstream import Tracker
from tests.kernels.saved import parts_of, with_parts
from tests.reference.seasons.profiles import Profile
from tests.reference.seasons.timeline import Clock

KEY_LAGS, INDEX_TICKS = 64, 68


class GroupClock(Clock):
    """A tick is the usual spacing of one key's rows. Each new time gives one spacing."""

    def __init__(self):
        super().__init__()
        self._latest, self._stale_rows = -np.inf, 0
        self._since_last = []  # of each key that has come at the latest time

    def tick_of(self, key, time):
        """Without times, a tick ends when a key comes for the second time."""
        if time is None:
            return self.tick + (key.tick == self.tick)
        if not self.step:
            return self.tick + (time > self._latest)
        tick, at = self._anchor
        return tick + int(np.floor((time - at) / self.step + 0.5))

    def note(self, key, time, tick):
        """Returns the row's tick, which is the present one if a wrong time had run away with it."""
        self.tick = max(tick, self.tick)
        if time is None:
            return tick
        self._stale_rows = self._stale_rows + 1 if tick < self.tick - INDEX_TICKS else 0
        if self._stale_rows > 4000:
            tick, self._anchor = self.tick, (self.tick, time)
            self._latest, self._stale_rows = time, 0
        if time > self._latest:
            self._spacings += sorted(self._since_last)[:1]
            if len(self._spacings) == 9:
                self._review(time)
                self._spacings = []
            self._latest, self._since_last = time, []
        if time == self._latest and 0 < key.rows < 64 and key.time < time:
            self._since_last.append(time - key.time)
        return tick


class Seasons:
    """A Tracker of the index, of which only the longest season that has had a cycle is used."""

    def __init__(self, seasons):
        self._seasons, self._tracker, self._tick, self.profile = seasons, None, None, None

    def learn(self, tick, value):
        if self._tracker is None:  # it must count the same ticks as the group
            parts = parts_of(Tracker(seasons=self._seasons))
            parts["clock"][0, 1] = tick - 1
            self._tracker = with_parts(Tracker(seasons=self._seasons), parts)
        else:
            for _ in range(self._tick + 1, tick):
                self._tracker.update(np.nan)
        self._tracker.update(value)
        self._tick, self.profile, parts = tick, None, parts_of(self._tracker)
        for name, season in zip(("first", "second"), parts["seasons"], strict=True):
            period, rows = season[[0, 4]]
            if 0 < period <= rows:
                self.profile = Profile(period)
                self.profile.values += parts[f"{name} profile"][0]
                self.profile.values *= parts["history span"][0, 3]

    def move(self, start, end):
        return self.profile.at(end) - self.profile.at(start) if self.profile else 0.0


class Index:
    def __init__(self, seasons):
        self.clock, self.seasons, self.n_ticks = GroupClock(), Seasons(seasons), 0
        self._values = deque([0.0] * INDEX_TICKS, INDEX_TICKS)  # from the clock's tick backwards
        self._changes, self._weights, self._move = [], [], 0.0  # in that tick

    def at(self, tick, now):
        """A tick that is long past has the oldest value."""
        back = self.clock.tick - max(tick, now - INDEX_TICKS + 1)
        return self._values[min(max(back, 0), INDEX_TICKS - 1)]

    def change(self, tick, now):
        return self.at(tick, now) - self.at(tick - 1, now)

    def expected_move(self, now):
        """It stays as it was when the tick began, so that the tick's rows all get the same."""
        if now == self.clock.tick:
            return self._move
        return self.seasons.move(min(self.clock.tick, now - 1), now)

    def open(self, key, time):
        """Move on to a row that is being learned, and return its tick."""
        tick, value = self.clock.tick_of(key, time), self._values[0]
        if tick > self.clock.tick:
            self._move, self.n_ticks = self.expected_move(tick), self.n_ticks + 1
            if len(self._changes) > 1:
                self.seasons.learn(self.clock.tick, value)
            self._values.extendleft([value] * min(tick - self.clock.tick, INDEX_TICKS))
            self._changes, self._weights = [], []
        return self.clock.note(key, time, tick)

    def add(self, key, tick, change, trust):
        """What the index has done since the key's last label is not this tick's."""
        if tick == self.clock.tick and tick - key.tick < KEY_LAGS:
            self._changes.append(change - (self._values[1] - self.at(key.tick, tick)))
            self._weights.append(trust)
            mean = np.dot(self._changes, self._weights) / (sum(self._weights) + 1e-30)
            self._values[0] = self._values[1] + mean
