import math
from datetime import date
from typing import Any

import numpy as np
from river import time_series

from flhstream import Regressor, Tracker, _exogenous, _forecast, _self_tuning, _values
from flhstream._named import Named

from ._base import HoldsNamed, series_model


def _features(x: Any) -> Any:
    """River's series carry their date in x. That is an index, and no feature."""
    if not isinstance(x, dict):
        return {} if x is None else x
    return {name: v for name, v in x.items() if not isinstance(v, date | np.datetime64)}


class FLHForecaster(HoldsNamed, time_series.base.Forecaster):
    """Forecasts a series from its level, trend and seasons, and from any exogenous features.

    A missing value is a step of time. Entries of x that are dates are ignored.

    Parameters
    ----------
    cover, coverage, seasons, bounds
        As in `flhstream.Tracker`.
    model
        Another flhstream model of one series to start from, such as `paper.flh_ftl(bound)`. It is
        copied, and takes no exogenous features.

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
        self.model, self.coverage = model, coverage
        settings = self._keep(cover=cover, seasons=seasons, bounds=bounds)
        self._series = series_model(model, settings | ({} if model else {"coverage": coverage}))
        self._named = Named(Regressor(0, **settings), grows=True)
        self._rows = _exogenous.new_rows()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"coverage": 0.9, "_rows": _exogenous.new_rows(), **state})

    @property
    def seasons_in_use(self) -> tuple[float, ...]:
        """The periods that the model has found or was given, in rows."""
        return getattr(self._series, "seasons", ())

    def learn_one(self, y: float | None, x: dict[Any, Any] | None = None) -> None:
        named, label, x = self._named, _values.number(y, "the label"), _features(x)
        with named.lock:
            if self.model is not None:
                if x:
                    raise ValueError("with model, there are no exogenous features. Leave x out.")
                self._series.update(label)
                return
            row = named.model._as_taken(named.row(x)) if named.columns.names else None
            if math.isnan(label):
                named.model._kernel.miss()
            else:
                named.update(x, label, 1.0)
            self._series.update(label)
            if row is not None:
                self._rows.append(row)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        with self._named.lock:
            found = self._with_features(horizon, xs)
            return self._listed(found.values if found else self._series.forecast(horizon))

    def forecast_interval(
        self, horizon: int, xs: list[dict[Any, Any]] | None = None
    ) -> tuple[list[float], list[float]]:
        """The lower and the upper end for each step, from the errors of past forecasts."""
        if not isinstance(self._series, Tracker):
            raise ValueError("only the self-tuning Tracker has forecast intervals.")
        with self._named.lock:
            found = self._with_features(horizon, xs)
            ends = (
                found.interval(self.coverage) if found else self._series.forecast_interval(horizon)
            )
        return self._listed(ends[0]), self._listed(ends[1])

    def _with_features(self, horizon: int, xs: Any) -> _forecast.Forecast | None:
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs has {len(xs)} records, but the horizon is {horizon}.")
        named, records = self._named, [_features(x) for x in xs or ()]
        rows = [named.row(x) for x in records]
        if not (any(records) and named.columns.names):
            return None
        return _exogenous.forecast(named.model, self._series._kernel, self._rows, rows)

    def _listed(self, values: _values.Array) -> list[float]:
        return list(values.clip(*_self_tuning.limits_of(self._series._settings)).tolist())
