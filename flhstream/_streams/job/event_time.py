"""Event times, as whole microseconds since the epoch."""

import contextlib
import email.utils
import math
import re
import time
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from flhstream._input import arguments, numbers

# Beam's first time, which the elements of a source without times have, and the last whole
# millisecond of its global window, at which a timer fires only when the input has ended.
NO_TIME = -9_223_372_036_854_775_000
END = 9_223_371_950_454_774_000
DAY = 86_400_000_000
UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_800  # the years 1 to 9999
_DIGITS_OF_A_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?"
)
_ZONE = re.compile(r"\s*(UTC|GMT|z|\[[\w/+-]+\])$")  # Java adds a zone's name to its offset


def parse(value: Any, field: str, unit: str | None = None) -> int:
    """Text, a date or time object, or a number since the epoch. A time without a zone is UTC."""
    if (
        (type(value) is float or type(value) is int)
        and not unit
        and (0 <= value < 19e6 or 21e6 < value < 1e11)
    ):
        return round(value * 1_000_000)
    found = _of_text(value.strip(), unit) if isinstance(value, str) else _of_object(value)
    if isinstance(found, datetime):
        return ((found if found.tzinfo else found.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND
    if found is None:
        raise _refusal(field, value, "Pass ISO 8601 text, a datetime or a number since the epoch")
    per_second = UNITS[unit] if unit else _unit_by_size(found)
    if not per_second or not _FIRST_SECOND <= found / per_second < _LAST_SECOND:
        cure = "Say its unit with time_unit=, or write a date as 2024-03-01"
        raise _refusal(field, value, f"That is no time beyond doubt. {cure}")
    if isinstance(found, int):
        return found * 1_000_000 // per_second
    return round(found * (1_000_000 / per_second))


def _refusal(field: str, value: Any, cure: str) -> ValueError:
    return ValueError(f"the time field {field!r} is {numbers.show(value)}. {cure}.")


def _unit_by_size(number: float) -> int | None:
    """Seconds, unless a finer unit makes it a time from 1979 to 2286. 20240301 could be a date."""
    if 19e6 < number < 21e12 and number % 1 == 0 and _DIGITS_OF_A_DATE.fullmatch(str(int(number))):
        return None
    if number < _LAST_SECOND:
        return 1
    return next((each for each in UNITS.values() if 3e8 <= number / each < 1e10), None)


def _of_text(text: str, unit: str | None) -> datetime | float | None:
    if numbers.is_number(text) and (unit or not _DIGITS_OF_A_DATE.fullmatch(text)):
        return int(text) if text.isdigit() and len(text) < 30 else _of_object(float(text))
    if text[:4].isdigit():
        text = f"{text[:8]}T{text[8:]}" if text.isdigit() and len(text) > 8 else text
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(text)
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(_ZONE.sub("", text, 1).replace("/", "-", 2))
    elif re.search(r"\d{4} \d\d:\d\d(:\d\d)? (GMT|UTC|[+-]\d{4})$", text):
        with contextlib.suppress(ValueError):
            return email.utils.parsedate_to_datetime(text)
    return None


def _of_object(value: Any) -> datetime | float | None:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
        return value if isinstance(value, datetime) else None
    if isinstance(value, date):
        if value != value:  # pandas' NaT
            return None
        return value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
    # Beam's Timestamp, that of protocol buffers, and Flink's Instant.
    for name, factor in ("micros", 1), ("ToMicroseconds", 1), ("to_epoch_milli", 1000):
        if (found := getattr(value, name, None)) is not None:
            with contextlib.suppress(OverflowError):
                return _EPOCH + _MICROSECOND * int(factor * (found() if callable(found) else found))
            return None
    if isinstance(value, bool | np.bool_):
        return None
    try:
        number = numbers.number(value, "")
    except ValueError:
        return None
    if math.isnan(number):
        return None
    return int(value) if isinstance(value, int | np.integer) else number


def duration(value: Any, name: str) -> int:
    """Seconds, a timedelta or a Beam Duration."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    elif hasattr(value, "micros"):
        value = value.micros / 1e6
    seconds = arguments.not_negative(arguments.real(value, name, below=1e11), name)
    return round(seconds * 1_000_000)


def just_after(micros: int) -> int:
    """The first later time that a timer can hold, since timers count milliseconds."""
    return min((micros // 1000 + 1) * 1000, END)


def in_seconds(micros: int) -> float | None:
    return None if micros <= NO_TIME else micros / 1e6


def is_future(micros: int) -> bool:
    """By the worker's own clock, with a day to spare for time zones."""
    return micros > time.time() * 1e6 + DAY


def is_far_ahead(micros: int, other: int) -> bool:
    """Whether a time is in the future and over 400 days after the other, and so a mistake."""
    return NO_TIME < other < micros - 400 * DAY and is_future(micros)
