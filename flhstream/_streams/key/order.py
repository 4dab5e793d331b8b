"""The rows that wait for the watermark.

A bag can only be added to or cleared. So a row that has been played stays in `waiting`, and the
schedule's `flushed` says up to which time that is so. The bag is cleared once all its rows have
been played, and written again if most have. A row that comes with a time up to `flushed` goes to
`later`.
"""

import struct
from collections import Counter
from heapq import heapify, heappop, heappush

from flhstream._streams.job.event_time import END, NO_TIME, end_of_second, just_after
from flhstream._streams.rows.compiled import bundled, time_of, unbundled
from flhstream._streams.state.cells import Bag, Cells, Schedule

_DUE = struct.Struct("<q")  # comes before each row
_SEVERAL = _DUE.pack(-(2**63))  # in the place of a due time: a bundle of such entries follows
_SMALL = 64

Entry = tuple[bytes, int]  # a packed row, and the time that it is due


def _write(bag: Bag, entries: list[Entry]) -> None:
    if len(entries) == 1:
        bag.add(_DUE.pack(entries[0][1]) + entries[0][0])
    elif entries:
        bag.add(_SEVERAL + bundled([_DUE.pack(due) + row for row, due in entries]))


def _read(bag: Bag) -> list[Entry]:
    size, found = _DUE.size, []
    for entry in bag.read():
        found += unbundled(entry, size) if entry.startswith(_SEVERAL) else [entry]
    return [(entry[size:], _DUE.unpack_from(entry)[0]) for entry in found]


class Backlog:
    """It reads the cells when it first needs their rows, and from then on stands for them."""

    __slots__ = ("_by_due", "_by_time", "_gone", "_has_moved_rows", "_is_open", "_n_written")

    def __init__(self, is_empty: bool) -> None:
        self._is_open, self._n_written, self._has_moved_rows = is_empty, 0, False
        self._by_time: list[Entry] = []  # a heap
        self._by_due: list[tuple[int, int]] = []  # a heap of (due, time), which also has `_gone`
        self._gone: Counter[tuple[int, int]] | None = None  # played before they were due

    def __len__(self) -> int:
        """The rows in memory."""
        return len(self._by_time)

    def add(self, cells: Cells, plan: Schedule, entries: list[Entry]) -> None:
        if self._is_open:
            self._n_written += len(entries)
            for entry in entries:
                heappush(self._by_time, entry)
                heappush(self._by_due, (entry[1], time_of(entry[0])))
        if plan.flushed > NO_TIME and time_of(min(entries)[0]) <= plan.flushed:
            _write(cells.later, [each for each in entries if time_of(each[0]) <= plan.flushed])
            entries = [each for each in entries if time_of(each[0]) > plan.flushed]
            plan.later_time = plan.flushed
        _write(cells.waiting, entries)

    def _entries(self, cells: Cells, plan: Schedule) -> list[Entry]:
        """Those that have not been played, in the order of the bags."""
        waiting, later = _read(cells.waiting), _read(cells.later) if plan.later_time < END else []
        self._n_written = len(waiting)
        # Version 0.1.0 moved the rows that were far from due to `later`.
        self._has_moved_rows = any(time_of(row) > plan.flushed for row, _ in later)
        if plan.flushed > NO_TIME:
            waiting = [entry for entry in waiting if time_of(entry[0]) > plan.flushed]
        return waiting + later

    def take_all(self, cells: Cells, plan: Schedule) -> list[Entry]:
        """For rows that have waited only for an initial model."""
        entries = self._entries(cells, plan)
        if plan.later_time < END or plan.flushed > NO_TIME:  # the job was in event-time order
            entries.sort()
        self._by_time, self._by_due, self._gone = [], [], None
        self._write_again(cells, plan)
        plan.next_flush, plan.catch_up = NO_TIME, END
        return entries

    def release(self, cells: Cells, plan: Schedule, now: int) -> tuple[list[bytes], int]:
        """Take out the rows that were due before `now`, and plan the next flush.

        A row that is due takes all the earlier ones with it, and those of its own time. Returns the
        rows, and the latest due time that has passed.
        """
        if not self._is_open:
            self._by_time, self._is_open = self._entries(cells, plan), True
            self._by_due = [(due, time_of(row)) for row, due in self._by_time]
            heapify(self._by_time)
            heapify(self._by_due)
        by_time, by_due, until, last_due = self._by_time, self._by_due, None, NO_TIME
        if now >= END:
            ripe, last_due = [row for row, _ in by_time], max(by_due, default=(NO_TIME,))[0]
            by_time.clear()
        else:
            while self._next_due() < now:
                last_due, time = heappop(by_due)
                until = time if until is None else max(until, time)
            ripe = [] if until is None else self._take_until(until, now)
        if not by_time or self._has_moved_rows or self._n_written > 4 * len(by_time) + _SMALL:
            self._write_again(cells, plan)
        elif until is not None and until < plan.flushed:
            self._write_again(cells, plan)  # only some of `later` have been played
        elif until is not None:
            if plan.later_time < END:
                cells.later.clear()
            plan.flushed, plan.later_time = until, END
        self._plan_timers(plan, now)
        return ripe, last_due

    def _take_until(self, time: int, now: int) -> list[bytes]:
        by_time, ripe = self._by_time, []
        while by_time and time_of(by_time[0][0]) <= time:
            row, due = heappop(by_time)
            ripe.append(row)
            if due >= now:
                self._gone = self._gone or Counter()
                self._gone[due, time_of(row)] += 1
        return ripe

    def _next_due(self) -> int:
        """END if no row waits."""
        by_due, gone = self._by_due, self._gone
        while gone and by_due and gone[by_due[0]]:
            gone[entry := heappop(by_due)] -= 1
            if not gone[entry]:
                del gone[entry]
        return by_due[0][0] if by_due else END

    def _write_again(self, cells: Cells, plan: Schedule) -> None:
        cells.waiting.clear()
        if plan.later_time < END:
            cells.later.clear()
        _write(cells.waiting, self._by_time)
        plan.flushed, plan.later_time = NO_TIME, END
        self._n_written, self._has_moved_rows = len(self._by_time), False
        if not self._by_time:
            self._by_due, self._gone = [], None

    def _plan_timers(self, plan: Schedule, now: int) -> None:
        """A timer says only that the watermark has passed its own time, so a backlog needs care."""
        if not self._by_time:
            plan.next_flush, plan.catch_up = NO_TIME, END
            return
        plan.next_flush = just_after(due := self._next_due())
        if plan.catch_up < now:
            plan.catch_up = END
        if len(self._by_time) <= _SMALL:
            return
        # If the watermark has jumped, half of the rest go with one more timer.
        if plan.catch_up == END:
            plan.catch_up = sorted(due for _, due in self._by_time)[len(self._by_time) // 2]
        # Rows that are due within one second share a timer.
        last = end_of_second(due)
        if any(plan.next_flush <= other < last for other, _ in self._by_due[1:7]):
            plan.next_flush = last
