from typing import Any

from river import base, conf, utils

from flhstream import Regressor

from ._base import Supervised


class FLHRegressor(Supervised, base.MiniBatchRegressor):
    """Regression that follows drift, with no scaler and nothing to tune.

    Features may appear, vanish and come in any order.

    Parameters
    ----------
    cover, expert, delay, coverage, seasons, nonlinear, sequential, bounds
        As in `flhstream.Regressor`.
    model
        Another flhstream model to start from, such as one of the paper's. It is copied. Its
        columns go to the feature names in sorted order.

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
        delay: int = 0,
        coverage: float = 0.9,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        bounds: Any = None,
        model: Any = None,
    ) -> None:
        self.model = model
        settings = self._keep(
            cover=cover,
            expert=expert,
            delay=delay,
            coverage=coverage,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
            bounds=bounds,
        )
        self._start(Regressor(0, **settings), model)

    def predict_one(self, x: dict[Any, Any], with_interval: bool = False) -> Any:
        """The prediction, or with `with_interval` a `river.conf.Interval` around it."""
        named = self._named
        if not with_interval:
            return named.predict(x)
        with named.lock:
            return conf.Interval(*self._regressor().predict_interval(named.row(x)))

    def predict_quantiles(self, x: dict[Any, Any], levels: Any) -> list[float]:
        """The label's quantile at each level between 0 and 1."""
        with self._named.lock:
            return list(self._regressor().predict_quantiles(self._named.row(x), levels).tolist())

    def _regressor(self) -> Regressor:
        if not isinstance(self._named.model, Regressor):
            raise ValueError("only the self-tuning Regressor has prediction intervals.")
        return self._named.model

    def predict_many(self, X: Any) -> Any:
        """Each row's prediction, as a series of the table's own kind."""
        return utils.dataframe.to_native_series(
            self._predict_all(X), name=None, like=utils.dataframe.into_frame(X)
        )
