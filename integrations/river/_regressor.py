from typing import Any

import numpy as np
from river import base, conf, utils

from flhstream import Regressor
from flhstream._models.hosting import by_name

from ._base import Supervised
from ._by_key import ByFields


class FLHRegressor(Supervised, base.MiniBatchRegressor):
    """Regression that follows drift, with no scaler and nothing to tune.

    Features may be numbers, text or dates. They may appear, vanish and come in any order.

    Parameters
    ----------
    cover
        "aflh" keeps O(log n) experts. "full" keeps one for every row.
    expert
        "newton" costs O(d²) a row and "diagonal" O(d). "auto" is "newton" up to 64 features.
    delay
        If labels arrive late: how many later rows are predicted before a row's label is learned.
        "auto" if that varies; each prediction then keeps a note of its row until the label comes.
    coverage
        The share of labels that an interval aims to hold.
    seasons
        "auto" finds up to two periods in the labels. None is off. Or give the periods, in rows.
    nonlinear
        Whether to learn curves and interactions too, with two small neural networks.
    sequential
        Whether the last rows say something about the next. Pass False to predict a test set,
        inside a resampling wrapper, or for shuffled rows. The model still follows drift.
    bounds
        (lowest, highest) for predictions, intervals and quantiles. Either may be None.
    categories
        The names of columns whose values are categories, even if they look like numbers.
    absent
        What it means if a record lacks a key: "zero", "missing", or "auto" to find that out.
    by
        The field with the row's key, such as "shop", or a list of them. Each key gets a model of
        its own, and the keys learn from each other. The attributes are then dicts by key.
    time
        The field with the row's time, which sets the phase of the seasons.
    model
        Another flhstream model to start from, such as one of the paper's. It is copied. Its
        columns go to the feature names in sorted order.

    Attributes
    ----------
    weights
        What one unit of each feature adds to the next prediction, and each category's effect.
    intercept
        The rest of the next prediction.
    seasons_in_use
        The periods that were found or given.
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
    >>> from river import datasets, evaluate, metrics
    >>> from flhstream.integrations.river import FLHRegressor
    >>> score = evaluate.progressive_val_score(
    ...     datasets.TrumpApproval(), FLHRegressor(), metrics.MAE()
    ... )
    >>> round(score.get(), 2)
    0.18
    """

    def __init__(
        self,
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
        by: Any = None,
        time: Any = None,
        model: Any = None,
    ) -> None:
        settings = self._keep(
            model,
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
        self._use(Regressor(**settings) if model is None else by_name(model, False), by, time)

    def predict_one(self, x: dict[Any, Any], with_interval: bool = False) -> Any:
        """The prediction, or with `with_interval` a `river.conf.Interval` around it."""
        if with_interval:
            return conf.Interval(*self._model.predict_interval(x))
        return self._model.predict(x)

    def predict_quantiles(self, x: dict[Any, Any], levels: Any) -> list[float]:
        """The label's quantile at each level between 0 and 1."""
        return list(self._model.predict_quantiles(x, levels).tolist())

    def predict_many(self, X: Any) -> Any:
        """Each row's prediction, as a series of the table's own kind."""
        if isinstance(self._model, ByFields):
            predictions = np.fromiter(map(self._model.predict, self._table(X).records()), float)
        else:
            predictions = self._predict_table(X).values[:, 0]
        return utils.dataframe.to_native_series(
            predictions, name=None, like=utils.dataframe.into_frame(X)
        )
