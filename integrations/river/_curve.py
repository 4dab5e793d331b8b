from collections.abc import Hashable, Iterator
from typing import Any

from river import base

from flhstream import CurveRegressor
from flhstream._input import numbers


class FLHCurveRegressor(base.Regressor):
    """Learns a function of one feature, jumps included, from records that come in any order.

    Parameters
    ----------
    on
        The feature's name. Other features are ignored.
    low, high
        The feature's range. A value outside it is refused.
    depth
        The finest intervals are 1 / 2**depth of the range.
    bound
        If given, labels must lie in [-bound, bound], and the learning rate is the paper's.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from flhstream.integrations.river import FLHCurveRegressor
    >>> score = evaluate.progressive_val_score(
    ...     datasets.ChickWeights(), FLHCurveRegressor("time", 0, 21), metrics.MAE()
    ... )
    >>> round(score.get())
    25
    """

    def __init__(
        self, on: Hashable, low: float, high: float, *, depth: int = 10, bound: float | None = None
    ) -> None:
        self.on = on
        self.low = low
        self.high = high
        self.depth = depth
        self.bound = bound
        self._curve = CurveRegressor(low, high, depth=depth, bound=bound)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"on": "gallup", "low": 0, "high": 100}

    def learn_one(self, x: dict[Any, Any], y: Any, w: float = 1.0) -> None:
        self._curve.update(numbers.feature(x.get(self.on), self.on), y, w)

    def predict_one(self, x: dict[Any, Any]) -> float:
        return self._curve.predict(numbers.feature(x.get(self.on), self.on))
