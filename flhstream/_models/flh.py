"""Follow the Leading History for any expert, loss, cover and learning rate."""

from typing import Any, Self

import numpy as np

from flhstream import experts, losses
from flhstream._input import arguments, arrays, limits
from flhstream._input.arrays import Array
from flhstream._input.blocks import LEARN, PREDICT
from flhstream._kernels import compiled
from flhstream._models.base import Mixture
from flhstream._models.paper_learner import OwnLossLearner, PaperLearner
from flhstream._saving import container

BaseLearner = experts.FTL | experts.OGD | experts.ONS | experts.Newton
Loss = losses.Distance | losses.Squared | losses.Logistic | losses.Custom

_COVERS = {"aflh": compiled.CoverKind.GEOMETRIC, "full": compiled.CoverKind.FULL}
_EXPERTS = {name: getattr(experts, name) for name in experts.__all__}
_LOSSES = {name: getattr(losses, name) for name in losses.__all__}


def dim_of(loss: Loss) -> int:
    if not isinstance(loss, Loss):
        raise ValueError(f"loss must be one of flhstream.losses' {losses.__all__}, not {loss!r}.")
    return loss.dim if isinstance(loss, losses.Distance | losses.Custom) else loss.n_features


def _make_kernels(
    expert: BaseLearner, loss: Loss, cover: str, rate: float
) -> list[compiled.Published]:
    dim, copies, radius = dim_of(loss), 1, getattr(expert, "radius", 0.0)
    l2 = getattr(loss, "l2", 0.0)
    match expert:
        case experts.FTL():
            if not isinstance(loss, losses.Distance):
                raise ValueError("FTL experts need the loss Distance.")
            dim, copies, strength = 1, limits.check_series(dim), (2 * loss.label_bound) ** 2
        case experts.OGD():
            limits.check_features(dim)
            strength = expert.strong_convexity
        case experts.ONS():
            limits.check_matrix(dim, "OGD experts")
            strength = expert.curvature
            if not 1e-140 < strength * radius < 1e50:
                raise ValueError("curvature * radius is too extreme to start ONS's matrix from.")
        case experts.Newton():
            if not isinstance(loss, losses.Squared) or l2:
                raise ValueError("Newton experts need the loss Squared, without l2.")
            limits.check_matrix(dim, "OGD experts")
            strength = expert.prior_variance
        case _:
            raise ValueError(f"expert must be one of flhstream.experts' {experts.__all__}.")
    expert_kind = compiled.ExpertKind[type(expert).__name__.upper()]
    loss_kind = compiled.LossKind[type(loss).__name__.upper().replace("CUSTOM", "EXTERNAL")]
    bounds = getattr(loss, "feature_bound", 0.0), getattr(loss, "label_bound", 1.0)
    constants = rate, radius, strength, l2, *bounds
    return [
        compiled.Published(expert_kind, loss_kind, dim, _COVERS[cover], *constants)
        for _ in range(copies)
    ]


