"""One model for each key."""

import contextlib
import copy
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flhstream._input import arguments, arrays, column_order, numbers, tables
from flhstream._input.arrays import Array
from flhstream._models import batch
from flhstream._models.base import Model
from flhstream._saving import container

Key = str | int | tuple[Any, ...]


def _as_key(key: Any) -> Key:
    if isinstance(key, str):
        return str(key)
    if isinstance(key, int | np.integer):
        return int(key)
    if isinstance(key, tuple):
        return tuple(map(_as_key, key))
    raise ValueError(
        f"a key must be text or an integer, or a tuple of them, not {numbers.show(key)}."
    )


def key_of_json(key: Any) -> Key | None:
    """None if it is no key."""
    if not isinstance(key, list):
        return key if type(key) in (str, int) else None
    parts = tuple(map(key_of_json, key))
    return None if None in parts else parts


def _group(keys: Any, n_rows: int) -> dict[Key, Any]:
    """Each key's row numbers, in order."""
    if arrays.column_names(keys) is not None:  # a table's rows are tuples
        keys = [tuple(record.values()) for record in tables.table_of(keys).records()]
    is_listed = isinstance(keys, list | tuple)
    array = np.fromiter(keys, object, len(keys)) if is_listed else np.asarray(keys)
    if array.shape != (n_rows,):
        raise ValueError(f"expected a key for each of {n_rows} rows, but got shape {array.shape}.")
    if array.dtype.kind in "iu" and n_rows and int(array.max()) - int(array.min()) < 2**16:
        codes = (array - array.min()).astype(np.uint16)
    else:
        listed = array.tolist()
        for example in dict(zip(map(type, listed), listed, strict=True)).values():
            _as_key(example)
        if any(type(key) is tuple for key in listed):
            listed = list(map(_as_key, listed))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(listed))}
        # NumPy sorts 16-bit integers in linear time.
        kind = np.uint16 if len(numbers) <= 2**16 else np.int64
        codes = np.fromiter(map(numbers.__getitem__, listed), kind, n_rows)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {_as_key(array[rows[0]]): rows for rows in groups if len(rows)}


class Keyed(Mapping[Key, Any]):
    """A mapping from keys to independent models, each of which starts as a copy of `model`.

    `model` is any flhstream model that has features. Keys are text, integers or tuples of them.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import Keyed, Regressor
    >>> X = np.random.default_rng(0).normal(size=(1000, 1))
    >>> keys, slopes = ["a", "b"] * 500, np.tile([2, -3], 500)
    >>> models = Keyed(Regressor(1))
    >>> predictions = models.run(keys, X, slopes * X[:, 0], threads=2)
    >>> models["b"].coefficients.round(1)
    array([-3.])
    """

    def __init__(self, model: Any) -> None:
        if not isinstance(model, Model) or not model._has_features:
            raise ValueError(
                f"Keyed needs a flhstream model that has features, not {model!r}. For series "
                "without features, use Tracker(n_series)."
            )
        self._template: Any = copy.copy(model)
        self._models: dict[Key, Any] = {}
        self._lock = threading.RLock()

    def __getitem__(self, key: Key) -> Any:
        return self._models[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(list(self._models))

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"Keyed({self._template!r})"

    def _model_for(self, key: Key) -> Any:
        """The key's model, or a new one that is not yet kept."""
        return self._models[key] if key in self._models else self._template._fresh_copy()

    def predict(self, key: Key, x: Any) -> Any:
        """The prediction of the key's model. Changes nothing, also for a new key.

        With delay="auto" the key's model keeps a note, and so a new key gets one.
        """
        key = _as_key(key)
        if key in self._models or self._template._settings.get("delay") != "auto":
            return self._models.get(key, self._template).predict(x)
        with self._lock:
            model = self._model_for(key)
            prediction, self._models[key] = model.predict(x), model
        return prediction

    def update(self, key: Key, x: Any, y: Any, weight: float = 1.0) -> None:
        """Let the key's model learn one row."""
        key = _as_key(key)
        with self._lock:
            model = self._model_for(key)
            model.update(x, y, weight)
            self._models[key] = model

    def run(self, keys: Any, X: Any, y: Any, weight: Any = 1.0, *, threads: int = 1) -> Array:
        """Predict and then learn each row with its key's model, and return the predictions.

        The keys are shared out among `threads`, which has no effect on the result.
        """
        threads = arguments.count(threads, "threads", 1)
        if self._template._own_loss():
            raise ValueError("Keyed.run needs a compiled loss. Use each model's own run.")
        if self._template._takes_records:
            return self._run_records(keys, X, y, weight)
        names = self._template._column_names or column_order.names_in(X)
        X, Y, weights = self._template._prepare(X, y, weight)
        groups = sorted(_group(keys, len(Y)).items(), key=lambda item: -len(item[1]))
        out = np.empty(len(Y))
        with self._lock:
            models = [self._model_for(key) for key, _ in groups]
            costs = [
                batch.require_room(model._kernels, len(rows))
                for model, (_, rows) in zip(models, groups, strict=True)
            ]
            self._models.update(zip(dict(groups), models, strict=True))
            for model in (self._template, *models):
                model._column_names = names

            def job(i: int, stop: threading.Event | None) -> None:
                rows = groups[i][1]
                own = X.take(rows, axis=0), Y.take(rows, axis=0), weights[rows]
                predictions = np.empty((len(rows), 1))
                batch.run_kernel(models[i]._kernel, own, predictions, costs[i], stop)
                out[rows] = predictions[:, 0]

            batch.for_each(job, len(groups), threads)
        return out

    def _run_records(self, keys: Any, X: Any, y: Any, weight: Any) -> Array:
        table, is_classifier = tables.table_of(X), self._template._is_classifier
        labels = self._template._records.labels_of(y, table.length)
        weights = arrays.weights(weight, table.length)
        groups, models = _group(keys, table.length), {}
        out = np.empty(table.length, object if is_classifier else float)
        with self._lock, contextlib.ExitStack() as undo:
            for key, rows in groups.items():
                model = models[key] = self._model_for(key)
                undo.enter_context(model._records.all_or_nothing())
                try:
                    out[rows] = model.run(
                        table.take(rows), [labels[i] for i in rows], weights[rows]
                    )
                except ValueError as error:
                    raise ValueError(f"among the rows of key {key!r}, {error}") from None
            self._models.update(models)
        return out

    def to_bytes(self) -> bytes:
        """Every model, for `flhstream.from_bytes`."""
        with self._lock:
            sections = [model.to_bytes() for model in (self._template, *self._models.values())]
            return container.pack("Keyed", {"keys": list(self._models)}, sections)

    def __getstate__(self) -> Any:
        with self._lock:
            return self._template, dict(self._models)

    def __setstate__(self, state: Any) -> None:
        self._template, self._models = state
        self._lock = threading.RLock()
