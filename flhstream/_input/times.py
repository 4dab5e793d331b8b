"""Dates and times, as objects, as text or as numbers.

A feature is read for its `Moment`, the hour, weekday and month on its own clock, and for its days
since the epoch. A row's time is read for its instant, in microseconds since the epoch, so it must
be complete and beyond doubt.
"""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flhstream._input import arrays, dates, numbers
from flhstream._input.arrays import Array

UNSETTLED, DAY_FIRST, MONTH_FIRST = dates.UNSETTLED, dates.DAY_FIRST, dates.MONTH_FIRST
FIELDS = ("hour", "weekday", "month")
UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_ISO = re.compile(r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[T ]\d\d(?::\d\d[\d:.,Z+-]{0,24})?)?", re.A)
_ZONE = re.compile(r"\s{0,9}(UTC|GMT|z|\[[\w/+-]+\])$")  # Java adds the zone's name
_DIGITS_OF_A_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_800  # the years 1 to 9999
_DAY = 86_400_000_000  # in microseconds
_SERIAL_EPOCH = datetime(1899, 12, 30)  # day 0 of a spreadsheet
_FIRST_SERIAL, _LAST_SERIAL = 10_000, 73_050  # 1927 to 2099
_USUAL_FORMS = "Pass ISO 8601 text, a datetime or a number since the epoch"


class Moment(NamedTuple):
    """What is certain of a date or time, on the clock that it was written in. The rest is None."""

    hour: str | None
    weekday: str | None
    month: str | None
    order: int | None = None
    """For day and month as numbers: which of them this value shows to come first."""


def as_date(value: Any) -> date | None:
    """The date or datetime that an object stands for. None for anything else, and for NaT."""
    if isinstance(value, np.datetime64):
        has_time = np.datetime_data(value.dtype)[0] not in "YMWD"
        value = value.astype("datetime64[us]" if has_time else "datetime64[D]").item()
    if isinstance(value, date):
        return value if value == value else None
    if is_period(value):
        start: datetime = value.start_time
        return start.date() if value.freqstr[0] in "YAQMWDB" else start
    # Beam's Timestamp, that of protocol buffers, and Flink's Instant.
    for name, factor in ("micros", 1), ("ToMicroseconds", 1), ("to_epoch_milli", 1000):
        if (found := getattr(value, name, None)) is not None:
            with contextlib.suppress(OverflowError):
                return _EPOCH + _MICROSECOND * int(factor * (found() if callable(found) else found))
    return None


def is_period(value: Any) -> bool:
    return type(value).__name__ == "Period" and hasattr(value, "start_time")


def as_text(value: Any) -> str:
    """A date, time or pandas Period in ISO 8601. A period of months is written as its first."""
    text: str = (as_date(value) or value).isoformat()
    return text[:7] if is_period(value) and value.freqstr[0] in "YAQM" else text


def from_iso(text: str) -> date | None:
    """The quick way for the most common spelling. None for any other."""
    if _ISO.fullmatch(text):
        try:
            return datetime.fromisoformat(text) if len(text) > 10 else date.fromisoformat(text)
        except ValueError:
            pass
    return None


def from_number(number: float) -> date | None:
    """What a number is among dates: a spreadsheet's serial date, 20240301, or an epoch time."""
    if _FIRST_SERIAL <= number <= _LAST_SERIAL:
        found = _SERIAL_EPOCH + timedelta(seconds=round(number * 86400))
        return found if number % 1 else found.date()
    if number % 1 == 0 and _DIGITS_OF_A_DATE.fullmatch(digits := str(int(number))):
        with contextlib.suppress(ValueError):
            if digits[8:]:
                return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
            return date.fromisoformat(digits)
    elif number >= 3e8 and (per_second := _unit_by_size(number)) and number / per_second < 1e10:
        return _EPOCH + timedelta(seconds=number / per_second)
    return None


def days_of(found: date | dates.Written) -> float:
    """Since the epoch, with the fraction. NaN if the day is in doubt."""
    if isinstance(found, date):
        return _microseconds(found) / _DAY
    return found.microseconds() / _DAY if found.day else math.nan


def moment_of_object(value: Any) -> Moment | None:
    if isinstance(value, time):
        return Moment(str(value.hour), None, None)
    return moment_of(day) if (day := as_date(value)) else None


def moment_of(found: date | dates.Written) -> Moment:
    if isinstance(found, date):
        hour = str(found.hour) if isinstance(found, datetime) else None
        return Moment(hour, _WEEKDAYS[found.weekday()], dates.MONTHS[found.month - 1])
    return Moment(
        None if found.hour is None else str(found.hour % 24),
        _WEEKDAYS[found.day.weekday()] if found.day and found.is_one_day else None,
        dates.MONTHS[found.month - 1] if found.month else None,
        found.order,
    )


def moment_of_text(text: str, order: int) -> Moment | None:
    """None unless it has a common spelling. ValueError if it has, but there is no such date.

    `order` is what the column's earlier values have settled.
    """
    parts = dates.match(text, dates.COMMON_SPELLINGS)
    return moment_of(dates.resolve(parts, order)) if parts else None


