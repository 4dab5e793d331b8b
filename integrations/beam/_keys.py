"""Keys that Beam can group, and that keep their state together."""

import dataclasses
import enum
from functools import cache, partial
from typing import Any

import apache_beam as beam
from apache_beam import typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from flhstream._streams.group.events import KeyNames
from flhstream._streams.job.keys import NO_PAIR, plain_key, unusable_key

PLAIN_TYPES = (str, int, bytes)


def key_type(element_type: Any) -> Any:
    """The type that keys are encoded as. It is part of the saved-state format."""
    parts = list(getattr(element_type, "tuple_types", ()))
    is_kept = len(parts) == 2 and (parts[0] in PLAIN_TYPES or _needs_own_coder(parts[0]))
    return parts[0] if is_kept else Any


def _needs_own_coder(hint: Any) -> bool:
    """Whether the coder for `Any` would refuse such a key, though the type's own takes it."""
    if hasattr(hint, "tuple_types"):
        return any(map(_needs_own_coder, hint.tuple_types))
    if isinstance(hint, RowTypeConstraint):
        return hint.user_type is None or type(hint).__name__.startswith("Generated")
    if not isinstance(hint, type) or dataclasses.is_dataclass(hint):
        return False
    if issubclass(hint, (*PLAIN_TYPES, float, tuple, enum.Enum)) or hasattr(hint, "DESCRIPTOR"):
        return False
    is_deterministic = beam.coders.registry.get_coder(hint).is_deterministic()
    return bool(is_deterministic) and not hasattr(hint, "__setstate__")


def typed(pairs: Any, key: Any, value: Any) -> Any:
    pairs.element_type = typehints.Tuple[key, value]
    return pairs


def key_names(hint: Any) -> KeyNames:
    return KeyNames(partial(_coder, hint))


@cache
def _coder(hint: Any) -> Any:
    return beam.coders.registry.get_coder(hint).as_deterministic_coder("flhstream")


class KeyChecker:
    def __init__(self, hint: Any) -> None:
        self._is_plain, self._has_rows = hint in PLAIN_TYPES, hint is not Any
        self._coder = beam.coders.registry.get_coder(hint).as_deterministic_coder("flhstream")

    def pair_of(self, element: Any) -> tuple[Any, Any]:
        """With the key in the one form that all its equals have."""
        if not isinstance(element, tuple | list) or len(element) != 2:
            raise ValueError(NO_PAIR)
        if type(key := plain_key(element[0])) not in PLAIN_TYPES:
            key = key if self._is_plain else self._usable(key)
        return key, element[1]

    def _usable(self, key: Any) -> Any:
        if isinstance(key, tuple | beam.Row):
            plain_key(tuple(key))  # no part may be missing
        try:
            data = self._coder.encode(key)
            # State needs a hash, which a beam.Row has only as the named tuple that it decodes to.
            key = self._coder.decode(data) if self._has_rows else key
            hash(key)
        except Exception:  # a coder is the user's code, and may raise anything
            raise unusable_key(key) from None
        return key
