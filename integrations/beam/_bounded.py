"""Event-time order for bounded input, which needs no state: group a key's rows and sort them."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.bounded import play_key

from . import _parcels, _results


class PlayKey(beam.DoFn):
    """Takes a key with all its parcels, and the bytes of its initial models among them.

    Its predictions are in blocks, since they pass a Flatten before anyone needs them singly.
    """

    def __init__(self, job: Job) -> None:
        self._job = job

    def start_bundle(self) -> None:
        self._tally = Tally()

    def process(self, element: tuple[Any, Iterable[Any]]) -> Iterator[Any]:
        key, parts, models = element[0], [], []
        for value in element[1]:
            if isinstance(value, bytes):
                models.append(value)
            else:
                packed, _, records = _parcels.opened(value)
                parts.append(Arrivals(packed, records=records))
        for output in play_key(self._job, key, parts, models, self._tally):
            yield from _results.keyed(self._job, key, [output], as_blocks=True)

    def finish_bundle(self) -> None:
        _results.report(self._tally)
