"""A key's state in the runner. docs/saved-state.md describes each cell.

Saving a model costs far more than learning a row. So a model's cell is a bag that holds a snapshot
and the rows learned since, and a new snapshot replaces them now and then.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from flhstream import _format
from flhstream._kernels.rows import unpack

from ._job import Job
from ._key_model import KeyModel, misfit
from ._times import NO_TIME

_MOST_JOURNAL_ROWS = 200
_MOST_OPEN_BYTES = 256 * 2**20
# Bags promise no order, so each entry begins with its number. The snapshot is number 0.
_NUMBERS = [bytes([number]) for number in range(_MOST_JOURNAL_ROWS + 1)]
_SCHEDULE = struct.Struct("<IIqqq")


class Schedule(NamedTuple):
    """What a key in event-time order needs to know without opening its model."""

    learned_up_to: int
    next_flush: int = NO_TIME  # when the flush timer fires; NO_TIME while no rows wait
    last_due: int = NO_TIME

    def to_bytes(self, job: Job) -> bytes:
        return _SCHEDULE.pack(_format.VERSION, job.fingerprint, *self)

    @classmethod
    def from_bytes(cls, job: Job, key: Any, data: bytes) -> Self:
        if len(data) != _SCHEDULE.size or not 1 <= _SCHEDULE.unpack(data)[0] <= _format.VERSION:
            raise misfit(key, "it is damaged, or of a later format version.")
        _, fingerprint, *times = _SCHEDULE.unpack(data)
        if fingerprint != job.fingerprint:
            raise misfit(key, f"its features, targets or model differ from {job.meaning}.")
        return cls(*times)


@dataclass(slots=True)
class OpenCell:
    cell: Any
    model: KeyModel
    entries: int  # in the bag; 0 for a key without state

    def write(self, learned: list[bytes]) -> None:
        if self.entries and self.entries + len(learned) <= len(_NUMBERS):
            for row in learned:
                self.cell.add(_NUMBERS[self.entries] + row)
                self.entries += 1
        else:
            self.cell.clear()
            self.cell.add(_NUMBERS[0] + self.model.to_bytes())
            self.entries = 1


class OpenCells:
    """The models that one bundle has opened, so that it need not open them for every row.

    Each change is written to its cell at once, and nothing here outlives the bundle. So a bundle
    that is retried starts from the runner's state, and learns no row twice.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._open: dict[int, OpenCell] = {}
        self._bytes = 0

    def get(self, key: Any, cell: Any, initial_models: Any = None) -> OpenCell:
        if opened := self._open.get(id(cell)):
            return opened
        if entries := sorted(cell.read()):
            opened = OpenCell(cell, self._rebuild(key, entries), len(entries))
        else:
            opened = OpenCell(cell, KeyModel.latest(self._job, key, _saved(initial_models, key)), 0)
        if self._bytes < _MOST_OPEN_BYTES:
            self._open[id(cell)] = opened
            self._bytes += 2 * sum(kernel.__sizeof__() for kernel in opened.model.kernels)
        return opened

    def clear(self, cell: Any) -> None:
        self._open.pop(id(cell), None)
        cell.clear()

    def _rebuild(self, key: Any, entries: list[bytes]) -> KeyModel:
        if [entry[:1] for entry in entries] != _NUMBERS[: len(entries)]:
            raise misfit(key, "it is damaged.")
        model = KeyModel.from_bytes(self._job, key, entries[0][1:])
        try:
            for entry in entries[1:]:
                model.learn(unpack(entry[1:], *self._job.widths))
        except ValueError as error:
            raise misfit(key, f"it is damaged ({error}).") from None
        return model


def _saved(initial_models: Any, key: Any) -> list[bytes]:
    """From a side input that is a dict or a multimap."""
    try:
        saved = [] if initial_models is None else initial_models[key]
    except KeyError:
        return []
    return [saved] if isinstance(saved, bytes) else list(saved)
