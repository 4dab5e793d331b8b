"""What every model shares: its settings, its saved form and a view of its experts."""

import copy
import threading
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from flhstream import _batch, _format, _format_1, _values
from flhstream._kernels import compiled
from flhstream._values import Array

K = TypeVar("K", bound=compiled.Kernel)

# The settings that format 1 lacked. At its default a setting is neither shown nor saved, because
# a stream job compares the settings of its saved state with its own, by text and by checksum.
LATER_DEFAULTS: dict[str, Any] = {
    "seasons": "auto",
    "nonlinear": False,
    "sequential": True,
    "bounds": None,
}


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

    def __init__(self, kernels: Sequence[K], /, **settings: Any) -> None:
        """`settings` are the constructor's arguments. There is a kernel for each series."""
        self._kernels = list(kernels)
        self._kernel = self._kernels[0]
        self._settings = settings
        # A kernel guards itself. This lock keeps a call that spans several kernel calls whole.
        self._lock = threading.RLock()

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
        return _format.pack(self._kind, self._saved_settings(), sections)

    def __getstate__(self) -> Any:
        return self.to_bytes()

    def __setstate__(self, state: Any) -> None:
        vars(self).update(vars(self._restore(_format.unpack(state))))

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
        return copy.copy(self) if self.n_rows else self._build(self._settings)

    def _own_loss(self) -> Any:
        """The user's loss, if the model has one: it is code, so saved bytes leave it out."""
        return None

    @classmethod
    def _build(cls, settings: dict[str, Any]) -> Self:
        return cls(**settings)  # type: ignore[call-arg]  # each subclass has its own arguments

    @classmethod
    def _from_settings(cls, contents: _format.Contents, loss: Any) -> Self:
        return cls._build(contents.settings)

    @classmethod
    def _restore(cls, contents: _format.Contents, loss: Any = None) -> Self:
        try:
            model = cls._from_settings(contents, loss)
            for kernel, section in zip(model._kernels, contents.sections, strict=True):
                if contents.version == 1:
                    kernel.load(_format_1.kernel(contents, section, kernel.n_saved_rows))
                else:
                    kernel.load(section)
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:
            raise ValueError(f"the saved model cannot be opened: {error}") from None
        return model

    def _check(self, X: Array, Y: Array, weights: Array) -> None:
        """Refuse numbers that this kind of model cannot take."""

    def _prepare(self, X: Any, y: Any, weight: Any) -> tuple[Array, Array, Array]:
        """A whole batch, converted and checked before any of it is learned."""
        if self._has_features:
            X = _values.matrix(X, self._n_features, "feature")
            Y = _values.column(y, len(X), "the label")[:, None]
        else:
            Y = _values.matrix(y, self._n_labels, "label")
            X = np.empty((len(Y), 0))
        weights = _values.weights(weight, len(Y))
        self._check(X, Y, weights)
        return X, Y, weights

    def _run(self, X: Array, Y: Array, weights: Array, threads: int = 1) -> Array:
        with self._lock:
            return _batch.run_series(self._kernels, X, Y, weights, threads)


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
