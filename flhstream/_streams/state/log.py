"""A key's cells in one ordered list, for an engine that pays for each state that it touches.

The list is a log of the cells' changes. It starts again whenever the model takes a snapshot.
"""

import struct
from collections.abc import Iterable

from flhstream._streams.state.cells import Cells

_CHANGE = struct.Struct("<BI")  # the cell's number, and the length of the bytes to add
_CLEARS = 4  # added to the number if the cell is cleared first
_MODEL = 0
SPARE_CHANGES = 2000


class _Cell:
    """A bag or a value."""

    __slots__ = ("changes", "entries", "number")

    def __init__(self, number: int, changes: list[bytes]) -> None:
        self.number, self.changes = number, changes
        self.entries: list[bytes] = []

    def read(self) -> list[bytes]:
        return self.entries

    def add(self, entry: bytes) -> None:
        self.entries.append(entry)
        self.changes.append(_CHANGE.pack(self.number, len(entry)) + entry)

    def clear(self) -> None:
        self.entries = []
        self.changes.append(_CHANGE.pack(self.number + _CLEARS, 0))


class _ModelBag(_Cell):
    """It is read once, and the open model then stands for it."""

    __slots__ = ()

    def read(self) -> list[bytes]:
        entries, self.entries = self.entries, []
        return entries

    def add(self, entry: bytes) -> None:
        self.changes.append(_CHANGE.pack(_MODEL, len(entry)) + entry)


class _Value:
    __slots__ = ("cell",)

    def __init__(self, cell: _Cell) -> None:
        self.cell = cell

    def read(self) -> bytes | None:
        return self.cell.entries[0] if self.cell.entries else None

    def write(self, value: bytes) -> None:
        self.cell.entries = [value]
        self.cell.changes.append(_CHANGE.pack(self.cell.number + _CLEARS, len(value)) + value)

    def clear(self) -> None:
        self.cell.clear()


class Log:
    _RESTART = _CHANGE.pack(_MODEL + _CLEARS, 0)

    def __init__(self, saved: Iterable[bytes]) -> None:
        self._changes: list[bytes] = []
        self._all = [
            _ModelBag(_MODEL, self._changes),
            *(_Cell(k, self._changes) for k in (1, 2, 3)),
        ]
        model, schedule, waiting, later = self._all
        self.cells, self.length = Cells(model, _Value(schedule), waiting, later), 0
        data, at = b"".join(saved), 0
        while at < len(data):
            number, size = _CHANGE.unpack_from(data, at)
            cell, at = self._all[number % _CLEARS], at + _CHANGE.size + size
            if number >= _CLEARS:
                cell.entries = []
            if size:
                cell.entries.append(data[at - size : at])
            self.length += 1

    def is_long(self) -> bool:
        """Whether most of it is changes that have been undone, so that a snapshot is due."""
        live = sum(len(cell.entries) for cell in self._all)
        return self.length > SPARE_CHANGES + 4 * live

    def take_changes(self) -> tuple[bool, bytes]:
        """Whether to clear the list, and what to add to it then, if anything."""
        changes = self._changes
        if restarts := self._RESTART in changes:
            last = len(changes) - changes[::-1].index(self._RESTART)
            changes[:] = [change for change in changes[last:] if change[0] == _MODEL] + [
                _CHANGE.pack(cell.number, len(entry)) + entry
                for cell in self._all[1:]
                for entry in cell.entries
            ]
            restarts, self.length, self._all[_MODEL].entries = self.length > 0, 0, []
        self.length += len(changes)
        data = b"".join(changes)
        changes.clear()
        return restarts, data
