"""Text as earlier releases read it, for the columns of the models that they saved.

Each value has one reading. These rules must not change: those models learned with them.
"""

import math

from flhstream._input import numbers, times
from flhstream._records import readings
from flhstream._records.readings import BLANK, Reading, Spelling, UnreadableError


def read(text: str, spelling: Spelling) -> tuple[Reading, Spelling]:
    """For trimmed text."""
    lower = text.lower()
    if lower in readings.MISSING_WORDS:
        return BLANK, spelling
    if lower in readings.TRUTHS:
        return Reading(readings.TRUTHS[lower]), spelling
    has_digits = any(map(str.isdigit, text))
    if numbers.is_number(text) and (spelling.decimal_mark != numbers.COMMA or not has_digits):
        return _finite(float(text)), spelling
    is_short = len(text) <= readings.LONGEST_TEXT or numbers.is_number(text)
    found = has_digits and is_short and (_read_date(text, spelling) or _read_number(text, spelling))
    return found or (Reading(category=readings.short(text)), spelling)


def named_category(text: str) -> Reading:
    is_missing = text.lower() in readings.MISSING_WORDS
    return BLANK if is_missing else Reading(category=readings.name_of_text(text))


def _finite(number: float) -> Reading:
    if math.isinf(number):
        raise UnreadableError(numbers.INFINITE)
    return Reading(number) if number == number else BLANK


def _read_date(text: str, spelling: Spelling) -> tuple[Reading, Spelling] | None:
    try:
        moment = times.moment_of_text(text, spelling.date_order)
    except ValueError as error:
        if spelling.has_dates:
            raise UnreadableError(f"no date or time: {error}") from None
        return None
    if moment is None:
        return None
    readings.check_order(moment.order, spelling.date_order)
    order = moment.order or spelling.date_order
    return Reading(moment=moment), spelling._replace(date_order=order, has_dates=True)


def _read_number(text: str, spelling: Spelling) -> tuple[Reading, Spelling] | None:
    if not (found := numbers.dressed(text)):
        return None
    mark, has_comma = spelling.decimal_mark, "," in found.digits
    if found.mark and has_comma:
        spelling = spelling._replace(decimal_mark=found.mark)
    if not (found.mark or mark) and has_comma and not found.is_english:
        raise UnreadableError(numbers.AMBIGUOUS)
    return _finite(found.with_mark(mark)), spelling
