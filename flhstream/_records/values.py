"""What one value of a record may be, given what its column has held so far.

Where several readings are plausible, such as a code and a quantity, all are returned. A value is
refused only where none is safe. Nothing here has state: the caller keeps each column's `Spelling`.
"""

import enum
import functools
import ipaddress
import math
import pathlib
import uuid
import warnings
from collections import Counter
from datetime import time, timedelta, tzinfo
from typing import Any

import numpy as np

from flhstream._input import dates, numbers, tables, times
from flhstream._records import legacy, lists, readings, texts
from flhstream._records.readings import BLANK, UnreadableError
from flhstream._records.readings import Reading as Reading
from flhstream._records.readings import Spelling as Spelling

_IDENTIFIERS = (
    *(uuid.UUID, pathlib.PurePath, tzinfo, ipaddress.IPv4Address, ipaddress.IPv6Address),
    *(ipaddress.IPv4Network, ipaddress.IPv6Network),
)
_FOREIGN_IDENTIFIERS = ("ObjectId", "ULID", "URL", "Url", "AnyUrl", "HttpUrl")
_LONGEST_CACHED = 200
_FEW_LABELS = 10  # among more, one whole number may be a stray
_FRESH, _ALONE = Spelling(), Spelling(is_legacy=True)


def read(
    value: Any, what: str, spelling: Spelling, is_category: bool = False
) -> tuple[Reading, Spelling]:
    """The value's readings, and the column's spelling after it: the same object if it is unchanged.

    `what` names the value in errors. With `is_category` it is neither a number nor a moment.
    """
    if not isinstance(value, str):
        found, after = _read_object(value, what, spelling, is_category)
        return found, _changed(found, spelling, after) or spelling
    try:
        is_cached = type(value) is str and len(value) <= _LONGEST_CACHED
        found, new = (_cached_text if is_cached else _read_text)(value, spelling, is_category)
    except UnreadableError as error:
        raise ValueError(
            f"{what} is {numbers.show(value)}, which is {error}. If such values are categories, "
            "name the column in categories=."
        ) from None
    return found, new or spelling


def warning(what: str, before: Spelling, after: Spelling) -> str | None:
    """What the user must hear when a column's spelling changes. Each comes at most once."""
    if _has_misread(before, after):
        return (
            f"{what} seems to have a decimal comma, or points between thousands, but earlier "
            "values were read with a decimal point. From now on '1.540' is 1540 and '1,540' is "
            "1.54, so the model may have learned such values 1,000 times too small or too large. "
            "Write them with a decimal point and no thousands separator."
        )
    if after.has_guessed_euros and not before.has_guessed_euros:
        return (
            f"{what} has amounts such as '12.450 €', which is read as 12.45. If the point "
            "separates thousands, leave it out."
        )
    if _spans_centuries(after) and not _spans_centuries(before):
        first = dates.FIRST_YEAR_OF_FEATURES
        return (
            f"{what} has two-digit years whose century is in doubt. They are read as {first} to "
            f"{first + 99}. Write them with four digits."
        )
    return None


def read_label(value: Any, spelling: Spelling, what: str = "the label") -> tuple[float, Spelling]:
    """A number, or NaN if it is missing; and the spelling of the labels after it."""
    if not isinstance(value, str):
        return numbers.number(value, what), spelling
    text = numbers.trimmed(value)
    if (lower := text.lower()) in readings.MISSING_WORDS or lower in readings.TRUTHS:
        return readings.TRUTHS.get(lower, math.nan), spelling
    # Earlier releases read each label alone.
    before = _FRESH if spelling.is_legacy else spelling
    try:
        found = texts.read_dressed(text, before) if len(text) <= readings.LONGEST_TEXT else None
    except UnreadableError as error:
        raise ValueError(f"{what} is {numbers.show(value)}, which is {error}.") from None
    if not found or math.isinf(found[0]):
        return numbers.number(text if numbers.is_number(text) else value, what), spelling
    number, after = found
    if _has_misread(before, after):
        raise ValueError(
            f"{what} is {numbers.show(value)}, which points to a decimal comma, but earlier labels "
            "such as '1.540' were read with a decimal point. Write all with a decimal point and no "
            "thousands separator."
        )
    if not spelling.is_legacy and (message := warning(what, before, after)):
        warnings.warn(message, stacklevel=1)
    return number, spelling if spelling.is_legacy or after == spelling else after


