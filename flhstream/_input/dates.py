"""The spellings of dates and times of day. `times.py` makes moments and instants of them."""

import re
from datetime import date
from typing import Any, NamedTuple

UNSETTLED, DAY_FIRST, MONTH_FIRST = 0, 1, 2
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
USUAL_YEARS = range(1700, 2200)
# The first of the hundred years that two digits stand for. Features are often dates of birth.
FIRST_YEAR_OF_TIMES, FIRST_YEAR_OF_FEATURES = 1969, 1940
EPOCH_DAY = date(1970, 1, 1).toordinal()

Parts = dict[str, Any]  # the groups of a pattern

_LONGEST = 100
# Ids seldom recur, so no cache spares them the trial of every pattern.
_HEXADECIMAL_ID = re.compile(r"[0-9a-f]{10,}|[0-9a-f-]{36}", re.I | re.A)
_MONTH_NUMBERS = {
    name[:length].lower(): number for number, name in enumerate(MONTHS, 1) for length in (3, 4, 9)
}
_ZONE = (
    r"\s*(?P<zone>z|[a-z]{1,4}t|utc)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours_ahead>\d\d?)(?::?(?P<minutes_ahead>\d\d))?(?:\[[\w/+-]+\])?)?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_BASIC_CLOCK = (
    r"(?P<hour>[01]\d|2[0-3])[-.]?(?P<minute>[0-5]\d)"
    rf"(?:[-.]?(?P<seconds>[0-5]\d(?:[.,]\d+)?))?{_ZONE}"
)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*(?:,\s*| ))?"
_BASIC_DAY = rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
_YEAR_FIRST = r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)"
_COMMON_DAYS = (
    _YEAR_FIRST,
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -]{_NAME}\.?,?[ -](?P<year>\d{{4}}|\d\d)",
    rf"{_NAME}\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
)
_MONTH = rf"{_YEAR}-(?P<month>0[1-9]|1[0-2])"
_RARER_DAYS = (
    rf"(?P<day>\d\d?)(?P<gap>[/.]?){_NAME}(?P=gap)(?P<year>\d{{4}}|\d\d)",  # Apache, SAS
    rf"{_NAME}(?:[-/]| +)(?P<day>\d\d?)[-/ ](?P<year>\d{{4}})",
    rf"{_YEAR}[-/ ]{_NAME}[-/ ](?P<day>\d\d?)",
    rf"{_YEAR}:(?P<month>\d\d):(?P<day>\d\d)(?= )",  # Exif
    rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    rf"{_YEAR}-?W(?P<week>[0-5]\d)-?(?P<day>[1-7])",
    rf"{_BASIC_DAY}(?=[ t])",  # without a clock, these digits are a number
)
_LOGGED_CLOCK = rf"{_CLOCK}(?: [a-z]{{3,5}}| \([a-z ]+\))?"  # Go and JavaScript add the zone's name
_OTHERS = (
    # ctime, and syslog, which leaves out the year.
    rf"{_WEEKDAY}{_NAME} +(?P<day>\d\d?) {_CLOCK}(?: (?P<year>\d{{4}}))?",
    rf"{_BASIC_DAY}[t_ -]{_BASIC_CLOCK}",
    rf"{_YEAR_FIRST}[t_ -]{_BASIC_CLOCK}",
    rf"{_NAME}\.?,?[ /-]?{_YEAR}",
    rf"{_YEAR}[ /-]{_NAME}",
    rf"{_YEAR}(?:/|-?M)(?P<month>0[1-9]|1[0-2])",
    rf"(?P<month>0[1-9]|1[0-2])/{_YEAR}",
    rf"{_YEAR}[ /-]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4])[ /-]?{_YEAR}",
    rf"{_YEAR}-?W(?P<week>[0-5]\d)",
)


def _compiled(*patterns: str) -> tuple[re.Pattern[str], ...]:
    return tuple(re.compile(pattern, re.I | re.A) for pattern in patterns)


