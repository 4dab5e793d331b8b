"""A row as the regressions see it, from its key's past and the group's estimates."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from tests.reference.sharing.keys import MEAN_RATES, MIDDLE, QUICK, SLOW
from tests.reference.sharing.lags import cycle_inputs
from tests.reference.sharing.ridges import N_FIXED
from tests.reference.sharing.tools import clip


@dataclass
class Row:
    """A prediction, with all that learning its label needs. Without candidates it is not judged."""

    x: np.ndarray
    time: float | None
    own: float
    own_rows: int
    tick: int
    step: float  # the key's usual one
    expected: float  # of the index
    output: float = 0.0
    error_size: float = 0.0  # 0 if unknown
    unit: float = 0.0  # likewise
    is_unit_rough: bool = False  # it is a guess from the labels' spread, for lack of any step
    baseline: float = 0.0
    offsets: np.ndarray | None = None  # that the two regressions add to
    common: float = 0.0
    indexed: float = 0.0
    own_inputs: list = field(default_factory=list)
    cycle_inputs: tuple | list = (0.0,) * 6
    index_inputs: tuple | list = (0.0,) * 2
    key_inputs: list = field(default_factory=list)  # ten, from the constant
    feature_inputs: list = field(default_factory=list)  # four kinds
    candidates: np.ndarray | None = None
    mixture: float = 0.0
    trust: float = 0.0

    def inputs(self):
        fixed = [*self.own_inputs, *self.cycle_inputs, *self.index_inputs, *self.key_inputs]
        assert len(fixed) == N_FIXED
        return np.concatenate([np.array(fixed).clip(-20, 20), *self.feature_inputs])


def describe_number(row, key, levels, units, n_ticks, sequential):
    """A feature comes twice: for an effect that all keys share, and for one in each key's unit."""
    x = levels.shared(key, row.x)
    row.is_unit_rough = not units.usual
    row.unit = units.of(key, row.step) if units.usual else levels.error_size
    per = 1 / row.unit if row.unit else 0.0
    per_feature = min(per, 1 / (0.3 * units.usual)) if units.usual else per
    from_last, from_mean = key.moves(x)
    from_last *= sequential
    row.feature_inputs = [per_feature * from_last, per_feature * from_mean, from_last, from_mean]

    # The model of levels says what the features' moves do, as far as it explains the labels.
    share, effect = levels.explained * per_feature * row.unit, levels.slopes @ from_mean
    reach = np.inf if row.is_unit_rough else 10 * row.unit
    shift = clip(share * (levels.slopes @ from_last if sequential else effect), reach)
    row.baseline = last = key.last if sequential else key.means[SLOW]
    row.offsets = np.array([row.own, last + shift])
    row.common = levels.predict(key, row)
    row.indexed = (key.means[QUICK] if sequential else last) + clip(share * effect, reach)

    gap = per * (row.common - effect - key.means[MIDDLE])
    gap *= abs(gap) < 20
    # Keys that are as old as the group have no youth, or it would stand for their first ticks.
    youth = 1 / key.rows - 1 / max(n_ticks, key.rows)
    past = sequential * per * np.array([*(key.means - last), *key.steps])
    row.key_inputs = [1, youth, gap, gap / key.rows, per * shift, *past]
    row.own_inputs = [per * (row.own - last), per * key.own_error * sequential]


def log_odds(chance):
    return logit(np.minimum(np.maximum(chance, 1e-8), 1 - 1e-8))


def describe_class(row, key, levels, rate, sequential):
    """A key's rates are drawn towards the group's, as by one more label of the rarer class."""
    x, youth = levels.shared(key, row.x), 1 / (1 + key.rows)
    rows, prior_rows = np.minimum(key.rows, 2 / MEAN_RATES), 1 / min(rate, 1 - rate)
    rates = (rows * key.means + prior_rows * rate) / (rows + prior_rows)
    odds = log_odds(rates)
    row.unit, row.baseline = 0.5, rates[SLOW]
    row.offsets = np.array([log_odds(row.own), odds[SLOW]])
    centred = np.where(np.isnan(levels.origins), 0, x - levels.origins)
    from_last, from_mean = key.moves(x)
    row.feature_inputs = [centred, youth * centred, from_last * sequential, from_mean]
    gap, surprise = odds[SLOW] - log_odds(rate), 2 * (key.last - rates[SLOW]) * (key.rows > 0)
    past = sequential * np.array([*(odds - odds[SLOW]), surprise, key.steps[0]])
    row.key_inputs = [1, youth, gap, youth * gap, 0, *past]
    row.own_inputs = [row.offsets[0] - odds[SLOW], key.own_error * sequential]


def describe_index(row, key, index, lag, index_unit):
    """Where the group is expected, beside where it was at the key's labels; and a cycle ago."""
    now, per = row.tick, 1 / index_unit if index_unit else 0.0
    at_last = index.at(key.tick, now) if key.tick < now else row.expected
    row.index_inputs = [per * (row.expected - at) for at in (at_last, key.index_mean_with(at_last))]
    row.indexed += row.unit * row.index_inputs[1]
    if lag and key.tick < now:
        row.cycle_inputs = cycle_inputs(index, key, now, lag, per)
