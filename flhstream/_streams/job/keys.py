"""Keys, as engines need them."""

from collections.abc import Sequence
from math import isnan
from typing import Any

import numpy as np

from flhstream._input import numbers
from flhstream._streams.job.outputs import FIELDS, values_of
from flhstream._streams.job.records import ABSENT, as_mapping, field_of

NO_PAIR = "an element must be a (key, record) pair. Add a key, or name its field in key=."


def plain_key(key: Any) -> Any:
    """Engines tell keys apart by their bytes, which differ for equal keys such as 7 and 7.0."""
    if type(key) is str or type(key) is int:
        return key
    if isinstance(key, np.str_ | np.bytes_ | np.number | np.bool_):
        key = key.item()
    if type(key) is tuple or type(key) is list:
        return tuple(map(plain_key, key))
    if isinstance(key, float) and key.is_integer():
        return int(key)
    is_missing = key is not None and type(key).__name__ in numbers.MISSING_TYPES
    if is_missing or (isinstance(key, float) and isnan(key)):
        raise ValueError(f"the key {numbers.show(key)} is missing, so it cannot group rows.")
    if isinstance(key, dict | set | np.ndarray):
        raise unusable_key(key)
    return key


def unusable_key(key: Any) -> ValueError:
    return ValueError(
        f"the key {numbers.show(key)} cannot group rows. Use text, a number or a tuple."
    )


class KeyFields:
    """A key as the first fields of rows with a schema: one field's value, or a tuple of several."""

    def __init__(self, paths: Sequence[str], types: Sequence[type]) -> None:
        self.paths, self.types = paths, types
        names = [path.replace(".", "_") for path in paths]
        self.columns = [
            f"key_{name}" if any(name in taken for taken in FIELDS.values()) else name
            for name in names
        ]

    def of_values(self, values: Any) -> Any:
        try:
            pairs = zip(self.types, map(plain_key, values), strict=True)
            key = tuple(value if type(value) is kind else kind(value) for kind, value in pairs)
        except TypeError:
            raise unusable_key(values) from None
        return key if len(key) > 1 else key[0]

    def of_record(self, record: Any) -> Any:
        fields = record if type(record) is dict else as_mapping(record)
        values = [field_of(fields, path) for path in self.paths]
        for path, value in zip(self.paths, values, strict=True):
            if value is ABSENT or value is None:
                raise ValueError(f"the record has no value in its key field {path!r}.")
        return self.of_values(values)

    def fields(self, tag: str) -> list[tuple[str, Any]]:
        return [*zip(self.columns, self.types, strict=True), *FIELDS[tag].items()]

    def row(self, key: Any, tag: str, value: Any) -> tuple[Any, ...]:
        parts = key if type(key) is tuple else (key,) * len(self.paths)
        return *parts, *values_of(tag, value)
