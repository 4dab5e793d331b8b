"""The self-tuning regressor."""

from typing import Any

import numpy as np

from flhstream._input import arguments
from flhstream._input.arrays import Array
from flhstream._models.supervised import Linear


class Regressor(Linear):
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

    def predict(self, x: Any) -> float:
        """The prediction for one row, of which any value may be missing.

        It changes nothing, apart from the note that it keeps with delay="auto".
        """
        return self._rows.predict(self._in_order(x) if self._column_names else x)  # type: ignore[no-any-return]

    def predict_interval(self, x: Any) -> tuple[float, float]:
        """(lower, upper) for the label of one row. Unbounded until three rows are learned."""
        _, lower, upper = self._rows.predict_interval(self._in_order(x))
        return lower, upper

    def predict_quantiles(self, x: Any, levels: Any) -> Array:
        """The label's quantile at each level between 0 and 1, for one row. They never cross."""
        return np.array(self._rows.quantiles(self._in_order(x), arguments.levels(levels)))
