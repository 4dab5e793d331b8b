"""What the seasons and the networks tell the stack about a row, in plain NumPy."""

import numpy as np


def season_inputs(profile, period, labels, last_profile, last_miss, swing, usual_miss):
    """For the tick after `labels`, which begin at tick 1. The profile spans one period."""
    t, points = len(labels) + 1, np.arange(len(profile)) * period / len(profile)
    now, after = np.interp([t, t + 1], points, profile, period=period)
    step = now - last_profile
    before, then = np.interp([t - period - 1, t - period], np.arange(1, t), labels, left=np.nan)
    unexpected = np.nan_to_num(then - before - step)
    limit = 4 * usual_miss
    return [
        step,
        swing * step,
        np.clip(unexpected, -limit, limit),
        after - now,
        np.clip(last_miss, -limit, limit),
    ]


def regression_context(label, pools_step, last, last_step, from_mean):
    """`label` is the labels' standardiser, and `from_mean` the last one less their recent mean."""
    return [
        label.change(pools_step),
        label.value(last),
        label.change(last_step),
        label.change(from_mean) / 2,
    ]


def classification_context(pools_logit, last, recent_mean, slow_mean):
    return [pools_logit / 2, 2 * last - 1, 2 * recent_mean - 1, 2 * slow_mean - 1]


def network_inputs(standardisers, x, last_x, context):
    """Of the label's network, and of the error's, which also gets each feature's change."""
    values = [own.value(v) for own, v in zip(standardisers, x, strict=True)]
    changes = [own.change(0.3 * v) for own, v in zip(standardisers, x - last_x, strict=True)]
    return values, np.r_[context, np.c_[values, changes].ravel()]
