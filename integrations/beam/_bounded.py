"""Event-time order for bounded input, which needs no state: group a key's rows and sort them."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils import windowed_value

from flhstream._kernels.rows import pack
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.outputs import JOINED, Aside, Tally
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.key.bounded import play_key

from . import _results

_GLOBAL = (GlobalWindow(),)
_MOST_HELD_ROWS = 10_000


class Read(beam.DoFn):
    """Puts out (key, packed rows), which are far cheaper to shuffle than one record at a time.

    A row that turns out late goes back as it came, so `keeps_record` pairs each with its record.
    """

    def __init__(self, job: Job, keeps_record: bool) -> None:
        self._reader, self._keeps_record = Reader(job, needs_time=True), keeps_record

    def start_bundle(self) -> None:
        self._held: dict[Any, list[Any]] = {}
        self._count = 0

    def process(self, element: tuple[Any, Any], stamp: int = NO_TIME) -> Iterable[Any]:
        key, record = element
        try:
            row: Any = pack(self._reader.read(record, stamp))
        except ValueError as error:
            return _results.failed(key, record, error)
        if self._keeps_record:
            row = row, record
        if type(key) is not str and type(key) is not int:  # only Beam can compare other keys
            return [(key, [row])]
        self._held.setdefault(key, []).append(row)
        self._count += 1
        return self._release() if self._count >= _MOST_HELD_ROWS else ()

    def finish_bundle(self) -> Iterable[Any]:
        # A list, because --runtime_type_check uses an iterator up.
        return [GlobalWindows.windowed_value(pair) for pair in self._release()]

    def _release(self) -> list[Any]:
        held = list(self._held.items())
        self.start_bundle()
        return held


class ReadWithTimestamp(Read):
    """Asking Beam for the timestamp costs as much as reading the record, so Read does not."""

    def process(
        self, element: tuple[Any, Any], stamped: Any = beam.DoFn.WindowedValueParam
    ) -> Iterable[Any]:
        return super().process(element, stamped.timestamp_micros)


class PlayKey(beam.DoFn):
    def __init__(self, job: Job) -> None:
        self._job = job

    @staticmethod
    def mark_model(element: tuple[Any, bytes]) -> tuple[Any, Any]:
        """An initial model travels with its key's rows."""
        return element[0], [(None, element[1])]

    def process(self, element: tuple[Any, Iterable[Any]]) -> Iterator[Any]:
        key, tally = element[0], Tally()
        for time, out in play_key(self._job, key, list(chain.from_iterable(element[1])), tally):
            if type(out) is not Aside:
                yield windowed_value.create((key, out), time, _GLOBAL)
            elif out.tag == JOINED:
                yield TaggedOutput(JOINED, windowed_value.create((key, out.value), time, _GLOBAL))
            else:
                yield TaggedOutput(out.tag, (key, out.value))
        _results.report(tally)
