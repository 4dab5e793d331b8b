from typing import Any

import numpy as np
from river import base, utils

from flhstream import Classifier
from flhstream._models.fixed_width import Named, by_name, probabilities_of_table

from ._base import Supervised


class FLHClassifier(Supervised, base.MiniBatchClassifier):
    """Classification that follows drift, with no scaler and nothing to tune.

    Labels are any hashable values, and new classes may appear at any time.
    The parameters are as in `FLHRegressor`.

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
        delay: int | str = 0,
        seasons: Any = "auto",
        nonlinear: bool = False,
        sequential: bool = True,
        categories: Any = None,
        absent: str = "auto",
        model: Any = None,
    ) -> None:
        settings = self._keep(
            model,
            cover=cover,
            expert=expert,
            delay=delay,
            seasons=seasons,
            nonlinear=nonlinear,
            sequential=sequential,
            categories=categories,
            absent=absent,
        )
        self._model = Classifier(**settings) if model is None else by_name(model, True)

    @property
    def _multiclass(self) -> bool:
        return not isinstance(self._model, Named)

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """Before any label, False and True are taken to be as likely."""
        return self._model.predict_proba(x) or {False: 0.5, True: 0.5}

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> Any:
        label = self._model.predict(x)
        return False if label is None else label

    def predict_proba_many(self, X: Any) -> Any:
        """Each row's probabilities, as a table of X's own kind with a column for each class."""
        return utils.dataframe.to_native_frame(self._columns(X), like=utils.dataframe.into_frame(X))

    def predict_many(self, X: Any) -> Any:
        """Each row's likeliest class, as a series of the table's own kind."""
        columns = self._columns(X)
        classes = list(columns)
        labels = [classes[k] for k in np.argmax(list(columns.values()), axis=0).tolist()]
        return utils.dataframe.to_native_series(
            labels, name=None, like=utils.dataframe.into_frame(X)
        )

    def _columns(self, X: Any) -> dict[Any, Any]:
        table = self._table(X)
        columns = probabilities_of_table(self._model, table)
        return columns or dict.fromkeys((False, True), np.full(table.length, 0.5))
