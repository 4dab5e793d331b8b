"""The best sequence of bounded total variation in hindsight, and regret against it."""

from typing import Any, NamedTuple

import numpy as np

from flhstream._input import arguments, arrays
from flhstream._input.arrays import Array
from flhstream._kernels import fused

__all__ = ["Audit", "Denoised", "audit", "denoise"]


class Denoised(NamedTuple):
    """The offline optimum."""

    values: Array
    penalty: float
    """The dual variable λ: the running sums of values - y stay within ±λ."""
    variation: float
    """The total variation of `values`."""


class Audit(NamedTuple):
    """Dynamic regret at several budgets. Losses are sums of squared errors."""

    budgets: Array
    regret: Array
    """`loss` minus `best_loss`, for each budget."""
    best_loss: Array
    """The loss of the best sequence within each budget."""
    loss: float
    """The loss of the predictions."""


def denoise(y: Any, *, budget: float | None = None, penalty: float | None = None) -> Denoised:
    """The exact minimiser of ½ Σ (y - u)², given a budget for Σ |diff(u)| or a penalty on it.

    A budget gets the smallest penalty that keeps to it.

    >>> from flhstream import tv
    >>> tv.denoise([0, 0, 4, 4], budget=2)
    Denoised(values=array([1., 1., 3., 3.]), penalty=2.0, variation=2.0)
    """
    if (budget is None) == (penalty is None):
        raise ValueError("give either budget or penalty.")
    labels = arrays.column(y, None, "y")
    arrays.refuse_rows(~(abs(labels) < 1e100), labels, "y", "it must be a number within ±1e100")
    # Centred, so that a large offset does not swallow the small digits.
    centre = float(labels.mean()) if len(labels) else 0.0
    centred = labels - centre
    flat_from = float(np.abs(np.cumsum(centred)[:-1]).max(initial=0.0))
    if penalty is None:
        penalty = _penalty_for(centred, arguments.not_negative(budget, "budget"), flat_from)
    penalty = arguments.not_negative(penalty, "penalty")
    if penalty == 0:
        values = labels.copy()
    elif penalty >= flat_from:
        values = np.full(len(labels), centre)
    else:
        values = fused.by_penalty(centred, penalty) + centre
    return Denoised(values, penalty, fused.variation(values)[0])


def _penalty_for(y: Array, budget: float, flat_from: float) -> float:
    """Newton's method. The variation is convex and piecewise linear in the penalty, so steps
    from 0 never overshoot, and the last one lands exactly."""
    if budget == 0:
        return flat_from
    penalty, values = 0.0, y
    while True:
        variation, rate = fused.variation(values)
        step = (variation - budget) / rate if variation > budget else 0.0
        if step <= 1e-14 * penalty:
            return penalty
        penalty += step
        if penalty >= flat_from:
            return flat_from
        values = fused.by_penalty(y, penalty)


def audit(y: Any, predictions: Any, budgets: Any = None) -> Audit:
    """The dynamic regret of any model's predictions against the best sequence of each budget.

    Rows without a label are left out. The default budgets are 0 and then a geometric series, from
    a quarter of the labels' deviation up to their whole variation.

    >>> from flhstream import tv
    >>> tv.audit([0, 0, 4, 4], predictions=[0, 0, 0, 4], budgets=[0, 4]).regret
    array([ 0., 16.])
    """
    labels = arrays.column(y, None, "y")
    predicted = arrays.column(predictions, len(labels), "the prediction")
    known = ~np.isnan(labels)
    arrays.refuse_rows(known & np.isnan(predicted), predicted, "the prediction", "y is known")
    labels, predicted = labels[known], predicted[known]
    if budgets is None:
        whole = fused.variation(labels)[0]
        budgets = np.append(0.0, np.geomspace(labels.std() / 4, whole, 15) if whole else [])
    budgets = arrays.column(np.atleast_1d(budgets), None, "the budget")
    best = np.array([np.sum((labels - denoise(labels, budget=c).values) ** 2) for c in budgets])
    loss = float(np.sum((labels - predicted) ** 2))
    return Audit(budgets, loss - best, best, loss)
