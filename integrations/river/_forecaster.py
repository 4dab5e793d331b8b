from datetime import date
from typing import Any

import numpy as np
from river import time_series

from flhstream import Regressor, Tracker, _values
from flhstream._named import Named

from ._base import HoldsNamed, copy_of


def _exogenous(x: Any) -> Any:
    """River's series carry their date in x. That is an index, and no feature."""
    if not isinstance(x, dict):
        return {} if x is None else x
    return {name: v for name, v in x.items() if not isinstance(v, date | np.datetime64)}


class FLHForecaster(HoldsNamed, time_series.base.Forecaster):
    """Forecasts a series from its level and trend, and from exogenous features if there are any.

    With features in `xs` the forecast is a `Regressor`'s, and without them a `Tracker`'s. Entries
    of x that are dates are ignored.

    Parameters
    ----------
    cover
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

    def __init__(self, *, cover: str = "aflh", model: Any = None) -> None:
        self.cover = cover
        self.model = model
        self._series = Tracker(cover=cover) if model is None else copy_of(model, False)
        self._named = Named(Regressor(0, cover=cover), grows=True)

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        y, x = _values.label(y), _exogenous(x)
        with self._named.lock:
            if self.model is None:
                self._named.update(x, y, 1.0)
            elif x:
                raise ValueError("with model, there are no exogenous features. Leave x out.")
            self._series.update(y)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs has {len(xs)} records, but the horizon is {horizon}.")
        named, records = self._named, [_exogenous(x) for x in xs or ()]
        with named.lock:
            rows = np.array([named.row(x) for x in records])
            if any(records) and named.columns.names:
                return list(named.model._kernel.forecast(rows).tolist())
            return list(self._series.forecast(horizon).tolist())
