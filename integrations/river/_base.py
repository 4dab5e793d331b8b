"""What the regressor and the classifier share."""

import copy
import inspect
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from river import utils

from flhstream import Classifier, Regressor, Tracker, _values
from flhstream._linear import Linear
from flhstream._model import LATER_DEFAULTS, Model
from flhstream._named import Named


def copy_of(model: Any, has_features: bool, is_classifier: bool = False) -> Any:
    """The estimator's own copy of the user's model, if that is of the right kind."""
    wanted = (has_features, is_classifier, 1)
    if not isinstance(model, Model) or wanted != (
        model._has_features,
        model._is_classifier,
        model._n_labels,
    ):
        kind = "classifier" if is_classifier else "regressor" if has_features else "single series"
        raise ValueError(f"model must be a flhstream model for a {kind}, not {model!r}.")
    return copy.copy(model)


def records_of(X: Any) -> Iterator[dict[Hashable, float]]:
    """A data frame's rows. All of it is checked before the first is returned."""
    names = _values.column_names(X)
    if names is None:
        raise ValueError(f"expected a pandas, polars or pyarrow table, not {type(X).__name__}.")
    if len(set(names)) != len(names):
        raise ValueError("the table has two columns of one name. Rename one.")
    rows = _values.matrix(X, len(names), "feature")
    return (dict(zip(names, row.tolist(), strict=True)) for row in rows)


class HasSettings:
    """An estimator that an earlier release saved has the later settings at their defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        known = inspect.signature(type(self)).parameters
        vars(self).update({name: v for name, v in LATER_DEFAULTS.items() if name in known}, **state)

    def _keep(self, **settings: Any) -> dict[str, Any]:
        """River reads an estimator's settings back from attributes of the same names."""
        vars(self).update(settings)
        return settings


class HoldsNamed(HasSettings):
    """Saves an estimator as its public attributes, its feature names and flhstream's bytes."""

    _named: Named

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_named": self._named.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "_named": Named.from_state(state["_named"])})


def series_model(model: Any, settings: dict[str, Any]) -> Any:
    if model is None:
        return Tracker(**settings)
    if any(value != LATER_DEFAULTS.get(name, value) for name, value in settings.items()):
        raise ValueError("with model, give the other settings to the model itself.")
    return copy_of(model, False)


class Supervised(HoldsNamed):
    def _start(self, default: Regressor | Classifier, model: Any) -> None:
        if model is None:
            self._named = Named(default, grows=True)
            return
        if default._settings != type(default)(0)._settings:
            raise ValueError("with model, give the other settings to the model itself.")
        self._named = Named(copy_of(model, True, default._is_classifier), grows=False)

    def learn_one(self, x: dict[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one record. Weights are relative to their mean so far; 0 skips the record."""
        self._named.update(x, y, w)

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn a table's rows, as `learn_one` would. If any is refused, none is learned."""
        records = records_of(X)
        labels = _values.column(y, len(X), "the label")
        _values.refuse_rows(np.isnan(labels), labels, "the label", "learn_many needs every label")
        weights = _values.weights(w, len(X))
        self._named.update_all(zip(records, labels.tolist(), weights.tolist(), strict=True))

    def _predict_all(self, X: Any) -> _values.Array:
        return np.array([self._named.predict(x) for x in records_of(X)], dtype=float)

    @property
    def weights(self) -> dict[Hashable, float]:
        """Each feature's coefficient, in the units that it came in."""
        with self._named.lock:
            coefficients = self._named.model.coefficients.tolist()
            return dict(zip(self._named.columns.names, coefficients, strict=False))

    @property
    def intercept(self) -> float:
        """The rest of the next prediction."""
        return getattr(self._named.model, "intercept", 0.0)

    @property
    def experts(self) -> Any:
        """The live experts, oldest first, as (start, weight)."""
        return self._named.model.experts

    @property
    def effective_memory(self) -> Any:
        """The rows that the experts have seen, averaged by weight."""
        return self._named.model.effective_memory

    @property
    def seasons_in_use(self) -> tuple[float, ...]:
        """The periods that the model has found or was given, in rows."""
        return getattr(self._named.model, "seasons", ())

    @property
    def n_outliers(self) -> int:
        """How many values, of features and labels, were set aside in learning as too far out."""
        return getattr(self._named.model, "n_outliers", 0)

    def debug_one(self, x: dict[Any, Any], decimals: int = 5) -> str:
        """A table of what each feature adds to the prediction (a classifier's log odds).

        A value that is missing, or set aside as too far out, shows what stands in for it.
        """
        with self._named.lock:
            model, given = self._named.model, self._named.row(x)
            weights, intercept = self.weights, self.intercept
            readings = [(value, False) for value in given]
            if isinstance(model, Linear):
                readings = model._kernel.readings(given)

        def text(value: float) -> str:
            return f"{value:,.{decimals}f}"

        terms = [("Intercept", text(1), intercept, intercept)]
        for (name, weight), value, (used, set_aside) in zip(
            weights.items(), given, readings, strict=False
        ):
            shown = text(used)
            if set_aside or np.isnan(value):
                why = f"{text(value)} set aside" if set_aside else "missing"
                shown = f"{why}, taken as {shown}"
            terms.append((str(name), shown, weight, used * weight))
        if getattr(model, "_settings", {}).get("nonlinear"):
            score = model.predict(given)
            score = np.log(score / (1 - score)) if model._is_classifier else score
            rest = score - sum(term[3] for term in terms)
            terms.append(("Curves and seasons", text(1), rest, rest))
        terms.sort(key=lambda term: -abs(term[3]))
        rows = [(name, shown, text(w), text(part)) for name, shown, w, part in terms]
        return utils.pretty.print_table(
            headers=["Name", "Value", "Weight", "Contribution"],
            columns=[list(column) for column in zip(*rows, strict=True)],
        )
