"""The kinds of record that the engines hand over."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from flhstream._input import numbers

ABSENT = object()


def as_mapping(record: Any) -> dict[str, Any]:
    if isinstance(record, Mapping):
        return dict(record)
    for method in ("_asdict", "as_dict"):  # Beam's Row and named tuples; Flink's Row
        if hasattr(record, method):
            try:
                return dict(getattr(record, method)())
            except TypeError:
                break
    if dataclasses.is_dataclass(record) and not isinstance(record, type):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    raise ValueError(
        "a record must be a dict, a Row with names, a NamedTuple or a dataclass, not "
        f"{numbers.show(record)}."
    )


def field_of(record: Mapping[str, Any], name: str) -> Any:
    """A field by its name or else its dotted path, or ABSENT."""
    if name in record or "." not in name:
        return record.get(name, ABSENT)
    first, rest = name.split(".", 1)
    try:
        return field_of(as_mapping(record[first]), rest)
    except (KeyError, ValueError):
        return None if record.get(first, ABSENT) is None else ABSENT


def is_retraction(record: Any) -> bool:
    """Whether it is a Flink Row that takes an earlier one back."""
    kind = getattr(record, "get_row_kind", None)
    return kind is not None and kind().name in ("UPDATE_BEFORE", "DELETE")
