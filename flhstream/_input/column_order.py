"""Rows of a model that was built with n_features: plain numbers, by position.

A table's columns are matched by name to those of the first named table that the model learned.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array

_MOST_DENSE_NUMBERS = 1 << 18


def names_in(rows: Any) -> list[Hashable] | None:
    """Of a table, or of a pandas row. Positions that stand in for names do not count."""
    names = arrays.column_names(rows)
    if names is None and hasattr(rows, "iloc"):
        names = list(rows.index)
    return names if names and all(isinstance(name, str) for name in names) else None


def order_of(rows: Any, known: list[Hashable] | None) -> list[int] | None:
    """Where each known column lies in `rows`. None if they are to be taken as they come."""
    names = names_in(rows) if known else None
    if not known or not names or names == known or len(names) != len(known):
        return None
    if set(names) == set(known) and len(set(names)) == len(names):
        return [names.index(name) for name in known]
    if any(name in known and name != own for name, own in zip(names, known, strict=True)):
        raise ValueError(f"the table has the columns {names}, but the model learned {known}.")
    return None


def in_order(x: Any, known: list[Hashable] | None) -> Any:
    """One row."""
    order = order_of(x, known)
    return x if order is None else np.array(arrays.features(x, len(order)))[order]


def sparse_slices(X: Any, width: int) -> tuple[Any, list[slice]]:
    """A sparse matrix, checked, and slices of it that are small enough to make dense."""
    matrix = X.tocsr()
    if matrix.shape[1] != width:
        raise ValueError(f"expected features of shape (rows, {width}), but got {matrix.shape}.")
    for at in np.flatnonzero(np.isinf(matrix.data))[:1]:
        row = np.searchsorted(matrix.indptr, at, "right") - 1
        numbers.number(matrix.data[at], f"feature {matrix.indices[at]} in row {row}")
    step = max(_MOST_DENSE_NUMBERS // max(width, 1), 1)
    return matrix, [slice(start, start + step) for start in range(0, matrix.shape[0], step)]


def dense(matrix: Any) -> Array:
    return np.ascontiguousarray(matrix.toarray(), float)
