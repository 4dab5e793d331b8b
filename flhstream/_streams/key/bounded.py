"""One key of a bounded input, which needs no state: its rows are all there, to be sorted."""

from collections.abc import Iterator
from typing import Any

from flhstream._streams.job.event_time import END
from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key.life import UNUSED
from flhstream._streams.key.model import KeyModel
from flhstream._streams.key.order import time_of


def play_key(job: Job, key: Any, rows: list[Any], tally: Tally) -> Iterator[tuple[int, Any]]:
    """Yields each output with its time.

    `rows` are packed rows. In a job with initial models they are (packed row, record) instead, and
    (None, bytes) for a model.
    """
    if isinstance(rows[0], bytes):
        model = KeyModel(job)
    else:
        model = KeyModel.latest(job, key, [data for row, data in rows if row is None])
        pairs, rows = [pair for pair in rows if pair[0] is not None], []
        tally[UNUSED] += not pairs
        for row, record in pairs:
            if not job.label_wait and model.progress.has_passed(time_of(row)):
                yield END, tally.late(record)
            else:
                rows.append(row)
    rows.sort()
    yield from model.play(rows, tally)
    for output in model.finish(tally, has_expired=False):
        yield END, output
