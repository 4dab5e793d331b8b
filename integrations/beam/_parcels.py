"""Reading a bundle's records, and sending each key's rows through the shuffle as one element."""

import pickle
from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils import windowed_value

from flhstream._input.tables import table_of
from flhstream._streams.job import tables
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.keys import KeyFields
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import bundled, unbundled

from . import _results
from ._keys import KeyChecker

# The bundled rows; their elements' timestamps, or one for all; and their records, if they are kept.
Parcel = tuple[bytes, list[int] | int, bytes | list[Any] | None]

_GLOBAL = (GlobalWindow(),)
_MOST_HELD_ROWS = 2**16


class _Records:
    """Few are ever needed, so a pickle of them is opened only then."""

    __slots__ = ("_kept",)

    def __init__(self, kept: Any) -> None:
        self._kept = kept

    def __call__(self, i: int) -> Any:
        if isinstance(self._kept, bytes):
            self._kept = pickle.loads(self._kept)
        return self._kept[i]


def opened(parcel: Parcel) -> tuple[list[bytes], list[int], Callable[[int], Any] | None]:
    """The packed rows, their timestamps, and what gives each one's record."""
    data, stamps, records = parcel
    packed = unbundled(data)
    stamps = stamps if isinstance(stamps, list) else [stamps] * len(packed)
    return packed, stamps, None if records is None else _Records(records)


class Read(beam.DoFn):
    """Puts out (key, Parcel). Its input is pairs, or with `key` records or tables of them.

    A row that turns out late or unusable goes back as it came, if `keeps_records`.
    """

    def __init__(
        self, job: Job, key: KeyFields | KeyChecker, needs_time: bool, keeps_records: bool
    ) -> None:
        self._job, self._key = job, key
        self._needs_time, self._keeps_records = needs_time, keeps_records

    def start_bundle(self) -> None:
        if not hasattr(self, "_reader"):
            self._reader = Reader(self._job, self._needs_time)
        # By key: the key itself, the packed rows, their timestamps and their records.
        self._held: dict[Any, tuple[Any, list[bytes], list[int], list[Any]]] = {}
        self._count = 0

    def process(self, element: Any, stamp: int = NO_TIME) -> Iterable[Any] | None:
        key, record = None, element
        try:
            if not isinstance(self._key, KeyFields):
                is_plain = type(element) is tuple and len(element) == 2 and type(element[0]) is str
                key, record = element if is_plain else self._key.pair_of(element)
            elif type(element) is not dict and tables.kind_of(type(element)):
                return self._read_table(tables.with_named_index(element), self._key, stamp)
            else:
                key = self._key.of_record(element)
            packed = self._reader.pack(record, stamp)
        except ValueError as error:
            return _results.failed(key, record, error)
        # Keys of different types can be equal in Python and not in Beam, as True and 1 are.
        name = key if type(key) is str else (type(key), key)
        if (held := self._held.get(name)) is None:
            held = self._held[name] = key, [], [], []
        held[1].append(packed)
        held[2].append(stamp)
        if self._keeps_records:
            held[3].append(record)
        self._count += 1
        return self._release() if self._count >= _MOST_HELD_ROWS else None

    def _read_table(self, table: Any, key: KeyFields, stamp: int) -> list[Any]:
        if (groups := tables.pack_table(self._job, key, table, stamp)) is None:
            each = (Read.process(self, record, stamp) for record in table_of(table).records())
            return [output for outputs in each for output in outputs or ()]
        outputs = self._release() if any(held[3] for held in self._held.values()) else []
        for own, packed in groups.items():
            name = own if type(own) is str else (type(own), own)
            held = self._held.setdefault(name, (own, [], [], []))
            held[1].extend(packed)
            held[2].extend([stamp] * len(packed))
        self._count += len(table)
        return outputs + (self._release() if self._count >= _MOST_HELD_ROWS else [])

    def finish_bundle(self) -> Iterable[Any]:
        return self._release()  # a list, because --runtime_type_check uses an iterator up

    def _release(self) -> list[Any]:
        """A parcel has its earliest row's timestamp, which holds the watermark as that would."""
        outputs = []
        for key, packed, stamps, records in self._held.values():
            first = min(stamps)
            kept = _kept(records) if len(records) == len(packed) else None
            parcel = bundled(packed), first if first == max(stamps) else stamps, kept
            outputs.append(windowed_value.create((key, parcel), first, _GLOBAL))
        self.start_bundle()
        return outputs


class ReadWithTimestamp(Read):
    """Asking Beam for the timestamp costs as much as reading the record, so Read does not."""

    def process(
        self, element: Any, stamped: Any = beam.DoFn.WindowedValueParam
    ) -> Iterable[Any] | None:
        return Read.process(self, element, stamped.timestamp_micros)


def _kept(records: list[Any]) -> bytes | list[Any]:
    """A pickle is far quicker than Beam's coder, and need not be opened."""
    try:
        return pickle.dumps(records, pickle.HIGHEST_PROTOCOL)
    except Exception:  # the records are the user's, and Beam may have a coder for them
        return records
