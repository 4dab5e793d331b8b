"""A series with features that are known ahead of time, such as prices or a weather forecast."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from flhstream._input import numbers
from flhstream._input.arrays import Array
from flhstream._models import self_tuning
from flhstream._models.forecast import Forecast, forecast_of_kernel
from flhstream._models.regressor import Regressor
from flhstream._models.tracker import Tracker

KEPT_ROWS = 2048
_LEAST_ROWS = 16


class Exogenous:
    """`series` learns the values alone, and `model` with their features."""

    def __init__(self, series: Tracker, model: Regressor, rows: Iterable[list[float]] = ()) -> None:
        self.series, self.model = series, model
        # The inputs of the last ticks. Later rows may have more of them.
        self.rows = deque(rows, maxlen=KEPT_ROWS)

    def update(self, y: Any, x: Any) -> None:
        label, records = numbers.number(y, "the label"), self.model._learner
        with records.lock:
            row = self._as_taken(x) if records.n_inputs else None
            if math.isnan(label):
                self.model._kernel.miss()
            else:
                self.model.update(x, label)
            self.series.update(label)
            if row is not None:
                self.rows.append(row)

    def forecast(self, h: int, future: list[Any]) -> Array:
        found = self._with_features(future)
        return self._bounded(found.values) if found else self.series.forecast(h)

    def forecast_interval(self, h: int, future: list[Any]) -> tuple[Array, Array]:
        if not (found := self._with_features(future)):
            return self.series.forecast_interval(h)
        lower, upper = found.interval(self.series._settings["coverage"])
        return self._bounded(lower), self._bounded(upper)

    def _bounded(self, values: Array) -> Array:
        return values.clip(*self_tuning.limits_of(self.series._settings))

    def _as_taken(self, x: Any) -> list[float]:
        """A record's inputs, with stand-ins for those that are missing or too far out."""
        return [value for value, _ in self.model._kernel.readings(self.model._learner.vector(x))]

    def _with_features(self, future: list[Any]) -> Forecast | None:
        model, kernel = self.model, self.series._kernel
        with model._learner.lock:
            ahead = list(map(self._as_taken, future))
            if not (any(future) and model._learner.n_inputs):
                return None
            history, _, missed = kernel.history()
            if len(self.rows) < _LEAST_ROWS + missed or not len(history):
                values = np.array([model.predict(x) for x in future])
                return Forecast(values, np.ones(1), np.empty((0, 1)))
            rows = np.tile(ahead[-1], (len(self.rows) + len(ahead), 1))
            for i, row in enumerate([*self.rows, *ahead]):
                rows[i, : len(row)] = row
            return forecast_of_kernel(
                kernel,
                len(future),
                model.predict(future[0]),
                max(self.series.seasons, model.seasons, key=len),
                self.series._settings["seasons"] == "auto",
                (rows, model._kernel.linear_form()[1:]),
            )