# Models saved by earlier releases learned with these alone, so a new spelling goes below.
COMMON_SPELLINGS = _compiled(
    *(rf"{_WEEKDAY}{day}(?:(?:t|,?\s+){_CLOCK})?" for day in (*_COMMON_DAYS, _MONTH)), _CLOCK
)
SPELLINGS = COMMON_SPELLINGS + _compiled(
    *(
        rf"\[?{_WEEKDAY}{day}(?:(?:[t:_]|,? at | - |,?\s+){_LOGGED_CLOCK})?\]?"
        for day in (*_COMMON_DAYS, *_RARER_DAYS)
    ),
    *(rf"\[?{other}\]?" for other in _OTHERS),
)


class Written(NamedTuple):
    """What text says of a date and a time of day."""

    day: date | None
    """The first, for a week, month or quarter. None without a year, or if the order is in doubt."""
    month: int | None
    hour: int | None
    order: int | None
    """For day and month as numbers: which of them this text shows to come first."""
    parts: Parts

    @property
    def is_one_day(self) -> bool:
        return "day" in self.parts or "first" in self.parts

    @property
    def has_clear_zone(self) -> bool:
        """A zone's name alone, such as CST, can stand for several."""
        zone = (self.parts.get("zone") or "z").lower()
        return zone in ("z", "ut", "utc", "gmt") or bool(self.parts["sign"])

    def on_the_clock(self) -> int:
        """The microseconds since its own midnight."""
        minutes = 60 * (self.hour or 0) + int(self.parts.get("minute") or 0)
        seconds = self.parts.get("seconds") or "00"
        return 60_000_000 * minutes + int(seconds[:2] + seconds[3:9].ljust(6, "0"))

    def microseconds(self) -> int:
        """Since the epoch, for text that has a day. Without an offset, its clock is UTC."""
        assert self.day
        get = self.parts.get
        ahead = 60 * int(get("hours_ahead") or 0) + int(get("minutes_ahead") or 0)
        minutes = 1440 * (self.day.toordinal() - EPOCH_DAY) + (
            ahead if get("sign") == "-" else -ahead
        )
        return 60_000_000 * minutes + self.on_the_clock()


def match(text: str, spellings: tuple[re.Pattern[str], ...] = SPELLINGS) -> Parts | None:
    """None unless the text is spelled as a date or a time of day."""
    if len(text) <= _LONGEST and not _HEXADECIMAL_ID.fullmatch(text):
        for pattern in spellings:
            if found := pattern.fullmatch(text):
                return found.groupdict()
    return None


def could_be_code(parts: Parts) -> bool:
    """Whether versions or codes are spelled so too: 1.2.10, 2024.1.3, 10-11-12, 4711-01-02."""
    year, mark = parts.get("year"), parts.get("mark")
    if not year or parts.get("hour"):
        return False
    if len(year) == 2:
        return mark in (".", "-") or parts.get("gap") == ""
    if mark is None and parts.get("month") and "day" not in parts:
        return int(parts["month"]) == (int(year) + 1) % 100  # a season, such as 2011-12
    return int(year) not in USUAL_YEARS or (mark == "." and "first" not in parts)


def resolve(parts: Parts, order: int, first_year: int = FIRST_YEAR_OF_TIMES) -> Written:
    """ValueError if there is no such date or time.

    `order` says whether the day or the month comes first, for text that does not show it.
    """
    hour, shown = _hour(parts), None
    month = _MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else None
    day = int(parts.get("day", 1))
    if not parts.get("year"):
        if month:
            date(2000, month, day)  # a leap year has every day
        return Written(None, month, hour, None, parts)
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = first_year + (year - first_year) % 100
    if "week" in parts:
        found = date.fromisocalendar(year, int(parts["week"]), day)
        return Written(found, found.month, hour, None, parts)
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["second"])
        shown = DAY_FIRST if day > 12 else MONTH_FIRST if month > 12 else UNSETTLED
        if (shown or order) == MONTH_FIRST:
            day, month = month, day
        elif not (shown or order or day == month):
            date(year, month, day)
            return Written(None, None, hour, shown, parts)
    elif month is None:
        month = 3 * int(parts["quarter"]) - 2 if "quarter" in parts else int(parts["month"])
    return Written(date(year, month, day), month, hour, shown, parts)


def _hour(parts: Parts) -> int | None:
    if not parts.get("hour"):
        return None
    hour, half = int(parts["hour"]), parts.get("half")
    if hour > (12 if half else 24):
        raise ValueError(f"no day has the hour {hour}")
    return hour % 12 + 12 * (half in "pP") if half else hour
