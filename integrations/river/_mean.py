from collections.abc import Iterator
from typing import Any

from river import stats

from ._base import HasSettings, series_model


class FLHMean(HasSettings, stats.base.Univariate):
    """A mean that follows drift, with no fading factor to choose: the next value to expect.

    Parameters
    ----------
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    bounds
        (lowest, highest) for the mean. Either may be None.
    model
        Another flhstream model of one series to start from. It is copied.

    Examples
    --------
    >>> from flhstream.integrations.river import FLHMean
    >>> mean = FLHMean()
    >>> for value in [1, 2] * 100 + [50] * 20:
    ...     mean.update(value)
    >>> round(mean.get())
    50
    """

    def __init__(
        self, *, cover: str = "aflh", seasons: Any = "auto", bounds: Any = None, model: Any = None
    ) -> None:
        self._series = series_model(
            model, self._keep(model, cover=cover, seasons=seasons, bounds=bounds)
        )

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
