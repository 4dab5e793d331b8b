"""The step before the shuffle: checking keys, and reading records into compact rows."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
import numpy as np

from flhstream._kernels.rows import pack
from flhstream._values import show

from . import _results
from ._job import Job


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


class Read(beam.DoFn):
    """Puts out (key, packed row), (key, record), or with both (key, (packed row, record)).

    A packed row is far cheaper to shuffle, but a row that turns out late goes back as it came.
    """

    def __init__(self, job: Job, packs: bool, keeps_record: bool) -> None:
        self._job, self._packs, self._keeps_record = job, packs, keeps_record

    def process(self, element: Any, timestamp: Any = None) -> Iterable[Any]:
        key, record = None, element
        try:
            is_plain = type(element) is tuple and len(element) == 2 and type(element[0]) is str
            key, record = element if is_plain else _pair(element)
            if not self._packs:
                return [(key, record)]
            row = pack(self._job.read(record, timestamp))
        except ValueError as error:
            return [_results.failed(key, record, error)]
        return [(key, (row, record) if self._keeps_record else row)]


class ReadWithTimestamp(Read):
    """Asking Beam for the timestamp costs as much as reading the record, so Read does not."""

    def process(self, element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterable[Any]:
        return super().process(element, timestamp)
