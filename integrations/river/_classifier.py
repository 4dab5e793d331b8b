from typing import Any

import numpy as np
from river import base, utils

from flhstream import Classifier
from flhstream._input import numbers
from flhstream._models.fixed_width import FixedWidth
from flhstream._models.hosting import by_name, learner_of

from ._base import Supervised
from ._by_key import ByFields


class _SharesOfText(dict[Any, float]):
    """Where the classes are the texts "0" and "1", False and True find them too."""

    def __missing__(self, key: Any) -> float:
        found = {label: numbers.convert(label) for label in self}
        if not isinstance(key, bool) or not set(found.values()) <= {0, 1}:
            raise KeyError(key)
        return sum((self[label] for label, number in found.items() if number == key), 0.0)

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class FLHClassifier(Supervised, base.MiniBatchClassifier):
    """Classification that follows drift, with no scaler and nothing to tune.

    Labels are any hashable values, and new classes may appear at any time.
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
    by
        The field with the row's key, such as "shop", or a list of them. Each key gets a model of
        its own, and the keys learn from each other. The attributes are then dicts by key.
    time
        The field with the row's time, which sets the phase of the seasons.
    model
        Another flhstream classifier to start from. It is copied. Its columns go to the feature
        names in sorted order.

    Attributes
    ----------
    weights
        What one unit of each feature adds to the log odds, and each category's effect.
    intercept
        The rest of the log odds.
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
    >>> from flhstream.integrations.river import FLHClassifier
    >>> score = evaluate.progressive_val_score(
    ...     datasets.Phishing(), FLHClassifier(), metrics.Accuracy()
    ... )
    >>> round(score.get(), 2)
    0.88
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
        by: Any = None,
        time: Any = None,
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
        self._use(Classifier(**settings) if model is None else by_name(model, True), by, time)

    @property
    def _multiclass(self) -> bool:
        return not isinstance(self._model, FixedWidth)

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """Each class's probability. Before any label, False and True are taken to be as likely."""
        shares = self._model.predict_proba(x) or {False: 0.5, True: 0.5}
        return _SharesOfText(shares) if "0" in shares or "1" in shares else shares

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> Any:
        """The likeliest class, or None before any label."""
        return self._model.predict(x)

    def predict_proba_many(self, X: Any) -> Any:
        """Each row's probabilities, as a table of X's own kind with a column for each class."""
        length, columns = self._columns(X)
        columns = columns or dict.fromkeys((False, True), np.full(length, 0.5))
        frame: Any = utils.dataframe.to_native_frame(columns, like=utils.dataframe.into_frame(X))
        if hasattr(frame, "iloc") and columns.keys() == {0, 1}:
            frame.columns = frame.columns.astype(object)  # so that both 1 and True find a column
        return frame

    def predict_many(self, X: Any) -> Any:
        """Each row's likeliest class, as a series of the table's own kind."""
        length, columns = self._columns(X)
        labels, classes = [None] * length, list(columns)
        if columns and (isinstance(self._model, ByFields) or self._model.n_rows):
            labels = [classes[k] for k in np.argmax(list(columns.values()), axis=0).tolist()]
        return utils.dataframe.to_native_series(
            labels, name=None, like=utils.dataframe.into_frame(X)
        )

    def _columns(self, X: Any) -> tuple[int, dict[Any, Any]]:
        """The number of rows, and each class's probabilities."""
        if isinstance(self._model, ByFields):
            each = list(map(self._model.predict_proba, self._table(X).records()))
            return len(each), {k: np.array([row[k] for row in each]) for k in (each or [{}])[0]}
        played, labels = self._predict_table(X), learner_of(self._model).labels
        length = len(played.values)
        if len(labels.heads) == 1:
            shares = labels.shares([played.values[:, 0]])
            return length, {label: share + np.zeros(length) for label, share in shares.items()}
        rows = played.shares or []
        return length, {k: np.array([row[k] for row in rows], float) for k in labels.classes}
