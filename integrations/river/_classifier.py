from typing import Any

from river import base, utils

from flhstream import Classifier

from ._base import Supervised


class FLHClassifier(Supervised, base.MiniBatchClassifier):
    """Binary classification that follows drift, with no scaler and nothing to tune.

    Labels are False and True, or 0 and 1. The parameters are as in `FLHRegressor`.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from flhstream.integrations.river import FLHClassifier
    >>> score = evaluate.progressive_val_score(
    ...     datasets.Phishing(), FLHClassifier(), metrics.Accuracy()
    ... )
    >>> round(score.get(), 2)
    0.89
    """

    def __init__(
        self,
        *,
        cover: str = "aflh",
        expert: str = "auto",
        delay: int = 0,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        model: Any = None,
    ) -> None:
        self.model = model
        settings = self._keep(
            cover=cover,
            expert=expert,
            delay=delay,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
        )
        self._start(Classifier(0, **settings), model)

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        probability = self._named.predict(x)
        return {False: 1.0 - probability, True: probability}

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> bool:
        return self._named.predict(x) > 0.5

    def predict_proba_many(self, X: Any) -> Any:
        """Each row's probabilities, as a table of X's own kind with the columns False and True."""
        probability = self._predict_all(X)
        return utils.dataframe.to_native_frame(
            {False: 1.0 - probability, True: probability}, like=utils.dataframe.into_frame(X)
        )

    def predict_many(self, X: Any) -> Any:
        """Each row's likelier class, as a series of the table's own kind."""
        return utils.dataframe.to_native_series(
            self._predict_all(X) > 0.5, name=None, like=utils.dataframe.into_frame(X)
        )
