"""The losses of `flhstream.FLH`. Each states the bounds of its input, which are enforced."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from flhstream._input import arguments
from flhstream._input.arrays import Array

__all__ = ["Custom", "Distance", "Logistic", "Squared"]


class _Constants(NamedTuple):
    """What holds for a loss on a box."""

    lipschitz: float
    exp_concavity: float
    strong_convexity: float


class _Loss:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("dim", "n_features"):
                value = arguments.count(value, name, 1, 10**9)
            elif name in ("l2", "exp_concavity", "strong_convexity"):
                value = arguments.not_negative(value, name)
            elif name not in ("function", "features"):
                value = arguments.positive(value, name)
            object.__setattr__(self, name, value)


def _linear_constants(
    loss: "Squared | Logistic", radius: float, slope: float, curvature: float
) -> _Constants:
    """For g(v·x) with |g'| <= slope and g'' >= curvature, plus the ridge term."""
    lipschitz = slope * loss.feature_bound + loss.l2 * radius * math.sqrt(loss.n_features)
    if loss.l2:
        return _Constants(lipschitz, loss.l2 / lipschitz / lipschitz, loss.l2)
    return _Constants(lipschitz, curvature / slope / slope, 0.0)


@dataclass(frozen=True)
class Distance(_Loss):
    """|y - x|² between a label and the prediction, both of `dim` numbers. There are no features.

    Every coordinate of a label is at most `label_bound` in size.
    """

    label_bound: float
    dim: int = 1

    def _constants(self, radius: float) -> _Constants:
        lipschitz = 2 * (radius + self.label_bound) * math.sqrt(self.dim)
        return _Constants(lipschitz, 2 / lipschitz / lipschitz, 2.0)


@dataclass(frozen=True)
class Squared(_Loss):
    """(y - v·x)² + l2 |x|² / 2, for features v and coefficients x. There is no intercept.

    `feature_bound` is the paper's R, the largest Euclidean norm of a row, and |y| <= `label_bound`.
    """

    n_features: int
    feature_bound: float
    label_bound: float
    l2: float = 0.0

    def _constants(self, radius: float) -> _Constants:
        score = self.feature_bound * radius * math.sqrt(self.n_features)
        return _linear_constants(self, radius, 2 * (score + self.label_bound), 2.0)


@dataclass(frozen=True)
class Logistic(_Loss):
    """The log loss of sigmoid(v·x), plus l2 |x|² / 2. Labels are 0 or 1; the rest as `Squared`."""

    n_features: int
    feature_bound: float
    l2: float = 0.0

    def _constants(self, radius: float) -> _Constants:
        odds = math.exp(-self.feature_bound * radius * math.sqrt(self.n_features))
        return _linear_constants(self, radius, 1 / (1 + odds), odds / (1 + odds) ** 2)


@dataclass(frozen=True)
class Custom(_Loss):
    """Your own loss, in Python.

    Parameters
    ----------
    function
        function(point, x, y) returns the loss and its gradient at a point of `dim` numbers.
    dim
        The length of a point.
    lipschitz
        The paper's G: the largest gradient norm in the box of radius `bound`.
    outer_lipschitz
        The paper's G†: the same in the box of radius `bound` + G. Larger gradients are refused.
    exp_concavity, strong_convexity
        The paper's α and H on the larger box. ONS needs one of them, and OGD needs H.
    features
        If true, x has `dim` numbers, y is one number, and the prediction is point·x. If false,
        x is empty, y has `dim` numbers, and the prediction is the point.
    """

    function: Callable[[Array, Array, Any], tuple[float, Any]]
    dim: int
    lipschitz: float
    outer_lipschitz: float
    exp_concavity: float = 0.0
    strong_convexity: float = 0.0
    features: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise ValueError(f"function must be callable, not {self.function!r}.")
        object.__setattr__(self, "features", bool(self.features))

    def _constants(self, radius: float) -> _Constants:
        implied = self.strong_convexity / self.outer_lipschitz / self.outer_lipschitz
        return _Constants(
            self.outer_lipschitz, max(self.exp_concavity, implied), self.strong_convexity
        )
