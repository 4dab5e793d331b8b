"""`key=`: unkeyed records in, and rows with a schema out."""

import typing
from collections.abc import Iterable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.typehints import schemas, typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from flhstream._streams import reading
from flhstream._streams.job import Job
from flhstream._streams.results import ERRORS, FIELDS, key_columns, values_of

from . import _results
from ._keys import typed


class NamedOutputs(dict[str, Any]):
    """Beam YAML takes named outputs from a dict. They are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in _results.OutputsWithJoined._fields:
            raise AttributeError(name)
        return self.get(name)

    def _asdict(self) -> dict[str, Any]:
        return dict(self)


def _fields_of(element_type: Any) -> dict[str, Any] | None:
    try:
        return dict(schemas.named_fields_from_element_type(element_type))
    except (TypeError, ValueError):
        return None


class KeyFields:
    """A key is its one field's value, or a tuple of several. Without a schema they are text."""

    def __init__(self, job: Job, paths: Sequence[str], element_type: Any) -> None:
        self.paths, known = paths, _fields_of(element_type)
        for name in (*paths, *job.features, *job.targets):
            if known and name not in known and name.split(".")[0] not in known:
                raise ValueError(f"the rows have no field {name!r}, only {list(known)}.")
        self.types = [self._type_of(path, known) for path in paths]
        self.columns = key_columns(paths)

    @staticmethod
    def _type_of(path: str, fields: dict[str, Any] | None) -> type:
        found = (fields or {}).get(path, (fields or {}).get(path.split(".")[0]))
        if typehints.is_nullable(found := typehints.normalize(found)):
            found = typehints.get_concrete_type_from_nullable(found)
        if fields and path not in fields and "." in path:
            return KeyFields._type_of(path.split(".", 1)[1], _fields_of(found))
        is_whole = getattr(found, "__name__", "").startswith("int")
        return int if is_whole else found if found in (bytes, bool) else str

    def key_of(self, values: Any) -> Any:
        if len(values) != len(self.types):
            raise ValueError(f"the key {values!r} does not have the fields {list(self.paths)}.")
        plain = map(reading.plain_key, values)
        key = tuple(kind(value) for kind, value in zip(self.types, plain, strict=True))
        return key if len(key) > 1 else key[0]

    def model_of(self, element: Any) -> tuple[Any, bytes]:
        """From (key, bytes), or from a row of another job's `models`."""
        if hasattr(element, "model"):
            return self.key_of([getattr(element, name) for name in self.columns]), element.model
        key, data = element
        return self.key_of(key if len(self.paths) > 1 else [key]), data

    def keyed(self, records: Any) -> tuple[Any, Any]:
        """The (key, record) pairs, and the errors."""
        found = records | "Key" >> beam.FlatMap(self._pair).with_outputs(ERRORS, main="main")
        hint = typehints.Tuple[tuple(self.types)] if len(self.types) > 1 else self.types[0]
        return typed(found.main, hint, Any), found[ERRORS]

    def _pair(self, record: Any) -> Iterable[Any]:
        try:
            return [(self.key_of(reading.key_in(record, self.paths)), record)]
        except (ValueError, TypeError) as error:
            return _results.failed(None, record, error)

    def as_rows(self, outputs: Any) -> NamedOutputs:
        named = NamedOutputs()
        for tag, pairs in outputs._asdict().items():
            if pairs is not None:
                types = [typing.Optional[t] if tag == ERRORS else t for t in self.types]  # noqa: UP045
                fields: Any = [*zip(self.columns, types, strict=True), *FIELDS[tag].items()]
                named[tag] = pairs | f"Rows of {tag}" >> beam.Map(
                    self._row, tag, [name for name, _ in fields]
                )
                named[tag].element_type = RowTypeConstraint.from_fields(fields)
        return named

    def _row(self, pair: tuple[Any, Any], tag: str, names: list[str]) -> Any:
        key, value = pair
        parts = key if len(self.paths) > 1 and key is not None else [key] * len(self.paths)
        return beam.Row(**dict(zip(names, (*parts, *values_of(tag, value)), strict=True)))
