"""A model of a fixed width, such as one of the paper's, that takes its features by name."""

import copy
from typing import Any

import numpy as np

from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array
from flhstream._models import explanation
from flhstream._models.regressor import Regressor
from flhstream._records import saving
from flhstream._records.classes import Labels, likeliest
from flhstream._records.model import RecordLearner


class _FixedLearner(RecordLearner):
    def check_row(self, row: Any, label: Any, weight: float) -> None:
        model = self.models[0]
        model._learner.block([row], [label], weight)
        model._kernel.size_after(1)

    def targets_of(self, label: Any) -> tuple[float, ...]:
        arrays.check_binary(np.array([number := numbers.label(label)]))
        return (number,)


class FixedWidth:
    """It has the verbs of `Regressor()` and `Classifier()`, for records that hold only numbers.

    The model's columns go to the names in order of appearance, and in sorted order within a record.
    """

    def __init__(self, model: Any) -> None:
        self._learner = _FixedLearner(
            model,
            model._n_features,
            None,
            is_classifier=model._is_classifier,
            takes_missing=model._takes_missing,
        )
        self._learner.declare(model._column_names or ())
        model._learner.columns.names = None
        self._start_classes()
        self.update = self._learner.update
        self.predict = self._likeliest if model._is_classifier else self._learner.predict

    def _start_classes(self) -> None:
        if self.model._is_classifier:
            self._learner.labels = Labels([False, True])

    @property
    def model(self) -> Any:
        return self._learner.models[0]

    def __getattr__(self, name: str) -> Any:
        if name in ("experts", "effective_memory", "n_rows"):
            return getattr(self.model, name)
        raise AttributeError(name)

    @property
    def seasons(self) -> Any:
        return getattr(self.model, "seasons", ())

    @property
    def n_outliers(self) -> Any:
        return getattr(self.model, "n_outliers", 0)

    @property
    def coefficients(self) -> Any:
        return explanation.coefficients(self._learner)

    @property
    def intercept(self) -> Any:
        return explanation.intercept(self._learner)

    def debug_one(self, x: Any, decimals: int = 5) -> str:
        return explanation.debug_one(self._learner, x, decimals, False)

    def _likeliest(self, x: Any) -> Any:
        shares = self.predict_proba(x)
        return likeliest(shares) if self.n_rows else None

    def predict_proba(self, x: Any) -> dict[Any, float]:
        return self._learner.probabilities(x)

    def predict_interval(self, x: Any) -> tuple[float, float]:
        return self._regressor().predict_interval(self._learner.vector(x))

    def predict_quantiles(self, x: Any, levels: Any) -> Array:
        return self._regressor().predict_quantiles(self._learner.vector(x), levels)

    def _regressor(self) -> Regressor:
        if not isinstance(self.model, Regressor):
            raise ValueError("only the self-tuning Regressor has prediction intervals.")
        return self.model

    def state(self) -> tuple[Any, tuple[Any, ...]]:
        """A copy of everything, in parts that pickle without naming this class."""
        with self._learner.lock:
            return copy.copy(self.model), tuple(saving.save(self._learner))

    @classmethod
    def from_state(cls, state: tuple[Any, tuple[Any, ...]]) -> "FixedWidth":
        named = cls(state[0])
        saving.load(named._learner, saving.Saved(*state[1]), [state[0]])
        named._start_classes()
        return named

    def __reduce__(self) -> Any:
        return self.from_state, (self.state(),)
