"""Event times, as whole microseconds since the epoch."""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Duration, Timestamp

from flhstream import _arguments, _values

# What Beam gives the elements of a source that has no times.
NO_TIME: int = MIN_TIMESTAMP.micros

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_800  # the years 1 to 9999


def parse(value: Any, field: str) -> int:
    """ISO text, a date or datetime, or epoch seconds. A time without a zone is UTC."""
    if type(value) is float and _FIRST_SECOND <= value < _LAST_SECOND:
        return round(value * 1_000_000)
    seconds = value if type(value) is int else _seconds(value)
    if seconds is None:
        raise ValueError(
            f"the time field {field!r} is {_values.show(value)}. Pass ISO 8601 text, a datetime "
            "or epoch seconds."
        )
    if isinstance(seconds, timedelta):
        return seconds // _MICROSECOND
    if not _FIRST_SECOND <= seconds < _LAST_SECOND:
        raise ValueError(
            f"the time field {field!r} is {_values.show(value)}, which as epoch seconds is no "
            "time in the years 1 to 9999. If it is in milliseconds or finer, divide it."
        )
    return round(seconds * 1_000_000)


def _seconds(value: Any) -> float | timedelta | None:
    if isinstance(value, Timestamp):
        return float(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
        value = value if isinstance(value, datetime) else None
    elif isinstance(value, str) and (":" in value or "-" in value.strip()[4:5]):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            return None
    if isinstance(value, date) and value == value:  # pandas' NaT is a date that differs from itself
        if not isinstance(value, datetime):
            value = datetime(value.year, value.month, value.day)
        return (value if value.tzinfo else value.replace(tzinfo=UTC)) - _EPOCH  # type: ignore[no-any-return]
    try:
        seconds = _values.number(value, "")
    except ValueError:
        return None
    return None if math.isnan(seconds) or isinstance(value, bool | np.bool_) else seconds


def duration(value: Any, name: str) -> int:
    """Seconds, a timedelta or a Beam Duration."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    elif isinstance(value, Duration):
        value = value.micros / 1e6
    seconds = _arguments.not_negative(_arguments.real(value, name, below=1e11), name)
    return round(seconds * 1_000_000)


def just_after(micros: int) -> int:
    """The first later time that a timer can hold, since timers count milliseconds."""
    return (micros // 1000 + 1) * 1000