def read_labels(values: list[Any], spelling: Spelling) -> tuple[list[float], Spelling]:
    """A batch of labels. If the decimal mark is open, it is the one that most of them prove."""
    if not (spelling.decimal_mark or spelling.is_legacy):
        written = [found for value in values if (found := _dressed(value))]
        marks = Counter(found.mark for found in written)
        if marks[numbers.POINT] > marks[numbers.COMMA] or (
            marks[numbers.POINT] and spelling.has_guessed_point
        ):
            spelling = spelling._replace(decimal_mark=numbers.POINT)
        elif marks[numbers.COMMA] > marks[numbers.POINT] and not spelling.has_guessed_point:
            spelling = spelling._replace(decimal_mark=numbers.COMMA)
        elif not (marks[numbers.POINT] or spelling.has_guessed_point):
            spelling = _look_for_grouping(written, spelling)
    labels = []
    for row, value in enumerate(values):
        if type(value) is not float or math.isinf(value):
            value, spelling = read_label(value, spelling, f"the label in row {row}")
        labels.append(value)
    return labels, spelling


def label(value: Any, what: str = "the label") -> float:
    """`read_label` for a caller that keeps no spelling."""
    return read_label(value, _ALONE, what)[0]


def as_category(value: Any, what: str) -> str | None:
    """One category, for a caller that keeps no spelling. 7, 7.0 and "7" are the same one."""
    found, _ = read(value, what, _FRESH, is_category=True)
    if found.category is None and (found.words or found.fields):
        raise ValueError(
            f"{what} is {numbers.show(value)}, which is a nested value. Flatten it, so that each "
            "category stands alone."
        )
    return found.category


def is_time_or_code(text: str) -> bool:
    """Whether it can be a date, a time of day, a duration, or digits that are a code."""
    return texts.is_time_or_code(numbers.trimmed(text))


def _has_misread(before: Spelling, after: Spelling) -> bool:
    is_news = before.decimal_mark != after.decimal_mark == numbers.COMMA
    return is_news and before.has_guessed_point


def _spans_centuries(spelling: Spelling) -> bool:
    return spelling.has_early_years and spelling.has_late_years


def _dressed(label: Any) -> numbers.Dressed | None:
    is_text = isinstance(label, str) and len(label) <= readings.LONGEST_TEXT
    return numbers.dressed(numbers.trimmed(label)) if is_text else None


def _look_for_grouping(labels: list[numbers.Dressed], spelling: Spelling) -> Spelling:
    """The spelling to read a batch with, if none of its labels proves a decimal mark."""
    after = functools.reduce(lambda so_far, x: texts.note_grouping(x, so_far), labels, spelling)
    if not after.decimal_mark:
        return spelling
    hundreds = {found.digits for found in labels if texts.is_hundreds(found.digits)}
    if len(hundreds) == 1 and len(labels) > _FEW_LABELS and not spelling.has_hundreds:
        warnings.warn(
            "labels such as '1.200' are read with a decimal point, though one is "
            f"{hundreds.pop()!r}. If their points separate thousands, leave them out.",
            stacklevel=1,
        )
        return spelling._replace(decimal_mark=numbers.POINT)
    return after


def _changed(found: Reading, before: Spelling, after: Spelling) -> Spelling | None:
    """The spelling after this reading. None if it is as before."""
    if found.category is not None and not after.has_text:
        return after._replace(has_text=True)
    return None if after == before else after


