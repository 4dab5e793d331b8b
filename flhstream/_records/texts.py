"""The readings of text and of numbers, given what their column has held so far.

Text comes trimmed. Each reader returns the column's spelling after the value, or None if the text
is not of its kind.
"""

import math
import re
from datetime import date

from flhstream._input import dates, numbers, times, units
from flhstream._records import readings
from flhstream._records.readings import BLANK, Reading, Spelling, UnreadableError

Result = tuple[Reading, Spelling]

# How missing values print. Unlike "NA" and "None", these are nobody's name for a category.
_BLANKS = frozenset(("", "nan", "NaN", "NaT", "<NA>", "0000-00-00", "0000-00-00 00:00:00"))
_DIGIT = re.compile(r"[0-9]")
_WHOLE = re.compile(r"-?[1-9][0-9]*")
_HUNDREDS = re.compile(r"(?!100|999)[1-9][0-9][0-9]")  # those two may be a cap or a code
_PADDED = re.compile(r"0[0-9]+")
# Programs write an exponent with a sign or after a point. Hexadecimal ids have neither.
_BARE_EXPONENT = re.compile(r"[0-9]+[eE][0-9]+")
_BYTE = r"(?:25[0-5]|2[0-4][0-9]|1?[0-9]?[0-9])"
_IP_ADDRESS = re.compile(rf"{_BYTE}(?:\.{_BYTE}){{3}}")
_SEPARATOR = re.compile(r"[\s,;|]")
_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)?")
_LONGEST_WORD, _LONGEST_SENTENCE = 40, 4096
_EARLY_YEARS, _LATE_YEARS = range(20), range(90, 100)  # counted from the first year of features
_LARGEST_CODE = 10**19  # among categories, a whole number beyond 64 bits is no quantity


def read(text: str, spelling: Spelling) -> Result:
    if day := times.from_iso(text):
        return read_day(day, spelling)
    lower = text.lower()
    if text in _BLANKS or (lower in readings.MISSING_WORDS and not spelling.has_text):
        return BLANK, spelling
    if lower in readings.TRUTHS:
        return read_number(readings.TRUTHS[lower], spelling), spelling
    found = None
    if _DIGIT.search(text) and (len(text) <= readings.LONGEST_TEXT or numbers.is_number(text)):
        if _is_id(text, spelling):
            return category(text), spelling
        found = (
            _read_digits(text, spelling)
            or _read_duration(text, spelling)
            or _read_date(text, spelling)
            or _read_quantity(text, spelling)
        )
    return found or (category(text), spelling)


def category(text: str, number: float = math.nan) -> Reading:
    return Reading(number, readings.short(text), None, _words(text))


def named_category(text: str) -> Reading:
    """In a column that is known to hold categories."""
    return (
        BLANK
        if text in _BLANKS
        else Reading(math.nan, readings.name_of_text(text), None, _words(text))
    )


def read_number(number: float, spelling: Spelling) -> Reading:
    """Among categories a whole number may be a code, and among dates any may be a date."""
    is_code = spelling.has_text and number % 1 == 0 and abs(number) < _LARGEST_CODE
    name = str(int(number)) if is_code else None
    if spelling.has_dates and (day := times.from_number(number)):
        return Reading(times.days_of(day), name, times.moment_of(day))
    return Reading(number, name)


def read_whole(digits: str, spelling: Spelling) -> Reading:
    """The same for a whole number that may have more digits than a float keeps."""
    number = float(digits)
    if spelling.has_text and abs(number) >= _LARGEST_CODE:
        return category(digits)
    found = read_number(number, spelling)
    return found._replace(category=digits) if spelling.has_text else found


def read_day(day: date, spelling: Spelling) -> Result:
    after = spelling if spelling.has_dates else spelling._replace(has_dates=True)
    return Reading(times.days_of(day), None, times.moment_of(day)), after


def read_clock(seconds: float, moment: times.Moment | None, spelling: Spelling) -> Reading:
    """A duration or a time of day. Among dates its seconds would be taken for days."""
    return Reading(math.nan if spelling.has_dates and moment else seconds, None, moment)


