"""Checks on the arguments of constructors."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from flhstream._input import limits
from flhstream._input.numbers import show


def count(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if type(value) is not int and (
        not isinstance(value, numbers.Integral) or isinstance(value, bool)
    ):
        raise ValueError(f"{name} must be a whole number, not {show(value)}.")
    value = int(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {show(value)}.")
    if value > most:
        raise ValueError(f"{name} is {show(value)}, which is past the limit of {most:,}.")
    return int(value)


def real(value: Any, name: str, above: float = -1e100, below: float = 1e100) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise ValueError(f"{name} must be a number, not {show(value)}.")
    checked: Any = value
    if not above < checked < below:
        raise ValueError(f"{name} must be above {above:g} and below {below:g}, not {show(value)}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    return real(value, name, above=0)


def not_negative(value: Any, name: str) -> float:
    return 0.0 if real(value, name) == 0 else positive(value, name)


def choice(value: Any, name: str, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {options}, not {show(value)}.")
    return str(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {show(value)}.")
    return bool(value)


def cover(value: Any) -> str:
    return choice(value, "cover", ("aflh", "full"))


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def seasons(value: Any) -> str | tuple[float, ...] | None:
    """ "auto", None, or one or two periods with the shorter first."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    periods = list(value) if _is_sequence(value) else [value]
    if isinstance(value, str | bool) or len(periods) > 2:
        raise ValueError(f"seasons must be 'auto', None, or one or two periods, not {show(value)}.")
    checked = {real(period, "a period in seasons", 0, limits.PERIOD + 1) for period in periods}
    if min(checked, default=2) < 2:
        raise ValueError(f"a period in seasons must be at least 2 rows, not {show(value)}.")
    return tuple(map(whole_if_possible, sorted(checked))) or None


def whole_if_possible(number: float) -> float:
    return int(number) if number % 1 == 0 else number


def bounds(value: Any) -> tuple[float | None, float | None] | None:
    """None, or the lowest and the highest, of which one may be None."""
    if value is None:
        return None
    if not _is_sequence(value) or len(value) != 2:
        raise ValueError(f"bounds must be a pair such as (0, None), not {show(value)}.")
    low, high = (
        None if end is None or end == unbounded else real(end, "each of the bounds")
        for end, unbounded in zip(value, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and not low < high:
        raise ValueError(f"bounds must have the lower one first, not {show(value)}.")
    return None if low is None and high is None else (low, high)


def levels(value: Any) -> list[float]:
    """Of quantiles: one number, or a sequence of them."""
    each = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [real(level, "a quantile's level", 0, 1) for level in each]


def categories(value: Any) -> tuple[str | int, ...] | None:
    """None, or the names of columns in a fixed order."""
    names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    names = [] if value is None else [n.item() if isinstance(n, np.generic) else n for n in names]
    if not all(isinstance(name, str | int) for name in names):
        raise ValueError(
            f"categories must be a column's name or a list of them, not {show(value)}."
        )
    return tuple(sorted(set(names), key=repr)) or None


def delay(value: Any) -> int | str:
    if isinstance(value, str):
        return choice(value, "delay, unless it is a number of rows,", ("auto",))
    return count(value, "delay", 0, limits.DELAY)
