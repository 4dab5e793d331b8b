"""The self-tuning model without features."""

from functools import partial
from typing import Any, Self

import numpy as np

from flhstream import _arguments, _batch, _format, _limits, _values
from flhstream._kernels import compiled
from flhstream._linear import COVERS
from flhstream._model import Mixture
from flhstream._values import Array

_NO_FEATURES = ()
_PLAIN = (float, int)


class Tracker(Mixture[compiled.SelfTuning]):
    """Follows the level and trend of a series, or of several independent ones.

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
        The share of values that `predict_interval` aims to hold.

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
        self, n_series: int = 1, *, cover: str = "aflh", delay: int = 0, coverage: float = 0.9
    ) -> None:
        self._n_labels = _limits.check_series(_arguments.count(n_series, "n_series", 1))
        cover = _arguments.cover(cover)
        coverage = _arguments.real(coverage, "coverage", 0, 1)
        delay = _arguments.count(delay, "delay", 0, _limits.DELAY)
        build = partial(compiled.SelfTuning, compiled.Task.TRACKING, 0, COVERS[cover], True)
        first = build(coverage, delay, True)
        _batch.require_room([first] * self._n_labels, 0)
        kernels = [first, *(build(coverage, delay, True) for _ in range(self._n_labels - 1))]
        super().__init__(
            kernels, n_series=self._n_labels, cover=cover, delay=delay, coverage=coverage
        )

    @property
    def n_series(self) -> int:
        return self._n_labels

    @property
    def n_outliers(self) -> Any:
        """How many values were set aside as too far out. With several series, each one's count."""
        return self._each_series([kernel.outlier_counts()[0] for kernel in self._kernels])

    def predict(self) -> Any:
        """The next value. Changes nothing."""
        if self._n_labels == 1:
            return self._kernel.predict(_NO_FEATURES)
        with self._lock:
            return np.array([kernel.predict(_NO_FEATURES) for kernel in self._kernels])

    def predict_interval(self) -> tuple[Any, Any]:
        """(lower, upper) for the next value. Infinite until three rows are learned."""
        with self._lock:
            each = [kernel.predict_interval(_NO_FEATURES) for kernel in self._kernels]
        _, lower, upper = map(list, zip(*each, strict=True))
        return self._each_series(lower), self._each_series(upper)

    def forecast(self, h: int) -> Array:
        """The next h values, one row for each step. The first is `predict()`."""
        if self._settings["delay"]:
            raise ValueError("a Tracker with a delay knows only that one horizon: use predict.")
        steps = np.empty((_arguments.count(h, "h", 0, _limits.HORIZON // self._n_labels), 0))
        with self._lock:
            each = [kernel.forecast(steps) for kernel in self._kernels]
        return each[0] if len(each) == 1 else np.column_stack(each)

    def update(self, y: Any, weight: float = 1.0) -> None:
        """Learn the next value. Weights are relative to their mean so far; 0 skips the row."""
        if self._n_labels == 1 and isinstance(y, _PLAIN):
            self._kernel.update(_NO_FEATURES, y, weight)
            return
        labels = _values.labels(y, self._n_labels).tolist()
        weight = _values.weight(weight)
        with self._lock:
            _batch.require_room(self._kernels, weight > 0)
            for kernel, label in zip(self._kernels, labels, strict=True):
                kernel.update(_NO_FEATURES, label, weight)

    def run(self, y: Any, weight: Any = 1.0, *, threads: int = 1) -> Array:
        """Predict and then learn each row, and return the predictions in y's shape.

        A value that is NaN or None is only predicted. The series are shared out among `threads`,
        which has no effect on the result.
        """
        threads = _arguments.count(threads, "threads", 1)
        return _values.shaped_like(y, self._run(*self._prepare(None, y, weight), threads))

    @classmethod
    def _from_settings(cls, contents: _format.Contents, loss: Any) -> Self:
        if contents.settings["n_series"] != len(contents.sections):
            raise ValueError("it does not hold one section for each series")
        return super()._from_settings(contents, loss)
