"""The self-tuning models that have features."""

from typing import Any, Self

import numpy as np

from flhstream import _arguments, _self_tuning, _values
from flhstream._kernels import compiled
from flhstream._values import Array


class Linear(_self_tuning.SelfTuning):
    def __init__(self, n_features: int, **settings: Any) -> None:
        self._n_features = _arguments.count(n_features, "n_features", 0)
        settings = _self_tuning.checked(**settings)
        task = compiled.Task.CLASSIFICATION if self._is_classifier else compiled.Task.REGRESSION
        kernel = _self_tuning.new_kernel(task, self._n_features, settings)
        super().__init__([kernel], n_features=self._n_features, **settings)

    @property
    def n_features(self) -> int:
        return self._n_features

    def predict(self, x: Any) -> float:
        """The prediction for one row of features, of which any may be missing. Changes nothing."""
        return self._kernel.predict(x)

    def update(self, x: Any, y: Any, weight: float = 1.0) -> None:
        """Learn one row. Weights are relative to their mean so far; 0 skips the row."""
        self._kernel.update(x, y, weight)

    def run(self, X: Any, y: Any, weight: Any = 1.0) -> Array:
        """Predict and then learn each row, and return the predictions.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        """
        return self._run(*self._prepare(X, y, weight))[:, 0]

    @property
    def coefficients(self) -> Array:
        """What one unit of each feature adds to the next prediction (a classifier's log odds).

        With `nonlinear`, these are the slopes of the linear part, which the networks correct.
        """
        return self._kernel.linear_form()[1:]

    @property
    def intercept(self) -> float:
        """The rest of the next prediction. It includes what the last rows say of the next."""
        return float(self._kernel.linear_form()[0])

    def _as_taken(self, x: Any) -> list[float]:
        """A row with stand-ins for its values that are missing or too far out."""
        return [value for value, _ in self._kernel.readings(x)]

    def _widened(self, n_features: int) -> Self:
        """A copy with more features, which have been missing so far."""
        keeps_matrix = _self_tuning.keeps_matrix(self._settings["expert"], n_features)
        wide = object.__new__(type(self))
        wide._n_features = n_features
        kernel = self._kernel.widened(n_features, keeps_matrix)
        _self_tuning.SelfTuning.__init__(
            wide, [kernel], **{**self._settings, "n_features": n_features}
        )
        return wide


class Regressor(Linear):
    """Online regression that follows drift, on raw features and with nothing to tune.

    Parameters
    ----------
    n_features
        The length of a row.
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    expert
        "newton" costs O(d²) a row and "diagonal" O(d). "auto" is "newton" up to 64 features.
    delay
        If labels arrive late: how many later rows are predicted before a row's label is learned.
    coverage
        The share of labels that `predict_interval` aims to hold.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    nonlinear
        Whether to learn curves and interactions too, with two small neural networks.
    bounds
        (lowest, highest) for predictions, intervals and quantiles. Either may be None.
    sequential
        Whether the last rows say something about the next. Pass False to predict a test set,
        inside a resampling wrapper, or for shuffled rows. The model still follows drift.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import Regressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 2))
    >>> slope = np.repeat([3.0, -1.0], 1000)
    >>> model = Regressor(2)
    >>> predictions = model.run(X, slope * X[:, 0] + 2 * X[:, 1] + 0.1 * rng.normal(size=2000))
    >>> model.coefficients.round(1)
    array([-1.,  2.])
    """

    _kind = "Regressor"

    def __init__(
        self,
        n_features: int,
        *,
        cover: str = "aflh",
        expert: str = "auto",
        delay: int = 0,
        coverage: float = 0.9,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        bounds: Any = None,
    ) -> None:
        super().__init__(
            n_features,
            cover=cover,
            expert=expert,
            delay=delay,
            coverage=coverage,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
            bounds=bounds,
        )

    def predict_interval(self, x: Any) -> tuple[float, float]:
        """(lower, upper) for the label of one row. Unbounded until three rows are learned."""
        return self._kernel.predict_interval(x)[1:]

    def predict_quantiles(self, x: Any, levels: Any) -> Array:
        """The label's quantile at each level between 0 and 1, for one row. They never cross."""
        return np.array(self._kernel.quantiles(x, _arguments.levels(levels)))


class Classifier(Linear):
    """Online binary classification that follows drift. It predicts P(y = 1).

    The parameters are those of `Regressor`, without `coverage` and `bounds`.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import Classifier
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> y = X[:, 0] * np.repeat([1, -1], 1000) > 0
    >>> print(f"{np.mean((Classifier(2).run(X, y) > 0.5) == y):.2f}")
    0.99
    """

    _kind = "Classifier"
    _is_classifier = True

    def __init__(
        self,
        n_features: int,
        *,
        cover: str = "aflh",
        expert: str = "auto",
        delay: int = 0,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
    ) -> None:
        super().__init__(
            n_features,
            cover=cover,
            expert=expert,
            delay=delay,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
        )

    def update(self, x: Any, y: Any, weight: float = 1.0) -> None:
        """Learn one row, whose label is 0 or 1. Weights are as in `Regressor.update`."""
        label = y if type(y) in (bool, int, float) else _values.label(y)
        if label != 0 and label != 1:
            self._prepare([x], [_values.label(label)], 1.0)
        self._kernel.update(x, label, weight)

    def _check(self, X: Array, Y: Array, weights: Array) -> None:
        _values.check_binary(Y)
