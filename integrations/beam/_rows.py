"""`key=`: unkeyed records in, and rows with a schema out; or tables in and out."""

import typing
from collections.abc import Iterable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.typehints import schemas, typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from flhstream._streams.job import tables
from flhstream._streams.job.event_time import END
from flhstream._streams.job.keys import KeyFields
from flhstream._streams.job.outputs import ERRORS, PREDICTIONS, Outputs
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted

from . import _results

_MOST_TABLE_ROWS = 2**16


class NamedOutputs(dict[str, Any]):
    """Beam YAML takes named outputs from a dict. They are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in Outputs._fields:
            raise AttributeError(name)
        return self.get(name)

    def _asdict(self) -> dict[str, Any]:
        return dict(self)


def _fields_of(element_type: Any) -> dict[str, Any] | None:
    try:
        return dict(schemas.named_fields_from_element_type(element_type))
    except (TypeError, ValueError):
        return None


def _type_of(path: str, fields: dict[str, Any] | None) -> type:
    """Text, unless the schema has a whole number, bytes or a flag there."""
    fields = fields or {}
    found = typehints.normalize(fields.get(path, fields.get(path.split(".")[0])))
    if typehints.is_nullable(found):
        found = typehints.get_concrete_type_from_nullable(found)
    if fields and path not in fields and "." in path:
        return _type_of(path.split(".", 1)[1], _fields_of(found))
    is_whole = getattr(found, "__name__", "").startswith("int")
    return int if is_whole else found if found in (bytes, bool) else str


def key_fields(job: Job, paths: Sequence[str], element_type: Any) -> KeyFields:
    known = _fields_of(element_type)
    for name in (*paths, *job.features, *job.targets, *filter(None, [job.group_field])):
        if known and name not in known and name.split(".")[0] not in known:
            raise ValueError(f"the rows have no field {name!r}, only {list(known)}.")
    return KeyFields(paths, [_type_of(path, known) for path in paths])


def key_type(key: KeyFields) -> Any:
    return typehints.Tuple[tuple(key.types)] if len(key.types) > 1 else key.types[0]


class _Tables(beam.DoFn):
    """Puts the predictions of a bundle's keys together."""

    def __init__(self, kind: tables.Kind, key: KeyFields, targets: Sequence[str]) -> None:
        self._form = kind, key, targets

    def start_bundle(self) -> None:
        self._parts: list[Any] = []
        self._stamp, self._count = END, 0

    def process(self, pair: Any, stamped: Any = beam.DoFn.WindowedValueParam) -> Iterable[Any]:
        self._parts.append((pair[0], part := Predicted(*pair[1])))
        self._stamp = min(self._stamp, stamped.timestamp_micros)
        self._count += len(part)
        return self.finish_bundle() if self._count >= _MOST_TABLE_ROWS else []

    def finish_bundle(self) -> Iterable[Any]:
        parts, stamp = self._parts, self._stamp
        self.start_bundle()
        return [_results.at(tables.table_of(*self._form, parts), stamp)] if parts else []


def _row(pair: tuple[Any, Any], key: KeyFields, tag: str, names: list[str]) -> Any:
    return beam.Row(**dict(zip(names, key.row(pair[0], tag, pair[1]), strict=True)))


def as_rows(outputs: Any, job: Job, key: KeyFields, input_type: Any) -> NamedOutputs:
    named = NamedOutputs()
    for tag, pairs in outputs._asdict().items():
        if tag == PREDICTIONS and (kind := tables.kind_of(input_type)):
            named[tag] = pairs | "Tables" >> beam.ParDo(_Tables(kind, key, job.targets))
            named[tag].element_type = input_type
        elif pairs is not None:
            fields: Any = dict(key.fields(tag))
            for name in key.columns if tag == ERRORS else ():
                fields[name] = typing.Optional[fields[name]]  # noqa: UP045
            named[tag] = pairs | f"Rows of {tag}" >> beam.Map(_row, key, tag, list(fields))
            named[tag].element_type = RowTypeConstraint.from_fields(list(fields.items()))
    return named
