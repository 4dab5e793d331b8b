"""How rows reach the paper's models, which refuse what lies outside their loss's bounds."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from flhstream import losses
from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._input.columns import Columns
from flhstream._kernels import compiled
from flhstream._models.learner import NumberLearner, require_room, rows_to_learn

# A norm that is exactly at its bound may round to just above it.
_SLACK = 1 + 1e-12


class PaperLearner(NumberLearner[compiled.Published]):
    def __init__(self, kernels: list[compiled.Published], loss: Any) -> None:
        self.loss = loss
        has_features = getattr(loss, "features", not isinstance(loss, losses.Distance))
        super().__init__(kernels, has_features, isinstance(loss, losses.Logistic))

    def use(self, kernels: list[compiled.Published], columns: Columns) -> None:
        super().use(kernels, columns)
        is_compiled = not isinstance(self.loss, losses.Custom)
        self.row_kernel = kernels[0] if self.n_labels == 1 and is_compiled else None
        """Takes a single row that it `admits`. Any other row goes as a block."""

    def point(self) -> Array:
        """The experts' points, averaged by weight."""
        with self.lock:
            return np.concatenate([k.experts()[2] @ k.points() for k in self.kernels])

    def block_of_one(self, x: Any, labels: Array | None, weight: Any) -> Block:
        if self.has_features and x is None:
            raise ValueError(f"this model needs a row of {self.n_features} features.")
        row = np.empty(0)
        if self.has_features:
            row = arrays.vector(self.columns.in_order(x), self.n_features, "feature")
        labels = np.full(self.n_labels, np.nan) if labels is None else labels
        block = Block(row[None], labels[None], np.array([numbers.weight(weight)]))
        self.check(block)
        return block

    def check_row(self, x: list[float], labels: list[float], weight: float) -> None:
        if not (self.row_kernel and self.row_kernel.admits(x, labels[0], weight)):
            super().check_row(x, labels, weight)

    def check(self, block: Block) -> None:
        refuse, loss, labels = arrays.refuse_rows, self.loss, block.labels
        refuse(block.weights > 1, block.weights, "the weight", "this model's bound on weights is 1")
        norms = np.sqrt(arrays.squared_norms(block.features))
        refuse(
            np.isnan(norms), norms, "a feature", "only the self-tuning models take missing features"
        )
        if isinstance(loss, losses.Squared | losses.Logistic):
            rule = f"feature_bound is {loss.feature_bound}"
            refuse(norms > loss.feature_bound * _SLACK, norms, "the norm of the features", rule)
        if isinstance(loss, losses.Squared | losses.Distance):
            rule = f"the bound on labels (label_bound) is {loss.label_bound}"
            refuse(np.abs(labels) > loss.label_bound, labels, "the label", rule)
        super().check(block)
        if self.n_labels > len(self.kernels):
            missing = np.isnan(labels)
            partly = missing & ~missing.all(axis=1, keepdims=True)
            refuse(partly, labels, "a label", "this model needs all of a row's labels or none")


class OwnLossLearner(PaperLearner):
    """The loss is the user's code, so the loop is Python's, and any row may fail."""

    def __init__(self, kernels: list[compiled.Published], loss: Any) -> None:
        super().__init__(kernels, loss)
        if self.has_features:  # the kernel knows only the size of its points
            self.n_features, self.n_labels = loss.dim, 1
            self.use(kernels, Columns(loss.dim, "feature"))

    @contextlib.contextmanager
    def guard(self, block: Block) -> Iterator[None]:
        with self.lock:
            require_room(self.kernels, rows_to_learn(block))
            before = [kernel.copy() for kernel in self.kernels]
            try:
                yield
            except Exception:
                self.use(before, self.columns)
                raise

    def play(
        self, block: Block, plan: Plan, stop: threading.Event | None = None, threads: int = 1
    ) -> Played:
        X, labels, weights = block.features, block.labels, block.weights
        values, details = np.empty(labels.shape), np.empty((1, len(labels), 3))
        with self.lock, self.guard(block) if len(labels) > 1 else contextlib.nullcontext():
            for i, learns in compiled.steps_of(block, plan):
                x = X[[i]].toarray()[0] if arrays.is_sparse(X) else X[i]
                if not learns:
                    values[i] = self.point() @ x if self.has_features else self.point()
                    details[0, i] = -np.inf, np.inf, self.kernels[0].n_rows
                elif weights[i] > 0 and not np.isnan(labels[i, 0]):
                    require_room(self.kernels, 1)
                    self._step(x, float(labels[i, 0]) if len(x) else labels[i], weights[i])
                    self.columns.adopt(block.names)
        return Played(values, details if plan.has_details else None)

    def _step(self, x: Array, y: Any, weight: float) -> None:
        loss, kernel = self.loss, self.kernels[0]
        results = [loss.function(point, x, y) for point in kernel.points()]
        try:
            values = np.array([value for value, _ in results], float).reshape(len(results))
            gradients = np.array([slope for _, slope in results], float).reshape(-1, loss.dim)
            usable = len(gradients) == len(values) and np.isfinite(values).all()
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise ValueError(
                f"the loss must return a finite value and a gradient of {loss.dim} numbers."
            )
        steepest = np.linalg.norm(gradients, axis=1).max()
        if not steepest <= loss.outer_lipschitz * _SLACK:
            raise ValueError(
                f"the loss's gradient has norm {steepest}, but its bound outer_lipschitz is "
                f"{loss.outer_lipschitz}."
            )
        kernel.step(values, gradients, weight)
