"""The base learners of `flhstream.FLH`. Each expert starts at 0."""

from dataclasses import dataclass

from flhstream._input import arguments

__all__ = ["FTL", "OGD", "ONS", "Newton"]


@dataclass(frozen=True)
class _Expert:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, arguments.positive(value, name))


@dataclass(frozen=True)
class FTL(_Expert):
    """Follow the leader: the mean of the labels. Each coordinate gets an FLH of its own."""


@dataclass(frozen=True)
class OGD(_Expert):
    """Online gradient descent with step 1 / (H · age), clipped to a box.

    `strong_convexity` is the paper's H, and `radius` is the box's B + G.
    """

    radius: float
    strong_convexity: float


@dataclass(frozen=True)
class ONS(_Expert):
    """The online Newton step, projected onto a box in the norm of its matrix.

    `radius` is the box's B + G, and `curvature` is the paper's γ. The matrix starts at
    I / (γΔ)², where Δ is the box's diameter.
    """

    radius: float
    curvature: float


@dataclass(frozen=True)
class Newton(_Expert):
    """Recursive least squares with the ridge penalty 1 / `prior_variance`."""

    prior_variance: float = 1.0
