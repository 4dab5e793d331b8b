"""Forecasts of several steps, from a model's history. `_kernels/forecast/` does the arithmetic."""

from typing import NamedTuple

import numpy as np

from flhstream._input.arrays import Array
from flhstream._kernels import compiled

_LEAST_VALUES = 6
# The history that is used: this many ticks, or more for a long period or horizon.
_WINDOW, _CYCLES = 2500, 12
# The backtest decides whether a period helps, so it is tried at a lower score than the model asks.
# A short series cannot give a high score at all, and needs still less.
SEASON_BAR, _TICKS_PER_SCORE = 3.0, 200
# The model's own next prediction is the better one. Its lead fades by this factor at each step.
FADING = 0.7
# The mixture is judged on the errors that chose it, which makes them look smaller than they are.
_OPTIMISM = 1.1


class Forecast(NamedTuple):
    values: Array
    horizons: Array
    errors: Array
    """What the same mixture missed by: a row for each past origin, a column for each horizon."""
    missed: int = 0
    """The ticks between the last value and the first step."""

    def interval(self, coverage: float) -> tuple[Array, Array]:
        half = self._half_widths(coverage) + 1e-14 * np.abs(self.values)
        return self.values - half, self.values + half

    def _half_widths(self, coverage: float) -> Array:
        """Infinite if the past had too few errors to tell."""
        sizes, steps = np.abs(self.errors), self.missed + 1 + np.arange(len(self.values))
        counts = np.sum(~np.isnan(sizes), axis=0)
        if np.sum(counts) < 3:
            return np.full(len(steps), np.inf)
        sizes, horizons = sizes[:, counts > 0], self.horizons[counts > 0]
        # Each horizon has its own scale, from the later errors most. All share one shape.
        weights = np.exp(np.linspace(-3, 0, len(sizes)))[:, None] * ~np.isnan(sizes)
        scales = np.nansum(sizes * weights, axis=0) / weights.sum(axis=0) + 1e-100
        is_known = weights > 0
        ratios, weights = (sizes / scales)[is_known], weights[is_known]
        order = np.argsort(ratios)
        multiple = np.interp(coverage, np.cumsum(weights[order]) / weights.sum(), ratios[order])
        beyond = np.sqrt(np.maximum(steps / horizons[-1], 1))  # as a random walk spreads
        doubt = _OPTIMISM * (1 + 2 / len(sizes))
        return np.array(doubt * multiple * np.interp(steps, horizons, scales) * beyond)


def forecast_of_kernel(
    kernel: compiled.SelfTuning,
    steps: int,
    first: float,
    periods: tuple[float, ...],
    finds_seasons: bool,
    features: tuple[Array, Array] | None = None,
) -> Forecast:
    """A forecast that begins with `first`, the model's prediction for the next step.

    `features` is their rows, which end with those of the steps, and a guess at their slopes.
    """
    history, origin, missed = kernel.history()
    history, effects = _since_last_fault(history), None
    if features:
        rows = features[0][-len(history) - missed - steps :]
        history = history[len(history) + missed + steps - len(rows) :]
        effects = _effects(history, rows, features[1])
    if not steps or np.sum(~np.isnan(history)) < _LEAST_VALUES:
        return Forecast(first + kernel.trend() * np.arange(steps), np.ones(1), np.empty((0, 1)))
    bars = min(len(history) / _TICKS_PER_SCORE, SEASON_BAR), SEASON_BAR
    for count, bar in enumerate(bars if finds_seasons else ()):
        if len(periods) == count:
            periods = compiled.find_periods_in(history, bar, periods)
    values, horizons, errors, _ = _backtest(history, missed + steps, periods, effects)
    values = origin + values[missed:]
    values += (first - values[0]) * FADING ** np.minimum(np.arange(steps), 200)
    values[0] = first
    return Forecast(values, horizons, errors, missed)


def _since_last_fault(history: Array) -> Array:
    """Without what came before a value that dwarfs all the later ones, such as a former unit."""
    known = np.flatnonzero(~np.isnan(history))
    backwards = history[known[::-1]]
    reach = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    faults = np.flatnonzero((reach[1:] > 300 * reach[:-1]) & (reach[:-1] > 0))
    faults = faults[faults > min(len(known) // 8, 200) + _LEAST_VALUES]
    return history[known[-1 - faults[0]] :] if len(faults) else history


def _effects(history: Array, rows: Array, slopes: Array) -> Array:
    """Guesses at what the features add: by `slopes`, and by least squares on values and changes."""
    is_known = ~np.isnan(history)
    rows = rows - rows[: len(history)].mean(axis=0)
    X, y, guesses = rows[: len(history)][is_known], history[is_known], [slopes]
    if len(y) > 5 * (X.shape[1] + 1):
        sizes = np.where(X.std(axis=0) > 0, X.std(axis=0), np.inf)
        for A, b in (X - X.mean(axis=0), y), (np.diff(X, axis=0), np.diff(y)):
            guesses.append(np.linalg.lstsq(A / sizes, b - b.mean(), rcond=1e-4)[0] / sizes)
    return np.array(np.array(guesses) @ rows.T)


def _backtest(
    history: Array, steps: int, periods: tuple[float, ...], effects: Array | None
) -> Forecast:
    periods = tuple(period for period in periods if 1.5 * period <= len(history))
    n = min(len(history), max(_WINDOW, round(_CYCLES * max([*periods, steps]))))
    if np.sum(~np.isnan(history[-n:])) < _LEAST_VALUES:
        n = len(history)
    ticks, is_known = np.arange(n), ~np.isnan(history[-n:])
    known = history[-n:][is_known]

    # Turned so that its larger values vary more, and scaled to lie between 0 and 1. So the
    # logarithm suits a series that moves by shares of its level, whatever its unit and zero point.
    sizes = np.abs(np.diff(known))
    is_upright = np.dot(sizes - sizes.mean(), known[1:] + known[:-1]) >= 0
    origin = known.min() if is_upright else known.max()
    unit = (np.ptp(known) or 1e-100) * (1 if is_upright else -1)
    known = (known - origin) / unit
    y = np.interp(ticks, ticks[is_known], known)
    # Each has what is added back to its forecasts, whether it is a logarithm, and a penalty.
    versions = [(y, np.zeros(steps), False, 0.5)]
    if not _is_at_its_lowest(y, max(periods, default=0)):
        floor = np.clip(np.median(y), 1e-3, 0.1)
        versions.append((np.log(y + floor), np.full(steps, -floor), True, 0.0))
    for effect in () if effects is None else effects / unit:
        rest = known - effect[-steps - n : -steps][is_known]
        # Where a feature and a season explain the same, the feature is the likelier cause.
        versions.append((np.interp(ticks, ticks[is_known], rest), effect[-steps:], False, -4.0))

    series, futures, is_log, penalties = map(np.array, zip(*versions, strict=True))
    values, horizons, errors = compiled.forecast_by_backtest(
        series, futures, is_log.view(np.uint8), penalties, is_known.view(np.uint8), periods
    )
    return Forecast(origin + unit * values, np.array(horizons, float), unit * errors)


def _is_at_its_lowest(y: Array, period: float) -> bool:
    """A logarithm would bend such a series away from a floor that nothing says is there."""
    width = max(round(period), len(y) // 20, 1)
    levels = y[len(y) % width :].reshape(-1, width).mean(axis=1)
    return bool(levels[-1] <= min(levels.min(), 0.1))