def instant(value: Any, what: str, unit: str | None = None, order: int = UNSETTLED) -> int:
    """A row's time, in microseconds since the epoch. A time without a zone is UTC.

    `what` names it in errors. `unit` is that of a number, which by default its size decides.
    """
    is_plain = type(value) is float or type(value) is int
    if is_plain and not unit and (0 <= value < 19e6 or 21e6 < value < 1e11):
        return round(value * 1_000_000)  # type: ignore[no-any-return]
    try:
        is_text = isinstance(value, str)
        found = _of_text(numbers.trimmed(value), unit, order) if is_text else _of_object(value)
        if not isinstance(found, date):
            return _of_number(found, unit)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{what} is {numbers.show(value)}. {error}.") from None
    return _microseconds(found)


def _microseconds(found: date) -> int:
    days = found.toordinal() - dates.EPOCH_DAY
    if not isinstance(found, datetime):
        return days * _DAY
    seconds = 86400 * days + 3600 * found.hour + 60 * found.minute + found.second
    ahead = found.utcoffset()
    return 1_000_000 * seconds + found.microsecond - (ahead // _MICROSECOND if ahead else 0)


def _of_text(text: str, unit: str | None, order: int) -> datetime | float:
    if numbers.is_number(text) and (unit or not _DIGITS_OF_A_DATE.fullmatch(text)):
        return int(text) if text.isdigit() and len(text) < 30 else _of_object(float(text))  # type: ignore[return-value]
    if text[:4].isdigit():
        # This is quick, and knows ISO 8601's compact forms, which in a feature could be codes.
        iso = f"{text[:8]}T{text[8:]}" if text.isdigit() and len(text) > 8 else text
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(iso)
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(_ZONE.sub("", iso, 1).replace("/", "-", 2))
    # Where dates are written with points, the day comes first.
    order = order or DAY_FIRST * ("." in text[:3])
    if not (parts := dates.match(text)) or not parts.get("year"):
        raise ValueError(_USUAL_FORMS)
    try:
        written = dates.resolve(parts, order)
    except ValueError as error:
        raise ValueError(f"There is no such date or time: {error}") from None
    if not written.day or (order and written.order and written.order != order):
        raise ValueError("It is in doubt whether days or months come first. Write it as 2024-12-31")
    if not written.has_clear_zone:
        raise ValueError("A zone's name can stand for several zones. Write its offset, as +01:00")
    return _EPOCH + _MICROSECOND * written.microseconds()


def _of_object(value: Any) -> date | float:
    if day := as_date(value):
        return day
    number = None if isinstance(value, bool | np.bool_) else numbers.convert(value)
    if not isinstance(number, float) or not math.isfinite(number):
        raise ValueError(_USUAL_FORMS)
    return int(value) if isinstance(value, int | np.integer) else number


def _of_number(number: float, unit: str | None) -> int:
    per_second = UNITS[unit] if unit else _unit_by_size(number)
    if not per_second or not _FIRST_SECOND <= number / per_second < _LAST_SECOND:
        raise ValueError(
            "That is no time beyond doubt. Pass seconds, or a date as 2024-03-01. A stream job "
            "also takes the unit, as time_unit="
        )
    if not unit and number % 1 == 0 and _DIGITS_OF_A_DATE.fullmatch(str(int(number))):
        warnings.warn(
            "a time such as 20240301 is read as a number of seconds. If it is a date, write it as "
            "text or as a date.",
            stacklevel=1,
        )
    if isinstance(number, int):
        return number * 1_000_000 // per_second
    return round(number * (1_000_000 / per_second))


def _unit_by_size(number: float) -> int | None:
    """Seconds, unless a finer unit makes it a time from 1979 to 2286."""
    if number < _LAST_SECOND:
        return 1
    return next((each for each in UNITS.values() if 3e8 <= number / each < 1e10), None)


def seconds(value: Any) -> float:
    """The argument `time`, as a kernel takes it. NaN for None."""
    return math.nan if value is None else instant(value, "the time") / 1e6


def column(values: Any, n_rows: int) -> Array | None:
    """The argument `times`, in seconds."""
    return None if values is None else instants(values, n_rows) / 1e6


def instants(values: Any, n_rows: int, unit: str | None = None) -> NDArray[np.int64]:
    """A column of times, as `instant` reads each."""
    if hasattr(values, "to_numpy") and getattr(getattr(values, "dtype", None), "tz", None):
        values = values.to_numpy("datetime64[us]")  # pandas gives these in UTC
    array = arrays.as_array(list(values) if isinstance(values, Iterator) else values)
    array = array[:, 0] if array.shape == (n_rows, 1) else array
    if array.shape != (n_rows,):
        raise ValueError(f"times needs one value for each of {n_rows} rows, not {array.shape}.")
    if array.dtype.kind == "M" and not np.isnat(array).any():
        return array.astype("datetime64[us]").astype(np.int64)
    if array.dtype.kind in "fiu" and n_rows and not unit:
        low, high = float(array.min()), float(array.max())
        if (low >= 0 and high < 19e6) or (low > 21e6 and high < 9e9):
            return np.asarray(np.rint(array.astype(float) * 1e6), np.int64)
    listed = list(array) if array.dtype.kind in "mM" else array.tolist()
    order = next(filter(None, map(_order_shown, listed)), UNSETTLED)
    micros = (instant(v, f"the time in row {i}", unit, order) for i, v in enumerate(listed))
    return np.fromiter(micros, np.int64, n_rows)


def _order_shown(value: Any) -> int | None:
    if isinstance(value, str) and not value[:4].isdigit():
        with contextlib.suppress(ValueError):
            parts = dates.match(numbers.trimmed(value))
            return dates.resolve(parts, UNSETTLED).order if parts else None
    return None
