"""A key's state in an engine. docs/saved-state.md describes each cell.

Saving a model costs far more than learning a row. So a model's cell is a bag that holds a snapshot
and a journal of the rows since, and a new snapshot replaces them now and then.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from flhstream._saving import container
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.settings import Job
from flhstream._streams.key.model import KeyModel, misfit

_MOST_JOURNAL_ROWS = 200
# Bags promise no order, so each entry begins with its number. The snapshot is number 0.
_NUMBERS = [bytes([number]) for number in range(_MOST_JOURNAL_ROWS + 1)]
_SCHEDULE = struct.Struct("<II7q?16s")
_SCHEDULE_1 = struct.Struct("<II3q")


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
    """Expiry counts from here."""
    released: int = END
    """The latest due time of a row that was played. A row at the mark is on time if due later."""
    next_close: int = NO_TIME
    later_time: int = END
    """The earliest time of a row in `later`; END if it has none."""
    later_due: int = END
    """When an eighth of those are due."""
    is_unused: bool = False
    """The key has an initial model, and has had no row."""
    version: bytes = bytes(16)
    """Of the model's cell, for a host that keeps models open. It changes with the cell."""

    def to_bytes(self, job: Job) -> bytes:
        return _SCHEDULE.pack(
            *(container.VERSION, job.fingerprint, self.mark, self.next_flush, self.last_due),
            *(self.released, self.next_close, self.later_time, self.later_due),
            *(self.is_unused, self.version),
        )

    @classmethod
    def from_bytes(cls, job: Job, key: Any, data: bytes) -> Self:
        layout = _SCHEDULE if len(data) == _SCHEDULE.size else _SCHEDULE_1
        version, fingerprint, *fields = layout.unpack(data) if len(data) == layout.size else (0, 0)
        if not 1 <= version <= container.VERSION:
            raise misfit(key, "it is damaged, or of a later format version.")
        if fingerprint != job.fingerprint:
            raise misfit(key, f"its features, targets or model differ from {job.meaning}.")
        return cls(*fields)


@dataclass(slots=True)
class OpenModel:
    model: KeyModel
    entries: int = 0
    """In its bag."""
    size: int = 0
    """About its bytes in memory, as of the last snapshot."""

    @classmethod
    def read(cls, job: Job, key: Any, bag: Bag) -> Self | None:
        if not (entries := sorted(bag.read())):
            return None
        if [entry[:1] for entry in entries] != _NUMBERS[: len(entries)]:
            raise misfit(key, "it is damaged.")
        model = KeyModel.from_bytes(job, key, entries[0][1:])
        try:
            for entry in entries[1:]:
                model.replay(entry[1:])
        except (ValueError, struct.error) as error:
            raise misfit(key, f"it is damaged ({error}).") from None
        model.journal = []
        return cls(model, len(entries), model.size())

    def write(self, bag: Bag) -> bool:
        """Whether there was anything to write."""
        journal = self.model.journal
        if journal is None or self.entries + len(journal) > len(_NUMBERS):
            bag.clear()
            bag.add(_NUMBERS[0] + self.model.to_bytes())
            self.entries, self.size, self.model.journal = 1, self.model.size(), []
            return True
        if not journal:
            return False
        for entry in journal:
            bag.add(_NUMBERS[self.entries] + entry)
            self.entries += 1
        journal.clear()
        return True
