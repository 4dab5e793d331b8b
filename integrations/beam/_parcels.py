"""Sending a bundle's rows of one key, or events for one shard, through a shuffle together."""

import pickle
from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam

from flhstream._input.tables import table_of
from flhstream._streams.group import events
from flhstream._streams.job import tables
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.keys import KeyFields
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Groups, bundled, unbundled

from . import _results
from ._keys import KeyChecker

# The bundled rows; their elements' timestamps, or one for all; and their records, if they are kept.
# If a field names the key's group, that follows.
Parcel = tuple[Any, ...]

_MOST_HELD_ROWS = 2**16
_MOST_HELD_BYTES = 2**22


class _Records:
    """Few are ever needed, so a pickle of them is opened only then."""

    __slots__ = ("_kept",)

    def __init__(self, kept: Any) -> None:
        self._kept = kept

    def __call__(self, i: int) -> Any:
        if isinstance(self._kept, bytes):
            self._kept = pickle.loads(self._kept)
        return self._kept[i]


def opened(parcel: Parcel) -> tuple[list[bytes], list[int], Callable[[int], Any] | None, Any]:
    """The packed rows, their timestamps, what gives each one's record, and the key's group."""
    (data, stamps, records), group = parcel[:3], parcel[3] if len(parcel) > 3 else None
    packed = unbundled(data)
    stamps = stamps if isinstance(stamps, list) else [stamps] * len(packed)
    return packed, stamps, None if records is None else _Records(records), group


class Read(beam.DoFn):
    """Puts out (key, Parcel). Its input is pairs, or with `key` records or tables of them.

    A row that turns out late or unusable goes back as it came, if `keeps_records`. With a
    `spare_key`, a record that cannot be read goes on to the next step as [key, record, reason].
    That step then has all the errors, which saves each bundle a Flatten.
    """

    def __init__(
        self,
        job: Job,
        key: KeyFields | KeyChecker,
        needs_time: bool,
        keeps_records: bool,
        spare_key: Any = None,
    ) -> None:
        self._job, self._key, self._spare_key = job, key, spare_key
        self._needs_time, self._keeps_records = needs_time, keeps_records

    def start_bundle(self) -> None:
        if not hasattr(self, "_reader"):
            self._reader = Reader(self._job, self._needs_time)
        is_plain = not (isinstance(self._key, KeyFields) or self._job.group_field)
        plain = self._reader.plain if is_plain else None
        self._groups: dict[Any, tuple[bytes, str]] = {}  # each key's earliest row, and its group
        self._held = Groups(plain, self._keeps_records)

    def process(self, element: Any) -> Iterable[Any] | None:
        return self._take(element, NO_TIME)

    def _take(self, element: Any, stamp: int) -> list[Any] | None:
        outputs = None if self._held.add_plain(element, stamp) else self._read(element, stamp)
        return outputs if self._held.n_rows < _MOST_HELD_ROWS else (outputs or []) + self._release()

    def finish_bundle(self) -> Iterable[Any]:
        return self._release()  # a list, because --runtime_type_check uses an iterator up

    def _read(self, element: Any, stamp: int) -> list[Any]:
        key, record = None, element
        try:
            if not isinstance(self._key, KeyFields):
                key, record = self._key.pair_of(element)
            elif type(element) is not dict and tables.kind_of(type(element)):
                return self._read_table(tables.with_named_index(element), self._key, stamp)
            else:
                key = self._key.of_record(element)
            packed = self._reader.pack(record, stamp)
            if self._job.group_field and (group := self._reader.group_of(record)) is not None:
                self._name_group(key, (packed, group))
            self._held.add(key, packed, stamp, record)
        except ValueError as error:
            if self._spare_key is None:
                return _results.failed(key, record, error)
            return [(self._spare_key if key is None else key, [key, record, str(error)])]
        return []

    def _name_group(self, key: Any, named: tuple[bytes, str]) -> None:
        if named < self._groups.setdefault(key, named):
            self._groups[key] = named

    def _read_table(self, table: Any, key: KeyFields, stamp: int) -> list[Any]:
        if (groups := tables.pack_table(self._job, key, table, stamp)) is None:
            return [
                out for record in table_of(table).records() for out in self._read(record, stamp)
            ]
        for own, (packed, names) in groups.items():
            self._held.add_rows(own, packed, stamp)
            if names:
                self._name_group(own, min(zip(packed, names, strict=True)))
        return []

    def _release(self) -> list[Any]:
        """A parcel has its earliest row's timestamp, which holds the watermark as that would."""
        outputs = []
        for group in self._held.take():
            kept = _kept(group.records) if len(group.records) == len(group.packed) else None
            parcel: Parcel = bundled(group.packed), group.stamps or group.first_stamp, kept
            if self._groups and group.key in self._groups:
                parcel += (self._groups.pop(group.key)[1],)
            outputs.append(_results.at((group.key, parcel), group.first_stamp))
        return outputs


class ReadWithTimestamp(Read):
    """Asking Beam for the timestamp costs as much as reading the record, so Read does not."""

    def process(
        self, element: Any, stamped: Any = beam.DoFn.WindowedValueParam
    ) -> Iterable[Any] | None:
        return self._take(element, stamped.timestamp_micros)


class ToShards:
    """Joins the parcels of a bundle's keys, since a shard plays many rows far sooner than a few."""

    def __init__(self) -> None:
        self._held: dict[str, list[events.Parcel]] = {}
        self._size = 0

    def add(self, parcel: events.Parcel) -> list[Any]:
        """It must have a stamp. Returns the elements that are ready."""
        self._held.setdefault(parcel.shard, []).append(parcel)
        self._size += len(parcel.data)
        return self.release() if self._size > _MOST_HELD_BYTES else []

    def release(self) -> list[Any]:
        """Each is (shard, bytes), with its earliest event's timestamp."""
        held, self._held, self._size = self._held, {}, 0
        columns = ((shard, *zip(*parcels, strict=True)) for shard, parcels in held.items())
        return [
            _results.at((shard, b"".join(data)), min(stamps)) for shard, _, data, stamps in columns
        ]


def _kept(records: list[Any]) -> bytes | list[Any]:
    """A pickle is far quicker than Beam's coder, and need not be opened."""
    try:
        return pickle.dumps(records, pickle.HIGHEST_PROTOCOL)
    except Exception:  # the records are the user's, and Beam may have a coder for them
        return records
