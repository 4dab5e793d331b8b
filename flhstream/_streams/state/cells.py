"""A key's state in an engine. docs/saved-state.md describes each cell.

Saving a model costs far more than learning a row. So a model's cell is a bag that holds a snapshot
and a journal of the rows since, and a new snapshot replaces them now and then. A young key's
snapshot is empty, and stands for a model that has learned nothing.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from flhstream._saving import container
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.settings import Job
from flhstream._streams.key import loading
from flhstream._streams.key.journal import Journal
from flhstream._streams.key.loading import misfit
from flhstream._streams.key.model import KeyModel
from flhstream._streams.key.targets import Targets

_MOST_JOURNAL_ROWS = 200
_SCHEDULE = struct.Struct("<II7q?16s2q")
_LAYOUTS = {
    layout.size: layout
    for layout in (_SCHEDULE, struct.Struct("<II7q?16s"), struct.Struct("<II3q"))
}


def _number(position: int) -> bytes:
    """Bags promise no order, so each entry begins with its number. The snapshot is number 0."""
    return bytes([position]) if position < 255 else b"\xff" + position.to_bytes(4, "big")


def numbered(position: int, entry: bytes) -> bytes:
    return _number(position) + entry


def entries_in(key: Any, bag: "Bag") -> list[bytes]:
    """In order, and without their numbers."""
    entries = sorted(bag.read())
    numbers = list(map(_number, range(len(entries))))
    if not all(map(bytes.startswith, entries, numbers)):
        raise misfit(key, "it is damaged.")
    return [entry[len(number) :] for entry, number in zip(entries, numbers, strict=True)]


class Bag(Protocol):
    def read(self) -> Iterable[bytes]: ...
    def add(self, entry: bytes, /) -> None: ...
    def clear(self) -> None: ...


class Value(Protocol):
    def read(self) -> bytes | None: ...
    def write(self, value: bytes, /) -> None: ...
    def clear(self) -> None: ...


class Cells(NamedTuple):
    model: Bag
    schedule: Value
    waiting: Bag
    later: Bag


@dataclass(slots=True)
class Schedule:
    """What a key needs to know without opening its model."""

    mark: int = NO_TIME
    """Rows before this time are late."""
    next_flush: int = NO_TIME
    """When that timer fires; NO_TIME while no rows wait."""
    last_due: int = NO_TIME
    """Expiry counts from here. In a job without one it may be up to a day ahead."""
    released: int = END
    """The latest due time of a row that was played. A row at the mark is on time if due later."""
    next_close: int = NO_TIME
    later_time: int = END
    """Before END if `later` has rows."""
    catch_up: int = END
    """When to look whether the watermark has passed much of a backlog at once."""
    is_unused: bool = False
    """The key has an initial model, and has had no row."""
    version: bytes = bytes(16)
    """Of the other cells, for a host that keeps them open. It changes when they do."""
    flushed: int = NO_TIME
    """The rows in `waiting` up to this time have been played."""
    next_review: int = NO_TIME
    """When a key without an expiry looks whether an update has given the job one."""
    group: str | None = None
    """The first that the key's records have named."""

    def to_bytes(self, job: Job) -> bytes:
        group = b"" if self.group is None else b"=" + self.group.encode(errors="replace")
        fields = _SCHEDULE.pack(
            *(container.VERSION, job.fingerprint, self.mark, self.next_flush, self.last_due),
            *(self.released, self.next_close, self.later_time, self.catch_up),
            *(self.is_unused, self.version, self.flushed, self.next_review),
        )
        return fields + group

    @classmethod
    def from_bytes(cls, job: Job, key: Any, data: bytes) -> Self:
        data, group = data[: _SCHEDULE.size], data[_SCHEDULE.size :]
        layout = _LAYOUTS.get(len(data))
        version, fingerprint, *fields = layout.unpack(data) if layout else (0, 0)
        if not 1 <= version <= container.VERSION:
            raise misfit(key, "it is damaged, or of a later format version.")
        if fingerprint != job.fingerprint:
            raise misfit(key, f"its features, targets or model differ from {job.meaning}.")
        plan = cls(*fields)
        plan.group = group[1:].decode(errors="replace") if group else None
        return plan


@dataclass(slots=True)
class OpenModel:
    model: KeyModel
    entries: int = 0
    """In its bag."""
    size: int = 0
    """About its bytes in memory, as of the last snapshot."""

    @classmethod
    def new(cls, job: Job) -> Self:
        model = KeyModel(job)
        model.journal = Journal() if job.starts_blank else None
        return cls(model, 0, model.size())

    @classmethod
    def read(cls, job: Job, key: Any, bag: Bag) -> Self | None:
        if not (entries := entries_in(key, bag)):
            return None
        snapshot, *journal = entries
        model = loading.load(job, key, snapshot) if snapshot else KeyModel(job, Targets.blank(job))
        try:
            model.replay(journal)
        except (ValueError, LookupError, struct.error) as error:
            raise misfit(key, f"it is damaged ({error}).") from None
        return cls(model, len(entries), model.size())

    def write(self, bag: Bag) -> bool:
        """Whether there was anything to write."""
        model, journal = self.model, self.model.journal
        # What waits for a label makes a snapshot large, so it lets the journal grow longer.
        if not journal or journal.n_rows > _MOST_JOURNAL_ROWS + model.n_pending:
            bag.clear()
            bag.add(_number(0) + model.to_bytes())
            self.entries, self.size, model.journal = 1, model.size(), Journal()
            return True
        if not journal.entries:
            return False
        for entry in journal.entries if self.entries else [b"", *journal.entries]:
            bag.add(_number(self.entries) + entry)
            self.entries += 1
        journal.entries.clear()
        return True
