"""Regression on one covariate that arrives in any order."""

from typing import Any

from flhstream._input import arguments, arrays, numbers
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block
from flhstream._kernels import compiled
from flhstream._models.base import Model
from flhstream._models.learner import NumberLearner


class _CurveLearner(NumberLearner[compiled.Dyadic]):
    def __init__(
        self, kernel: compiled.Dyadic, low: float, high: float, bound: float | None
    ) -> None:
        super().__init__([kernel], True)
        self.low, self.high, self.bound = low, high, bound

    def check(self, block: Block) -> None:
        X, labels, weights, bound = block.features, block.labels, block.weights, self.bound
        rule = f"its bounds are low={self.low} and high={self.high}"
        arrays.refuse_rows((self.low > X) | (self.high < X), X, "the covariate", rule)
        if bound:
            arrays.refuse_rows(abs(labels) > bound, labels, "the label", f"bound is {bound}")
            arrays.refuse_rows(weights > 1, weights, "the weight", "with a bound it is at most 1")


class CurveRegressor(Model[compiled.Dyadic]):
    """Learns a function of one covariate, jumps included, from points that come in any order.

    It keeps a running mean for each dyadic interval of [low, high], and mixes those that hold the
    point as sleeping experts. It adapts along the covariate; it does not follow drift in time.

    Parameters
    ----------
    low, high
        The covariate's range. A value outside it is refused.
    depth
        The finest intervals are 1 / 2**depth of the range.
    bound
        If given, labels must lie in [-bound, bound] and the learning rate is the paper's
        1 / (8 bound²). Otherwise the rate follows the noise.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import CurveRegressor
    >>> x = np.random.default_rng(0).uniform(size=2000)
    >>> model = CurveRegressor(0, 1)
    >>> predictions = model.run(x, 5.0 * (x > 0.3))
    >>> round(model.predict(0.25), 1), round(model.predict(0.35), 1)
    (0.0, 5.0)
    """

    _kind = "CurveRegressor"
    _n_features = 1

    def __init__(
        self, low: float, high: float, *, depth: int = 10, bound: float | None = None
    ) -> None:
        low = arguments.real(low, "low")
        high = arguments.real(high, "high", above=low)
        depth = arguments.count(depth, "depth", 0, 20)
        bound = None if bound is None else arguments.real(bound, "bound", 1e-50, 1e50)
        kernel = compiled.Dyadic(low, high, depth, 1 / (8 * bound**2) if bound else 0.0)
        super().__init__(
            _CurveLearner(kernel, low, high, bound), low=low, high=high, depth=depth, bound=bound
        )

    def predict(self, x: Any) -> float:
        """The prediction at x; for a missing x, the mean of all labels. Changes nothing."""
        return self._learner.predict_one(self._covariate(x))  # type: ignore[no-any-return]

    def update(self, x: Any, y: Any, weight: float = 1.0) -> None:
        """Learn one point."""
        row, label, bound = self._covariate(x), numbers.label(y), self._settings["bound"]
        if bound and (abs(label) > bound or numbers.weight(weight) > 1):
            self._learner.block([row], [label], weight)
        self._learner.learn_one(row, label, weight)

    def run(self, x: Any, y: Any, weight: Any = 1.0) -> Array:
        """Predict and then learn each point, and return the predictions."""
        return self._run(x, y, weight).values[:, 0]

    def _covariate(self, x: Any) -> list[float]:
        row = [x] if type(x) is float else arrays.features(x, 1)
        if row[0] < self._settings["low"] or row[0] > self._settings["high"]:
            self._learner.block([row], None)
        return row
