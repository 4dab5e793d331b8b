"""The step before the shuffle: checking keys, and for a sort, reading records into rows."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
import numpy as np

from flhstream._kernels.rows import pack
from flhstream._values import show

from . import _results
from ._job import Job
from ._times import NO_TIME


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
    """Puts out (key, packed row), which is far cheaper to shuffle than the record.

    A row that turns out late goes back as it came, so `keeps_record` pairs the row with it.
    """

    def __init__(self, job: Job, keeps_record: bool) -> None:
        self._job, self._keeps_record = job, keeps_record

    def process(self, element: tuple[Any, Any], element_time: int = NO_TIME) -> Iterable[Any]:
        key, record = element
        try:
            row = pack(self._job.read(record, element_time))
        except ValueError as error:
            return [_results.failed(key, record, error)]
        return [(key, (row, record) if self._keeps_record else row)]


class ReadWithTimestamp(Read):
    """Asking Beam for the timestamp costs as much as reading the record, so Read does not."""

    def process(
        self, element: tuple[Any, Any], stamped: Any = beam.DoFn.WindowedValueParam
    ) -> Iterable[Any]:
        return super().process(element, stamped.timestamp_micros)