def read_dressed(text: str, spelling: Spelling) -> tuple[float, Spelling] | None:
    """The first value that proves a decimal mark settles it for those that could have either."""
    if not (found := numbers.dressed(text)):
        return None
    if "," in found.digits and _is_in_doubt(found, spelling):
        raise UnreadableError(numbers.AMBIGUOUS)
    return _with_mark(found, note_grouping(found, spelling))


def note_grouping(found: numbers.Dressed, spelling: Spelling) -> Spelling:
    """No one format writes both "950" and "1.200", unless its points separate thousands."""
    if spelling.decimal_mark or found.is_english:
        return spelling
    if is_hundreds(found.digits):
        spelling = spelling._replace(has_hundreds=True)
    elif _is_in_doubt(found, spelling) and "." in found.digits and found.digits.endswith("0"):
        spelling = spelling._replace(has_padded_group=True)
    is_grouped = spelling.has_hundreds and spelling.has_padded_group
    return spelling._replace(decimal_mark=numbers.COMMA) if is_grouped else spelling


def is_hundreds(digits: str) -> bool:
    return bool(_HUNDREDS.fullmatch(digits))


def _is_in_doubt(found: numbers.Dressed, spelling: Spelling) -> bool:
    is_known = found.mark or spelling.decimal_mark or found.is_english
    return not is_known and found.with_point != found.with_comma


def _with_mark(found: numbers.Dressed, spelling: Spelling) -> tuple[float, Spelling]:
    """While the mark is in doubt, it is taken for a point."""
    if _is_in_doubt(found, spelling):
        has_euros = spelling.has_guessed_euros or found.is_in_euros
        spelling = spelling._replace(has_guessed_point=True, has_guessed_euros=has_euros)
    elif found.mark and not spelling.decimal_mark:
        spelling = spelling._replace(decimal_mark=found.mark)
    return found.with_mark(spelling.decimal_mark), spelling


def is_time_or_code(text: str) -> bool:
    """Whether it can be a date, a time of day, a duration, or digits that are a code."""
    if times.from_iso(text) or _PADDED.fullmatch(text):
        return True
    if len(text) > readings.LONGEST_TEXT:
        return False
    if numbers.is_number(text):
        return bool(_WHOLE.fullmatch(text)) and _loses_digits(text)
    if parts := dates.match(text):
        try:
            return bool(dates.resolve(parts, times.UNSETTLED))
        except ValueError:
            pass
    found = _read_duration(text, Spelling()) or _read_quantity(text, Spelling())
    return found is not None and _scale(found[1]).is_time


def _words(text: str) -> tuple[str, ...]:
    if not _SEPARATOR.search(text):
        return ()
    words = _WORD.findall(text[:_LONGEST_SENTENCE].lower())[: readings.MOST_WORDS]
    is_sentence = sum(not word.isdigit() for word in words) > 1  # as "order 5834" is not
    return tuple(word[:_LONGEST_WORD] for word in words) if is_sentence else ()


def _is_id(text: str, spelling: Spelling) -> bool:
    """Whether it only looks like a number."""
    if _BARE_EXPONENT.fullmatch(text):
        return spelling.has_text or bool(_PADDED.match(text))
    return spelling.decimal_mark != numbers.COMMA and bool(_IP_ADDRESS.fullmatch(text))


def _loses_digits(whole: str) -> bool:
    return len(whole) > 15 and f"{float(whole):.0f}" != whole


def _read_digits(text: str, spelling: Spelling) -> Result | None:
    if _WHOLE.fullmatch(text):
        spelling = spelling._replace(has_text=True) if _loses_digits(text) else spelling
        if spelling.has_guessed_point and (whole := numbers.dressed(text)):
            spelling = note_grouping(whole, spelling)
        return read_whole(text, spelling), spelling
    if _PADDED.fullmatch(text):
        return category(text, float(text) if float(text) < _LARGEST_CODE else math.nan), spelling
    if numbers.is_number(text) and ("." not in text or spelling.decimal_mark == numbers.POINT):
        number = float(text)
    elif found := read_dressed(text, spelling):
        number, spelling = found
    else:
        return None
    return category(text) if math.isinf(number) else read_number(number, spelling), spelling


