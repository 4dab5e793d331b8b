"""The step before the shuffle: checking keys, and for a sort, reading records into rows."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import GlobalWindows

from flhstream._kernels.rows import pack
from flhstream._values import show

from . import _results
from ._job import Job
from ._times import NO_TIME

_MOST_HELD_ROWS = 10_000


def plain_key(key: Any) -> Any:
    """Beam tells keys apart by their encoding, which differs between "a" and np.str_("a")."""
    if isinstance(key, np.str_ | np.bytes_ | np.number | np.bool_):
        return key.item()
    if type(key) is tuple:
        return tuple(map(plain_key, key))
    if isinstance(key, dict | set | list | np.ndarray):
        raise ValueError(f"the key {show(key)} cannot group rows. Use text, a number or a tuple.")
    return key


def _pair(element: Any) -> tuple[Any, Any]:
    if not isinstance(element, tuple | list) or len(element) != 2:
        raise ValueError("an element must be a (key, record) pair. Add a key, even a constant one.")
    return plain_key(element[0]), element[1]


class CheckKey(beam.DoFn):
    def process(self, element: Any) -> Iterable[Any]:
        try:
            return [_pair(element)]
        except ValueError as error:
            return [_results.failed(None, element, error)]


class Read(beam.DoFn):
    """Puts out (key, packed rows), which are far cheaper to shuffle than one record at a time.

    A row that turns out late goes back as it came, so `keeps_record` pairs each with its record.
    """

    def __init__(self, job: Job, keeps_record: bool) -> None:
        self._job, self._keeps_record = job, keeps_record

    def start_bundle(self) -> None:
        self._held: dict[Any, list[Any]] = {}
        self._count = 0

    def process(self, element: tuple[Any, Any], element_time: int = NO_TIME) -> Iterable[Any]:
        key, record = element
        try:
            row: Any = pack(self._job.read(record, element_time))
        except ValueError as error:
            return [_results.failed(key, record, error)]
        if self._keeps_record:
            row = row, record
        if type(key) is not str and type(key) is not int:  # only Beam can compare other keys
            return [(key, [row])]
        self._held.setdefault(key, []).append(row)
        self._count += 1
        return self._release() if self._count >= _MOST_HELD_ROWS else ()

    def finish_bundle(self) -> Iterable[Any]:
        return map(GlobalWindows.windowed_value, self._release())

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
