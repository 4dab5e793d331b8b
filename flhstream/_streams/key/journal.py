"""What has happened to a key's model since it was last saved whole, as entries of bytes."""

import struct
from typing import NamedTuple

from flhstream._streams.rows.compiled import bundled, unbundled

# An entry is a packed row, which begins with none of these letters, or else:
ROWS = b"B"  # several packed rows, bundled
JOINED = b"K"  # a due time, then a packed request or label
JOINED_BY_0_1 = b"J"  # the same, from when a labelled row with features never awaited a request
EXPIRY = b"E"  # the time before which pending requests and labels were given up
_TIME = struct.Struct("<q")


class Event(NamedTuple):
    kind: bytes
    time: int
    packed: list[bytes]


class Journal:
    """The entries that have yet to be written."""

    __slots__ = ("entries", "n_rows")

    def __init__(self, n_rows: int = 0) -> None:
        self.entries: list[bytes] = []
        self.n_rows = n_rows
        """In all its entries, written or not."""

    def add_rows(self, packed: list[bytes]) -> None:
        if packed:
            self.entries.append(packed[0] if len(packed) == 1 else ROWS + bundled(packed))
            self.n_rows += len(packed)

    def add_event(self, kind: bytes, time: int, packed: bytes = b"") -> None:
        self.entries.append(kind + _TIME.pack(time) + packed)
        self.n_rows += 1


def events_in(entries: list[bytes]) -> list[Event]:
    """Rows that follow each other are one event."""
    events: list[Event] = []
    for entry in entries:
        if (kind := entry[:1]) in (JOINED, JOINED_BY_0_1, EXPIRY):
            events.append(Event(kind, _TIME.unpack_from(entry, 1)[0], [entry[1 + _TIME.size :]]))
            continue
        if not events or events[-1].kind != ROWS:
            events.append(Event(ROWS, 0, []))
        events[-1].packed.extend(unbundled(entry, 1) if kind == ROWS else [entry])
    return events
