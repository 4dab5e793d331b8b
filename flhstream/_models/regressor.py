"""The self-tuning regressor."""

from math import nan
from typing import Any

import numpy as np

from flhstream._input import arguments
from flhstream._input.arrays import Array
from flhstream._input.times import seconds
from flhstream._models.supervised import Supervised


class Regressor(Supervised):
    """Online regression that follows drift, on raw features and with nothing to tune.

    Parameters
    ----------
    n_features
        By default a row is a dict, or a row of a named table, and may hold text and dates. With
        this it is so many numbers.
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    expert
        "newton" costs O(d²) a row and "diagonal" O(d). "auto" is "newton" up to 64 features.
    delay
        If labels arrive late: how many later rows are predicted before a row's label is learned.
        "auto" if that varies; `predict` then keeps a note of each row until its label comes.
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
    categories
        The names of columns whose values are categories, even if they look like numbers.
    absent
        What it means if a record lacks a key: "zero", "missing", or "auto" to find that out.

    Attributes
    ----------
    coefficients
        What one unit of each feature adds to the next prediction; for records, a dict by name.
    intercept
        The rest of the next prediction.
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
        n_features: int | None = None,
        *,
        cover: str = "aflh",
        expert: str = "auto",
        delay: int | str = 0,
        coverage: float = 0.9,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        bounds: Any = None,
        categories: Any = None,
        absent: str = "auto",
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
            categories=categories,
            absent=absent,
            bounds=bounds,
        )

    def predict(self, x: Any, *, time: Any = None) -> float:
        """The prediction for one row, of which any value may be missing.

        It changes nothing, apart from the note that it keeps with delay="auto". `time` is the
        row's, as a date, text or a number since the epoch, and sets the phase of the seasons.
        """
        return self._learner.predict_one(x, nan if time is None else seconds(time))  # type: ignore[no-any-return]

    def predict_interval(self, x: Any, *, time: Any = None) -> tuple[float, float]:
        """(lower, upper) for the label of one row. Unbounded until three rows are learned."""
        with self._learner.lock:
            _, lower, upper = self._kernel.predict_interval(self._inputs(x), seconds(time))
        return lower, upper

    def predict_quantiles(self, x: Any, levels: Any, *, time: Any = None) -> Array:
        """The label's quantile at each level between 0 and 1, for one row. They never cross."""
        levels = arguments.levels(levels)
        with self._learner.lock:
            return np.array(self._kernel.quantiles(self._inputs(x), levels, seconds(time)))

    def run(self, X: Any, y: Any, weight: Any = 1.0, *, times: Any = None) -> Array:
        """Predict and then learn each row, and return the predictions.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        With `times`, oldest first, the rows of one time are all predicted before any is learned.
        With a `delay`, each label is learned that many rows late, and the last ones at the end.
        """
        return self._answers(self._run(X, y, weight, times))  # type: ignore[no-any-return]

    def _inputs(self, x: Any) -> Any:
        return self._learner.vector(x) if self._takes_records else x
