"""The grammar of numbers. NaN stands for a missing value.

A plain number, such as 7 or "1e3", means the same anywhere. A dressed one, such as "$5" or "1.250",
can depend on its column's decimal mark, so only a model that keeps columns by name reads those.
"""

import math
import numbers
import re
import reprlib
from collections.abc import Iterable
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[\d.' ]*,[\d.,]+")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>-?)"
    rf"(?P<digits>[.,]?\d[\d.,' ]*?)(?P<power>[eE][+-]?\d+)? ?(?P<after>{_CURRENCY}|%)?"
    r"(?P<minus>-?)(?(open)\))",
    re.A,
)
_GROUPS = r"[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_POINT = re.compile(rf"(?:{_GROUPS.format(chr(39) + ', ')}|\d\d?(?:,\d\d)+,\d{{3}}|\d*)(?:\.\d*)?")
_COMMA = re.compile(rf"(?:{_GROUPS.format(chr(39) + '. ')}|\d*)(?:,\d+)?")
# Typographic and full-width forms of what numbers are written with.
_PLAIN_FORMS = str.maketrans(
    "\u00a0\u202f\u2009\u2212\u2019" + "".join(chr(0xFEE0 + ord(c)) for c in "0123456789.,+-%"),
    "   -'0123456789.,+-%",
)
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)
UNSETTLED, POINT, COMMA = 0, 1, 2  # a column's decimal mark
MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")
AMBIGUOUS = "ambiguous. Write it with a decimal point and no thousands separator"
INFINITE = "infinite as a float. Pass a finite number, or None for a missing value"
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
            return AMBIGUOUS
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


def trimmed(text: str) -> str:
    """Without padding, and with typographic digits and signs in their plain forms."""
    if text.isascii():
        return text.strip()
    return text.lstrip("\ufeff").translate(_PLAIN_FORMS).strip()


class Dressed(NamedTuple):
    """The number that text is with each decimal mark. None where that mark does not fit it."""

    with_point: float | None
    with_comma: float | None
    digits: str
    is_english: bool
    """Whether its currency goes with a decimal point."""
    is_in_euros: bool

    @property
    def mark(self) -> int:
        """The decimal mark that it proves."""
        return COMMA if self.with_point is None else POINT if self.with_comma is None else UNSETTLED

    def with_mark(self, mark: int) -> float:
        """Its number in a column with this decimal mark, which counts only if either would fit."""
        found = self.with_comma if (self.mark or mark) == COMMA else self.with_point
        assert found is not None
        return found


def dressed(text: str) -> Dressed | None:
    """For a number that may have a currency, a per cent sign, grouped digits or a decimal comma."""
    if not (match := _DRESSED.fullmatch(text)):
        return None
    digits, power = match["digits"], match["power"] or ""
    is_negative = match["open"] or "-" in (match["sign"], match["inner"], match["minus"])
    divisor = (-1 if is_negative else 1) * (100 if match["after"] == "%" else 1)
    with_point = with_comma = None
    if _POINT.fullmatch(digits):
        with_point = float(re.sub("[,' ]", "", digits) + power) / divisor
    if _COMMA.fullmatch(digits):
        with_comma = float(re.sub("[.' ]", "", digits).replace(",", ".") + power) / divisor
    if with_point is None and with_comma is None:
        return None
    is_english = match["before"] in ("$", "£", "US$")
    is_in_euros = (match["before"] or match["after"]) in ("€", "EUR")
    return Dressed(with_point, with_comma, digits, is_english, is_in_euros)


def show(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 1000:
        return f"an integer of {value.bit_length()} bits"
    return _SHORT.repr(value)


def number(value: Any, what: str) -> float:
    result = convert(value)
    if isinstance(result, float) and math.isinf(result):
        result = INFINITE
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
