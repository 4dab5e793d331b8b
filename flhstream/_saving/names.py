"""Names, classes and keys as JSON, so that saved bytes hold no code."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from flhstream._input.numbers import show

# A tag, the type, and the ways there and back. A subclass comes before its base.
_KINDS: tuple[tuple[str, type, Any, Any], ...] = (
    ("tuple", tuple, lambda v: [encode(each) for each in v], lambda v: tuple(map(decode, v))),
    ("float", float, repr, float),
    ("bytes", bytes, bytes.hex, bytes.fromhex),
    ("datetime", datetime, datetime.isoformat, datetime.fromisoformat),
    ("date", date, date.isoformat, date.fromisoformat),
    ("decimal", Decimal, str, Decimal),
)


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (str, int, bool):
        return value
    for tag, kind, there, _ in _KINDS:
        if isinstance(value, kind):
            return [tag, there(value)]
    raise ValueError(
        f"{show(value)} is a {type(value).__name__}, which saved bytes cannot hold as a name or a "
        "class. Use text, a number or a tuple of them, or pickle the model."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return {tag: back for tag, *_, back in _KINDS}[value[0]](value[1])
    if isinstance(value, dict):
        raise ValueError("it has a name that is no name")
    return value
