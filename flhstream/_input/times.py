"""The grammar of dates and times, as objects, in their usual spellings, or as numbers.

A feature is read for its `Moment`: the hour, weekday and month on its own clock. A row's time is
read for its instant, in microseconds since the epoch, so it must be complete and beyond doubt.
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

from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array

UNSETTLED, DAY_FIRST, MONTH_FIRST = 0, 1, 2
FIELDS = ("hour", "weekday", "month")
UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_MONTH_NUMBERS = {
    name[:length].lower(): number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_CLOCK = (
    r"(?P<hour>\d\d?)"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|[a-z]{1,4}t|utc)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours_ahead>\d\d?)(?::?(?P<minutes_ahead>\d\d))?(?:\[[\w/+-]+\])?)?"
)
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?P<name>[a-z]{3,9})\.?,?[ -](?P<year>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    r"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*(?:,\s*| ))?"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{day}(?:(?:t|,?\s+){_CLOCK})?", re.I | re.A) for day in _DAYS),
    re.compile(_CLOCK, re.I | re.A),
]
_ZONE = re.compile(r"\s*(UTC|GMT|z|\[[\w/+-]+\])$")  # Java adds a zone's name to its offset
_DIGITS_OF_A_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_800  # the years 1 to 9999
_USUAL_FORMS = "Pass ISO 8601 text, a datetime or a number since the epoch"


class Moment(NamedTuple):
    """What is certain of a date or time, on the clock that it was written in. The rest is None."""

    hour: str | None
    weekday: str | None
    month: str | None
    order: int | None = None
    """For day and month as numbers: which of them this value shows to come first."""


class _Written(NamedTuple):
    """What text says of a date and a time of day."""

    day: date | None
    """None if it has none, or if the day and the month could be either way round."""
    hour: int | None
    order: int | None
    """As in `Moment`."""
    parts: dict[str, Any]
    """The groups of its pattern."""


def _read_text(text: str, order: int) -> _Written | None:
    """None if it is not spelled as a date or time. ValueError if it is, but there is no such one.

    `order` says whether the day or the month comes first, for text that does not show it.
    """
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)
    if not match:
        return None
    parts = match.groupdict()
    hour, shown = _hour(parts), None
    if "year" not in parts:
        return _Written(None, hour, None, parts)
    year, day = int(parts["year"]), int(parts.get("day", 1))
    year += (len(parts["year"]) == 2) * (2000 if year < 69 else 1900)
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["second"])
        shown = DAY_FIRST if day > 12 else MONTH_FIRST if month > 12 else UNSETTLED
        if (shown or order) == MONTH_FIRST:
            day, month = month, day
        elif not (shown or order or day == month):
            date(year, month, day)
            return _Written(None, hour, shown, parts)
    elif "name" in parts:
        if not (month := _MONTH_NUMBERS.get(parts["name"].lower(), 0)):
            return None
    else:
        month = int(parts["month"])
    return _Written(date(year, month, day), hour, shown, parts)


def _hour(parts: dict[str, Any]) -> int | None:
    if not parts["hour"]:
        return None
    hour = int(parts["hour"])
    if hour > (12 if parts["half"] else 24):
        raise ValueError(f"no day has the hour {hour}")
    return hour % 12 + 12 * (parts["half"] in "pP") if parts["half"] else hour


def as_date(value: Any) -> date | None:
    """The date or datetime that an object stands for. None for anything else, and for NaT."""
    if isinstance(value, np.datetime64):
        has_time = np.datetime_data(value.dtype)[0] not in "YMWD"
        value = value.astype("datetime64[us]" if has_time else "datetime64[D]").item()
    if isinstance(value, date):
        return value if value == value else None
    # Beam's Timestamp, that of protocol buffers, and Flink's Instant.
    for name, factor in ("micros", 1), ("ToMicroseconds", 1), ("to_epoch_milli", 1000):
        if (found := getattr(value, name, None)) is not None:
            with contextlib.suppress(OverflowError):
                return _EPOCH + _MICROSECOND * int(factor * (found() if callable(found) else found))
    return None


def moment_of_object(value: Any) -> Moment | None:
    if isinstance(value, time):
        return Moment(str(value.hour), None, None)
    if (day := as_date(value)) is None:
        return None
    hour = str(day.hour) if isinstance(day, datetime) else None
    return Moment(hour, _WEEKDAYS[day.weekday()], _MONTHS[day.month - 1])


def moment_of_text(text: str, order: int) -> Moment | None:
    """None if it is not spelled as a date or time. ValueError if it is, but there is no such one.

    `order` is what the column's earlier values have settled.
    """
    if not (written := _read_text(text, order)):
        return None
    day, hour = written.day, None if written.hour is None else str(written.hour % 24)
    if day is None:
        return Moment(hour, None, None, written.order)
    weekday = _WEEKDAYS[day.weekday()] if written.parts.keys() & {"day", "first"} else None
    return Moment(hour, weekday, _MONTHS[day.month - 1], written.order)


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
    if not isinstance(found, datetime):
        found = datetime(found.year, found.month, found.day)
    return ((found if found.tzinfo else found.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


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
    try:
        written = _read_text(text, order)
    except ValueError as error:
        raise ValueError(f"There is no such date or time: {error}") from None
    if not written or "year" not in written.parts:
        raise ValueError(_USUAL_FORMS)
    if not written.day or (order and written.order and written.order != order):
        raise ValueError("It is in doubt whether days or months come first. Write it as 2024-12-31")
    return _with_clock(written.day, written.hour or 0, written.parts)


def _with_clock(day: date, hour: int, parts: dict[str, Any]) -> datetime:
    zone = (parts["zone"] or "z").lower()
    if zone not in ("z", "ut", "utc", "gmt") and not parts["sign"]:
        raise ValueError("A zone's name can stand for several zones. Write its offset, as +01:00")
    ahead = 60 * int(parts["hours_ahead"] or 0) + int(parts["minutes_ahead"] or 0)
    return datetime(day.year, day.month, day.day) + timedelta(
        hours=hour,
        minutes=int(parts["minute"] or 0) - (-ahead if parts["sign"] == "-" else ahead),
        seconds=float((parts["seconds"] or "0").replace(",", ".")),
    )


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
            written = _read_text(numbers.trimmed(value), UNSETTLED)
            return written and written.order
    return None
