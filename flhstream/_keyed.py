"""One model for each key."""

import copy
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flhstream import _arguments, _batch, _format, _values
from flhstream._model import Model
from flhstream._values import Array

Key = str | int


def _as_key(key: Any) -> Key:
    if isinstance(key, str):
        return str(key)
    if isinstance(key, int | np.integer):
        return int(key)
    raise ValueError(f"a key must be text or an integer, not {_values.show(key)}.")


def _group(keys: Any, n_rows: int) -> dict[Key, Any]:
    """Each key's row numbers, in order."""
    array = np.array(keys, dtype=object) if isinstance(keys, list | tuple) else np.asarray(keys)
    if array.shape != (n_rows,):
        raise ValueError(f"expected a key for each of {n_rows} rows, but got shape {array.shape}.")
    if array.dtype.kind in "iu" and n_rows and int(array.max()) - int(array.min()) < 2**16:
        codes = (array - array.min()).astype(np.uint16)
    else:
        listed = array.tolist()
        for example in dict(zip(map(type, listed), listed, strict=True)).values():
            _as_key(example)
        numbers = {key: number for number, key in enumerate(dict.fromkeys(listed))}
        # NumPy sorts 16-bit integers in linear time.
        kind = np.uint16 if len(numbers) <= 2**16 else np.int64
        codes = np.fromiter(map(numbers.__getitem__, listed), kind, n_rows)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {_as_key(array[rows[0]]): rows for rows in groups if len(rows)}


class Keyed(Mapping[Key, Any]):
    """A mapping from keys to independent models, each of which starts as a copy of `model`.

    `model` is any flhstream model that has features. Keys are text or integers.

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

    def predict(self, key: Key, x: Any) -> float:
        """The prediction of the key's model. Changes nothing, also for a new key."""
        return self._models.get(_as_key(key), self._template).predict(x)  # type: ignore[no-any-return]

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
        threads = _arguments.count(threads, "threads", 1)
        if self._template._own_loss():
            raise ValueError("Keyed.run needs a compiled loss. Use each model's own run.")
        X, Y, weights = self._template._prepare(X, y, weight)
        groups = sorted(_group(keys, len(Y)).items(), key=lambda item: -len(item[1]))
        out = np.empty(len(Y))
        with self._lock:
            models = [self._model_for(key) for key, _ in groups]
            costs = [
                _batch.require_room(model._kernels, len(rows))
                for model, (_, rows) in zip(models, groups, strict=True)
            ]
            self._models.update(zip(dict(groups), models, strict=True))

            def job(i: int, stop: threading.Event | None) -> None:
                rows = groups[i][1]
                batch = X.take(rows, axis=0), Y.take(rows, axis=0), weights[rows]
                predictions = np.empty((len(rows), 1))
                _batch.run_kernel(models[i]._kernel, batch, predictions, costs[i], stop)
                out[rows] = predictions[:, 0]

            _batch.for_each(job, len(groups), threads)
        return out

    def to_bytes(self) -> bytes:
        """Every model, for `flhstream.from_bytes`."""
        with self._lock:
            sections = [model.to_bytes() for model in (self._template, *self._models.values())]
            return _format.pack("Keyed", {"keys": list(self._models)}, sections)

    def __getstate__(self) -> Any:
        with self._lock:
            return self._template, dict(self._models)

    def __setstate__(self, state: Any) -> None:
        self._template, self._models = state
        self._lock = threading.RLock()
