"""Follow the Leading History for any expert, loss, cover and learning rate."""

from typing import Any, Self

import numpy as np

from flhstream import experts, losses
from flhstream._input import arguments, arrays, limits, numbers
from flhstream._input.arrays import Array
from flhstream._kernels import compiled
from flhstream._models import batch
from flhstream._models.base import Mixture
from flhstream._saving import container

Learner = experts.FTL | experts.OGD | experts.ONS | experts.Newton
Loss = losses.Distance | losses.Squared | losses.Logistic | losses.Custom

_COVERS = {"aflh": compiled.CoverKind.GEOMETRIC, "full": compiled.CoverKind.FULL}
_EXPERTS = {name: getattr(experts, name) for name in experts.__all__}
_LOSSES = {name: getattr(losses, name) for name in losses.__all__}
# A norm that is exactly at its bound may round to just above it.
_SLACK = 1 + 1e-12


def dim_of(loss: Loss) -> int:
    if not isinstance(loss, Loss):
        raise ValueError(f"loss must be one of flhstream.losses' {losses.__all__}, not {loss!r}.")
    return loss.dim if isinstance(loss, losses.Distance | losses.Custom) else loss.n_features


def _make_kernels(expert: Learner, loss: Loss, cover: str, rate: float) -> list[compiled.Published]:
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
    return [
        compiled.Published(expert_kind, loss_kind, dim, _COVERS[cover], rate, radius, strength, l2)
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
        self, expert: Learner, loss: Loss, learning_rate: float, cover: str = "full"
    ) -> None:
        rate = arguments.positive(learning_rate, "learning_rate")
        cover = arguments.cover(cover)
        kernels = _make_kernels(expert, loss, cover, rate)
        super().__init__(kernels, expert=expert, loss=loss, learning_rate=rate, cover=cover)
        self._loss = loss
        self._has_features = getattr(loss, "features", not isinstance(loss, losses.Distance))
        self._is_classifier = isinstance(loss, losses.Logistic)
        if self._has_features:
            self._n_features = dim_of(loss)
        else:
            self._n_labels = dim_of(loss)
        for kernel in kernels:
            kernel.feature_bound = getattr(loss, "feature_bound", 0.0)
            kernel.label_bound = getattr(loss, "label_bound", 1.0)
        self._has_row_kernels = kernels[0].n_labels == 1 and not self._own_loss()
        # The kernel that plays a plain row by itself. Any other row goes the way of a batch.
        self._quick = kernels[0] if self._has_row_kernels and len(kernels) == 1 else None

    def predict(self, x: Any = None) -> Any:
        """The prediction; with the loss Logistic, P(y = 1). Changes nothing."""
        row = () if x is None else x
        if self._quick and self._quick.admits(row, 0.0, 1.0):
            return self._quick.predict(row)
        if not self._has_features and x is not None:
            raise ValueError("this model's loss has no features: call predict().")
        out = self._play_one(x, np.full(self._n_labels, np.nan), 1.0)
        return float(out[0]) if len(out) == 1 else out

    def update(self, x: Any = None, y: Any = None, weight: float = 1.0) -> None:
        """Learn one row: update(x, y), or update(y) without features."""
        if not self._has_features:
            x, y = self._features_and_labels(x, y)
        row = () if x is None else x
        if self._quick and self._quick.admits(row, y, weight):
            self._quick.update(row, y, weight)
            return
        self._play_one(x, arrays.labels(y, self._n_labels), numbers.weight(weight))

    def run(self, X: Any = None, y: Any = None, weight: Any = 1.0) -> Array:
        """Predict and then learn each row: run(X, y), or run(y) without features.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        """
        X, y = self._features_and_labels(X, y)
        if self._has_features:
            return self._run_rows(X, y, weight)
        return arrays.shaped_like(y, self._run(*self._prepare(X, y, weight)))

    def forecast(self, h: int) -> Array:
        """The next h values of a model without features. It has no trend, so all are the same."""
        if self._has_features:
            raise ValueError("this model's loss has features: call predict(x) for each row.")
        steps = arguments.count(h, "h", 0, limits.HORIZON // self._n_labels)
        return np.repeat([self.predict()], steps, axis=0)

    @property
    def coefficients(self) -> Array:
        """The point that the model plays: its experts' points, averaged by weight."""
        with self._lock:
            return np.concatenate([k.experts()[2] @ k.points() for k in self._kernels])

    def _features_and_labels(self, first: Any, second: Any) -> tuple[Any, Any]:
        if self._has_features:
            return first, second
        if first is not None and second is not None:
            raise ValueError("this model's loss has no features: pass only y, and weight by name.")
        return None, second if first is None else first

    def _play_one(self, x: Any, labels: Array, weight: float) -> Array:
        if self._has_features and x is None:
            raise ValueError(f"this model needs a row of {self._n_features} features.")
        row = arrays.vector(x, self._n_features, "feature") if self._has_features else np.empty(0)
        batch = row[None], labels[None], np.array([weight])
        self._check(*batch)
        return self._run(*batch)[0]  # type: ignore[no-any-return]

    def _check_row(self, x: list[Any], labels: list[float], weight: float) -> None:
        if not (self._quick and len(labels) == 1 and self._quick.admits(x, labels[0], weight)):
            super()._check_row(x, labels, weight)

    def _check(self, X: Array, Y: Array, weights: Array) -> None:
        refuse, loss = arrays.refuse_rows, self._loss
        refuse(weights > 1, weights, "the weight", "this model's bound on weights is 1")
        refuse(np.isnan(X), X, "a feature", "only the self-tuning models take missing features")
        if isinstance(loss, losses.Squared | losses.Logistic):
            norms = np.sqrt(np.einsum("ij,ij->i", X, X))
            rule = f"feature_bound is {loss.feature_bound}"
            refuse(norms > loss.feature_bound * _SLACK, norms, "the norm of the features", rule)
        if isinstance(loss, losses.Squared | losses.Distance):
            rule = f"the bound on labels (label_bound) is {loss.label_bound}"
            refuse(np.abs(Y) > loss.label_bound, Y, "the label", rule)
        if self._is_classifier:
            arrays.check_binary(Y)
        if self._kernel.n_labels > 1:
            missing = np.isnan(Y)
            partly = missing & ~missing.all(axis=1, keepdims=True)
            refuse(partly, Y, "a label", "this model needs all of a row's labels or none")

    def _run(self, X: Array, Y: Array, weights: Array, threads: int = 1) -> Array:
        if not isinstance(self._loss, losses.Custom):
            return super()._run(X, Y, weights)
        out = np.empty(Y.shape)
        with self._lock:
            n_learned = batch.rows_to_learn(Y, weights)
            batch.require_room(self._kernels, n_learned)
            before = self.__getstate__() if n_learned > 1 else None
            try:
                for i, (x, y, weight) in enumerate(zip(X, Y, weights, strict=True)):
                    out[i] = self.coefficients @ x if self._has_features else self.coefficients
                    if weight > 0 and not np.isnan(y[0]):
                        self._step(self._loss, x, float(y[0]) if len(x) else y, weight)
            except Exception:
                if before:
                    self._kernels = self._restore(container.unpack(before[0]), self._loss)._kernels
                raise
        return out

    def _step(self, loss: losses.Custom, x: Array, y: Any, weight: float) -> None:
        results = [loss.function(point, x, y) for point in self._kernel.points()]
        try:
            values = np.array([value for value, _ in results], float).reshape(len(results))
            gradients = np.array([slope for _, slope in results], float).reshape(-1, loss.dim)
            usable = len(gradients) == len(values) and np.isfinite(values).all()
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise ValueError(
                f"the loss must return a finite value and a gradient of {loss.dim} numbers."
            )
        steepest = np.linalg.norm(gradients, axis=1).max()
        if not steepest <= loss.outer_lipschitz * _SLACK:
            raise ValueError(
                f"the loss's gradient has norm {steepest}, but its bound outer_lipschitz is "
                f"{loss.outer_lipschitz}."
            )
        self._kernel.step(values, gradients, weight)

    def _own_loss(self) -> losses.Custom | None:
        return self._loss if isinstance(self._loss, losses.Custom) else None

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


def _describe(part: Learner | Loss) -> list[Any]:
    return [type(part).__name__, {k: v for k, v in vars(part).items() if k != "function"}]