def _scale(spelling: Spelling) -> units.Scale:
    return units.Scale(spelling.unit_families, spelling.unit)


def _convert(number: float, unit: str, spelling: Spelling) -> tuple[float, Spelling]:
    """A column has two scales, as its first unit may be a stray. Any other unit is dropped."""
    converted: float | None = number
    if (scale := _scale(spelling)).takes(unit):
        converted, scale = units.convert(number, unit, scale)
        spelling = spelling._replace(unit_families=scale.families, unit=scale.unit)
    elif (scale := units.Scale(spelling.other_families, spelling.other_unit)).takes(unit):
        converted, scale = units.convert(number, unit, scale)
        spelling = spelling._replace(other_families=scale.families, other_unit=scale.unit)
    return math.nan if converted is None else converted, spelling


def _read_duration(text: str, spelling: Spelling) -> Result | None:
    if not (duration := units.duration(text)):
        return None
    number, spelling = _convert(*duration, spelling)
    try:
        moment = times.moment_of_text(text, times.UNSETTLED)
    except ValueError:
        moment = None
    found = read_clock(number, moment, spelling)
    if spelling.has_text or math.isnan(number):
        found = found._replace(category=text, words=_words(text))
    return found, spelling


def _read_quantity(text: str, spelling: Spelling) -> Result | None:
    if not (quantity := units.quantity(text)):
        return None
    if not (found := numbers.dressed(quantity.number)):
        return None
    unit, scale = quantity.unit, _scale(spelling)
    # A time with one unit is a category, so a scale of time without text comes of durations.
    is_duration = scale.is_time and not spelling.has_text and unit and scale.takes(unit)
    if unit and _scale(_convert(0, unit, spelling)[1]).is_in(unit):
        spelling = note_grouping(found, spelling)  # "950 g" says nothing of "1.200 kg"
    number, spelling = _with_mark(found, spelling)
    if unit:
        number, spelling = _convert(number, unit, spelling)
    if is_duration and not math.isnan(number):
        return Reading(number), spelling
    return category(text, number), spelling


def _note_century(year: str, spelling: Spelling) -> Spelling:
    place = (int(year) - dates.FIRST_YEAR_OF_FEATURES) % 100
    return spelling._replace(
        has_early_years=spelling.has_early_years or place in _EARLY_YEARS,
        has_late_years=spelling.has_late_years or place in _LATE_YEARS,
    )


def _read_date(text: str, spelling: Spelling) -> Result | None:
    if not (parts := dates.match(text)):
        return None
    could_be_code = dates.could_be_code(parts)
    try:
        order = spelling.date_order or spelling.hinted_order
        written = dates.resolve(parts, order, dates.FIRST_YEAR_OF_FEATURES)
    except ValueError as error:
        if spelling.has_dates and not could_be_code:
            raise UnreadableError(f"no date or time: {error}") from None
        return None
    found = Reading(times.days_of(written), None, times.moment_of(written))
    if "year" not in parts:
        return read_clock(written.on_the_clock() / 1e6, found.moment, spelling), spelling
    is_padded = len(text) >= len("01.02.24")  # as versions seldom are
    if len(parts["year"] or "") == 2 and (is_padded or not could_be_code):
        spelling = _note_century(parts["year"], spelling)
    if not could_be_code:
        readings.check_order(written.order, spelling.date_order)
        order = written.order or spelling.date_order
        return found, spelling._replace(date_order=order, has_dates=True)
    if written.order and not spelling.hinted_order:
        spelling = spelling._replace(hinted_order=written.order)
    if spelling.has_dates and written.day:
        return found, spelling
    return found._replace(category=text) if written.day else category(text), spelling
