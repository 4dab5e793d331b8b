"""The container of all saved state. docs/saved-state.md describes it byte by byte."""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

VERSION = 3
MAGIC = b"FLHS"

_HEAD = struct.Struct("<4sII")
_LENGTH = struct.Struct("<Q")
_CHECKSUM = struct.Struct("<I")
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode

Bytes = bytes | bytearray | memoryview


class Contents(NamedTuple):
    kind: str
    settings: dict[str, Any]
    sections: list[memoryview]
    version: int


def damaged(reason: object) -> ValueError:
    return ValueError(f"the saved model is damaged: {reason}.")


def pack(kind: str, settings: dict[str, Any], sections: Sequence[bytes]) -> bytes:
    parts = [_HEAD.pack(MAGIC, VERSION, 1 + len(sections))]
    for section in (_encode([kind, settings]).encode(), *sections):
        parts += (_LENGTH.pack(len(section)), section)
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: Bytes) -> Contents:
    if not isinstance(data, Bytes):
        raise ValueError(f"a saved model is bytes, not {type(data).__name__}.")
    view = memoryview(bytes(data))
    end = len(view) - _CHECKSUM.size
    if view[:4] != MAGIC[: len(view)]:
        raise ValueError(f"this is not a saved flhstream model: those begin with {MAGIC!r}.")
    if end < _HEAD.size:
        raise damaged("it is truncated")
    _, version, n_sections = _HEAD.unpack_from(view)
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"the saved model has format version {version}, and this flhstream reads up to "
            f"version {VERSION}. Upgrade flhstream."
        )
    if zlib.crc32(view[:end]) != _CHECKSUM.unpack_from(view, end)[0]:
        raise damaged("its checksum does not match, so it was truncated or altered")

    sections = _split(view[_HEAD.size : end])
    if not 0 < len(sections) == n_sections:
        raise damaged("its sections do not fill it")
    try:
        header = json.loads(str(sections[0], "utf-8"))
    except (ValueError, RecursionError):
        header = None
    match header:
        case [str(kind), dict(settings)]:
            return Contents(kind, settings, sections[1:], version)
    raise damaged("its header cannot be read")


def _split(view: memoryview) -> list[memoryview]:
    """Sections that each follow their length."""
    sections, at = [], 0
    while at + _LENGTH.size <= len(view):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(view, at)[0]
        sections.append(view[start : min(at, len(view))])
    if at != len(view):
        raise damaged("its sections do not fill it")
    return sections


def deflated(sections: Iterable[bytes]) -> bytes:
    """Many sections as one. Young models are much alike, so they shrink by nearly half."""
    stream = zlib.compressobj(1)
    chunks = [stream.compress(_LENGTH.pack(len(section)) + section) for section in sections]
    return b"".join([*chunks, stream.flush()])


def inflated(section: Bytes) -> list[memoryview]:
    try:
        return _split(memoryview(zlib.decompress(section)))
    except zlib.error:
        raise damaged("its models cannot be inflated") from None
