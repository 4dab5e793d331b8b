"""One value as people hand it over, turned into a float. NaN stands for a missing value."""

import math
import numbers
import re
import reprlib
from collections.abc import Iterable
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[\d.' ]*,[\d.,]+")
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)
MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")
_SHORT = reprlib.Repr()
_SHORT.maxother = _SHORT.maxstring = 100


def convert(value: Any) -> float | str:
    """The value as a float, or else what is wrong with it."""
    if type(value).__name__ in MISSING_TYPES:
        return math.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return convert(value[()])
    if isinstance(value, _TIMES):
        return "a date or time. Pass a number, such as epoch seconds or the hour of the day"
    if isinstance(value, str):
        text = value.lstrip("\ufeff").strip().replace("\u2212", "-")
        if not text or _NUMBER.fullmatch(text):
            return float(text or "nan")
        if _GROUPED.fullmatch(text[:100]):
            return "ambiguous. Write it with a decimal point and no thousands separator"
        return "not a number. One-hot encode a category, and pass None for a missing value"
    if isinstance(value, Decimal) and value.is_nan():
        return math.nan
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return "a nested value. Flatten it, so that each number stands alone"
    return f"of type {type(value).__name__}. Convert it to a float"


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def show(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 1000:
        return f"an integer of {value.bit_length()} bits"
    return _SHORT.repr(value)


def number(value: Any, what: str) -> float:
    result = convert(value)
    if isinstance(result, float) and math.isinf(result):
        result = "infinite as a float. Pass a finite number, or None for a missing value"
    if isinstance(result, str):
        raise ValueError(f"{what} is {show(value)}, which is {result}.")
    return result


def feature(value: Any, name: object) -> float:
    return number(value, f"feature {name!r}")


def label(value: Any) -> float:
    result = number(value, "the label")
    if math.isnan(result):
        raise ValueError(
            f"the label is {show(value)}, and a missing label cannot be learned. Skip the row, "
            "or only predict it."
        )
    return result


def weight(value: Any) -> float:
    result = number(value, "the weight")
    if not result >= 0:
        raise ValueError(f"the weight is {show(value)}, but must be a number of at least 0.")
    return result
