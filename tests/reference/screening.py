"""Which far values a self-tuning model learns. `model` is the reference's."""

import re

import numpy as np
from scipy.special import expit, logit

from tests.reference.columns import TINY


def has_code_digits(y):
    limits = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
    is_nines = re.fullmatch(r"999+|99+\.99?", f"{abs(y):.15g}")
    return bool(is_nines) or y == -99 or abs(y) in limits or abs(y) >= 1e15


def excess(label, y):
    return abs(y) / (abs(label.mean) + np.sqrt(max(label.peak, label.far_peak)) + TINY)


def is_label_code(model, y):
    label, is_discrete = model.label, model.repeat_share > 0.33
    if has_code_digits(y):
        return y < min(2 * label.mean, 0) or excess(label, y) > (100 if is_discrete else 10)
    is_out_of_place = y < -99.5 and min(label.lowest, label.mean) >= 0
    return y == label.code and is_out_of_place and not is_discrete


def is_far_label(model, y):
    return not model.logistic and (
        model.label.is_far(y) or (y == model.label.code and is_label_code(model, y))
    )


def is_modest(model, effect):
    return abs(effect) < 30 if model.logistic else effect**2 < 100 * model.label.full_variance


def first_reading(model, j, x):
    """What becomes of a value before the label is known."""
    column = model.columns[j]
    if np.isnan(x):
        return "missing"
    if not (column.is_far(x) or x == column.code):
        return "usual"
    evidence, deviation = column.evidence_for(x), x - column.mean
    is_used = evidence > -4
    is_near = deviation**2 <= 100 * max(column.peak, column.far_peak)
    if column.is_far(x) and not (evidence >= 0 and is_near):
        is_used &= column.is_familiar(x) and is_modest(model, model.slopes()[j] * deviation)
    return "far" if is_used else "set aside"


def fit_of(model, y, without, effect, distance):
    """The label's log likelihood with the far features, less that without them."""
    if model.logistic:
        with_them = expit((2 * y - 1) * (logit(without) + effect) / np.sqrt(1 + distance))
        return np.log(max(with_them, 1e-300) / abs(1 - y - without))
    noise = model.top.noise.typical + TINY
    spread = noise * (1 + distance) + effect**2 / 100
    return (min((y - without) ** 2 / noise, 32) - min((y - without - effect) ** 2 / spread, 32)) / 2


def screen_features(model, x, readings, y, is_announced):
    """Change `readings` to how each far feature is learned. Returns whether one announced y."""
    far = [j for j, reading in enumerate(readings) if reading in ("far", "set aside")]
    if not far:
        return is_announced
    readings[far] = "set aside"
    values, columns = model.values(x, readings), model.columns
    steps, without = (x - values)[far], model.self_tuning(values)
    effect = model.slopes()[far] @ steps
    distance = np.sum(steps**2 / [columns[j].rows * columns[j].full_variance for j in far])
    fit = fit_of(model, y, without, effect, distance)
    if is_far_label(model, y) and ((y and y in x[far]) or is_label_code(model, y)):
        fit, is_announced = -16, False
    overshoots = not model.logistic and abs(effect) > 2 * abs(y - without)
    misleads = distance > 1 and (overshoots or effect * (y - without) <= 0)
    for j in far:
        column, value = columns[j], x[j]
        is_known = column.is_familiar(value) or not column.is_far(value)
        is_real = column.weigh(value, fit) > (-4 if is_known else 2)
        if not column.is_far(value):
            readings[j] = "usual" if is_real else "set aside"
            column.n_set_aside += not is_real
            continue
        if not column.run or value != column.last_far or (is_real and is_known):
            column.run += 1
        column.last_far, is_new_range = value, column.run > min(3, column.changes - 1)
        if not (is_real or is_new_range):
            column.n_set_aside += 1
            continue
        readings[j], centre = "far", column.mean
        is_announced |= distance > 1 and (is_real or not is_far_label(model, y))
        column.move_range(value) if is_new_range else column.learn_far(value)
        if misleads:
            model.restart_slope(j, centre)
    return is_announced


def count_announcements(model, x):
    rare = [c for c, value in zip(model.columns, x, strict=True) if c.rows and c.is_rare(value)]
    for column in rare:
        column.announcements += 1
    return any(column.announcements >= 2 for column in rare)


def judge_far_label(model, y, is_announced):
    label, is_code = model.label, is_label_code(model, y)
    size, last_size = abs(y - label.mean), abs(label.last_far - label.mean)
    recurs = label.n_set_aside and size / 10 < last_size < 10 * size
    label.run, label.last_far = label.run + 1, y
    if is_announced:
        label.run = 0
        return "announced"
    if label.run > (32 if is_code else 1):
        label.code, label.support = None if is_code else label.code, 0
        return "new level"
    is_credible = recurs or excess(label, y) < 100 * label.looseness
    if is_credible and not is_code:
        return "spike"
    label.n_set_aside += 1
    return "outlier"
