"""One key of a bounded input, which needs no state: its rows are all there, to be sorted."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key import loading
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.life import UNUSED
from flhstream._streams.key.model import KeyModel
from flhstream._streams.rows.compiled import sort_by_time, time_of, times_of

_BLOCK_ROWS = 20_000  # so that a long key's outputs are not all in memory at once


def play_key(
    job: Job, key: Any, parts: list[Arrivals], initial_models: list[bytes], tally: Tally
) -> Iterator[Any]:
    """Yields the outputs, stamped with their rows' times."""
    initial, packed = loading.latest(job, key, initial_models), []
    tally[UNUSED] += not parts
    for part in parts:
        if not initial or job.label_wait:
            packed += part.packed
            continue
        for i, data in enumerate(part.packed):
            if initial.progress.has_passed(time_of(data)):
                yield tally.late(part.record(job, i))
            else:
                packed.append(data)
    yield from loading.carried(job, initial_models)
    model = initial or KeyModel(job)
    sort_by_time(packed)
    for rows in map(packed.__getitem__, blocks_of_whole_times(packed)):
        yield from model.play(Arrivals(rows, stamps=times_of(rows)), tally, True)
    yield from model.finish(tally, has_expired=False)


def blocks_of_whole_times(packed: list[bytes], size: int = _BLOCK_ROWS) -> Iterator[slice]:
    """Of rows that are sorted by time."""
    start = 0
    while start < len(packed):
        last = time_of(packed[min(start + size, len(packed)) - 1])
        end = bisect_right(packed, last, start, key=time_of)
        yield slice(start, end)
        start = end
