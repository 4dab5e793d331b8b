"""Batches of records: lists of mappings, named tables and sparse matrices."""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array


class Table(NamedTuple):
    length: int
    names: list[Hashable]
    """Of the columns, for a batch that has some."""
    columns: list[Any]
    categories: list[Hashable]
    """The columns whose type says that they hold categories."""
    rows: Any = None
    """The batch itself, if it has no columns."""

    @property
    def is_sparse(self) -> bool:
        return arrays.is_sparse(self.rows)

    @property
    def is_numeric(self) -> bool:
        """Whether it is columns, and all of them are arrays of plain numbers."""
        return (
            self.rows is None
            and not self.categories
            and all(isinstance(c, np.ndarray) and c.dtype.kind in "fiub" for c in self.columns)
        )

    def records(self) -> Iterator[Any]:
        if self.is_sparse:
            matrix = self.rows
            for a, b in pairwise(matrix.indptr.tolist()):
                yield dict(
                    zip(matrix.indices[a:b].tolist(), matrix.data[a:b].tolist(), strict=True)
                )
        elif self.rows is not None:
            yield from self.rows
        elif not self.names:
            yield from ({} for _ in range(self.length))
        else:
            for values in zip(*map(_listed, self.columns), strict=True):
                yield dict(zip(self.names, values, strict=True))

    def numbers(self, order: list[Hashable]) -> Array | None:
        """These columns as a matrix, if they are all that there is and are all finite numbers."""
        by_name = dict(zip(self.names, self.columns, strict=True))
        if not self.is_numeric or by_name.keys() != set(order):
            return None
        matrix = np.array([by_name[name] for name in order], float).reshape(len(order), self.length)
        return None if np.isinf(matrix).any() else matrix.T

    def take(self, rows: Any) -> "Table":
        if self.rows is None:
            columns = [
                c[rows] if isinstance(c, np.ndarray) else _pick(c, rows) for c in self.columns
            ]
            return self._replace(length=len(rows), columns=columns)
        chosen = self.rows[rows] if self.is_sparse else _pick(self.rows, rows)
        return self._replace(length=len(rows), rows=chosen)


def table_of(X: Any) -> Table:
    if isinstance(X, Table):
        return X
    if arrays.is_sparse(X):
        matrix = arrays.sparse_matrix(X, None)
        return Table(matrix.shape[0], [], [], [], matrix)
    names = arrays.column_names(X)
    if names is None and isinstance(X, np.ndarray) and X.dtype.names:
        return Table(len(X), list(X.dtype.names), [X[name] for name in X.dtype.names], [])
    if names is None:
        if not isinstance(X, Iterable) or isinstance(X, Mapping | str | np.ndarray):
            raise ValueError(
                f"expected a list of dicts or a pandas, polars or pyarrow table, not "
                f"{type(X).__name__}. For rows of plain numbers, build the model with n_features."
            )
        rows = list(X)
        return Table(len(rows), [], [], [], rows)
    if len(set(names)) != len(names):
        raise ValueError("the table has two columns of one name. Rename one.")
    series = [X[name] for name in names]
    categories = [name for name, each in zip(names, series, strict=True) if _is_categorical(each)]
    return Table(len(X), names, [_column(each) for each in series], categories)


def fields_of(x: Any) -> dict[Hashable, Any] | None:
    """Those of a mapping, a named tuple or a dataclass. None for anything else."""
    if isinstance(x, Mapping):
        return dict(x)
    if isinstance(x, type):
        return None
    if hasattr(x, "_asdict"):
        return dict(x._asdict())
    if dataclasses.is_dataclass(x):
        return {field.name: getattr(x, field.name) for field in dataclasses.fields(x)}
    return None


def as_record(x: Any) -> tuple[dict[Hashable, Any], Table | None]:
    """From a mapping, a named tuple, a dataclass, a pandas row or a table of one row.

    A table is returned too, since its types say how the record is to be read.
    """
    if (fields := fields_of(x)) is not None:
        return fields, None
    if arrays.column_names(x) is not None or arrays.is_sparse(x):
        if (table := table_of(x)).length == 1:
            return dict(next(table.records())), table
    elif hasattr(x, "to_dict"):
        return dict(x.to_dict()), None
    raise ValueError(
        f"expected a dict of features by name, not {numbers.show(x)}. For a row of plain numbers, "
        "build the model with n_features."
    )


def values_of(y: Any, length: int) -> list[Any]:
    """A column of labels, each as it was given."""
    if (names := arrays.column_names(y)) is not None and len(names) == 1:
        y = y[names[0]]
    values = _listed(y if isinstance(y, np.ndarray) else _as_list(y))
    if len(values) != length:
        raise ValueError(f"the label needs one value for each of {length} rows, not {len(values)}.")
    return values


def holds_text(y: Any) -> bool:
    """Whether a column of labels has any."""
    if (names := arrays.column_names(y)) is not None and len(names) == 1:
        y = y[names[0]]
    if isinstance(y, np.ndarray) and y.dtype.kind != "O":
        return bool(y.dtype.kind == "U")
    if not isinstance(y, np.ndarray | list | tuple) and hasattr(y, "dtype"):
        y = _column(y)
        if isinstance(y, np.ndarray):
            return False
    return any(issubclass(kind, str) for kind in set(map(type, _as_list(y))))


def _type_name(series: Any) -> str:
    kind = getattr(series, "dtype", None) or series.type
    # Printing a NumPy dtype takes longer than copying a column of a few thousand rows.
    return kind.type.__name__ if isinstance(kind, np.dtype) else str(kind).lower()


def _is_categorical(series: Any) -> bool:
    return _type_name(series).startswith(("categor", "enum", "dictionary"))


def _column(series: Any) -> Any:
    """An array of plain numbers, or else a list: an array would turn dates into numbers."""
    kind = _type_name(series)
    if kind.startswith(("float", "double", "int", "uint", "bool")) and not kind.startswith("inter"):
        array = np.asarray(series)
        if array.dtype.kind in "fiub":
            return array
    return _as_list(series)


def plain_numbers(series: Any) -> Any:
    """A table's column as an array, if its type is one of numbers."""
    if not isinstance(column := _column(series), np.ndarray):
        raise ValueError("the column does not hold plain numbers.")
    return column


def _as_list(series: Any) -> list[Any]:
    for method in ("to_list", "to_pylist"):
        if hasattr(series, method):
            return list(getattr(series, method)())
    if not isinstance(series, Iterable) or isinstance(series, str):
        raise ValueError(f"the label needs one value for each row, not {numbers.show(series)}.")
    return list(series)


def _listed(column: Any) -> list[Any]:
    is_plain = isinstance(column, np.ndarray) and column.dtype.kind not in "mM"
    return list(column.tolist() if is_plain else column)


def _pick(values: list[Any], rows: Any) -> list[Any]:
    return [values[i] for i in rows]