def _read_text(
    value: str, spelling: Spelling, is_category: bool
) -> tuple[Reading, Spelling | None]:
    text, after = numbers.trimmed(value), spelling
    if is_category:
        found = legacy.named_category(text) if spelling.is_legacy else texts.named_category(text)
    else:
        found, after = (legacy.read if spelling.is_legacy else texts.read)(text, spelling)
    return found, _changed(found, spelling, after)


# A row is read to predict it and again to learn it, and categories recur.
_cached_text = functools.lru_cache(4096)(_read_text)


def _read_object(
    value: Any, what: str, spelling: Spelling, is_category: bool
) -> tuple[Reading, Spelling]:
    if type(value) is float or type(value) is int:
        return _read_number(value, what, spelling, is_category), spelling
    if type(value).__name__ in numbers.MISSING_TYPES or (
        isinstance(value, np.datetime64 | np.timedelta64) and np.isnat(value)
    ):
        return BLANK, spelling
    if (name := _identifier(value)) is not None:
        return Reading(category=readings.short(name)) if name else BLANK, spelling
    if isinstance(value, timedelta | np.timedelta64):
        seconds = _seconds(value, what)
        name = readings.name_of_number(seconds)
        return Reading(category=name) if is_category else Reading(seconds), spelling
    if isinstance(value, time) or times.as_date(value):
        return (
            (Reading(category=str(value)), spelling) if is_category else _read_time(value, spelling)
        )
    if type(value).__name__ == "Interval" and hasattr(value, "mid"):
        middle = math.nan if is_category else numbers.convert(value.mid)
        is_finite = isinstance(middle, float) and math.isfinite(middle)
        return Reading(
            float(middle) if is_finite else math.nan, readings.short(str(value))
        ), spelling
    if (fields := tables.fields_of(value)) is not None:
        parts = tuple((readings.short(f".{key}"), part) for key, part in fields.items())
        return Reading(fields=parts), spelling
    if (items := lists.items_of(value)) is not None:
        return lists.read(items, what, spelling, is_category, as_category)
    return _read_number(value, what, spelling, is_category), spelling


def _read_number(value: Any, what: str, spelling: Spelling, is_category: bool) -> Reading:
    is_whole = isinstance(value, int | np.integer) and abs(int(value)) < 10**readings.LONGEST_TEXT
    if is_whole and is_category:
        return Reading(category=str(int(value)))  # a long id would lose digits as a float
    if math.isnan(number := numbers.number(value, what)):
        return BLANK
    if is_category:
        return Reading(category=readings.name_of_number(number))
    if spelling.is_legacy:
        return Reading(number)
    return (
        texts.read_whole(str(int(value)), spelling)
        if is_whole
        else texts.read_number(number, spelling)
    )


def _read_time(value: Any, spelling: Spelling) -> tuple[Reading, Spelling]:
    if spelling.is_legacy:
        return Reading(moment=times.moment_of_object(value)), spelling._replace(has_dates=True)
    if times.is_period(value):
        return texts.read(times.as_text(value), spelling._replace(has_dates=True))
    if day := times.as_date(value):
        return texts.read_day(day, spelling)
    seconds = 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    return texts.read_clock(seconds, times.moment_of_object(value), spelling), spelling


def _seconds(value: timedelta | np.timedelta64, what: str) -> float:
    try:
        return float(value / np.timedelta64(1, "s"))
    except (TypeError, OverflowError):
        raise ValueError(
            f"{what} is {numbers.show(value)}, which has no fixed length. Pass its seconds."
        ) from None


def _identifier(value: Any) -> str | None:
    """The name of an object that stands for something, and has no size."""
    if isinstance(value, enum.Enum):
        return value.name or str(value)
    if isinstance(value, bytes | bytearray | memoryview):
        try:
            return bytes(value).decode()
        except UnicodeDecodeError:
            return bytes(value).hex()
    is_known = isinstance(value, _IDENTIFIERS) or type(value).__name__ in _FOREIGN_IDENTIFIERS
    return str(value) if is_known else None
