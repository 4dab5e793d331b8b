"""The one interface by which rows reach a model, and its form for rows of plain numbers.

Every public method that predicts or learns, `Keyed`, the River estimators and the stream jobs go
through a model's `Learner`. Its form for records is in `_records/model.py`.
"""

import contextlib
import threading
from collections.abc import Sequence
from math import nan
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from flhstream._input import arrays, limits, times
from flhstream._input.blocks import Block, Plan, Played
from flhstream._input.columns import Columns
from flhstream._kernels import compiled
from flhstream._models.threads import for_each

K = TypeVar("K", bound=compiled.Kernel)


class Learner(Protocol):
    """Predicts and learns blocks of rows.

    `predict_one` and `learn_one` take the same compiled steps as `play` does for a block of one
    row, without the cost of its arrays. They are for a model with one label. A time is in seconds,
    and NaN stands for no time or no id.
    """

    @property
    def kernels(self) -> list[Any]: ...

    @property
    def lock(self) -> Any:
        """Keeps a call whole that spans several calls of kernels."""

    def block(self, X: Any, y: Any, weight: Any = 1.0, row_times: Any = None) -> Block:
        """A user's batch, converted and checked. It changes nothing. `y` may be None to predict."""

    def play(self, block: Block, plan: Plan, stop: threading.Event | None = None) -> Played:
        """If any row is refused, none is learned. It may return early once `stop` is set."""

    def guard(self, block: Block) -> contextlib.AbstractContextManager[None]:
        """For playing several learners all or not at all: enter each one's guard, and then play.

        It refuses the block at once, or else takes back what is learned if an error passes it.
        """

    def predict_one(self, x: Any, time: float = nan, id: float = nan, /) -> Any: ...

    def learn_one(
        self, x: Any, y: Any, weight: Any, time: float = nan, id: float = nan, /
    ) -> None: ...


def require_room(kernels: Sequence[compiled.Kernel], more_rows: int) -> None:
    """Refuse rows that would take the kernels past a limit."""
    size = sum(kernel.size_after(more_rows) for kernel in kernels)
    if size > limits.STATE_BYTES:
        raise limits.too_much_state(size)


def rows_to_learn(block: Block) -> int:
    """With several series, the rows that teach any of them."""
    if isinstance(block.labels, list):
        return sum(
            y is not None and w > 0 for y, w in zip(block.labels, block.weights, strict=True)
        )
    has_label: Any = ~np.isnan(block.labels[:, 0])
    if not has_label.all():
        has_label = ~np.isnan(block.labels).all(axis=1)
    return int(np.count_nonzero(has_label & (block.weights > 0)))


class NumberLearner(Generic[K]):
    """Takes rows of plain numbers. There is one kernel, or one for each independent series."""

    def __init__(self, kernels: list[K], has_features: bool, is_classifier: bool = False) -> None:
        self.lock, self.has_features = threading.RLock(), has_features
        self.is_classifier = is_classifier
        self.n_features, self.n_labels = kernels[0].n_features, len(kernels) * kernels[0].n_labels
        width, noun = (self.n_features, "feature") if has_features else (self.n_labels, "label")
        self.use(kernels, Columns(width, noun))

    def use(self, kernels: list[K], columns: Columns) -> None:
        self.kernels, self.columns = kernels, columns
        kernels[0].columns = columns if self.has_features else None
        self.predict_one, self.learn_one = kernels[0].predict, kernels[0].update

    def around(self, kernels: list[K]) -> Self:
        """One with the same settings and names of columns, and these kernels."""
        twin, columns = object.__new__(type(self)), Columns(self.columns.width, self.columns.noun)
        vars(twin).update(vars(self), lock=threading.RLock())
        columns.adopt(self.columns.names)
        twin.use(kernels, columns)
        return twin

    def block(self, X: Any, y: Any, weight: Any = 1.0, row_times: Any = None) -> Block:
        if not self.has_features:
            labels = self.columns.matrix(y)
            features = np.empty((len(labels), 0))
        else:
            is_sparse = arrays.is_sparse(X) and self.n_features > 1
            features = (
                arrays.sparse_matrix(X, self.n_features) if is_sparse else self.columns.matrix(X)
            )
            length = features.shape[0]
            labels = arrays.column(np.full(length, nan) if y is None else y, length, "the label")
            labels = labels[:, None]
        names = self.columns.names or self.columns.names_in(X if self.has_features else y)
        weights, seconds = arrays.weights(weight, len(labels)), times.column(row_times, len(labels))
        block = Block(features, labels, weights, seconds, None, names)
        self.check(block)
        return block

    def check(self, block: Block) -> None:
        """Refuse numbers that this kind of model cannot take."""
        if self.is_classifier:
            arrays.check_binary(block.labels)

    def check_row(self, x: list[float], labels: list[float], weight: float) -> None:
        self.check(Block(np.array([x]), np.array([labels]), np.array([weight])))

    def guard(self, block: Block) -> contextlib.AbstractContextManager[None]:
        require_room(self.kernels, rows_to_learn(block))
        return contextlib.nullcontext()

    def play(
        self, block: Block, plan: Plan, stop: threading.Event | None = None, threads: int = 1
    ) -> Played:
        """The series are shared out among `threads`."""
        with self.lock:
            kernels, length = self.kernels, len(block.weights)
            details = np.empty((len(kernels), length, 3)) if plan.has_details else None
            if len(kernels) == 1:  # which checks its own room
                values = np.empty((length, self.n_labels))
                kernels[0].play(
                    block, plan, 0, values, None if details is None else details[0], stop
                )
            else:
                require_room(kernels, rows_to_learn(block) if plan.learns else 0)
                out = np.empty((len(kernels), length, 1))

                def play_series(i: int, stop: threading.Event | None) -> None:
                    own = None if details is None else details[i]
                    kernels[i].play(block, plan, i, out[i], own, stop)

                for_each(play_series, len(kernels), threads)
                values = out[:, :, 0].T
            if block.names and not self.columns.names and plan.learns and rows_to_learn(block):
                self.columns.adopt(block.names)
        return Played(values, details)
