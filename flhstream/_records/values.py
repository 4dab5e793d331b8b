"""What one value of a record is: a number (NaN if it is missing), a category, or a moment."""

import enum
import hashlib
import math
import uuid
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from flhstream._input import numbers, times

_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(
    (
        *("", "na", "n/a", "#n/a", "#na", "n.a.", "<na>", "nan", "nat", "null", "(null)", "none"),
        *("nil", "missing", "undefined", "\\n", "-", "--", "\u2013", "\u2014", "?", "."),
        *("#value!", "#div/0!", "#num!", "#ref!", "#null!", "#name?"),
    ),
    math.nan,
)
_LONGEST_TEXT = 100


class Spelling(NamedTuple):
    """What a column's values have settled."""

    date_order: int = times.UNSETTLED
    decimal_mark: int = numbers.UNSETTLED
    has_dates: bool = False


Value = float | str | times.Moment


def read(value: Any, what: str, spelling: Spelling) -> tuple[Value, Spelling]:
    """The value, and the column's spelling once it has been learned. `what` names it in errors."""
    if isinstance(value, str):
        return _read_text(numbers.trimmed(value), what, spelling)
    if isinstance(value, enum.Enum | uuid.UUID):
        return _short(getattr(value, "name", None) or str(value)), spelling
    if isinstance(value, timedelta | np.timedelta64) and value == value:
        return float(value / np.timedelta64(1, "s")), spelling
    if isinstance(value, np.datetime64 | np.timedelta64) and np.isnat(value):
        return math.nan, spelling
    if moment := times.moment_of_object(value):
        return moment, spelling._replace(has_dates=True)
    return numbers.number(value, what), spelling


def as_category(value: Any, what: str) -> str | None:
    """For a column that is known to hold categories. 7, 7.0 and "7" are the same one."""
    if isinstance(value, str):
        text = numbers.trimmed(value)
        if text.lower() in _WORDS:
            return None if math.isnan(_WORDS[text.lower()]) else str(int(_WORDS[text.lower()]))
        return _short(text.removesuffix(".0") if text[:-2].lstrip("-").isdigit() else text)
    if isinstance(value, int | np.integer) and abs(value) < 10**_LONGEST_TEXT:
        return str(int(value))  # a long id would lose digits as a float
    found, _ = read(value, what, Spelling())
    if isinstance(found, float):
        return None if math.isnan(found) else repr(found).removesuffix(".0")
    return found if isinstance(found, str) else str(value)


def label(value: Any, what: str = "the label") -> float:
    """A number, or NaN if it is missing. Text is read as that of a feature is."""
    found = read(value, what, Spelling())[0] if isinstance(value, str) else None
    return found if isinstance(found, float) else numbers.number(value, what)


def _short(text: str) -> str:
    """So that the memory of a column is bounded, whatever its text."""
    if len(text) <= _LONGEST_TEXT:
        return text
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{text[: _LONGEST_TEXT - 20]}... {digest}"


def _read_text(text: str, what: str, spelling: Spelling) -> tuple[Value, Spelling]:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()], spelling
    if len(text) > _LONGEST_TEXT and not numbers.is_number(text):
        return _short(text), spelling
    if numbers.is_number(text) and spelling.decimal_mark != numbers.COMMA:
        return numbers.number(text, what), spelling
    if not any(map(str.isdigit, text)):
        return numbers.number(text, what) if numbers.is_number(text) else text, spelling
    if found := _read_date(text, what, spelling) or _read_number(text, what, spelling):
        return found
    if numbers.has_unit(text):
        raise _refusal(what, text, "a number with a unit or a mark. Pass the number alone")
    return text, spelling


def _read_date(text: str, what: str, spelling: Spelling) -> tuple[Value, Spelling] | None:
    try:
        moment = times.moment_of_text(text, spelling.date_order)
    except ValueError as error:
        if spelling.has_dates:
            raise _refusal(what, text, f"no date or time: {error}") from None
        return None
    if moment is None:
        return None
    if moment.order and spelling.date_order not in (times.UNSETTLED, moment.order):
        first = "day" if spelling.date_order == times.DAY_FIRST else "month"
        cause = f"at odds with earlier dates, which had the {first} first. Write them as 2024-12-31"
        raise _refusal(what, text, cause)
    return moment, Spelling(moment.order or spelling.date_order, spelling.decimal_mark, True)


def _read_number(text: str, what: str, spelling: Spelling) -> tuple[Value, Spelling] | None:
    try:
        found = numbers.read_dressed(text, spelling.decimal_mark, what)
    except numbers.AmbiguousError as error:
        raise _refusal(what, text, str(error)) from None
    return found and (found[0], spelling._replace(decimal_mark=found[1]))


def _refusal(what: str, text: str, cause: str) -> ValueError:
    return ValueError(
        f"{what} is {numbers.show(text)}, which is {cause}. If such values are categories, name "
        "the column in categories=."
    )
