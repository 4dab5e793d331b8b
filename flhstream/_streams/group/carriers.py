"""What a shard's keys have shared travels with the model of one of them.

So a job's `models` still has one element for each key, and is all that another job needs.
"""

from collections.abc import Sequence
from typing import Any

from flhstream._saving import container
from flhstream._saving.loading import CARRIER

_SHARED = "Shared"


class LastModel(bytes):
    """A key's model at the end of the input."""

    __slots__ = ()

    def __reduce__(self) -> Any:
        return bytes, (bytes(self),)


def shared(
    groups: Sequence[bytes], columns: Any, origin: tuple[str | None, int, int] = (None, 0, 1)
) -> bytes:
    """A saved `Group` for each target. `columns` are the names of their numbers, if known.

    `origin` is the group's name, if a field gave it; the shard's number; and the count of shards.
    """
    return container.pack(_SHARED, {"origin": origin, "columns": columns}, groups)


def origin_of(data: bytes) -> tuple[str | None, int, int]:
    group, number, count = container.unpack(data).settings["origin"]
    return group, int(number), max(int(count), 1)


def groups_in(data: bytes) -> tuple[list[memoryview], list[str] | None]:
    _, settings, sections, _ = container.unpack(data)
    return sections, settings["columns"]


def carrying(model: bytes, data: bytes) -> bytes:
    return container.pack(CARRIER, {}, [model, data])


def split(data: bytes) -> tuple[bytes, bytes | None]:
    """A key's model, and what it carries."""
    if CARRIER.encode() not in data[:64]:
        return data, None
    kind, _, sections, _ = container.unpack(data)
    if kind != CARRIER or len(sections) != 2:
        return data, None
    return bytes(sections[0]), bytes(sections[1])
