"""What every model shares: its settings, its saved form and a view of its experts."""

import contextlib
import copy
import struct
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from flhstream._input import arrays
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._kernels import compiled
from flhstream._models.learner import Learner
from flhstream._saving import container, upgrade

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
    # What kind of model it is. Other layers ask `hosting.describe`.
    _kind: str
    _n_features = 0
    _n_labels = 1
    _has_features = True
    _takes_missing = True
    _is_classifier = False
    _takes_records = False

    def __init__(self, learner: Learner, /, **settings: Any) -> None:
        """`settings` are the constructor's arguments."""
        self._learner: Any = learner
        self._settings = settings

    @property
    def _kernels(self) -> list[K]:
        return self._learner.kernels  # type: ignore[no-any-return]

    @property
    def _kernel(self) -> K:
        return self._kernels[0]

    @property
    def _column_names(self) -> list[str] | None:
        return None if self._takes_records else self._learner.columns.names

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._stated().items())
        return f"{type(self).__name__}({settings})"

    @property
    def n_rows(self) -> int:
        """The number of rows learned; with several series, the most that any has learned."""
        kernels = self._kernels
        return kernels[0].n_rows if len(kernels) == 1 else max(k.n_rows for k in kernels)

    def to_bytes(self) -> bytes:
        """The whole model, for `flhstream.from_bytes`. It continues bit for bit."""
        with self._learner.lock:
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
        if self.n_rows:
            return copy.copy(self)
        if self._takes_records:
            return self._build(self._settings)
        return self._around([kernel.blank() for kernel in self._kernels])

    def _around(self, kernels: list[K]) -> Self:
        """A model of numbers with the same settings, and these kernels."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), _learner=self._learner.around(kernels))
        return model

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
            model._learner.columns.adopt(names and list(map(str, names)))
            for kernel, section in zip(model._kernels, contents.sections, strict=True):
                kernel.load(upgrade.kernel(contents, section, kernel.n_saved_rows))
        return model

    def _backtest(self, block: Block) -> Plan:
        """The plan of `run`."""
        return Plan()

    def _block(self, X: Any, y: Any, weight: Any, times: Any = None) -> Block:
        """The arguments of `run`."""
        if y is None:
            raise ValueError("run needs the labels. For rows without one, pass a list of None.")
        return self._learner.block(X, y, weight, times)  # type: ignore[no-any-return]

    def _run(self, X: Any, y: Any, weight: Any, times: Any = None, **options: Any) -> Played:
        with self._learner.lock:
            block = self._block(X, y, weight, times)
            block.require_time_order()
            return self._learner.play(block, self._backtest(block), **options)  # type: ignore[no-any-return]

    def _answers(self, played: Played) -> Any:
        """What `run` returns, in a model with features."""
        return played.values[:, 0]

    def _run_series(self, y: Any, weight: Any, times: Any = None, **options: Any) -> Array:
        """`run` for a model without features: the predictions have y's shape and order."""
        values = self._run(None, y, weight, times, **options).values
        return arrays.shaped_like(y, self._learner.columns.as_given(values, y))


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
