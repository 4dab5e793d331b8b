"""Warnings of records that a model can use, but probably not as their author meant."""

import difflib
import re
from collections.abc import Hashable, Iterable
from itertools import compress
from typing import Any

from flhstream._input import numbers
from flhstream._records.encoder import ROWS_BEFORE_CHECK, Column, Encoder
from flhstream._records.slots import VISITS

_KINDS = ("numbers", "text", "dates")
_DATES_BEFORE_WARNING = 200
_ROWS_TO_KNOW_NAMES = 10
_LEAST_LIKENESS = 0.85
_SERIAL_DATES = (32_874, 54_789)  # a spreadsheet's days of 1990 and 2050
_NAME_OF_A_DATE = re.compile(r"date|time|day|when|stamp|(^|[\W_])(at|on|dt|ts)$", re.I)


def kinds_of(column: Column) -> list[str]:
    has_numbers = column.number >= 0 and not column.calendar
    has_text = column.text and column.spelling.has_text
    return list(compress(_KINDS, (has_numbers, has_text, column.calendar)))


def mixed_kinds(column: Column, before: list[str]) -> str | None:
    new = [kind for kind in kinds_of(column) if kind not in before]
    if len(before) != 1 or not new:
        return None
    kinds = " and ".join(sorted([*before, *new], key=_KINDS.index))
    return (
        f"{column.what} holds {kinds}. Each is learned in its own way; name it in "
        "categories= if all are categories."
    )


def unsettled_dates(column: Column) -> str | None:
    if column.unsettled_dates != _DATES_BEFORE_WARNING:
        return None
    return (
        f"no date in {column.what} has shown whether the day or the month comes first, so neither "
        "is used. Write them as 2024-12-31."
    )


def misspelt_categories(
    schema: Encoder, record: dict[Any, Any], fresh: Iterable[Hashable]
) -> str | None:
    """For a new column whose name is close to one in `categories`."""
    unseen = [name for name in _unseen_categories(schema) if name not in record]
    for name in sorted(fresh, key=str) if unseen else ():
        if name not in schema.categories and (meant := _look_alike(name, unseen)) is not None:
            return f"categories= names {meant!r}, but the records have {name!r}."
    return None


def misspelt_column(schema: Encoder, record: dict[Any, Any]) -> str | None:
    """For a new name that is an absent column's, but for its case or punctuation."""
    new = [name for name, v in record.items() if name not in schema.index and v is not None]
    absent = {_letters(name): name for name in schema.index if name not in record} if new else {}
    for name in new if schema.rows >= _ROWS_TO_KNOW_NAMES else ():
        if _letters(name) in absent and (meant := absent[_letters(name)]) in _usual(schema):
            return f"the model has learned {meant!r}, but this record has {name!r} in its place."
    return None


def likely_mistakes(schema: Encoder) -> list[str]:
    """Once the first rows have been learned."""
    messages = [
        f"categories= names {name!r}, which none of the first {ROWS_BEFORE_CHECK} records has a "
        "value for. Check its spelling."
        for name in _unseen_categories(schema)
        if _look_alike(name, schema.index.keys() - schema.categories) is None
    ]
    return messages + [
        f"{column.what} may hold a spreadsheet's dates, such as {column.extent[1]:.0f}, and is "
        "read only as a number. To use its weekday, month and hour, pass it as dates."
        for column in schema.numeric
        if not schema.is_fixed and _may_be_serial_dates(column)
    ]


def strangers(schema: Encoder, record: dict[Any, Any]) -> str | None:
    """A record of which no name is known is usual among sparse ones, and otherwise a mistake."""
    usual = _usual(schema)
    if schema.rows < _ROWS_TO_KNOW_NAMES or not usual or all(v is None for v in record.values()):
        return None
    return (
        f"the model knows none of this record's names, {numbers.show(list(record))}. It has "
        f"learned {numbers.show(usual)}."
    )


def _usual(schema: Encoder) -> list[Hashable]:
    """The names that most records have had."""

    def is_usual(column: Column) -> bool:
        count, low, high, _ = column.extent
        if column.text and column.number < 0:
            blank = column.text.slots.get(None)
            blanks = 0 if blank is None else schema.usage_array[blank, VISITS]
            count = schema.rows - column.text.since - blanks
        return 2 * count > schema.rows and (low, high) != (1, 1)

    return [column.name for column in schema.columns if is_usual(column)]


def _look_alike(name: Hashable, others: Iterable[Hashable]) -> Hashable | None:
    by_letters = {_letters(other): other for other in sorted(others, key=repr)}
    found = difflib.get_close_matches(_letters(name), by_letters, 1, _LEAST_LIKENESS)
    return by_letters[found[0]] if found else None


def _unseen_categories(schema: Encoder) -> list[Hashable]:
    return sorted((name for name in schema.categories if name not in schema.index), key=repr)


def _letters(name: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def _may_be_serial_dates(column: Column) -> bool:
    _, low, high, keeps_rising = column.extent
    is_in_range = _SERIAL_DATES[0] <= low < high <= _SERIAL_DATES[1]
    is_likely = keeps_rising or _NAME_OF_A_DATE.search(str(column.name))
    return is_in_range and bool(is_likely) and not (column.calendar or column.spelling.has_text)
