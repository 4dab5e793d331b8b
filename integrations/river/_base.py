"""What the estimators share."""

import inspect
from typing import Any

import numpy as np

from flhstream import Tracker
from flhstream._input import arrays, tables
from flhstream._input.blocks import LEARN, PREDICT, Played
from flhstream._models import hosting
from flhstream._models.base import LATER_DEFAULTS
from flhstream._models.fixed_width import FixedWidth

from ._by_key import ByFields, restored


class HasSettings:
    """An estimator that an earlier release saved has the later settings at their defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        known = inspect.signature(type(self)).parameters
        later = LATER_DEFAULTS | {"by": None, "time": None}
        vars(self).update({name: v for name, v in later.items() if name in known}, **state)

    def _keep(self, model: Any, **settings: Any) -> dict[str, Any]:
        """River reads an estimator's settings back from attributes of the same names."""
        vars(self).update(settings, model=model)
        defaults = inspect.signature(type(self)).parameters
        if model is not None and any(v != defaults[name].default for name, v in settings.items()):
            raise ValueError("with model, give the other settings to the model itself.")
        return settings


def series_model(model: Any, settings: dict[str, Any]) -> Any:
    return Tracker(**settings) if model is None else hosting.one_series(model)


class Supervised(HasSettings):
    """Holds a model that takes records."""

    _model: Any

    def __getstate__(self) -> dict[str, Any]:
        is_private = isinstance(self._model, FixedWidth | ByFields)
        return {**vars(self), "_model": self._model.state() if is_private else self._model}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_named" in state:
            self._model = hosting.of_format_1(*vars(self).pop("_named"))
        elif isinstance(self._model, tuple):
            self._model = FixedWidth.from_state(self._model)
        elif isinstance(self._model, dict):
            self._model = restored(self._model)

    def _use(self, model: Any, by: Any, time: Any) -> None:
        self.by, self.time = by, time
        self._model = model if by is None and time is None else ByFields(model, by, time)

    def _attribute(self, name: str) -> Any:
        model = self._model
        return model.attribute(name) if isinstance(model, ByFields) else getattr(model, name)

    def learn_one(self, x: dict[Any, Any], y: Any, w: float = 1.0) -> None:
        """Learn one record. Weights are relative to their mean so far; 0 skips the record."""
        self._model.update(x, y, w)

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn a table's rows, as `learn_one` would. If any is refused, none is learned."""
        has_fields = isinstance(self._model, ByFields)
        learner = hosting.learner_of(self._model.template if has_fields else self._model)
        block = learner.block(self._table(X), y, w)
        if isinstance(block.labels, list):
            missing = np.array([label is None for label in block.labels], bool)
        else:
            missing = np.isnan(block.labels[:, 0])
        if missing.any():
            raise ValueError(
                f"the label in row {missing.argmax()} is missing, but learn_many needs every label."
            )
        if has_fields:
            self._model.learn_table(block.features, y, w)
        else:
            learner.play(block, LEARN)

    def _predict_table(self, X: Any) -> Played:
        """Each row, as if it came next."""
        learner = hosting.learner_of(self._model)
        return learner.play(learner.block(self._table(X), None), PREDICT)  # type: ignore[no-any-return]

    @staticmethod
    def _table(X: Any) -> tables.Table:
        if arrays.column_names(X) is None:
            raise ValueError(f"expected a pandas, polars or pyarrow table, not {type(X).__name__}.")
        return tables.table_of(X)

    @property
    def weights(self) -> Any:
        """Each feature's coefficient, in the units that it came in, and each category's effect."""
        return self._attribute("coefficients")

    @property
    def intercept(self) -> Any:
        """The rest of the next prediction."""
        return self._attribute("intercept")

    @property
    def experts(self) -> Any:
        """The live experts, oldest first, as (start, weight)."""
        return self._attribute("experts")

    @property
    def effective_memory(self) -> Any:
        """The rows that the experts have seen, averaged by weight."""
        return self._attribute("effective_memory")

    @property
    def seasons_in_use(self) -> Any:
        """The periods that the model has found or was given, in rows."""
        return self._attribute("seasons")

    @property
    def n_outliers(self) -> Any:
        """How many values, of features and labels, were set aside in learning as too far out."""
        return self._attribute("n_outliers")

    def debug_one(self, x: dict[Any, Any], decimals: int = 5) -> str:
        """A table of what each feature adds to the prediction (a classifier's log odds)."""
        return str(self._model.debug_one(x, decimals))
