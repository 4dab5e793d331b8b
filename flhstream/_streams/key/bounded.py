"""One key of a bounded input, which needs no state: its rows are all there, to be sorted."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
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
    job: Job,
    key: Any,
    parts: list[Arrivals],
    initial_models: list[bytes],
    tally: Tally,
    named_group: str | None = None,
) -> tuple[str, Iterator[Any]]:
    """The key's group, and its outputs, which are stamped with their rows' times.

    `named_group` is that of its earliest row. It counts unless the initial model has a group.
    """
    initial = loading.latest(job, key, initial_models)
    model = initial or KeyModel(job)
    if model.group is None:
        model.group = named_group
    group = loading.carried_group(job, initial_models) if model.group is None else model.group
    outputs = _play(model, parts, initial is not None, tally)
    return group or "", chain(loading.carried(job, initial_models), outputs)


def _play(model: KeyModel, parts: list[Arrivals], is_initial: bool, tally: Tally) -> Iterator[Any]:
    job, packed = model.job, []
    tally[UNUSED] += not parts
    for part in parts:
        if not is_initial or job.label_wait:
            packed += part.packed
            continue
        for i, data in enumerate(part.packed):
            if model.progress.has_passed(time_of(data)):
                yield tally.late(part.record(job, i))
            else:
                packed.append(data)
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
