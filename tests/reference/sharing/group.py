"""Keys that learn from each other: the prediction of a row, and the learning of its label."""

import zlib
from collections import defaultdict

import numpy as np
from scipy.special import expit, logit

from tests.reference.guarantee import Safeguard, loss
from tests.reference.sharing.index import Index
from tests.reference.sharing.inputs import Row, describe_class, describe_index, describe_number
from tests.reference.sharing.keys import Key
from tests.reference.sharing.lags import Lags
from tests.reference.sharing.levels import Levels
from tests.reference.sharing.mixture import (
    COMMON,
    CORRECTED,
    POOLED,
    Mixture,
    age_of,
    quantile_offsets,
)
from tests.reference.sharing.ridges import N_FIXED, Ridges
from tests.reference.sharing.tools import clip
from tests.reference.sharing.units import Units


class Group:
    """The caller keeps each key's own model, and says what it predicts and how many rows it has."""

    def __init__(self, n_features, logistic=False, sequential=True, seasons="auto", bounds=None):
        self.n_features, self.logistic, self.sequential = n_features, logistic, sequential
        self.finds_lag, self.bounds = seasons is not None, bounds or (-np.inf, np.inf)
        self.keys, self.safeguards = {}, defaultdict(lambda: Safeguard(logistic))
        self.levels, self.units, self.ridges = Levels(n_features), Units(), Ridges(n_features)
        self.index, self.lags, self.mixture = Index(seasons), Lags(), Mixture(logistic)
        self.rows = self.new_rows = self.fit_tick = 0
        self.moment, self.time = 0, None  # a count of the distinct times, and the last
        self.weight_sums, self.class_weights = np.zeros((2, 2))
        self.weight_scale, self.rate = 0.0, 0.5

    def _key(self, name):
        return self.keys.get(name) or Key(zlib.crc32(str(name).encode()), self.n_features)

    def _is_new(self, time):
        return time is None or time != self.time

    def _refit_if_due(self, time):
        """Only between two times, so that the rows of one time cannot see each other's labels."""
        enough = min(self.rows / 32, 8 * (N_FIXED + 4 * self.n_features))
        if not self._is_new(time) or self.new_rows <= enough:
            return
        self.weight_scale = self.weight_sums[0] / self.weight_sums[1]
        self.rate = (self.class_weights[1] + 0.5) / (self.class_weights.sum() + 1)
        old_lag, period = self.lags.lag, self.index.seasons.short_period
        ticks = self.index.clock.tick - self.fit_tick
        self.lags.refit(period)
        self.units.refit(ticks)
        self.ridges.refit(self.mixture.noise, self.lags.lag != old_lag)
        if self.levels.refit(fits_labels=not self.logistic):
            self.ridges.forget_faults(self.levels.features)
        self.mixture.refit(self.rows)

        still_valid = 1.0
        if self.lags.lag and not old_lag:  # as far as the season explains, the past misleads
            still_valid = 0.1 if period else max((1 - self.lags.merits()[self.lags.lag]) ** 2, 0.1)
        kept = np.exp(-min(0.03 * ticks, self.new_rows / 4000))
        self.lags.fade(kept)
        self.ridges.fade(kept * still_valid)
        self.weight_sums *= kept * still_valid
        self.class_weights *= kept * still_valid
        self.mixture.fade(np.exp(-min(0.02 * ticks, self.new_rows / 400)) * still_valid)
        self.new_rows, self.fit_tick = 0, self.index.clock.tick

    def predict(self, name, x, own, own_rows, time=None):
        self._refit_if_due(time)
        key, index, lag = self._key(name), self.index, self.lags.lag
        now = index.clock.tick_of(key, time)
        step, expected = index.activity.usual_step(key, now), index.expected(now, lag)
        row = Row(x, time, own, own_rows, now, step, expected, output=own)
        if self.logistic:
            describe_class(row, key, self.levels, self.rate, self.sequential)
        elif key.rows:
            describe_number(
                row, key, self.levels, self.units, index.ticks_before(now), self.sequential
            )
        else:
            if self.levels.rows and not own_rows:
                level = self.levels.predict(key, row)
                row.output, row.error_size = np.clip(level, *self.bounds), self.levels.error_size
            return row
        if key.rows and self.sequential:
            describe_index(row, key, index, lag, self.units.of_index)
        row.candidates = self._candidates(row)
        row.trust = self.units.trust(key, step, self._pooled_loss(key, row), own_rows)
        row.mixture, row.error_size = self.mixture.mix(key, row)
        row.output = self.safeguards[name].mix(np.array([row.mixture, own, own]))
        return row

    def _candidates(self, row):
        scores = self.ridges.predict(row.inputs())
        if self.logistic:
            corrected, pooled = expit((row.offsets + scores).clip(-15, 15))
            return np.array([row.own, corrected, pooled, pooled, pooled])
        fitted = (row.offsets + row.unit * scores).clip(*self.bounds)
        candidates, pooled = np.array([row.own, *fitted, row.common, row.indexed]), fitted[1]
        near = candidates[COMMON:].clip(pooled - 20 * row.unit, pooled + 20 * row.unit)
        candidates[COMMON:] = near.clip(*self.bounds)  # no further off than a loss can show
        return candidates

    def _pooled_loss(self, key, row):
        return key.losses[POOLED] / row.unit**2 if row.unit and not row.is_unit_rough else 0.0

    def quantiles(self, name, row, levels, own_quantiles):
        shape = self.levels.errors if row.candidates is None else self.mixture.errors
        offsets = quantile_offsets(self._key(name), row, levels, shape, own_quantiles - row.own)
        return (row.output + offsets).clip(*self.bounds)

    def learn(self, name, row, y, weight=1.0):
        key = self.keys[name] = self._key(name)
        self.moment, self.time = self.moment + self._is_new(row.time), row.time
        self.rows, self.new_rows = self.rows + 1, self.new_rows + 1
        tick = self.index.open(key, row.time, self.lags.lag, self.units.n_keys)
        self.weight_sums += weight, weight**2
        weight = min(weight * self.weight_scale, 100) if self.weight_scale else 1.0
        self.class_weights[int(y != 0)] += weight
        if row.candidates is not None and row.own_rows:
            self.safeguards[name].learn(np.array([row.mixture, row.own, row.own]), y, weight)

        if self._is_glitch(row, y):
            if not key.is_suspect:  # a glitch is ignored, but a second in a row is a new level
                key.is_suspect = True
                return
            key = self.keys[name] = Key(key.salt, self.n_features)
        elif row.unit:
            self._judge(key, row, y, weight)
            self._teach_ridges(row, y, weight)
        self.levels.offer(key, self.moment, row, y, weight)
        if key.rows:
            self._follow(key, row, tick, y)
        key.is_suspect, key.own_error = False, (y - row.own) * (row.own_rows > 0)
        key.tick, key.time = max(tick, key.tick) if key.rows else tick, row.time
        key.add(np.where(row.x == self.levels.shared(key, row.x), row.x, np.nan), y)
        if not self.logistic:
            self.units.offer(key, self.moment, self._pooled_loss(key, row))

    def _is_glitch(self, row, y):
        if not row.unit:
            return False
        guesses = row.output, row.own, row.candidates[POOLED]
        return all(abs(y - guess) > 100 * row.unit for guess in guesses)

    def _judge(self, key, row, y, weight):
        losses = loss(np.append(row.candidates, row.baseline), y, self.logistic)
        scale = 1 if self.logistic else row.unit**2
        losses = weight * (losses if self.logistic else np.minimum(losses / scale, 20**2))
        key.judge(scale * losses[:-1], [y - row.output, y - row.own])
        self.mixture.add_losses(row.own_rows, losses[:-1], losses[-1], row.trust)
        if not row.is_unit_rough:
            self.mixture.add_error(row, y - row.output)

    def _teach_ridges(self, row, y, weight):
        if self.logistic:  # a Newton step from the mixture
            chance = min(max(row.mixture, 1e-4), 1 - 1e-4)
            curvature = chance * (1 - chance)
            targets = logit(chance) + (y - chance) / curvature - row.offsets
            self.ridges.add(row.inputs(), targets, weight * curvature, 0)
        elif not row.is_unit_rough:
            weight *= row.trust * min(np.sqrt(row.unit / self.units.usual), 3)
            error = abs(y - row.candidates[CORRECTED]) / row.unit
            bar = 2.5 * min(self.mixture.priors[age_of(row.own_rows)].error_size, 1)
            self.mixture.add_noise(min(error, bar), weight)
            targets = ((y - row.offsets) / row.unit).clip(-50, 50)
            self.ridges.add(row.inputs(), targets, weight * bar / max(error, bar), weight)

    def _follow(self, key, row, tick, y):
        """What the key's change says of the group's index and season."""
        key.index_mean = key.index_mean_with(self.index.at(min(key.tick, tick - 1), tick))
        key.activity = self.index.activity.during(key, tick)
        if tick <= key.tick or not self.sequential or not row.unit or row.is_unit_rough:
            return
        change = clip((y - key.last) / row.unit, 20)
        self.index.add(key, tick, change * self.units.of_index, row.trust)
        if tick == key.tick + 1:
            if self.finds_lag:
                self.lags.add(key, tick, change)
            key.changes[tick] = change
