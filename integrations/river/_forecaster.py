from datetime import date
from typing import Any

import numpy as np
from river import time_series

from flhstream import Regressor, Tracker
from flhstream._models import hosting
from flhstream._models.exogenous import Exogenous

from ._base import HasSettings, series_model


def _features(x: Any) -> Any:
    """River's series carry their date in x. That is an index, and no feature."""
    if not isinstance(x, dict):
        return {} if x is None else x
    return {name: v for name, v in x.items() if not isinstance(v, date | np.datetime64)}


class FLHForecaster(HasSettings, time_series.base.Forecaster):
    """Forecasts a series from its level, trend and seasons, and from any exogenous features.

    A missing value is a step of time. Entries of x that are dates are ignored.

    Parameters
    ----------
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    coverage
        The share of labels that an interval aims to hold.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    bounds
        (lowest, highest) for forecasts and their intervals. Either may be None.
    model
        Another flhstream model of one series to start from, such as `paper.flh_ftl(bound)`. It is
        copied, and takes no exogenous features.

    Attributes
    ----------
    seasons_in_use
        The periods that were found or given.

    Examples
    --------
    >>> from flhstream.integrations.river import FLHForecaster
    >>> model = FLHForecaster()
    >>> for t in range(200):
    ...     model.learn_one(10 + 0.5 * t)
    >>> [round(value, 1) for value in model.forecast(3)]
    [110.0, 110.5, 111.0]
    """

    def __init__(
        self,
        *,
        cover: str = "aflh",
        coverage: float = 0.9,
        seasons: Any = "auto",
        bounds: Any = None,
        model: Any = None,
    ) -> None:
        settings = self._keep(model, cover=cover, coverage=coverage, seasons=seasons, bounds=bounds)
        self._series = series_model(model, settings)
        self._both = Exogenous(self._series, Regressor(**settings)) if model is None else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_both": self._both and (self._both.model, list(self._both.rows))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"coverage": 0.9, **state})
        both = state.get("_both")
        if "_named" in state:
            both = hosting.of_format_1(*vars(self).pop("_named")), ()
        self._both = Exogenous(self._series, *both) if both and state["model"] is None else None

    @property
    def seasons_in_use(self) -> tuple[float, ...]:
        """The periods that the model has found or was given, in rows."""
        return getattr(self._series, "seasons", ())

    def learn_one(self, y: float | None, x: dict[Any, Any] | None = None) -> None:
        if self._both:
            self._both.update(y, _features(x))
        elif _features(x):
            raise ValueError("with model, there are no exogenous features. Leave x out.")
        else:
            self._series.update(y)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        future = _future(horizon, xs)
        values = (
            self._both.forecast(horizon, future) if self._both else self._series.forecast(horizon)
        )
        return list(values.tolist())

    def forecast_interval(
        self, horizon: int, xs: list[dict[Any, Any]] | None = None
    ) -> tuple[list[float], list[float]]:
        """The lower and the upper end for each step, from the errors of past forecasts."""
        future = _future(horizon, xs)
        if self._both:
            lower, upper = self._both.forecast_interval(horizon, future)
        elif isinstance(self._series, Tracker):
            lower, upper = self._series.forecast_interval(horizon)
        else:
            raise ValueError("only the self-tuning Tracker has forecast intervals.")
        return lower.tolist(), upper.tolist()


def _future(horizon: int, xs: list[dict[Any, Any]] | None) -> list[Any]:
    if xs is not None and len(xs) != horizon:
        raise ValueError(f"xs has {len(xs)} records, but the horizon is {horizon}.")
    return [_features(x) for x in xs or ()]
