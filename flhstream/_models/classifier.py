"""The self-tuning classifier."""

from math import nan
from typing import Any

import numpy as np

from flhstream._input import arrays, numbers
from flhstream._input.blocks import Played
from flhstream._input.times import seconds
from flhstream._models.supervised import Supervised
from flhstream._records.classes import likeliest


class Classifier(Supervised):
    """Online classification that follows drift.

    By default rows are records, the labels are any hashable values, and `predict` gives the
    likeliest. With `n_features`, rows are numbers, the labels are 0 and 1, and `predict` gives
    P(y = 1).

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
        "auto" if that varies; each prediction then keeps a note of its row until the label comes.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    nonlinear
        Whether to learn curves and interactions too, with two small neural networks.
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
        What one unit of each feature adds to the log odds; for records, a dict by name.
    intercept
        The rest of the log odds.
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
    >>> from flhstream import Classifier
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> y = X[:, 0] * np.repeat([1, -1], 1000) > 0
    >>> print(f"{np.mean((Classifier(2).run(X, y) > 0.5) == y):.2f}")
    0.98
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

    def predict(self, x: Any, *, time: Any = None) -> Any:
        """The likeliest class, or None before any. With n_features, P(y = 1).

        It changes nothing, apart from the note that it keeps with delay="auto". `time` is the
        row's, as a date, text or a number since the epoch, and sets the phase of the seasons.
        """
        if self._takes_records:
            return likeliest(self._learner.probabilities(x, nan if time is None else seconds(time)))
        return self._learner.predict_one(x, nan if time is None else seconds(time))

    def predict_proba(self, x: Any, *, time: Any = None) -> dict[Any, float]:
        """Each class's probability."""
        if self._takes_records:
            return self._learner.probabilities(x, nan if time is None else seconds(time))  # type: ignore[no-any-return]
        probability = self.predict(x, time=time)
        return {False: 1.0 - probability, True: probability}

    def update(self, x: Any, y: Any, weight: float = 1.0, *, time: Any = None) -> None:
        """Learn one row. Weights are relative to their mean so far; 0 skips the row.

        `time` is when the row happened, also if its label comes later.
        """
        if not self._takes_records:
            y = y if type(y) in (bool, int, float) else numbers.label(y)
            if y != 0 and y != 1:
                arrays.check_binary(np.array([numbers.label(y)]))
        self._learner.learn_one(x, y, weight, nan if time is None else seconds(time))

    def run(self, X: Any, y: Any, weight: Any = 1.0, *, times: Any = None) -> Any:
        """Predict and then learn each row, and return an array of what `predict` gives.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        With `times`, oldest first, the rows of one time are all predicted before any is learned.
        With a `delay`, each label is learned that many rows late, and the last ones at the end.
        """
        return self._answers(self._run(X, y, weight, times))

    def _answers(self, played: Played) -> Any:
        if played.shares is None:
            return played.values[:, 0]
        return np.fromiter(map(likeliest, played.shares), object, len(played.shares))
