"""What the readers of values share: a value's readings, and what a column has held so far."""

import hashlib
import math
from typing import Any, NamedTuple

from flhstream._input import numbers, times

LONGEST_TEXT = 100
MOST_WORDS = 128
VARYING = -1  # as a column's `list_length`
TRUTHS = {"true": 1.0, "false": 0.0}
MISSING_WORDS = frozenset(
    (
        *("", "na", "n/a", "#n/a", "#na", "n.a.", "<na>", "nan", "nat", "null", "(null)", "none"),
        *("nil", "missing", "undefined", "\\n", "-", "--", "\u2013", "\u2014", "?", "."),
        *("#value!", "#div/0!", "#num!", "#ref!", "#null!", "#name?"),
    )
)


class Spelling(NamedTuple):
    """What a column has held so far. It is saved as a list, so a new field goes at the end."""

    date_order: int = times.UNSETTLED
    decimal_mark: int = numbers.UNSETTLED
    has_dates: bool = False
    """Whether it has had a date that could be nothing else."""
    has_text: bool = False
    """Whether it has had a category."""
    is_legacy: bool = False
    """Whether an earlier release saved it, so that it keeps that release's readings."""
    has_guessed_point: bool = False
    """Whether text such as "1.540" was read as 1.54 before any value showed the decimal mark."""
    hinted_order: int = times.UNSETTLED
    """The order shown by text that may be no date, such as "13.1.10". It is never enforced."""
    unit_families: int = 0
    unit: int = 0
    """These two are a `units.Scale`."""
    list_length: int = 0
    """That of the lists that are vectors, or `VARYING` if none are. 0 before the first."""
    run_length: int = 0
    run: int = 0
    run_checksum: int = 0
    """The length of its last lists, how many in a row have had it, and the last one's checksum."""
    length_changes: int = 0
    has_steady_length: bool = False
    """Whether a full run has borne out `list_length`."""
    other_families: int = 0
    other_unit: int = 0
    """A second `units.Scale`, for units that do not convert to the first."""
    has_hundreds: bool = False
    """Whether it has had text such as "950", which a fixed number of decimals never gives."""
    has_padded_group: bool = False
    """Whether it has had text such as "1.200", which the shortest form of a float never is."""
    has_guessed_euros: bool = False
    """Whether text such as "12.450 €" was read as 12.45, though money seldom has three decimals."""
    has_late_years: bool = False
    has_early_years: bool = False
    """Whether it has had two-digit years near each end of the hundred that they stand for."""

    @property
    def takes_plain_numbers(self) -> bool:
        """Whether a plain number is just that, and leaves the spelling as it is.

        That is a finite int or float, or text such as "-12"; and "0.5" if the decimal mark is the
        point. Digits with a leading zero are not plain, nor is a whole number of over 15 digits.
        In a column that has had text, a whole number is a category too, unless it is legacy.
        """
        awaits_hundreds = self.has_guessed_point and not (self.decimal_mark or self.has_hundreds)
        return self.is_legacy or not (self.has_dates or awaits_hundreds)


class Reading(NamedTuple):
    """Every plausible reading of one value. The model weighs them. A blank has none."""

    number: float = math.nan
    category: str | None = None
    moment: times.Moment | None = None
    words: tuple[str, ...] = ()
    """Those of a sentence, in lower case, beside its category; or the tags of a list."""
    fields: tuple[tuple[str, Any], ...] = ()
    """The parts of a nested value: what each adds to the column's name, and its own value."""


BLANK = Reading()


class UnreadableError(ValueError):
    """No reading is safe. The message follows "the value, which is", and names the cure."""


def short(text: str) -> str:
    """So that the memory of a column is bounded, whatever its text."""
    if len(text) <= LONGEST_TEXT:
        return text
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{text[: LONGEST_TEXT - 20]}... {digest}"


def name_of_number(number: float) -> str:
    """As a category, in which 7 and 7.0 are the same."""
    return repr(number).removesuffix(".0")


def name_of_text(text: str) -> str:
    """As a category, in which "7" and "7.0" are the same, and so are "true" and "1"."""
    if (truth := TRUTHS.get(text.lower())) is not None:
        return name_of_number(truth)
    return short(text.removesuffix(".0") if text[:-2].lstrip("-").isdigit() else text)


def check_order(shown: int | None, settled: int) -> None:
    if shown and settled not in (times.UNSETTLED, shown):
        first = "day" if settled == times.DAY_FIRST else "month"
        raise UnreadableError(
            f"at odds with earlier dates, which had the {first} first. Write them as 2024-12-31"
        )