class FLH(Mixture[compiled.Published]):
    """Follow the Leading History, with constants that you choose. `flhstream.paper` has presets.

    With a loss that has features, the verbs are those of `Regressor`: predict(x), update(x, y) and
    run(X, y). Without, they are those of `Tracker`: predict(), update(y), run(y) and forecast(h).
    A weight scales a row's loss, and is at most 1 so that the loss keeps its constants.

    Parameters
    ----------
    expert
        One of `flhstream.experts`.
    loss
        One of `flhstream.losses`.
    learning_rate
        The paper's ζ: a row multiplies an expert's weight by exp(-ζ · loss).
    cover
        "full" keeps every expert. "aflh" keeps Hazan and Seshadhri's O(log n).

    Attributes
    ----------
    coefficients
        The point that the model plays.
    n_rows
        The number of rows learned.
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
    >>> from flhstream import FLH, experts, losses
    >>> model = FLH(experts.FTL(), losses.Distance(label_bound=1), learning_rate=5)
    >>> model.run([0, 0, 0, 1, 1, 1, 1]).round(2)
    array([0.  , 0.  , 0.  , 0.  , 0.42, 0.73, 0.82])
    """

    _kind = "FLH"
    _takes_missing = False

    def __init__(
        self, expert: BaseLearner, loss: Loss, learning_rate: float, cover: str = "full"
    ) -> None:
        rate = arguments.positive(learning_rate, "learning_rate")
        cover = arguments.cover(cover)
        kernels = _make_kernels(expert, loss, cover, rate)
        learner = (OwnLossLearner if isinstance(loss, losses.Custom) else PaperLearner)(
            kernels, loss
        )
        super().__init__(learner, expert=expert, loss=loss, learning_rate=rate, cover=cover)
        self._has_features, self._is_classifier = learner.has_features, learner.is_classifier
        self._n_features, self._n_labels = learner.n_features, learner.n_labels

    def predict(self, x: Any = None) -> Any:
        """The prediction; with the loss Logistic, P(y = 1). Changes nothing."""
        row, kernel = () if x is None else x, self._learner.row_kernel
        if kernel and kernel.admits(row, 0.0, 1.0):
            return kernel.predict(row)
        if not self._has_features and x is not None:
            raise ValueError("this model's loss has no features: call predict().")
        out = self._learner.play(self._learner.block_of_one(x, None, 1.0), PREDICT).values[0]
        return float(out[0]) if len(out) == 1 else out

    def update(self, x: Any = None, y: Any = None, weight: float = 1.0) -> None:
        """Learn one row: update(x, y), or update(y) without features."""
        if not self._has_features:
            x, y = self._features_and_labels(x, y)
        row, kernel = () if x is None else x, self._learner.row_kernel
        if kernel and kernel.admits(row, y, weight):
            kernel.update(row, y, weight)
            return
        labels = y if self._has_features else self._learner.columns.in_order(y)
        block = self._learner.block_of_one(x, arrays.labels(labels, self._n_labels), weight)
        names = self._learner.columns.names_in(x if self._has_features else y)
        self._learner.play(block._replace(names=names), LEARN)

    def run(self, X: Any = None, y: Any = None, weight: Any = 1.0) -> Array:
        """Predict and then learn each row: run(X, y), or run(y) without features.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        """
        X, y = self._features_and_labels(X, y)
        if self._has_features:
            return self._run(X, y, weight).values[:, 0]
        return self._run_series(y, weight)

    def forecast(self, h: int) -> Array:
        """The next h values of a model without features. It has no trend, so all are the same."""
        if self._has_features:
            raise ValueError("this model's loss has features: call predict(x) for each row.")
        steps = arguments.count(h, "h", 0, limits.HORIZON // self._n_labels)
        return np.repeat([self.predict()], steps, axis=0)

    @property
    def coefficients(self) -> Array:
        """The point that the model plays: its experts' points, averaged by weight."""
        return self._learner.point()  # type: ignore[no-any-return]

    def _features_and_labels(self, first: Any, second: Any) -> tuple[Any, Any]:
        if self._has_features:
            return first, second
        if first is not None and second is not None:
            raise ValueError("this model's loss has no features: pass only y, and weight by name.")
        return None, second if first is None else first

    def _own_loss(self) -> losses.Custom | None:
        loss = self._settings["loss"]
        return loss if isinstance(loss, losses.Custom) else None

    def __getstate__(self) -> Any:
        return self.to_bytes(), self._own_loss()

    def __setstate__(self, state: Any) -> None:
        vars(self).update(vars(self._restore(container.unpack(state[0]), state[1])))

    def _saved_settings(self) -> dict[str, Any]:
        parts = {name: _describe(self._settings[name]) for name in ("expert", "loss")}
        return {**self._settings, **parts}

    @classmethod
    def _from_settings(cls, contents: container.Contents, loss: Any) -> Self:
        settings = dict(contents.settings)
        (expert, of_expert), (name, of_loss) = settings.pop("expert"), settings.pop("loss")
        if name != "Custom":
            loss = _LOSSES[name](**of_loss)
        elif not isinstance(loss, losses.Custom) or _describe(loss) != [name, of_loss]:
            raise ValueError(
                "it was trained with your own loss, and saved bytes hold no code. Pass the same "
                f"one, as from_bytes(data, loss=Custom(...)); its constants were {of_loss}."
            )
        return cls(_EXPERTS[expert](**of_expert), loss, **settings)


def _describe(part: BaseLearner | Loss) -> list[Any]:
    return [type(part).__name__, {k: v for k, v in vars(part).items() if k != "function"}]
