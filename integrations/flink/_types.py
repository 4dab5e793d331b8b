"""Keys and outputs, in Flink's types."""

import json
import typing
from collections.abc import Sequence
from typing import Any

from pyflink.common import Row, Types

from flhstream._saving import names
from flhstream._streams.job.keys import NO_PAIR, KeyFields
from flhstream._streams.job.models import initial_models

NO_KEY = ""  # where the elements without a usable key go


def _type_at(type_info: Any, path: str | int) -> type:
    """Text, unless the stream's type has a whole number there."""
    try:
        for part in path.split(".") if isinstance(path, str) else [path]:
            position = type_info.get_field_names().index(part) if isinstance(part, str) else part
            type_info = type_info.get_field_types()[position]
    except (AttributeError, LookupError, ValueError):
        return str
    return int if type_info in (Types.LONG(), Types.INT(), Types.SHORT(), Types.BYTE()) else str


class Keys:
    """Flink's own key is always text, so that its bytes do not depend on a pickle."""

    def __init__(self, paths: Sequence[str], type_info: Any) -> None:
        self.are_paired = not paths
        places: Sequence[str | int] = paths or [0]
        self.fields = KeyFields(paths or ["key"], [_type_at(type_info, each) for each in places])

    def key_of(self, element: Any) -> Any:
        if not self.are_paired:
            return self.fields.of_record(element)
        if not isinstance(element, tuple | list | Row) or len(element) != 2:
            raise ValueError(NO_PAIR)
        key = element[0]
        return key if type(key) is self.fields.types[0] else self.fields.of_values([key])

    def name_of_row(self, element: Any) -> str:
        try:
            return _name(self.key_of(element))
        except ValueError:
            return NO_KEY

    def named_models(self, element: Any) -> list[tuple[str, bytes]]:
        return [(_name(key), data) for key, data in initial_models(element, self.fields)]

    @staticmethod
    def key_named(name: str) -> Any:
        return name[1:] if name[0] == "=" else names.decode(json.loads(name))

    def type_info(self, tag: str) -> Any:
        names, types = zip(*self.fields.fields(tag), strict=True)
        known = {str: Types.STRING(), int: Types.LONG(), float: Types.DOUBLE()}
        known[bytes] = Types.PRIMITIVE_ARRAY(Types.BYTE())
        plain = [(typing.get_args(each) or [each])[0] for each in types]
        return Types.ROW_NAMED(list(names), [known[each] for each in plain])


def _name(key: Any) -> str:
    return "=" + key if type(key) is str else json.dumps(names.encode(key))
