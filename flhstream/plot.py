"""Pictures of a model at work. Each function takes optional axes and returns them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flhstream import Tracker
from flhstream._input import arguments, arrays
from flhstream._input.arrays import Array
from flhstream._input.extras import require
from flhstream._models import hosting
from flhstream._models.base import Mixture
from flhstream.tv import Audit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

require("matplotlib", "plot")

__all__ = ["Trace", "coefficients", "forecast", "predictions", "record", "regret", "weights"]


class Trace(NamedTuple):
    """What a model did along a stream. `record` makes one."""

    y: Array
    predicted: Array
    intervals: Array | None
    """Each row's (lower, upper), if the model has them."""
    rows: Array
    """The rows after which the two below were sampled."""
    weights: Array
    """weights[i, k] is the weight of the experts that had seen from 2^k - 1 to 2^(k+1) - 2 rows."""
    coefficients: Array | None


def record(model: Any, X: Any = None, y: Any = None, *, samples: int = 500) -> Trace:
    """Run a model of one series over a stream: record(model, X, y), or record(model, y).

    The model learns the rows. Its experts and coefficients are sampled about `samples` times.
    """
    kind = hosting.describe(model)
    if not kind or not isinstance(model, Mixture) or kind.n_labels != 1:
        raise ValueError(f"record needs a model of one series that has experts, not {model!r}.")
    if kind.takes_records:
        raise ValueError("record needs a model that was built with n_features, or a series.")
    learner = hosting.learner_of(model)
    block = learner.block(X, X if y is None and not kind.has_features else y)
    n, plan = len(block.labels), hosting.backtest(model, block)._replace(has_details=True)
    if not n or (y is None and kind.has_features):
        raise ValueError("there are no rows to record, or no labels.")
    step = -(-n // arguments.count(samples, "samples", 1))
    rows = np.append(np.arange(step, n, step), n)
    predicted, ends, slopes = np.empty(n), np.empty((n, 2)), []
    by_age = np.zeros((len(rows), (model.n_rows + n + 1).bit_length()))
    for i, stop in enumerate(rows):
        part = np.arange(i * step, stop)
        played = learner.play(block.take(part), plan)
        predicted[part], ends[part] = played.values[:, 0], played.details[0, :, :2]
        for start, weight in model.experts:
            by_age[i, (model.n_rows + 2 - start).bit_length() - 1] += weight
        slopes.append(getattr(model, "coefficients", []))
    return Trace(
        block.labels[:, 0],
        predicted,
        ends if hasattr(model, "predict_interval") else None,
        rows.astype(float),
        by_age,
        np.array(slopes) if kind.n_features else None,
    )


def _axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    from matplotlib import pyplot

    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def predictions(trace: Trace, ax: "Axes | None" = None) -> "Axes":
    """The labels, the predictions and their interval."""
    ax, rows = _axes(ax, "row", "y"), np.arange(1, len(trace.y) + 1)
    ax.plot(rows, trace.y, ".", color="0.45", markersize=2, label="label")
    # The first rows' guesses are wild, and must not decide the picture's scale.
    bottom, top = ax.get_ylim()
    ax.plot(rows, trace.predicted, color="C0", linewidth=1, label="prediction")
    if trace.intervals is not None:
        lower, upper = np.where(np.isfinite(trace.intervals), trace.intervals, np.nan).T
        ax.fill_between(rows, lower, upper, color="C0", alpha=0.25, linewidth=0, label="interval")
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))
    ax.legend(ncols=3, markerscale=3, loc="upper right")
    return ax


def forecast(
    model: Any, h: int, past: Any = (), actual: Any = (), ax: "Axes | None" = None
) -> "Axes":
    """A Tracker's next h values and their interval.

    `past` is the last values that it learned, and `actual` what came next, if that is known.
    """
    if not isinstance(model, Tracker) or model.n_series != 1:
        raise ValueError(f"forecast needs a Tracker of one series, not {model!r}.")
    past, actual = (arrays.column(values, None, "the series") for values in (past, actual))
    values, (lower, upper) = model.forecast(h), model.forecast_interval(h)
    ax, steps = _axes(ax, "steps ahead", "y"), np.arange(1, len(values) + 1)
    seen = np.arange(1 - len(past), 1 + len(actual))
    ax.plot(seen, np.append(past, actual), color="0.45", linewidth=1, label="series")
    ax.plot(steps, values, color="C0", label="forecast")
    if np.isfinite(upper - lower).all():
        ax.fill_between(steps, lower, upper, color="C0", alpha=0.25, linewidth=0, label="interval")
    ax.legend(ncols=3, loc="upper left")
    return ax


def weights(trace: Trace, ax: "Axes | None" = None) -> "Axes":
    """The experts' weights by age. At a change, the weight drops to the youngest experts.

    The line is the geometric mean of the age. It dips less when an old expert retires.
    """
    ax = _axes(ax, "row", "expert's age in rows")
    ages = 2.0 ** np.arange(trace.weights.shape[1] + 1)
    mesh = ax.pcolormesh(np.append(0, trace.rows), ages, trace.weights.T, cmap="Blues", vmin=0)
    typical = np.exp(trace.weights @ np.log(1.5 * ages[:-1]))
    ax.plot(trace.rows, typical, color="C1", linewidth=1)
    ax.set_yscale("log")
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.015, 1)), label="weight")
    return ax


def coefficients(
    trace: Trace, ax: "Axes | None" = None, names: Sequence[str] | None = None
) -> "Axes":
    """Each coefficient over time, in the features' own units."""
    if trace.coefficients is None:
        raise ValueError("the recorded model has no features, and so no coefficients.")
    count = trace.coefficients.shape[1]
    if names is not None and len(names) != count:
        raise ValueError(f"there are {len(names)} names for {count} features.")
    ax = _axes(ax, "row", "coefficient")
    for j, values in enumerate(trace.coefficients.T):
        ax.plot(trace.rows, values, label=f"feature {j}" if names is None else names[j])
    if count <= 12:
        ax.legend(ncols=min(count, 4))
    return ax


def regret(audit: Audit, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
    """A `tv.audit`. Below zero, the predictions beat every sequence within the budget."""
    ax = _axes(ax, "total variation of the best sequence", "dynamic regret")
    ax.plot(audit.budgets, audit.regret, marker="o", markersize=3, label=label)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set_xscale("symlog", linthresh=min(audit.budgets[audit.budgets > 0], default=1.0))
    ax.set_xlim(left=0)
    if label:
        ax.legend()
    return ax
