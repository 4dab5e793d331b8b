"""The self-tuning model without features."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from flhstream._input import arguments, arrays, limits, numbers
from flhstream._input.arrays import Array
from flhstream._input.times import seconds
from flhstream._kernels import compiled
from flhstream._models import self_tuning
from flhstream._models.forecast import Forecast, forecast_of_kernel
from flhstream._models.learner import NumberLearner, require_room
from flhstream._saving import container

_NO_FEATURES = ()
_PLAIN = (float, int)


def _columns(each: Sequence[Any]) -> Array:
    """One column for each series, or with one series just its values."""
    return np.array(each[0]) if len(each) == 1 else np.column_stack(each)


class Tracker(self_tuning.SelfTuning):
    """Follows the level, trend and seasons of a series, or of several independent ones.

    With one series, values are floats. With more, they are arrays with one entry for each.

    Parameters
    ----------
    n_series
        The number of series.
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    delay
        If values arrive late: how many later rows are predicted before a row's value is learned.
        `predict` is then trained to look delay + 1 steps past the last value learned.
    coverage
        The share of values that `predict_interval` and `forecast_interval` aim to hold.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    bounds
        (lowest, highest) for predictions, forecasts and their intervals. Either may be None.

    Attributes
    ----------
    n_rows
        The number of rows learned.
    seasons
        The periods in use.
    n_outliers
        How many values were set aside as too far out.
    experts
        Each live expert's first row and weight.
    effective_memory
        Roughly how many recent rows the model relies on.

    References
    ----------
    D. Baby and Y.-X. Wang, "Optimal Dynamic Regret in Exp-Concave Online Learning", COLT 2021.
    E. Hazan and C. Seshadhri, "Efficient Learning Algorithms for Changing Environments", ICML 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import Tracker
    >>> model = Tracker()
    >>> predictions = model.run(100 + 2 * np.arange(500))
    >>> model.forecast(3).round(1)
    array([1100., 1102., 1104.])
    """

    _kind = "Tracker"
    _has_features = False

    def __init__(
        self,
        n_series: int = 1,
        *,
        cover: str = "aflh",
        delay: int | str = 0,
        coverage: float = 0.9,
        seasons: Any = "auto",
        bounds: Any = None,
    ) -> None:
        self._n_labels = limits.check_series(arguments.count(n_series, "n_series", 1))
        settings = self_tuning.checked(
            cover=cover, delay=delay, coverage=coverage, seasons=seasons, bounds=bounds
        )
        kernels = [self_tuning.new_kernel(compiled.Task.TRACKING, 0, settings)]
        require_room(kernels * self._n_labels, 0)
        for _ in range(self._n_labels - 1):
            kernels.append(self_tuning.new_kernel(compiled.Task.TRACKING, 0, settings))
        super().__init__(NumberLearner(kernels, False), n_series=self._n_labels, **settings)

    @property
    def n_series(self) -> int:
        return self._n_labels

    def predict(self, *, time: Any = None) -> Any:
        """The next value, or the value at `time`.

        It changes nothing, apart from the note that it keeps with delay="auto".
        """
        at = math.nan if time is None else seconds(time)
        if self._n_labels == 1:
            return self._learner.predict_one(_NO_FEATURES, at)
        with self._learner.lock:
            return np.array([kernel.predict(_NO_FEATURES, at) for kernel in self._kernels])

    def predict_interval(self, *, time: Any = None) -> tuple[Any, Any]:
        """(lower, upper) for the next value. Unbounded until three rows are learned."""
        at = seconds(time)
        with self._learner.lock:
            each = [kernel.predict_interval(_NO_FEATURES, at) for kernel in self._kernels]
        _, lower, upper = map(list, zip(*each, strict=True))
        return self._each_series(lower), self._each_series(upper)

    def predict_quantiles(self, levels: Any, *, time: Any = None) -> Array:
        """The next value's quantiles, one row for each level between 0 and 1. They never cross."""
        levels, at = arguments.levels(levels), seconds(time)
        with self._learner.lock:
            return _columns([k.quantiles(_NO_FEATURES, levels, at) for k in self._kernels])

    def forecast(self, h: int) -> Array:
        """The next h values, one row for each step. The first is `predict()`."""
        return self._bounded([each.values for each in self._forecasts(h)])

    def forecast_interval(self, h: int) -> tuple[Array, Array]:
        """(lower, upper) for each of the next h values, from the errors of past forecasts."""
        ends = [each.interval(self._settings["coverage"]) for each in self._forecasts(h)]
        lower, upper = zip(*ends, strict=True)
        return self._bounded(lower), self._bounded(upper)

    def _forecasts(self, h: int) -> list[Forecast]:
        if self._settings["delay"]:
            raise ValueError("a Tracker with a delay knows only that one horizon: use predict.")
        steps = arguments.count(h, "h", 0, limits.HORIZON // self._n_labels)
        finds_seasons = self._settings["seasons"] == "auto"
        with self._learner.lock:
            return [
                forecast_of_kernel(
                    kernel,
                    steps,
                    kernel.predict(_NO_FEATURES),
                    tuple(kernel.periods()),
                    finds_seasons,
                )
                for kernel in self._kernels
            ]

    def _bounded(self, each: Sequence[Array]) -> Array:
        return _columns(each).clip(*self_tuning.limits_of(self._settings))

    def update(self, y: Any, weight: float = 1.0, *, time: Any = None) -> None:
        """Learn the next value. A missing one is a step of time: the trend and seasons go on.

        Weights are relative to their mean so far; 0 skips the row. `time` is the value's, as a
        date, text or a number since the epoch. With times, the clock counts the steps.
        """
        at = math.nan if time is None else seconds(time)
        if self._n_labels == 1 and isinstance(y, _PLAIN) and y == y:
            self._learner.learn_one(_NO_FEATURES, y, weight, at)
            return
        columns, weight = self._learner.columns, numbers.weight(weight)
        with self._learner.lock:
            labels = arrays.labels_or_missing(columns.in_order(y), self._n_labels).tolist()
            require_room(self._kernels, weight > 0)
            for kernel, label in zip(self._kernels, labels, strict=True):
                if not math.isnan(label):
                    kernel.update(_NO_FEATURES, label, weight, at)
                elif weight:
                    kernel.miss()
            if weight and not all(map(math.isnan, labels)):
                columns.adopt(columns.names_in(y))

    def run(self, y: Any, weight: Any = 1.0, *, times: Any = None, threads: int = 1) -> Array:
        """Predict and then learn each row, and return the predictions in y's shape.

        A value that is NaN or None is predicted, and is a step of time. With `times`, oldest first,
        the rows of one time are all predicted before any is learned. With a `delay`, each value is
        learned that many rows late, and the last ones at the end. The series are shared out among
        `threads`, which has no effect on the result.
        """
        return self._run_series(y, weight, times, threads=arguments.count(threads, "threads", 1))

    @classmethod
    def _from_settings(cls, contents: container.Contents, loss: Any) -> Self:
        if contents.settings["n_series"] != len(contents.sections):
            raise ValueError("it does not hold one section for each series")
        return super()._from_settings(contents, loss)
