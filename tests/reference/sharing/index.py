"""The index that moves by the keys' mean change at each tick, and its seasons."""

from collections import deque

import numpy as np

from flhstream import Tracker
from tests.kernels.saved import parts_of, with_parts
from tests.reference.seasons.profiles import Profile
from tests.reference.seasons.timeline import Clock
from tests.reference.sharing.keys import KEY_RATE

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

    def note(self, key, time, tick, n_keys):
        """Returns the row's tick, which is the present one if wrong times had run away with it."""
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
                self._review(time, parts=np.clip(n_keys / 8, 1, 8))  # for 8 rows in a tick
                self._spacings = []
            self._latest, self._since_last = time, []
        if time == self._latest and 0 < key.rows < 64 and key.time < time:
            self._since_last.append(time - key.time)
        return tick


class Seasons:
    """A Tracker of the index, of which only the longest season that has had a cycle is used."""

    def __init__(self, seasons):
        self._seasons, self._tracker, self._tick, self.profile = seasons, None, None, None
        self.short_period = 0  # the first, if it can be a lag and has had two cycles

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
        period = parts["seasons"][0, 0]
        is_short = period < min(KEY_LAGS - 1, (self._tracker.n_rows + 1) / 2)
        self.short_period = int(period + 0.5) if is_short else 0


class Activity:
    """How eventful each tick is: the keys' mean absolute change. 0 stands for an unknown one."""

    def __init__(self):
        self.by_tick, self._usual, self._tick, self._n_ticks = {}, 0.0, 0, 0

    def usual(self, now):
        """The recent mean over the ticks that have ended by `now`."""
        latest = self.by_tick.get(self._tick) if now > self._tick else None
        if not (latest and self._usual):
            return latest or self._usual
        return self._usual + max(1 / self._n_ticks, KEY_RATE) * (latest - self._usual)

    def advance(self, tick):
        self._usual, self._tick, self._n_ticks = self.usual(tick), tick, self._n_ticks + 1

    def during(self, key, now):
        """The mean over the ticks of a key's steps."""
        if key.rows < 2:
            return 0.0
        is_kept = max(self._tick, now) - INDEX_TICKS < key.tick < now
        at_last = (is_kept and self.by_tick.get(key.tick)) or self.usual(now)
        rate = max(1 / (key.rows - 1), KEY_RATE) if key.activity else 1
        return key.activity + rate * (at_last - key.activity)

    def usual_step(self, key, now):
        """The key's mean step, had its ticks been as eventful as ticks usually are."""
        during = self.during(key, now)
        return key.step_size * (self.usual(now) / during if during else 1)


class Index:
    def __init__(self, seasons):
        self.clock, self.seasons, self.activity = GroupClock(), Seasons(seasons), Activity()
        self._n_ticks, self._is_leap_pending = 0, False
        self._values = deque([0.0] * INDEX_TICKS, INDEX_TICKS)  # from the clock's tick backwards
        self._changes, self._move, self._guessed = [], 0.0, np.zeros(2)  # in that tick
        self.guess_errors = np.zeros(2)  # their recent mean squares

    def ticks_before(self, now):
        return self._n_ticks + (now > self.clock.tick)

    def at(self, tick, now):
        """A tick that is long past has the oldest value."""
        back = self.clock.tick - max(tick, now - INDEX_TICKS + 1)
        return self._values[min(max(back, 0), INDEX_TICKS - 1)]

    def change(self, tick, now):
        return self.at(tick, now) - self.at(tick - 1, now)

    def _guesses(self, now, lag):
        """At the move into a tick: the season's, and that of a cycle ago. Each stands in for the
        other."""
        start, profile, guesses = min(self.clock.tick, now - 1), self.seasons.profile, []
        if profile:
            guesses.append(profile.at(now) - profile.at(start))
        if lag:
            guesses.append(self.at(now - lag, now) - self.at(start - lag, now))
        return np.resize(guesses or 0.0, 2)

    def _expected_move(self, now, lag):
        """It stays as it was when the tick began, so that the tick's rows all get the same."""
        if now == self.clock.tick:
            return self._move
        (seasonal, lagged), doubts = self._guesses(now, lag), self.guess_errors**2
        return seasonal + doubts[0] / (doubts.sum() + 1e-200) * (lagged - seasonal)

    def expected(self, now, lag):
        return self.at(now - 1, now) + self._expected_move(now, lag)

    def open(self, key, time, lag, n_keys):
        """Move on to a row that is being learned, and return its tick."""
        tick, value = self.clock.tick_of(key, time), self._values[0]
        is_leap = tick > self.clock.tick + INDEX_TICKS
        self._is_leap_pending = is_leap and not self._is_leap_pending
        if self._is_leap_pending:  # it takes a second such row
            return tick
        if tick > self.clock.tick:
            self._move = self._expected_move(tick, lag)
            errors = value - self._values[1] - self._guessed
            self.guess_errors += 0.1 * (errors**2 - self.guess_errors)
            self._guessed, self._n_ticks = self._guesses(tick, lag), self._n_ticks + 1
            self.activity.advance(tick)
            if len(self._changes) > 1:
                self.seasons.learn(self.clock.tick, value)
            self._values.extendleft([value] * min(tick - self.clock.tick, INDEX_TICKS))
            self._changes = []
        return self.clock.note(key, time, tick, n_keys)

    def add(self, key, tick, change, trust):
        """What the index has done since the key's last label is not this tick's."""
        if tick == self.clock.tick and tick - key.tick < KEY_LAGS:
            since = self._values[1] - self.at(key.tick, tick)
            self._changes.append((trust, change - since, abs(change)))
            trusts, *columns = np.array(self._changes).T
            move, size = columns @ trusts / (trusts.sum() + 1e-30)
            self._values[0] = self._values[1] + move
            if len(trusts) > 1:
                self.activity.by_tick[tick] = size
