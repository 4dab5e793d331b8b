"""Checks on the arguments of constructors."""

import math
import numbers
from typing import Any

import numpy as np

from flhstream._values import show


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
