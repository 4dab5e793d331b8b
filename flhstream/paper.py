"""The algorithms of Baby & Wang (2021), with their published constants.

These are the models that the regret theorems cover. Their constants are for the worst case, so on
ordinary data they learn far more slowly than `Regressor`, `Classifier` and `Tracker`.

`bound` is the paper's B: the sequences to compete with stay in [-B, B] in every coordinate.
"""

import math

from flhstream import experts, losses
from flhstream._input import arguments
from flhstream._models.flh import FLH, Loss, dim_of

__all__ = ["flh_ftl", "flh_ogd", "flh_ons"]


def flh_ftl(bound: float, dim: int = 1, cover: str = "full") -> FLH:
    """FLH over running means, for labels in [-bound, bound]. The learning rate is 1 / (8B²).

    >>> from flhstream import paper
    >>> paper.flh_ftl(bound=1).run([1, 1, 1]).round(3)
    array([0.   , 0.5  , 0.667])
    """
    bound = arguments.real(bound, "bound", 1e-50, 1e50)
    return FLH(experts.FTL(), losses.Distance(bound, dim), 1 / (8 * bound**2), cover)


def flh_ons(loss: Loss, bound: float, cover: str = "full") -> FLH:
    """FLH over online Newton steps, for an α-exp-concave loss. The learning rate is α."""
    radius = _outer_radius(loss, bound)
    lipschitz, exp_concavity, _ = loss._constants(radius)
    if isinstance(loss, losses.Custom) and not exp_concavity:
        raise ValueError("flh_ons needs the loss's exp_concavity or strong_convexity.")
    diameter = 2 * radius * math.sqrt(dim_of(loss))
    curvature = min(1 / (4 * lipschitz * diameter), exp_concavity)
    if not curvature * radius > 1e-140:
        raise ValueError(
            "with these bounds the loss's exp-concavity is too small to represent. Lower bound or "
            "feature_bound, by scaling the features."
        )
    return FLH(experts.ONS(radius, curvature), loss, exp_concavity, cover)


def flh_ogd(loss: Loss, bound: float, cover: str = "full") -> FLH:
    """FLH over gradient descent, for an H-strongly convex loss. The learning rate is H / G†²."""
    radius = _outer_radius(loss, bound)
    lipschitz, _, convexity = loss._constants(radius)
    if not convexity:
        raise ValueError(
            "flh_ogd needs a strongly convex loss. Give it l2 or strong_convexity above 0, or use "
            "flh_ons."
        )
    return FLH(experts.OGD(radius, convexity), loss, convexity / lipschitz / lipschitz, cover)


def _outer_radius(loss: Loss, bound: float) -> float:
    """B + G: the learners play in a larger box than the sequences that they compete with."""
    dim_of(loss)
    bound = arguments.real(bound, "bound", 1e-50, 1e50)
    inner = loss if isinstance(loss, losses.Custom) else loss._constants(bound)
    return bound + inner.lipschitz
