"""Dates and times of day, as objects or in their usual spellings."""

import re
from datetime import date, datetime, time
from typing import Any, NamedTuple

import numpy as np

UNSETTLED, DAY_FIRST, MONTH_FIRST = 0, 1, 2
FIELDS = ("hour", "weekday", "month")

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_MONTH_NUMBERS = {
    name[:length].lower(): number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?::[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|[a-z]{1,4}t|utc)?\s*(?:[+-]\d\d?(?::?\d\d)?)?"
)
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?P<name>[a-z]{3,9})\.?,?[ -](?P<year>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    r"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{day}(?:(?:t|,?\s+){_CLOCK})?", re.I | re.A) for day in _DAYS),
    re.compile(_CLOCK, re.I | re.A),
]


class Moment(NamedTuple):
    """What is certain of a date or time, on the clock that it was written in. The rest is None."""

    hour: str | None
    weekday: str | None
    month: str | None
    order: int | None = None
    """For day and month as numbers: which of them this value shows to come first."""


def of_object(value: Any) -> Moment | None:
    if isinstance(value, np.datetime64):
        has_time = np.datetime_data(value.dtype)[0] not in "YMWD"
        value = value.astype("datetime64[us]" if has_time else "datetime64[D]").item()
    hour = str(value.hour) if isinstance(value, datetime | time) else None
    if isinstance(value, date):
        return Moment(hour, _WEEKDAYS[value.weekday()], _MONTHS[value.month - 1])
    return Moment(hour, None, None) if hour else None


def of_text(text: str, order: int) -> Moment | None:
    """None if it is not spelled as a date or time. ValueError if it is, but there is no such one.

    `order` is what the column's earlier values have settled.
    """
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)
    if not match:
        return None
    parts = match.groupdict()
    hour, shown = _hour(parts), None
    if "year" not in parts:
        return Moment(hour, None, None)
    year, day = int(parts["year"]), int(parts.get("day", 1))
    year += (len(parts["year"]) == 2) * (2000 if year < 69 else 1900)
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["second"])
        shown = DAY_FIRST if day > 12 else MONTH_FIRST if month > 12 else UNSETTLED
        if (shown or order) == MONTH_FIRST:
            day, month = month, day
        elif not (shown or order or day == month):
            date(year, month, day)
            return Moment(hour, None, None, shown)
    elif "name" in parts:
        if not (month := _MONTH_NUMBERS.get(parts["name"].lower(), 0)):
            return None
    else:
        month = int(parts["month"])
    weekday = _WEEKDAYS[date(year, month, day).weekday()]
    return Moment(
        hour, weekday if parts.keys() & {"day", "first"} else None, _MONTHS[month - 1], shown
    )


def _hour(parts: dict[str, Any]) -> str | None:
    if not parts["hour"]:
        return None
    hour = int(parts["hour"])
    if hour > (12 if parts["half"] else 24):
        raise ValueError(f"no day has the hour {hour}")
    return str(hour % 12 + 12 * (parts["half"] in "pP") if parts["half"] else hour % 24)
