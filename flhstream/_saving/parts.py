"""A kernel's saved form as arrays by name. `_kernels/core/archive.pyx` does the same in C."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flhstream._saving.container import Bytes

_HEAD = struct.Struct("<23sBII")
_TYPES = {2: "<i2", 4: "<f4", 8: "<f8"}


def pack_parts(parts: Mapping[str, Any]) -> bytes:
    """Each part is a number, a row of them or a table. An empty one is left out."""
    chunks: list[bytes] = []
    for name, numbers in parts.items():
        table = np.atleast_2d(numbers)
        size = table.itemsize if table.dtype in (np.float32, np.int16) else 8
        if table.size:
            chunks += (
                _HEAD.pack(name.encode(), size, *table.shape),
                table.astype(_TYPES[size]).tobytes(),
            )
    return b"".join(chunks)


def unpack_parts(data: Bytes) -> dict[str, NDArray[Any]]:
    parts, at = {}, 0
    while at < len(data):
        name, size, rows, columns = _HEAD.unpack_from(data, at)
        table = np.frombuffer(data, _TYPES[size], rows * columns, at + _HEAD.size)
        parts[name.rstrip(b"\0").decode()] = table.reshape(rows, columns).copy()
        at += _HEAD.size + table.nbytes
    return parts
