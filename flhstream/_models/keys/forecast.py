"""A key's forecast with the season of its group, which the key itself may not have seen yet."""

import numpy as np

from flhstream._input import limits
from flhstream._input.arrays import Array
from flhstream._kernels import compiled
from flhstream._models.forecast import FADING, SEASON_BAR, forecast_of_kernel

# The key's unit counts for as much in its share of the index as this many ticks of its own.
_PRIOR_TICKS = 2.0
# A key that has had so many cycles gets half of its forecast from its own model.
_OWN_CYCLES = 2.5
_LEAST_TICKS = 8  # in which a period is looked for


def shared_forecast(
    own: Array,
    first: float,
    key: compiled.SelfTuning,
    index: tuple[compiled.SelfTuning, int, float, float],
) -> Array:
    """`own` is the forecast of the key's own model, and `first` its shared next prediction.

    `index` is what `Sharing.index` gives.
    """
    (tracker, behind, unit, index_unit), steps = index, len(own)
    if not steps:
        return own
    history, origin, missed = key.history()
    found = _common_path(tracker, index_unit, behind, len(history), missed + steps)
    values: Array = own if len(history) else np.full(steps, first)
    if found:
        period, past, future, move = found
        if not len(history):
            return np.asarray(first + unit * (future[missed:] - future[missed]))
        share = _loading(history, past, unit, move)
        level = _level(history - share * past, period)
        own_say = 1 / (1 + (_OWN_CYCLES * period / len(history)) ** 4)
        if unit:  # a key that has hardly moved with the group goes by its own model
            own_say = max(own_say, min(1 - 2 * share / unit, 1))
        values = own_say * own + (1 - own_say) * (origin + level + share * future[missed:])
    values = values + (first - values[0]) * FADING ** np.minimum(np.arange(steps), 200)
    values[0] = first
    return np.asarray(values)


def _common_path(
    tracker: compiled.SelfTuning, unit: float, behind: int, length: int, steps: int
) -> tuple[float, Array, Array, float] | None:
    """The index's period; the index at a key's last ticks and its next; and its mean square move.

    None if the index has no season, or does not reach the key's ticks.
    """
    index, origin, _ = tracker.history()
    periods: tuple[float, ...] = tuple(tracker.periods())
    if not periods and len(index) > _LEAST_TICKS:
        periods = compiled.find_periods_in(index, SEASON_BAR, ())
    ahead = max(steps - behind, 1)
    if not periods or behind >= len(index) or ahead > 2 * limits.HORIZON:
        return None
    future = forecast_of_kernel(tracker, ahead, tracker.predict(()), periods, True).values - origin
    ticks, is_known = np.arange(len(index)), ~np.isnan(index)
    path = np.append(np.interp(ticks, ticks[is_known], index[is_known]), future) / unit
    wanted = path[np.maximum(len(index) - behind + np.arange(-length, steps), 0)]
    move = float(np.mean(np.diff(path[: len(index)]) ** 2))
    return max(periods), wanted[:length], wanted[length:], move


def _loading(history: Array, index: Array, unit: float, move: float) -> float:
    """How far the key moves with the index: least squares, drawn towards its unit."""
    is_known = ~np.isnan(history)
    y, x = history[is_known], index[is_known]
    # Against the mean of the last few ticks, a smooth season stands out from noise and from trend.
    y, x = (
        v - np.convolve(np.append(np.full(3, v[0]), v), np.ones(4) / 4, "valid") for v in (y, x)
    )
    noise = np.mean((y / (unit or 1.0) - x) ** 2)
    prior = _PRIOR_TICKS * (move + 4 * min(float(noise), 1.0)) + 1e-100
    return float((x @ y + prior * unit) / (x @ x + prior))


def _level(rest: Array, period: float) -> float:
    """An exponential mean at whichever rate would have predicted the next value best."""
    rest = rest[~np.isnan(rest)][-max(round(4 * period), 50) :]
    rates, levels, errors = 0.5 ** np.arange(6), np.full(6, rest[0]), np.zeros(6)
    for count, value in enumerate(rest[1:].tolist(), 2):
        errors += np.abs(value - levels)
        levels += np.maximum(rates, 1 / count) * (value - levels)
    return float(levels[::-1][np.argmin(errors[::-1])])
