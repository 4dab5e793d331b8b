"""Rows and batches of numbers, as checked arrays of floats. NaN stands for a missing value."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flhstream._input.numbers import convert, label, number, weight

Array = NDArray[np.float64]


def as_array(values: Any) -> NDArray[Any]:
    """An array that keeps each value as it was, unless they are all plain numbers."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    if isinstance(values, Mapping):
        raise ValueError(
            "expected a sequence of numbers, not a mapping. For named features, build the model "
            "without n_features."
        )
    if not isinstance(values, Sequence):
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    try:
        array = np.asarray(values)
        return array if array.dtype.kind in "fiub" else np.array(values, dtype=object)
    except (ValueError, TypeError):
        return np.fromiter(values, dtype=object, count=len(values))


def _floats(array: NDArray[Any], describe: Callable[..., str]) -> Array:
    """`describe` names the value at an index."""
    if array.dtype.kind in "fiub":
        with np.errstate(over="ignore"):
            result = np.require(array, np.float64, ["C", "A", "E"])
        if not np.isinf(result).any():
            return result
        suspects: Iterable[tuple[int, ...]] = map(tuple, np.argwhere(np.isinf(result))[:1].tolist())
    else:
        result, suspects = np.empty(array.shape), np.ndindex(array.shape)
    for index in suspects:
        converted = convert(array[index])
        if isinstance(converted, str) or math.isinf(converted):
            number(array[index], describe(*index))
        result[index] = converted
    return result


def vector(values: Any, size: int, noun: str) -> Array:
    if column_names(values) is not None and len(values) == 1:
        values = matrix(values, size, noun)
    array = np.atleast_1d(as_array(values))
    if array.shape == (1, size) and array.dtype != object:
        array = array[0]
    if array.shape != (size,):
        if array.ndim == 2 and len(array) == size:
            number(array[0], f"{noun} 0")
        raise ValueError(f"expected a row of {size} {noun}s, but got shape {array.shape}.")
    return _floats(array, lambda j: f"{noun} {j}")


def features(x: Any, n_features: int) -> list[float]:
    return vector(x, n_features, "feature").tolist()  # type: ignore[no-any-return]


def column_names(table: Any) -> list[Any] | None:
    """The names in a pandas, polars or pyarrow table. None for anything else."""
    if type(table).__name__ == "LazyFrame":
        raise ValueError("a LazyFrame has no rows yet. Call its collect(), and pass the result.")
    for attribute in ("column_names", "columns"):
        if hasattr(type(table), attribute):
            return list(getattr(table, attribute))
    return None


def matrix(rows: Any, width: int, noun: str) -> Array:
    """Rows of `width` numbers. One column may also come as a flat sequence."""
    names = column_names(rows)
    if names is not None and len(names) == width:
        # Column by column: a table's own conversion may turn dates into numbers.
        result = np.empty((len(rows), width))
        for j, name in enumerate(names):
            values = rows.iloc[:, j] if hasattr(rows, "iloc") else rows[name]
            result[:, j] = column(values, len(rows), f"{noun} {name!r}")
        return result
    array = as_array(rows)
    if array.ndim == 1 and (width == 1 or len(array) == 0):
        array = array.reshape(len(array), width)
    if array.ndim != 2 or array.shape[1] != width:
        if array.ndim == 1 and array.dtype == object:
            _refuse_ragged(array, width, noun)
        raise ValueError(f"expected {noun}s of shape (rows, {width}), but got {array.shape}.")
    return _floats(array, lambda i, j: f"{noun} {j} in row {i}")


def _refuse_ragged(rows: Iterable[Any], width: int, noun: str) -> None:
    for i, row in enumerate(rows):
        if not isinstance(row, list | tuple | np.ndarray):
            return
        if len(row) != width:
            raise ValueError(f"row {i} has {len(row)} {noun}s, but {width} are expected.")
        for j, value in enumerate(row):
            number(value, f"{noun} {j} in row {i}")


def column(values: Any, n_rows: int | None, what: str) -> Array:
    is_table, array = column_names(values) is not None, as_array(values)
    if array.ndim == 2 and array.shape[1] == 1 and is_table:
        array = array[:, 0]
    elif array.ndim == 2 and array.shape[1] == 1 and array.dtype != object:
        array = array.ravel()
    if array.ndim != 1 or n_rows not in (None, len(array)):
        if array.ndim > 1 and len(array) == n_rows != 0:
            number(array[0], f"{what} in row 0")
        expected = "each row" if n_rows is None else f"each of {n_rows} rows"
        raise ValueError(f"{what} needs one value for {expected}, but has shape {array.shape}.")
    return _floats(array, lambda i: f"{what} in row {i}")


def is_sparse(rows: Any) -> bool:
    return hasattr(rows, "tocsr")


def sparse_matrix(rows: Any, width: int | None) -> Any:
    """A checked copy in CSR form."""
    if len(rows.shape) == 1:  # a row of a sparse array
        rows = rows.reshape(1, -1)
    result = rows.tocsr(copy=True)
    result.check_format()
    result.sum_duplicates()
    if width not in (None, result.shape[1]):
        raise ValueError(f"expected features of shape (rows, {width}), but got {result.shape}.")
    is_real = result.dtype.kind in "fiub"
    for at in np.flatnonzero(np.isinf(result.data) | (not is_real))[:1]:
        row = np.searchsorted(result.indptr, at, "right") - 1
        number(result.data[at], f"feature {result.indices[at]} in row {row}")
    return result.astype(float, copy=False)


def squared_norms(rows: Any) -> Array:
    """Of each row of a dense or sparse matrix."""
    if is_sparse(rows):
        return np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def weights(values: Any, n_rows: int) -> Array:
    """One weight for each row, from a sequence or from one number for all."""
    if as_array(values).ndim == 0:
        return np.broadcast_to(weight(values), n_rows)
    result = column(values, n_rows, "the weight")
    refuse_rows(~(result >= 0), result, "the weight", "it must be a number of at least 0")
    return result


def refuse_rows(bad: NDArray[np.bool_], values: Array, what: str, rule: str) -> None:
    """Raise for the first value that `bad` marks."""
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        where = f" in row {index[0]}" if len(values) > 1 else ""
        raise ValueError(f"{what}{where} is {values[index]}, but {rule}.")


def check_binary(labels: Array) -> None:
    bad = (labels != 0) & (labels != 1) & ~np.isnan(labels)
    refuse_rows(bad, labels, "the label", "a class must be 0 or 1 (False or True)")


def labels_or_missing(y: Any, size: int) -> Array:
    if size == 1 and as_array(y).ndim == 0:
        return np.array([number(y, "the label")])
    return vector(y, size, "label")


def labels(y: Any, size: int) -> Array:
    """One row of labels that is to be learned, so that none may be missing."""
    if size == 1 and as_array(y).ndim == 0:
        return np.array([label(y)])
    result = vector(y, size, "label")
    if np.isnan(result).any():
        raise ValueError(
            f"label {np.isnan(result).argmax()} is missing, and cannot be learned. Use run, which "
            "only predicts a missing label."
        )
    return result


def shaped_like(y: Any, predictions: Array) -> Array:
    """Flat predictions for labels that came flat."""
    flat = np.ndim(y[:1] if isinstance(y, list | tuple) else y) == 1
    return predictions[:, 0] if flat and predictions.shape[1] == 1 else predictions
