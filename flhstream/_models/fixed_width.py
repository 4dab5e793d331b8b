"""A model of a fixed width, such as one of the paper's, that takes its features by name."""

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np

from flhstream._input import arrays, numbers, tables
from flhstream._input.arrays import Array
from flhstream._models import explanation
from flhstream._models.base import Model
from flhstream._models.classifier import Classifier
from flhstream._models.regressor import Regressor
from flhstream._models.supervised import Linear
from flhstream._records import saving
from flhstream._records.model import RecordModel


class _Fixed(RecordModel):
    def check_row(self, row: Any, label: Any, weight: float) -> None:
        model = self.models[0]
        model._prepare([row], [label], weight)
        model._kernel.costs(1)

    def targets_of(self, label: Any) -> tuple[float, ...]:
        arrays.check_binary(np.array([number := numbers.label(label)]))
        return (number,)

    def probabilities(self, x: Any) -> dict[Any, float]:
        probability = self.predict(x)
        return {False: 1.0 - probability, True: probability}


class Named:
    """It has the verbs of `Regressor()` and `Classifier()`, for records that hold only numbers.

    The model's columns go to the names in order of appearance, and in sorted order within a record.
    """

    def __init__(self, model: Any) -> None:
        self._records = _Fixed(
            model,
            model._n_features,
            None,
            is_classifier=model._is_classifier,
            takes_missing=model._takes_missing,
        )
        self._records.declare(model._column_names or ())
        model._column_names = None
        self.update = self._records.update
        self.predict = self._records.likeliest if model._is_classifier else self._records.predict

    @property
    def model(self) -> Any:
        return self._records.models[0]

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
        return explanation.coefficients(self._records)

    @property
    def intercept(self) -> Any:
        return explanation.intercept(self._records)

    def debug_one(self, x: Any, decimals: int = 5) -> str:
        return explanation.debug_one(self._records, x, decimals, False)

    def predict_proba(self, x: Any) -> dict[Any, float]:
        return self._records.probabilities(x)

    def predict_interval(self, x: Any) -> tuple[float, float]:
        return self._regressor().predict_interval(self._records.vector(x))

    def predict_quantiles(self, x: Any, levels: Any) -> Array:
        return self._regressor().predict_quantiles(self._records.vector(x), levels)

    def _regressor(self) -> Regressor:
        if not isinstance(self.model, Regressor):
            raise ValueError("only the self-tuning Regressor has prediction intervals.")
        return self.model

    def run(self, X: Any, y: Any, weight: Any = 1.0) -> Any:
        return self._records.run(X, y, weight)

    def state(self) -> tuple[Any, tuple[Any, ...]]:
        """A copy of everything, in parts that pickle without naming this class."""
        with self._records.lock:
            return copy.copy(self.model), tuple(saving.save(self._records))

    @classmethod
    def from_state(cls, state: tuple[Any, tuple[Any, ...]]) -> "Named":
        named = cls(state[0])
        saving.load(named._records, saving.Saved(*state[1]), [state[0]])
        return named

    def __reduce__(self) -> Any:
        return self.from_state, (self.state(),)


def by_name(model: Any, is_classifier: bool) -> Any:
    """A copy of the user's model that takes records."""
    if (
        not isinstance(model, Model)
        or not model._has_features
        or model._is_classifier != is_classifier
    ):
        kind = "classifier" if is_classifier else "regressor"
        raise ValueError(f"model must be a flhstream model for a {kind}, not {model!r}.")
    return copy.copy(model) if model._takes_records else Named(copy.copy(model))


def one_series(model: Any) -> Any:
    """A copy of the user's model, which must be of one series."""
    if not isinstance(model, Model) or model._has_features or model._n_labels != 1:
        raise ValueError(f"model must be a flhstream model for a single series, not {model!r}.")
    return copy.copy(model)


def for_records(model: Linear, names: list[Hashable], pasts: Any) -> Any:
    """A model of numbers as one that takes records, with these names for its first columns."""
    kind: Any = Classifier if model._is_classifier else Regressor
    grown = kind(**model._settings | {"n_features": None})
    if names or model.n_rows:
        grown._records._use([model._kernel], model._n_features)
        saving.load_pasts(grown._records, names, pasts)
    if model._is_classifier:
        grown._records.labels = grown._records.labels.with_class(False).with_class(True)
    return grown


def of_format_1(model: Any, grows: bool, names: list[Hashable], pasts: bytes) -> Any:
    """What a River estimator's pickle held."""
    if grows:
        return for_records(model, names, pasts)
    named = Named(model)
    saving.load_pasts(named._records, names, pasts)
    return named


def predict_table(model: Any, table: tables.Table) -> Array:
    """A regressor's prediction for each row, as if it came next."""
    found = model._records.predict_table(table)
    return np.asarray(model.run(table, np.full(table.length, np.nan)) if found is None else found)


def probabilities_of_table(model: Any, table: tables.Table) -> dict[Any, Any]:
    """The same of a classifier, as a column for each class."""
    if len(model._records.labels.classes) == 2 and (
        (found := model._records.predict_table(table)) is not None
    ):
        return dict(model._records.labels.shares([found]))
    rows = [model.predict_proba(x) for x in table.records()]
    classes = rows[0] if rows else model.predict_proba({})
    return {label: np.array([row[label] for row in rows], float) for label in classes}
