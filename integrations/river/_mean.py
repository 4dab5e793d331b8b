from collections.abc import Iterator
from typing import Any

from river import stats

from flhstream import Tracker

from ._base import copy_of


class FLHMean(stats.base.Univariate):
    """A mean that follows drift, with no fading factor to choose: the next value to expect.

    Parameters
    ----------
    cover, model
        As in `FLHForecaster`.

    Examples
    --------
    >>> from flhstream.integrations.river import FLHMean
    >>> mean = FLHMean()
    >>> for value in [1, 2] * 100 + [50] * 20:
    ...     mean.update(value)
    >>> round(mean.get())
    50
    """

    def __init__(self, *, cover: str = "aflh", model: Any = None) -> None:
        self.cover = cover
        self.model = model
        self._series = Tracker(cover=cover) if model is None else copy_of(model, False)

    def update(self, x: float, w: float = 1.0) -> None:
        self._series.update(x, weight=w)

    def get(self) -> float:
        return float(self._series.predict())

    @property
    def name(self) -> str:
        return "flh_mean"

    # River's checks ask for these three, and a statistic cannot also inherit from its Estimator.
    @property
    def _tags(self) -> set[str]:
        return set()

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {}

    def _unit_test_skips(self) -> set[str]:
        return set()
