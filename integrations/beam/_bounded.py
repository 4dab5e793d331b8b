"""Event-time order for bounded input, which needs no state: group a key's rows and sort them."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from flhstream._streams.group import events
from flhstream._streams.group.events import KeyNames
from flhstream._streams.group.life import play_shard
from flhstream._streams.job.outputs import Aside, Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.bounded import play_key

from . import _parcels, _results


class PlayKey(beam.DoFn):
    """Takes a key with all its parcels, and the bytes of its initial models among them.

    Its predictions are in blocks, since they pass a Flatten before anyone needs them singly.
    """

    def __init__(self, job: Job, names: KeyNames) -> None:
        self._job, self._names = job, names

    def start_bundle(self) -> None:
        self._tally = Tally()

    def process(self, element: tuple[Any, Iterable[Any]]) -> Iterator[Any]:
        job, key, parts, models, groups = self._job, element[0], [], [], []
        for value in element[1]:
            if isinstance(value, bytes):
                models.append(value)
            else:
                packed, _, records, group = _parcels.opened(value)
                groups += [] if group is None else [(min(packed), group)]
                parts.append(Arrivals(packed, records=records))
        named = min(groups)[1] if groups else None
        group, outputs = play_key(job, key, parts, models, self._tally, named)
        if not job.shares:
            for output in outputs:
                yield from _results.keyed(job, key, [output], as_blocks=True)
            return
        # A parcel keeps the timestamp of the key's rows as a whole, since it is grouped again.
        for out in events.sent_on(job, self._names, key, group, outputs):
            yield from _results.keyed(job, key, [out]) if isinstance(out, Aside) else [out[:2]]

    def finish_bundle(self) -> None:
        _results.report(self._tally)


class PlayShard(PlayKey):
    """The second step of a job that shares. It takes a shard with all its parcels."""

    def process(self, element: tuple[Any, Iterable[Any]]) -> Iterator[Any]:
        for key, output in play_shard(self._job, *element, self._tally, self._names):
            yield from _results.keyed(self._job, key, [output], as_blocks=True)
