"""One model for each key."""

import contextlib
import copy
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from flhstream._input import arguments, arrays, numbers, tables
from flhstream._input.arrays import Array
from flhstream._models.base import Model
from flhstream._models.self_tuning import SelfTuning
from flhstream._models.threads import for_each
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
        return (
            self._models[key] if key in self._models else self._joined(self._template._fresh_copy())
        )

    def _joined(self, model: Any) -> Any:
        """All the keys' models go by the same names of columns."""
        if not model._takes_records:
            learner, columns = model._learner, self._template._learner.columns
            columns.adopt(learner.columns.names)
            learner.use(learner.kernels, columns)
        return model

    def _hold(self, models: Iterable[tuple[Key, Any]]) -> None:
        self._models.update((key, self._joined(model)) for key, model in models)

    def _timed(self, time: Any) -> dict[str, Any]:
        if time is not None and not isinstance(self._template, SelfTuning):
            raise ValueError(f"only a self-tuning model takes times, and not {self._template!r}.")
        return {} if time is None else {"time": time}

    def predict(self, key: Key, x: Any, *, time: Any = None) -> Any:
        """The prediction of the key's model. Changes nothing, also for a new key.

        With delay="auto" the key's model keeps a note, and so a new key gets one.
        """
        key, timed = _as_key(key), self._timed(time)
        if key in self._models or self._template._settings.get("delay") != "auto":
            return self._models.get(key, self._template).predict(x, **timed)
        with self._lock:
            model = self._model_for(key)
            prediction, self._models[key] = model.predict(x, **timed), model
        return prediction

    def update(self, key: Key, x: Any, y: Any, weight: float = 1.0, *, time: Any = None) -> None:
        """Let the key's model learn one row."""
        key, timed = _as_key(key), self._timed(time)
        with self._lock:
            model = self._model_for(key)
            model.update(x, y, weight, **timed)
            self._models[key] = model

    def run(
        self, keys: Any, X: Any, y: Any, weight: Any = 1.0, *, times: Any = None, threads: int = 1
    ) -> Array:
        """Each key's model runs over its own rows. Returns the predictions in the order given.

        If any row is refused, none is learned. With `times`, each key's rows must come oldest
        first. The keys are shared out among `threads`, which has no effect on the result.
        """
        threads, template = arguments.count(threads, "threads", 1), self._template
        self._timed(times)
        if template._takes_records or template._own_loss():
            threads = 1  # their loops need the GIL, and their guards belong to this thread
        with self._lock, contextlib.ExitStack() as guards:
            block = template._block(X, y, weight, times)
            length = len(block.weights)
            groups = sorted(_group(keys, length).items(), key=lambda item: -len(item[1]))
            models = [self._model_for(key) for key, _ in groups]
            blocks = [block.take(rows) for _, rows in groups]
            for model, (_, rows), own in zip(models, groups, blocks, strict=True):
                own.require_time_order(rows)
                guards.enter_context(model._learner.guard(own))
            out = np.empty(length, object if isinstance(block.labels, list) else float)
            played = set()

            def play_key(i: int, stop: threading.Event | None) -> None:
                (key, rows), model = groups[i], models[i]
                played.add(i)
                plan = model._backtest(blocks[i])
                try:
                    out[rows] = model._answers(model._learner.play(blocks[i], plan, stop))
                except ValueError as error:
                    raise ValueError(f"among the rows of key {key!r}, {error}") from None

            try:
                for_each(play_key, len(groups), threads)
            except Exception:
                played.clear()
                raise
            finally:  # Ctrl-C leaves the rows so far
                self._models.update((groups[i][0], models[i]) for i in sorted(played))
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
        self._template, self._models, self._lock = state[0], {}, threading.RLock()
        self._hold(state[1].items())
