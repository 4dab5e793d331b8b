"""Event times, as whole microseconds since the epoch."""

from datetime import timedelta
from typing import Any

from flhstream._input import arguments

# Beam's first time, which the elements of a source without times have, and the last whole
# millisecond of its global window, at which a timer fires only when the input has ended.
NO_TIME = -9_223_372_036_854_775_000
END = 9_223_371_950_454_774_000
DAY = 86_400_000_000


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


def end_of_second(micros: int) -> int:
    """The next time that is 2 ms before a whole second, so that a timer just after it still falls
    in the same second, and in the same window."""
    return min(micros + (998_000 - micros) % 1_000_000, END)


def in_seconds(micros: int) -> float | None:
    return None if micros <= NO_TIME else micros / 1e6
