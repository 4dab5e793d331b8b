"""The rows that wait for the watermark.

A bag can only be read whole, so a flush would cost as much as the backlog. Two rules keep the cost
in bounds. All but the earliest few rows of a backlog move to the bag `later`, which is read only
when one of them is needed. And a backlog's timer waits until an eighth of it is due.
"""

import math
import struct
from bisect import bisect_right

from flhstream._streams.job.event_time import END, NO_TIME, just_after
from flhstream._streams.job.reading import TIME_SIZE
from flhstream._streams.state.cells import Bag, Cells, Schedule

_DUE = struct.Struct("<q")  # comes before each row
_SMALL = 64

Entry = tuple[bytes, int]  # a packed row, and the time that it is due


def add(bag: Bag, row: bytes, due: int) -> None:
    bag.add(_DUE.pack(due) + row)


def entries_of(bag: Bag) -> list[Entry]:
    return [(entry[_DUE.size :], _DUE.unpack_from(entry)[0]) for entry in bag.read()]


def time_of(row: bytes) -> int:
    return int.from_bytes(row[:TIME_SIZE], "big") - 2**63


def release(cells: Cells, plan: Schedule, now: int) -> list[Entry]:
    """Take out the rows that are due, in order, and plan the next flush."""
    entries = sorted(entries_of(cells.waiting))
    count = _count_ripe(entries, now)
    if plan.later_time < END and (
        now >= just_after(plan.later_due)
        or (count and time_of(entries[count - 1][0]) >= plan.later_time)
    ):
        entries = sorted(entries + entries_of(cells.later))
        count = _count_ripe(entries, now)
        cells.later.clear()
        plan.later_time = plan.later_due = END
    ripe, near = entries[:count], entries[count:]
    next_due = _next_due(near)
    if len(near) > _SMALL:
        kept = math.isqrt(len(near))
        near, far = near[:kept], near[kept:]
        for row, due in far:
            add(cells.later, row, due)
        plan.later_time = min(plan.later_time, time_of(far[0][0]))
        plan.later_due = min(plan.later_due, next_due)
    cells.waiting.clear()
    for row, due in near:
        add(cells.waiting, row, due)
    has_rows = near or plan.later_time < END
    plan.next_flush = just_after(min(next_due, plan.later_due)) if has_rows else NO_TIME
    return ripe


def _count_ripe(entries: list[Entry], now: int) -> int:
    """A row that is due takes all the earlier ones with it, and those of its own time."""
    for row, due in reversed(entries):
        if due < now or now >= END:
            return bisect_right(entries, row[:TIME_SIZE], key=lambda entry: entry[0][:TIME_SIZE])
    return 0


def _next_due(entries: list[Entry]) -> int:
    dues = sorted(due for _, due in entries)
    return dues[len(dues) // 8 if len(dues) > _SMALL else 0] if dues else END
