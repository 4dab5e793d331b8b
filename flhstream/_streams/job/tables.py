"""Whole tables as a job's input and output: pyarrow's, pandas' or polars'."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from flhstream._input import arrays, tables, times
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.keys import KeyFields
from flhstream._streams.job.outputs import FIELDS, PREDICTIONS
from flhstream._streams.job.reading import id_of
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted, grouped, pack_columns

_KINDS = {
    ("pyarrow", "Table"),
    ("pyarrow", "RecordBatch"),
    ("pandas", "DataFrame"),
    ("polars", "DataFrame"),
}

Kind = tuple[str, str]  # a library, and a class in it


def kind_of(cls: Any) -> Kind | None:
    """None if it is no class of tables."""
    kind = getattr(cls, "__module__", "").split(".")[0], getattr(cls, "__name__", "")
    return kind if kind in _KINDS else None


def with_named_index(table: Any) -> Any:
    """The named levels of a pandas index count as columns."""
    levels = getattr(getattr(table, "index", None), "names", ())
    names = [name for name in levels if name is not None and name not in table.columns]
    return table.reset_index(names) if names else table


def pack_table(
    job: Job, key: KeyFields, table: Any, stamp: int
) -> dict[Any, tuple[list[bytes], list[str] | None]] | None:
    """Each key's packed rows, column by column, and if a field names them the rows' groups.

    None if its rows need reading one by one.
    """
    names = arrays.column_names(table) or []
    optional = job.timestamp, job.weight, job.row_id, job.group_field
    needed = {*key.paths, *job.targets, *job.features, *filter(None, optional)}
    if not job.kind.is_self_tuning or job.categories or not needed <= set(names):
        return None
    try:
        packed = _packed(job, table, stamp)
        parts = [_values(table[path]) for path in key.paths]
        each = list(zip(*parts, strict=True)) if parts[1:] else parts[0]
        groups = grouped(each, packed)
        named: dict[Any, list[Any]] = {}
        if job.group_field:
            if None in (ids := list(map(id_of, _values(table[job.group_field])))):
                return None
            named = grouped(each, ids)
        keys = [
            key.of_record(dict(zip(key.paths, v if parts[1:] else [v], strict=True)))
            for v in groups
        ]
    except (ValueError, TypeError):
        return None
    found = ((rows, named.get(values)) for values, rows in groups.items())
    return dict(zip(keys, found, strict=True)) if len(set(keys)) == len(keys) else None


def _values(column: Any) -> list[Any]:
    """Arrow lists text far sooner by way of an array."""
    is_text = "string" in str(getattr(column, "type", "")).split("_")
    return tables.values_of(np.asarray(column) if is_text else column, len(column))


def _packed(job: Job, table: Any, stamp: int) -> list[bytes]:
    """Raises ValueError for anything but plain numbers."""
    length, names = len(table), (job.weight, *job.targets, *job.features)
    numbers = np.ones((len(names), length))
    for j, name in enumerate(names):
        if name is not None:
            numbers[j] = tables.plain_numbers(table[name])
    labels = numbers[1 : 1 + len(job.targets)]
    if job.kind.is_classifier:
        arrays.check_binary(labels)
    if np.isinf(numbers).any() or not (numbers[0] >= 0).all():
        raise ValueError("a value is out of range")
    if job.weight and not job.label_wait:
        numbers[0, np.isnan(labels).all(axis=0)] = 1.0
    if job.timestamp:
        micros = times.instants(table[job.timestamp], length, job.time_unit)
    elif NO_TIME < stamp < END:
        micros = np.full(length, stamp)
    else:
        raise ValueError("the rows have no time")
    ids = list(map(id_of, _values(table[job.row_id]))) if job.row_id else None
    if job.label_wait and ids and None in ids:
        raise ValueError("a row has no id")
    return pack_columns(micros, numbers.T, ids)


def table_of(
    kind: Kind, key: KeyFields, targets: Sequence[str], parts: list[tuple[Any, Predicted]]
) -> Any:
    """With the fields of the output `predictions`. What is missing is null, or in pandas NaN."""
    counts = [len(part) for _, part in parts]
    numbers = np.frombuffer(b"".join(part.data for _, part in parts)).reshape(-1, 6).T.copy()
    ids = [part.ids or [None] * (len(part) // len(targets)) for _, part in parts]
    keys = np.array([own if type(own) is tuple else (own,) for own, _ in parts], object)
    columns = [
        *keys.repeat(counts, axis=0).T,
        np.tile(np.array(targets, object), sum(counts) // len(targets)),
        *numbers[:5],
        np.array([each for own in ids for each in own], object).repeat(len(targets)),
        numbers[5].astype(np.int64),
    ]
    return _native(kind, dict(zip([*key.columns, *FIELDS[PREDICTIONS]], columns, strict=True)))


def _native(kind: Kind, columns: dict[str, Any]) -> Any:
    library = import_module(kind[0])
    if kind[0] == "pandas":
        return library.DataFrame(columns)
    if kind[0] == "polars":
        text = {name: library.String for name, own in columns.items() if own.dtype == object}
        listed = {name: own.tolist() if name in text else own for name, own in columns.items()}
        return library.DataFrame(listed, schema_overrides=text, nan_to_null=True)
    return getattr(library, kind[1]).from_pydict(
        {
            name: library.array(
                own, library.string() if own.dtype == object else None, from_pandas=True
            )
            for name, own in columns.items()
        }
    )
