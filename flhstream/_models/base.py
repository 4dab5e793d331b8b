"""What every model shares: its settings, its saved form and a view of its experts."""

import contextlib
import copy
import struct
import threading
from collections.abc import Hashable, Iterator
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from flhstream._input import arrays, column_order
from flhstream._input.arrays import Array
from flhstream._kernels import compiled
from flhstream._models import batch
from flhstream._saving import container, format_1

K = TypeVar("K", bound=compiled.Kernel)

# The settings that format 1 lacked. At its default a setting is neither shown nor saved, because
# a stream job compares the settings of its saved state with its own, by text and by checksum.
LATER_DEFAULTS: dict[str, Any] = {
    "seasons": "auto",
    "nonlinear": False,
    "sequential": True,
    "bounds": None,
    "categories": None,
    "absent": "auto",
}


@contextlib.contextmanager
def opening() -> Iterator[None]:
    """Whatever damaged bytes lead to in this block becomes one kind of error."""
    try:
        yield
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        RecursionError,
        struct.error,
    ) as error:
        raise ValueError(f"the saved model cannot be opened: {error}") from None


class Expert(NamedTuple):
    """A live expert: the row that it started at, counted from 1, and its share of the weight."""

    start: int
    weight: float


class Model(Generic[K]):
    # What the adapters and `Keyed` need to know of a model.
    _kind: str
    _n_features = 0
    _n_labels = 1
    _has_features = True
    _takes_missing = True
    _is_classifier = False
    _takes_records = False
    _has_row_kernels = True  # each kernel predicts and learns one label, once a row is checked
    _column_names: list[Hashable] | None = None

    def __init__(self, kernels: list[K], /, **settings: Any) -> None:
        """`settings` are the constructor's arguments. There is a kernel for each series."""
        self._kernels = kernels
        self._settings = settings
        # A kernel guards itself. This lock keeps a call that spans several kernel calls whole.
        self._lock = threading.RLock()

    @property
    def _kernel(self) -> K:
        return self._kernels[0]

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._stated().items())
        return f"{type(self).__name__}({settings})"

    @property
    def n_rows(self) -> int:
        """The number of rows learned; with several series, the most that any has learned."""
        return max(kernel.n_rows for kernel in self._kernels)

    def to_bytes(self) -> bytes:
        """The whole model, for `flhstream.from_bytes`. It continues bit for bit."""
        with self._lock:
            sections = [kernel.dump() for kernel in self._kernels]
        names = {"column_names": self._column_names} if self._column_names else {}
        return container.pack(self._kind, self._saved_settings() | names, sections)

    def __getstate__(self) -> Any:
        return self.to_bytes()

    def __setstate__(self, state: Any) -> None:
        vars(self).update(vars(self._restore(container.unpack(state))))

    def _stated(self) -> dict[str, Any]:
        """The settings, without the later ones that are at their defaults."""
        return {
            name: value
            for name, value in self._settings.items()
            if name not in LATER_DEFAULTS or value != LATER_DEFAULTS[name]
        }

    def _saved_settings(self) -> dict[str, Any]:
        return self._stated()

    def _fresh_copy(self) -> Self:
        """A copy of a template. One that has learned nothing is quicker to build again."""
        return copy.copy(self) if self.n_rows or self._column_names else self._build(self._settings)

    def _own_loss(self) -> Any:
        """The user's loss, if the model has one: it is code, so saved bytes leave it out."""
        return None

    @classmethod
    def _build(cls, settings: dict[str, Any]) -> Self:
        return cls(**settings)  # type: ignore[call-arg]  # each subclass has its own arguments

    @classmethod
    def _from_settings(cls, contents: container.Contents, loss: Any) -> Self:
        return cls._build(contents.settings)

    @classmethod
    def _restore(cls, contents: container.Contents, loss: Any = None) -> Self:
        with opening():
            names = contents.settings.pop("column_names", None)
            model = cls._from_settings(contents, loss)
            model._column_names = names and list(map(str, names))
            for kernel, section in zip(model._kernels, contents.sections, strict=True):
                if contents.version == 1:
                    kernel.load(format_1.kernel(contents, section, kernel.n_saved_rows))
                else:
                    kernel.load(section)
        return model

    def _check(self, X: Array, Y: Array, weights: Array) -> None:
        """Refuse numbers that this kind of model cannot take."""

    def _check_row(self, x: list[Any], labels: list[float], weight: float) -> None:
        """The same for one row of a stream job, in which infinity is an absent feature."""
        X = np.array([x])
        X[np.isinf(X)] = np.nan if self._takes_missing else 0.0
        self._check(X, np.array([labels]), np.array([weight]))

    def _prepare(self, X: Any, y: Any, weight: Any) -> tuple[Array, Array, Array]:
        """A whole batch, converted and checked before any of it is learned."""
        if self._has_features:
            order = column_order.order_of(X, self._column_names)
            X = arrays.matrix(X, self._n_features, "feature")
            X = X if order is None else np.ascontiguousarray(X[:, order])
            Y = arrays.column(y, len(X), "the label")[:, None]
        else:
            Y = arrays.matrix(y, self._n_labels, "label")
            X = np.empty((len(Y), 0))
        weights = arrays.weights(weight, len(Y))
        self._check(X, Y, weights)
        return X, Y, weights

    def _run_rows(self, X: Any, y: Any, weight: Any) -> Array:
        """`run` for a model with features."""
        with self._lock:
            if arrays.is_sparse(X) and self._takes_missing:
                return self._run_sparse(X, y, weight)
            rows = self.n_rows
            out = self._run(*self._prepare(X, y, weight))[:, 0]
            if self.n_rows > rows:
                self._column_names = self._column_names or column_order.names_in(X)
            return out

    def _run_sparse(self, X: Any, y: Any, weight: Any) -> Array:
        matrix, slices = column_order.sparse_slices(X, self._n_features)
        Y = arrays.column(y, matrix.shape[0], "the label")[:, None]
        weights, out = arrays.weights(weight, len(Y)), np.empty(len(Y))
        self._check(np.empty((0, self._n_features)), Y, weights)
        batch.require_room(self._kernels, batch.rows_to_learn(Y, weights))
        for rows in slices:
            out[rows] = self._run(column_order.dense(matrix[rows]), Y[rows], weights[rows])[:, 0]
        return out

    def _run(self, X: Array, Y: Array, weights: Array, threads: int = 1) -> Array:
        with self._lock:
            return batch.run_series(self._kernels, X, Y, weights, threads)


class Mixture(Model[K]):
    """A model whose experts start at different rows."""

    def _each_series(self, values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else np.array(values)

    @property
    def experts(self) -> Any:
        """The live experts, oldest first, as (start, weight). With several series, a list each."""
        lists = [sorted(map(Expert, *kernel.experts()[1:])) for kernel in self._kernels]
        return lists[0] if len(lists) == 1 else lists

    @property
    def effective_memory(self) -> Any:
        """The rows that the experts have seen, averaged by weight. With several series, each's."""
        pools = [kernel.experts() for kernel in self._kernels]
        return self._each_series(
            [float(np.dot(now - np.array(starts), weights)) for now, starts, weights in pools]
        )
