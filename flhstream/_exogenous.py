"""A series with features that are known ahead of time, such as prices or a weather forecast."""

from collections import deque
from typing import Any

import numpy as np

from flhstream import _forecast
from flhstream._kernels import compiled
from flhstream._linear import Regressor

KEPT_ROWS = 2048
_LEAST_ROWS = 16


def new_rows() -> deque[list[float]]:
    """For the features of the last ticks. Later rows may have more of them."""
    return deque(maxlen=KEPT_ROWS)


def forecast(
    model: Regressor, kernel: compiled.SelfTuning, past: deque[list[float]], future: list[Any]
) -> _forecast.Forecast:
    """`model` has learned the `past` rows, and `kernel` their labels alone."""
    if len(past) < _LEAST_ROWS + kernel.history()[2] or not len(kernel.history()[0]):
        values = np.array([model.predict(row) for row in future])
        return _forecast.Forecast(values, np.ones(1), np.empty((0, 1)))
    rows = np.full((len(past) + len(future), model.n_features), np.nan)
    for i, row in enumerate([*past, *map(model._as_taken, future)]):
        rows[i, : len(row)] = row
    rows = np.where(np.isnan(rows), rows[-1], rows)
    finds_seasons, first = model._settings["seasons"] == "auto", model.predict(future[0])
    periods = max(kernel.periods(), model._kernel.periods(), key=len)
    features = rows, model.coefficients
    return _forecast.of_kernel(kernel, len(future), first, tuple(periods), finds_seasons, features)
