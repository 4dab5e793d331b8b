"""Rows of one key on their way to its model, with what is needed to report on each."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

from flhstream._streams.job.outputs import Aside
from flhstream._streams.job.reading import as_record
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import time_of, unpack


class Arrivals(NamedTuple):
    packed: list[bytes]
    dues: list[int] | None = None
    """When the watermark passes each. By default at its own time."""
    stamps: list[int] | None = None
    """The timestamp for each one's outputs. By default the engine chooses."""
    records: Callable[[int], Any] | None = None
    """Gives a row as it came. By default only the fields that the job reads are left."""

    def record(self, job: Job, i: int) -> Any:
        if self.records:
            return self.records(i)
        return as_record(job, unpack(self.packed[i], *job.widths))

    def stamped(self, outputs: list[Any], i: int) -> list[Any]:
        """These are what row i led to."""
        if not self.stamps:
            return outputs
        for output in outputs:
            if type(output) is not Aside:
                output.stamps = self.stamps[i : i + 1]
        stamp = self.stamps[i]
        return [out._replace(stamp=stamp) if type(out) is Aside else out for out in outputs]


def middle_of(packed: list[bytes], start: int, end: int, is_sorted: bool) -> int | None:
    """Where to halve these rows, if they can be. Sorted ones are only cut between two times."""
    middle = (start + end) // 2
    if is_sorted:
        time = time_of(packed[middle])
        middle = bisect_left(packed, time, start, end, key=time_of)
        middle = middle if middle > start else bisect_right(packed, time, start, end, key=time_of)
    return middle if start < middle < end else None
