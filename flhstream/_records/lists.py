"""The readings of a list or a set: tags, a vector, or a summary of its items."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence, Set
from typing import Any

import numpy as np

from flhstream._input import numbers, tables
from flhstream._records import readings
from flhstream._records.readings import VARYING, Reading, Spelling

LONGEST_VECTOR = 1024
_FULL_RUN = 4  # different lists in a row, which make their length the column's
_CHANGES_ON_TRUST = 4  # of length, that are followed at once in a column that has had no full run
_MOST_CHANGES = 16  # after which the column's length is final, so that its spelling settles
_MOST_INNER_ITEMS = 4096
_MOST_INNER_KEYS = 64
_LARGEST = 1e100  # so that a sum cannot overflow


def items_of(value: Any) -> Collection[Any] | None:
    """None unless it is a list, a tuple, a set, an array or the like."""
    if isinstance(value, np.ndarray):
        return (
            None if value.ndim == 0 else list(value) if value.dtype.kind in "mM" else value.tolist()
        )
    if isinstance(value, Sequence | Set):
        return None if isinstance(value, str | bytes | bytearray | memoryview) else value
    return list(value.to_list()) if type(value).__name__ == "Series" else None


def read(
    items: Collection[Any],
    what: str,
    spelling: Spelling,
    is_category: bool,
    tag_of: Callable[[Any, str], str | None],
) -> tuple[Reading, Spelling]:
    """`tag_of` gives the category of an item that is not nested."""
    what = f"an item of {what}"
    found, others, nested = [], [], []
    for item in items:
        if type(item) is float and math.isfinite(item):
            found.append(item)
        elif tables.fields_of(item) is not None or items_of(item) is not None:
            nested.append(item)
        elif _is_number(item):
            found.append(numbers.number(item, what))
        else:
            others.append(item)
    known = [number for number in found if number == number]
    are_ids = is_category or all(number % 1 == 0 for number in known)
    tagged = [*others, *filter(_is_number, items)] if are_ids else others
    tags = {tag for item in tagged if (tag := tag_of(item, what)) is not None}
    words = tuple(sorted(tags)[: readings.MOST_WORDS])

    if nested:
        # Sets have no order of their own, and that of iteration differs between processes.
        nested = sorted(nested, key=numbers.show) if isinstance(items, Set) else nested
        return Reading(words=words, fields=((".length", len(items)), *_gather(nested))), spelling
    if is_category or not (known or spelling.length_changes or spelling.list_length == VARYING):
        return Reading(words=words), spelling
    could_be_vector = not (others or isinstance(items, Set)) and len(items) <= LONGEST_VECTOR
    if known:
        spelling = _follow_length(len(items) if could_be_vector else VARYING, known, spelling)
    fields: tuple[tuple[str, Any], ...] = ()
    if could_be_vector and len(items) == spelling.list_length:
        fields = tuple((f"[{i}]", item) for i, item in enumerate(items))
    if not fields or spelling.length_changes:
        fields += _summary(len(items), known)
    return Reading(words=words, fields=fields), spelling


def _follow_length(length: int, known: list[float], spelling: Spelling) -> Spelling:
    """A list counts once, however often it is read in a row."""
    is_same = length == spelling.run_length
    if spelling.length_changes >= _MOST_CHANGES or (is_same and spelling.run >= _FULL_RUN):
        return spelling
    checksum = hash(tuple(known)) % 2**31
    if is_same and checksum == spelling.run_checksum:
        return spelling
    run = spelling.run + 1 if is_same else 1
    changes = spelling.length_changes + (spelling.run > 0 and not is_same)
    spelling = spelling._replace(
        run_length=length, run=run, run_checksum=checksum, length_changes=changes
    )
    if run == _FULL_RUN:
        return spelling._replace(list_length=length, has_steady_length=True, run_checksum=0)
    if spelling.has_steady_length:
        return spelling
    return spelling._replace(list_length=length if changes <= _CHANGES_ON_TRUST else VARYING)


def _summary(length: int, known: list[float]) -> tuple[tuple[str, Any], ...]:
    total = math.fsum(max(-_LARGEST, min(number, _LARGEST)) for number in known)
    mean = total / len(known) if known else None
    return (".length", length), (".sum", total), (".mean", mean)


def _is_number(item: Any) -> bool:
    """A missing one counts, as it holds a place in a vector."""
    is_text = isinstance(item, str) or hasattr(item, "name")  # an IntEnum is known by its name
    return not is_text and isinstance(numbers.convert(item), float)


def _gather(nested: list[Any]) -> list[tuple[str, Any]]:
    """Records become a list for each of their keys, and lists of lists one list."""
    gathered: dict[str, list[Any]] = {}
    for item in nested[:_MOST_INNER_ITEMS]:
        if (fields := tables.fields_of(item)) is not None:
            for key, value in fields.items():
                gathered.setdefault(readings.short(f"[].{key}"), []).append(value)
        elif inner := items_of(item):
            flat = gathered.setdefault("[]", [])
            inner = sorted(inner, key=numbers.show) if isinstance(inner, Set) else inner
            flat.extend(itertools.islice(inner, _MOST_INNER_ITEMS - len(flat)))
    return [(suffix, gathered[suffix]) for suffix in sorted(gathered)[:_MOST_INNER_KEYS]]
