"""The self-tuning classifier."""

from typing import Any

import numpy as np

from flhstream._input import arrays, numbers
from flhstream._input.arrays import Array
from flhstream._models.supervised import Linear


class Classifier(Linear):
    """Online classification that follows drift.

    By default rows are records, the labels are any hashable values, and `predict` gives the
    likeliest. With `n_features`, rows are numbers, the labels are 0 and 1, and `predict` gives
    P(y = 1).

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
        n_features: int | None = None,
        *,
        cover: str = "aflh",
        expert: str = "auto",
        delay: int | str = 0,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        categories: Any = None,
        absent: str = "auto",
    ) -> None:
        super().__init__(
            n_features,
            cover=cover,
            expert=expert,
            delay=delay,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
            categories=categories,
            absent=absent,
        )

    def predict(self, x: Any) -> Any:
        """The likeliest class, or None before any. With n_features, P(y = 1). Changes nothing."""
        if self._takes_records:
            return self._records.likeliest(x)
        return self._rows.predict(self._in_order(x) if self._column_names else x)

    def predict_proba(self, x: Any) -> dict[Any, float]:
        """Each class's probability."""
        if self._takes_records:
            return self._records.probabilities(x)
        probability = self.predict(x)
        return {False: 1.0 - probability, True: probability}

    def update(self, x: Any, y: Any, weight: float = 1.0) -> None:
        """Learn one row. Weights are as in `Regressor.update`."""
        if not self._takes_records:
            y = y if type(y) in (bool, int, float) else numbers.label(y)
            if y != 0 and y != 1:
                arrays.check_binary(np.array([numbers.label(y)]))
        super().update(x, y, weight)

    def run(self, X: Any, y: Any, weight: Any = 1.0) -> Any:
        """Predict and then learn each row, and return an array of what `predict` gives.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        """
        found = super().run(X, y, weight)
        return np.fromiter(found, object, len(found)) if self._takes_records else found

    def _check_row(self, x: list[Any], labels: list[float], weight: float) -> None:
        if any(label not in (0, 1) and label == label for label in labels):
            arrays.check_binary(np.array(labels))

    def _check(self, X: Array, Y: Array, weights: Array) -> None:
        arrays.check_binary(Y)
