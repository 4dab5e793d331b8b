"""The grammar of durations and of numbers with a unit, and conversion between units."""

import re
import zlib
from typing import NamedTuple


def _family(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


# Time has two families, so that the units beside an "m" say whether it is minutes or months.
_SPANS = _family(
    {"second": 1, "d day": 86400, "w wk week": 604800} | {"month": 2629800, "year": 31557600}
)
_CLOCK = _SPANS | _family(
    {"ns": 1e-9, "us µs μs": 1e-6, "ms msec millisecond": 1e-3, "s sec": 1}
    | {"m min minute": 60, "h hr hour": 3600}
)
_CALENDAR = _SPANS | _family({"m M mo": _SPANS["month"], "y yr": _SPANS["year"]})
_MULTIPLES = _family(
    {"k K thousand": 1e3, "m M mn million": 1e6, "B bn billion": 1e9, "T trillion": 1e12}
)
_BYTES = _family(
    {"B byte": 1}
    | {f"{prefix}b": 1000.0**power for power, prefix in enumerate("kmgtp", 1)}
    | {f"{prefix}ib": 1024.0**power for power, prefix in enumerate("kmgtp", 1)}
)
_CELSIUS, _FAHRENHEIT = "°C degc celsius", "°F degf fahrenheit"
_ZEROS = _family({_CELSIUS: 273.15, _FAHRENHEIT: 459.67 * 5 / 9})  # in kelvins
_TEMPERATURES = _family({f"{_CELSIUS} K kelvin": 1, _FAHRENHEIT: 5 / 9})
# A saved column knows its families by their places here, so a new one goes at the end.
_FAMILIES: tuple[dict[str, float], ...] = (
    {},  # any other unit, which converts only to itself
    _CLOCK,
    _CALENDAR,
    _MULTIPLES,
    _BYTES,
    _family(
        {"mcg µg μg": 1e-6, "mg": 1e-3, "g gram": 1, "kg kilo kilogram": 1e3, "t tonne": 1e6}
        | {"oz ounce": 28.349523125, "lb pound": 453.59237}
    ),
    _family(
        {"mm": 1e-3, "cm": 1e-2, "m metre meter": 1, "km kilometre kilometer": 1e3}
        | {"in inch inche": 0.0254, "ft foot feet": 0.3048, "yd yard": 0.9144, "mi mile": 1609.344}
    ),
    _family({"ml cc": 1, "cl": 10, "dl": 100, "l L litre liter": 1000}),
    _family({"mW": 1e-3, "W watt": 1, "kw": 1e3, "MW": 1e6, "gw": 1e9}),
    _family({"wh": 1, "kwh": 1e3, "MWh": 1e6, "gwh": 1e9}),
    _family({"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}),
    _family({"bps": 1, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}),
    _family({"km/h kph kmh": 1, "m/s": 3.6, "mph": 1.609344, "knot": 1.852}),
    _TEMPERATURES,
    _family(
        {"m² m2 sqm sqmetre sqmeter": 1, "km² km2 sqkm": 1e6, "ha hectare": 1e4}
        | {"ft² ft2 sqft sqfoot sqfeet": 0.3048**2, "sqyd sqyard": 0.9144**2}
        | {"acre": 4046.8564224, "mi² sqmi sqmile": 1609.344**2}
    ),
)
_OTHER, _TIMES, _ABSOLUTE = 0b1, 0b110, 0b1110  # sets of families, a bit for each
_MEMBERS = {
    name: sum(1 << i for i, family in enumerate(_FAMILIES) if name in family)
    for family in _FAMILIES
    for name in family
}

_QUANTITY = re.compile(
    r"(?P<mark>[<>]=?|[≤≥~≈])? ?(?P<number>[+-]?[$€£¥]?[.,]?[0-9](?:[0-9.,'_ ]*[0-9])?%?)"
    r"(?P<plus>\+)?(?P<gap> ?)(?:(?P<unit>°(?: ?[CFcf])?|[℃℉]|(?:k?m|ft)2"
    r"|(?:[^\W\d_]{1,12}\.? )?[^\W\d_]{1,12}(?:/[a-zA-Z]{1,4})?)\.?)?"
)
_DEGREES = re.compile(r"(?:[°º]|deg(?:rees?)?\.?) ?([cf])(?:elsius|ahrenheit)?", re.I)
_SQUARE = re.compile(r"^square ", re.I)
_FRACTION = r"\d+(?:[.,]\d+)?"
_STOPWATCH = re.compile(
    r"(?P<sign>[+-]?)(?:(?P<days>\d+)(?: days?,? \+?|[.-](?=\d\d:\d\d:)))?"
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?",
    re.A,
)
_ISO_DURATION = re.compile(
    rf"-?P(?:(?:({_FRACTION})Y)?(?:({_FRACTION})M)?(?:({_FRACTION})W)?(?:({_FRACTION})D)?)"
    rf"(?:T(?:({_FRACTION})H)?(?:({_FRACTION})M)?(?:({_FRACTION})S)?)?",
    re.A,
)
_ISO_SECONDS = (_CALENDAR["y"], _CALENDAR["mo"], *(_CLOCK[unit] for unit in "wdhms"))
_TERM = re.compile(r"(\d+(?:\.\d+)?) ?([a-zµ]+)(?:, | and | )?", re.A)
_TERMS = re.compile(rf"-?(?:{_TERM.pattern}){{2,7}}", re.A)


class Quantity(NamedTuple):
    number: str
    unit: str
    """Empty for a number that only has a mark, such as "<0.5"."""


class Scale(NamedTuple):
    """What a column's numbers are measured in. Both are 0 until it has had a unit."""

    families: int = 0
    """A bit for each family that it may be of: "3m" could be metres, minutes or millions."""
    unit: int = 0
    """The checksum of its first unit. 0 for seconds, and for multiples such as "k"."""

    @property
    def is_time(self) -> bool:
        return bool(self.families) and not self.families & ~_TIMES

    def takes(self, unit: str) -> bool:
        """Whether the unit is of its family, as any is before the first."""
        shared = _MEMBERS.get(unit, _OTHER) & self.families
        return self.is_in(unit) if shared == _OTHER else bool(shared) or not self.families

    def is_in(self, unit: str) -> bool:
        return _checksum(unit) == self.unit


def quantity(text: str) -> Quantity | None:
    """For text such as "64GB", "3 rooms", "900 sq ft", "<0.5" or "65+"."""
    if not (found := _QUANTITY.fullmatch(text)):
        return None
    number, unit = found["number"].replace("_", ""), found["unit"]
    if not unit:
        is_grouped = re.fullmatch(r"\d{1,3}(_\d{3})+", text)
        return Quantity(number, "") if found["mark"] or found["plus"] or is_grouped else None
    if unit in ("℃", "℉") or (found["gap"] and unit in ("C", "F")):  # "12C" is a seat
        unit = "°C" if unit in "℃C" else "°F"
    if degrees := _DEGREES.fullmatch(unit):
        return Quantity(number, f"°{degrees[1].upper()}")
    name = _name_of(_SQUARE.sub("sq", unit).replace(".", "").replace(" ", ""))
    if name == "m" and number[0] in "$€£¥":
        name = "million"
    is_word = found["gap"] and unit.islower()  # and so not the letters of a code, as in "4WD"
    return Quantity(number, name) if name in _MEMBERS or is_word or "°" in unit else None


def _name_of(unit: str) -> str:
    """In lower case and singular, unless that could make it another unit."""
    if unit in _MEMBERS or len(unit) == 1:
        return unit
    lower = unit.lower()
    return lower if lower in _MEMBERS or len(lower) < 3 else lower.removesuffix("s")


def convert(number: float, unit: str, scale: Scale) -> tuple[float | None, Scale]:
    """The number on a scale that takes its unit, and the new scale.

    The number is None if the unit could be two of that scale, as "m" can beside days.
    """
    members = _MEMBERS.get(unit, _OTHER)
    if not scale.families:
        is_absolute = not members & ~_ABSOLUTE
        if unit in ("M", "B", "K"):  # months, bytes or kelvins only beside others of their family
            is_absolute, members = True, 1 << _FAMILIES.index(_MULTIPLES)
        scale = Scale(members, 0 if is_absolute else _checksum(unit))
    if (shared := members & scale.families) == _OTHER:
        return number, scale
    families = [family for i, family in enumerate(_FAMILIES) if shared >> i & 1]
    first = _NAMES.get(scale.unit, "")
    if families == [_TEMPERATURES] and unit != first:
        number += (_ZEROS.get(unit, 0) - _ZEROS.get(first, 0)) / _TEMPERATURES[unit]
    sizes = {family[unit] / family.get(first, 1) for family in families}
    return (number * sizes.pop(), Scale(shared, scale.unit)) if len(sizes) == 1 else (None, scale)


def _checksum(unit: str) -> int:
    return zlib.crc32(unit.encode())


_NAMES = {_checksum(name): name for name in _MEMBERS}


def duration(text: str) -> tuple[float, str] | None:
    """The seconds of "00:12:30", "39:18", "1 days 02:03:04", "1h30m" or "PT12M30S".

    With them comes the name of the second in the families that the text may be of.
    """
    sign = -1 if text.startswith("-") else 1
    if found := _STOPWATCH.fullmatch(text):
        seconds = 60.0 * int(found["first"]) + int(found["second"])
        if found["third"] or found["days"]:
            seconds = 60 * seconds + int(found["third"] or 0)
        seconds += _float(found["fraction"])
        # Python and pandas put the sign on the days alone: "-1 days +23:00:00" is an hour ago.
        return sign * 86400 * _float(found["days"]) + (1 if "day" in text else sign) * seconds, "s"
    if (found := _ISO_DURATION.fullmatch(text)) and found.lastindex:
        if "T" not in text and found.lastindex < 4:
            return None  # "P2M" and "P45W" are more often codes
        pairs = zip(found.groups(), _ISO_SECONDS, strict=True)
        return sign * sum(_float(number) * size for number, size in pairs), "second"
    if _TERMS.fullmatch(text):
        terms = [(float(number), _name_of(unit)) for number, unit in _TERM.findall(text)]
        for family, second in (_CLOCK, "s"), (_CALENDAR, "second"):
            sizes = [family.get(unit, 0) for _, unit in terms]
            if all(sizes) and sizes == sorted(set(sizes), reverse=True):
                return sign * sum(number * family[unit] for number, unit in terms), second
    return None


def _float(digits: str | None) -> float:
    return float(digits.replace(",", ".")) if digits else 0.0
