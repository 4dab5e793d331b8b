"""What may be a key, its saved form, and a batch's rows by key."""

import uuid
import zlib
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from flhstream._input import arrays, numbers, tables

Key = str | int | uuid.UUID | date | tuple[Any, ...]

# A tag, the type, and the way back from its text. A subclass comes before its base.
_TAGGED: tuple[tuple[str, type, Any], ...] = (
    ("uuid", uuid.UUID, uuid.UUID),
    ("datetime", datetime, datetime.fromisoformat),
    ("date", date, date.fromisoformat),
)
_MOST_SHORT_CODES = 2**16  # NumPy sorts 16-bit integers in linear time


def as_key(key: Any) -> Key:
    if type(key) is str or type(key) is int:
        return key
    if isinstance(key, str):
        return str(key)
    if isinstance(key, int | np.integer) and not isinstance(key, np.timedelta64):
        return int(key)
    if isinstance(key, tuple):
        return tuple(map(as_key, key))
    if isinstance(key, np.datetime64) and key == key:
        return as_key((key if type(key.item()) is not int else key.astype("M8[us]")).item())
    if isinstance(key, uuid.UUID | date) and key == key:  # pandas' NaT is a datetime
        return key.to_pydatetime() if hasattr(key, "to_pydatetime") else key
    raise ValueError(
        "a key must be text or an integer, a UUID or a date, or a tuple of them, not "
        f"{numbers.show(key)}."
    )


def key_as_json(key: Any) -> Any:
    if isinstance(key, tuple):
        return list(map(key_as_json, key))
    for tag, kind, _ in () if isinstance(key, str | int) else _TAGGED:
        if isinstance(key, kind):
            return {tag: str(key)}
    return key


def key_of_json(key: Any) -> Key | None:
    """None if it is no key."""
    if isinstance(key, list):
        parts = tuple(map(key_of_json, key))
        return None if None in parts else parts
    for tag, _, back in _TAGGED if isinstance(key, dict) else ():
        try:
            return back(key[tag])  # type: ignore[no-any-return]
        except (KeyError, TypeError, ValueError, AttributeError):
            continue
    return key if type(key) in (str, int) else None


def hash_of(key: Any) -> int:
    """The same in every process, and for a number and its text, which a job may turn it into."""
    text = "\x1f".join(map(str, key)) if isinstance(key, tuple) else str(key)
    return zlib.crc32(text.encode(errors="replace"))


class KeyedRows(NamedTuple):
    keys: list[Any]
    """Each once."""
    codes: Any
    """For each row, the position of its key."""

    def by_key(self) -> tuple[Any, Any]:
        """The rows' numbers key by key, and where each key's begin, with the end of the last."""
        codes = self.codes.astype(np.uint16) if len(self.keys) <= _MOST_SHORT_CODES else self.codes
        counts = np.bincount(self.codes, minlength=len(self.keys))
        return np.argsort(codes, kind="stable"), np.append(0, np.cumsum(counts)).astype(np.intp)


def keyed_rows(keys: Any, n_rows: int) -> KeyedRows:
    if arrays.column_names(keys) is not None:  # a table's rows are tuples
        keys = [tuple(record.values()) for record in tables.table_of(keys).records()]
    is_listed = isinstance(keys, list | tuple)
    shape = (len(keys),) if is_listed else (keys := np.asarray(keys)).shape
    if shape != (n_rows,):
        raise ValueError(f"expected a key for each of {n_rows} rows, but got shape {shape}.")
    if not is_listed and keys.dtype.kind in "iuM":
        return _of_array(keys)
    listed = keys if is_listed else keys.tolist()
    if not set(map(type, listed)) <= {str, int}:
        listed = list(map(as_key, listed))
    return of_hashables(listed)


def of_hashables(keys: Any) -> KeyedRows:
    positions = {key: position for position, key in enumerate(dict.fromkeys(keys))}
    codes = np.fromiter(map(positions.__getitem__, keys), np.intp, len(keys))
    return KeyedRows(list(positions), codes)


def _of_array(keys: Any) -> KeyedRows:
    if keys.dtype.kind == "M":
        distinct, codes = np.unique(keys, return_inverse=True)
        merged = of_hashables(list(map(as_key, distinct)))
        return KeyedRows(merged.keys, merged.codes[codes])
    if not len(keys) or int(keys.max()) - (least := int(keys.min())) > 4 * len(keys):
        return of_hashables(keys.tolist())
    offsets = (keys.astype(np.uint64) - np.uint64(least % 2**64)).astype(np.intp)
    is_used = np.bincount(offsets) > 0
    used = [least + offset for offset in np.flatnonzero(is_used).tolist()]
    return KeyedRows(used, (np.cumsum(is_used) - 1).astype(np.intp)[offsets])
