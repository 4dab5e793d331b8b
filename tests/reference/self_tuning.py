"""The self-tuning models in plain NumPy. The other modules here have their parts."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tests.reference import screening
from tests.reference.columns import TINY, Column, rate_of
from tests.reference.errors import Autocorrelation, Bias, SampleWeights
from tests.reference.guarantee import LeadingHistory, Safeguard
from tests.reference.pools import Lesson, Pool, Top
from tests.reference.stack import Stack

# Where each pool's weight vectors are among the members, after the last label and FLH-FTL.
MEMBERS = {"level": slice(2, 6), "changes": slice(6, 10), "linear": slice(10, 14)}


def over(amount, variance):
    return amount / variance if variance else 0.0


@dataclass
class Served:
    """A prediction, and what the pool of changes made it from."""

    row: int
    members: np.ndarray
    base: float
    last: float
    lags: np.ndarray
    changes: np.ndarray


class Model:
    """`kind` is "regressor", "classifier" or "tracker". `delay` is a count of rows, or "auto"."""

    def __init__(self, kind, d, cover="aflh", diagonal=False, sequential=True, delay=0, n_slow=0):
        self.kind, self.logistic, self.cover = kind, kind == "classifier", cover
        self.diagonal, self.sequential, self.delay = diagonal, sequential, delay
        self.row, self.lateness, self.notes = 1, 1 if delay == "auto" else 1 + delay, {}
        self.label, self.columns = Column(), [Column() for _ in range(d)]
        self.lags = np.zeros(3)  # the last step, a quick mean and a slow one
        self.moving, self.moving_rows = 0, 0  # how many features change in a row
        self.residuals, self.residual_rows, self.n_slopes = 0, 0, 0
        self.last_label, self.repeats = 0.0, []
        self.bias, self.autocorrelation = Bias(), Autocorrelation()
        self.sample_weights = SampleWeights()
        self.history, self.safeguard = (
            LeadingHistory(self.logistic, cover),
            Safeguard(self.logistic),
        )
        self.stack, self.slow = n_slow and Stack(n_slow, self.logistic, cover), None
        has_slopes = kind != "tracker"
        first_weights = [4, 1, *np.repeat([1, 0.1, 0.1 * has_slopes], 4)]
        self.top = Top(first_weights if sequential else np.eye(14)[10])
        self.is_member = self.top.weights > 0
        self.pools = {
            name: Pool(variances, cover, diagonal)
            for name, variances in self.priors().items()
            if self.is_member[MEMBERS[name]].any()
        }
        self.first = self.pools["linear"].experts[0] if has_slopes else None

    @property
    def repeat_share(self):
        return (sum(self.repeats) + 0.5) / (len(self.repeats) + 1)

    @property
    def is_starting_up(self):
        return self.kind == "regressor" and not self.diagonal and self.row <= 37 + 5 * self.n_slopes

    def priors(self):
        label, noise, each = self.label, self.top.noise, 1 / max(self.moving, 1)
        if self.logistic:
            level, changes, linear, per_feature = [5], [5, 5, 5, 5], [5], 10 * each
        else:
            inflation = np.clip(over(noise.recent, noise.typical), 1, 1e9)
            lag = over(0.1 / self.lateness, label.step_variance)
            slow_lag = over(0.1 / self.lateness, label.variance)
            level, changes = [5 / self.lateness], [0.3, lag, lag, slow_lag]
            linear, per_feature = [inflation], 5 * inflation * each
        for column in self.columns:
            linear.append(over(per_feature, column.full_variance))
            changes.append(
                over(each / self.lateness, column.step_variance + 2 * column.far_variance)
            )
        return {"level": np.array(level, float), "changes": changes, "linear": linear}

    def values(self, x, readings):
        return np.array(
            [
                value if reading in ("usual", "far") else column.imputed(self.sequential)
                for column, value, reading in zip(self.columns, x, readings, strict=True)
            ]
        )

    def readings(self, x):
        return np.array([screening.first_reading(self, *each) for each in enumerate(x)], object)

    def inputs(self, values, last, lags, changes):
        """For each pool: its inputs, and what its scores are added to."""
        step, recent, slow = lags
        if self.logistic:
            lags = 2 * np.array([last, recent, slow]) - 1
        else:
            limits = np.sqrt(3 * self.label.step_variance) * np.array([1, 2, 3])
            lags = np.clip([step, last - recent, last - slow], -limits, limits)
        return {
            "level": (np.ones(1), 0),
            "changes": (np.r_[1, lags, changes], 0 if self.logistic else last),
            "linear": (np.append(1, values), 0),
        }

    def serve(self, values, is_linear=False):
        """With `is_linear`, a classifier mixes log odds in place of probabilities."""
        past = self.label.last, self.lags, values - [column.last for column in self.columns]
        members = np.full(14, 0.5 if self.logistic else self.label.last)
        inputs = self.inputs(values, *past)
        if self.logistic:
            members[0] = abs(1 - self.last_label - self.repeat_share)
        if self.sequential and self.row > 1:
            members[:2] = members[0] if self.logistic else self.last_label, self.history.predict()
        is_linear &= self.logistic
        members = logit(members) if is_linear else members
        for name, pool in self.pools.items():
            members[MEMBERS[name]] = pool.predict(*inputs[name], self.logistic and not is_linear)
        base = self.top.weights @ members
        if is_linear:
            members, base = expit(members.clip(-15, 15)), expit(np.clip(base, -15, 15))
        return Served(self.row, members, base, *past)

    def corrected(self, base):
        return self.stack.predict(self.slow, base) if self.stack else base

    def self_tuning(self, values):
        return self.corrected(self.serve(values).base) + self.bias.correction()

    def safeguarded(self, served):
        own, labels = (
            self.corrected(served.base) + self.bias.correction(),
            self.history.labels or [0],
        )
        if self.sequential and not self.logistic:
            explained = self.label.step_variance / (self.top.noise.variance + 1e-200)
            least = 2 * self.label.looseness * bool(self.columns)
            reach = min(max(0.25 * self.lateness * np.sqrt(explained), least), 10) * np.ptp(labels)
            own = np.clip(own, min(labels) - reach, max(labels) + reach)
        return np.append(own, served.members[:2])

    def slopes(self):
        return sum(
            self.top.weights[MEMBERS[name]] @ self.pools[name].slopes()[:, -len(self.columns) :]
            for name in {"changes", "linear"} & set(self.pools)
        )

    def predict(self, x, key=None):
        served = self.serve(self.values(x, self.readings(x)))
        if self.delay == "auto":
            self.notes[key] = served
        return self.safeguard.mix(self.safeguarded(served))

    def learn(self, x, y, weight=1.0, key=None, slow=None):
        """`slow` has the slow learners' inputs once the row's features have been screened."""
        label, readings = self.label, self.readings(x)
        if self.row == 1:
            self.start_at(y)
        guarded = self.safeguarded(self.serve(self.values(x, readings)))
        self.slow, note = slow, self.find_note(key)
        weight, trust = self.sample_weights.add(weight)
        is_far = screening.is_far_label(self, y)
        verdict, values = self.screen(x, readings, y, is_far)
        expected, now = self.self_tuning(values), self.serve(values)
        if verdict == "outlier":
            y, weight, trust = expected, 1e-30, 0
        now.changes[[not column.rows for column in self.columns]] = 0
        self.learn_features(values, readings, is_far)
        served = note.serve(values, is_linear=True) if isinstance(note, Model) else note or now
        guarded = self.safeguarded(served) if note else guarded
        inputs = self.inputs(values, served.last, served.lags, served.changes)

        share = 1 if self.sequential else self.autocorrelation.effective_share()
        rate = weight * share / np.sqrt(self.lateness) * (1e-30 if verdict == "repeat" else 1)
        lesson = Lesson(self.logistic, weight, weight * share, rate, verdict, self.sequential)
        error = y - self.corrected(served.base)
        self.learn_pools(inputs, y, lesson, now, served)
        if self.stack:
            self.stack.learn(self.slow, served.base, y, lesson, label, self.row, self.lateness)
        if not self.logistic and self.row > 1 and verdict in ("ordinary", "spike"):
            noise = (self.stack or self).top.noise
            span = 2 * np.sqrt(max(label.peak, label.far_peak, (y - label.mean) ** 2))
            self.bias.update(np.clip(error, -span, span), noise.variance, label.has_events, weight)
        self.learn_guarantee(guarded, y, lesson)
        y = y if trust == 1 else expected + trust * (y - expected)
        self.learn_label(y, is_far, verdict)
        self.start_newcomers(y, now, inputs)
        if self.delay not in (0, "auto"):
            self.notes[self.row - 1] = copy.deepcopy(self, {id(self.notes): {}})

    def start_at(self, y):
        self.label.start(y)
        if self.logistic:
            self.label.last = 0.0  # the first row was predicted as if after the class 0
            return
        self.lags[1:] = y
        for name in {"level", "linear"} & set(self.pools):
            self.pools[name].experts[0].coefficients[0] = y
        self.flatten_prior(0, 1)

    def find_note(self, key):
        """With a fixed delay, the model as it served the row; otherwise what it served."""
        if self.delay != "auto":
            return self.notes.get(max(self.row - 1 - self.delay, 1))
        note = self.notes.pop(key, None)
        late = self.row - note.row if note else 0
        self.lateness += rate_of(self.row, 0.002) * (1 + late - self.lateness)
        return note if late and note.row > 1 else None

    def screen(self, x, readings, y, is_far):
        """The verdict on the label, and the features as they are to be learned."""
        label, is_announced = self.label, False
        values, before = self.values(x, readings), [column.last for column in self.columns]
        if is_far:
            if not label.run and y == label.last_far:
                label.suspect(y, 0)
            is_announced = screening.count_announcements(self, x)
        is_doubtful = np.isin(readings, ("far", "set aside"))
        values[is_doubtful] = self.values(x, np.full(len(x), "set aside"))[is_doubtful]
        is_announced = screening.screen_features(self, x, readings, y, is_announced)
        values = np.where(np.isin(readings, ("usual", "far")), x, values)
        for column, last in zip(self.columns, before, strict=True):
            column.last = last
        if is_far:
            return screening.judge_far_label(self, y, is_announced), values
        label.run = 0
        is_repeat = y == label.last and np.array_equal(values, before) and self.moving > 1
        if is_announced:
            return "announced", values
        return "repeat" if is_repeat and not self.sequential else "ordinary", values

    def learn_features(self, values, readings, label_is_far):
        moved = []
        for j, (column, value) in enumerate(zip(self.columns, values, strict=True)):
            if readings[j] != "usual":
                column.last = value
                continue
            if not column.rows:
                self.start_feature(j, value)
            if column.is_rare(value) and not label_is_far:
                column.announcements = -1
            column.run = 0
            moved += [j] * column.learn(value)
        if moved:
            self.moving_rows += 1
            self.moving += rate_of(self.moving_rows, 0.002) * (len(moved) - self.moving)
        for j in moved:
            if self.columns[j].changes == 1:
                self.restart_slope(j, 0)
                self.flatten_prior(1 + j, self.columns[j].variance)

    def start_feature(self, j, value):
        self.columns[j].start(value)
        for expert in self.pools["linear"].experts:
            expert.centres[1 + j] = value
        self.flatten_prior(0, 1)

    def flatten_prior(self, j, variance):
        if self.is_starting_up:
            self.first.set_prior(j, 1e9 / variance)
            self.n_slopes += j > 0

    def restart_slope(self, j, centre):
        for name in {"changes", "linear"} & set(self.pools):
            at = j - len(self.columns)
            for expert in self.pools[name].experts:
                if not (expert is self.first and self.is_starting_up):
                    expert.restart(at, centre * (name == "linear"), self.priors()[name][at])

    def learn_pools(self, inputs, y, lesson, now, served):
        noise, error, is_young = self.top.noise, y - served.base, self.is_starting_up
        if not self.sequential and lesson.verdict != "repeat":
            self.autocorrelation.update(
                error / (0.5 if self.logistic else np.sqrt(noise.variance + TINY))
            )
        if is_young:
            self.hold_back_first_expert()
            before = y - self.first.score(inputs["linear"][0])
        for name, pool in self.pools.items():
            pool.learn(*inputs[name], y, lesson, noise, y - now.members[MEMBERS[name]][3])
        if self.row > 1:
            self.top.learn_noise(y, error, lesson, self.label)
            if is_young and lesson.verdict != "repeat":
                self.bound_noise(
                    before * (y - self.first.score(inputs["linear"][0])), lesson.weight
                )
        self.top.reweigh(served.members, y, error, lesson, 0.1 / (self.row + 30), self.is_member)

    def hold_back_first_expert(self):
        pool, spare = self.pools["linear"], self.residual_rows - 1.5 * self.n_slopes
        at = pool.experts.index(self.first)
        if spare <= 1:
            pool.weights[:, at] = 1e-30 if spare <= 0 else np.maximum(pool.weights[:, at], 0.25)

    def bound_noise(self, residual, weight):
        self.residuals += weight * abs(residual)
        self.residual_rows += min(weight, 1)
        noise, freedom = self.top.noise, self.residual_rows - self.n_slopes
        if freedom > 0.5:
            noise.variance = min(
                noise.variance, self.residuals * (self.residual_rows + 1) / freedom**2
            )
            noise.typical = min(noise.typical, noise.variance)

    def learn_guarantee(self, guarded, y, lesson):
        if lesson.verdict != "outlier":
            if self.row > 1:
                self.repeats.append(y == self.last_label)
            if self.row > 1 and self.sequential:
                self.safeguard.learn(guarded, y, lesson.weight)
            self.last_label = y
        self.history.learn(self.last_label, lesson.weight)

    def learn_label(self, y, is_far, verdict):
        label, (_, recent, slow) = self.label, self.lags
        if self.row == 1:
            label.start(label.mean)
            recent = slow = label.mean
        self.lags = np.array([y - label.last, recent + (y - recent) / 4, slow + (y - slow) / 50])
        if verdict == "outlier":
            label.last = y
        elif is_far and verdict != "new level" and label.is_far(y):
            label.learn_far(y)
        else:
            label.learn(y)

    def has_diverged(self, miss):
        if self.logistic:
            return abs(miss) > 1 - 2 * np.exp(-15)
        return miss**2 > 100 * (self.label.variance + (self.label.last - self.label.mean) ** 2)

    def start_newcomers(self, y, now, inputs):
        self.row += 1
        label, row, priors = self.label, self.row, self.priors()
        for name, pool in self.pools.items():
            centres, fresh_score = np.zeros(len(priors[name])), None
            if name == "linear":
                centres[1:] = [column.mean for column in self.columns]
            miss = y - now.members[MEMBERS[name]][3]
            if self.has_diverged(miss):
                fresh_score = 0 if name == "changes" or self.logistic else y
            top, last = self.top.weights[MEMBERS[name]], inputs[name][0] if self.logistic else None
            pool.hand_over(row, top, centres, priors[name], fresh_score, last)
        keeps_first = self.kind == "regressor" or not self.sequential
        if keeps_first and self.cover == "aflh" and not row & (row - 1):
            # The first expert lives on in the newcomer's stead, and the newcomer in its own.
            self.first.start, self.pools["linear"].experts[-1].start = row, self.first.start
        if self.stack:
            self.stack.hand_over(label, row)
