"""The mixed model of categories, words and sparse features in plain NumPy.

    label = level + slopes · numbers + the effects of the row's values + noise

A row's values are a dict from (column, value) to an amount, which is 1 for a category. A vector has
the label, then the kernel's slow terms, then the numbers. There are no guards against overflow.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

LEVEL = (None, None)  # a value that every row has, and that is never shrunk
NUMBERS = slice(4, None)  # of a vector


def reliability(precision, prior_variance):
    """The weight of an estimate against its prior mean."""
    return precision * prior_variance / (1 + precision * prior_variance)


class Visits:
    """How often and when each value has come. All the models of one stream share this."""

    def __init__(self):
        self.row, self.counts, self.last = 0, Counter(), {}

    def add(self, values):
        for key in (LEVEL, *values):
            self.counts[key] += 1
            self.last[key] = self.row
        self.row += 1


class Column:
    """The prior of its values."""

    def __init__(self, width, is_category, spread, drift=3e-5, most_drift=0.01):
        self.is_category, self.values = is_category, []
        self.centre, self.spread = np.zeros(width), spread
        self.slope_spreads = np.zeros(width)[NUMBERS]
        self.drift, self.most_drift = drift, most_drift
        self.agreement = 0.0  # of its values' errors with their trends


class Value:
    def __init__(self, column):
        self.column = column
        self.means = np.zeros_like(column.centre)  # less what the other values explain
        self.precision = 0.0  # of all its visits, which sets the shrinkage
        self.variance = 0.0  # of the means as a Kalman filter has it, with drift
        self.trend = 0.0  # of its standardised errors
        self.excess = 0.0  # over its column's spread, if it lies far out
        self.slopes, self.slope_precisions, self.plain_means = np.zeros(
            (3, len(column.slope_spreads))
        )
        column.values.append(self)

    def share(self, widening=0.0):
        return reliability(self.precision, self.column.spread + self.excess + widening)

    def posterior(self, widening=0.0):
        """The shrunk means and their variance, under a prior that may be widened."""
        share, spread = self.share(widening), self.column.spread + self.excess + widening
        means = share * self.means + (1 - share) * self.column.centre
        return means, share**2 * self.variance + (1 - share) ** 2 * spread

    def slope_shares(self):
        return reliability(self.slope_precisions, self.column.slope_spreads)

    def age(self, visits, rows_away, noise, unit):
        """No past counts for too much, and that of a value which has changed for little."""
        most = 4 * max(visits, 1)
        self.precision = min(self.precision, most / noise)
        has_changed = abs(self.trend) > 1.06 or self.column.agreement > 0.15
        self.variance = max(self.variance, noise / min(most, 1000), unit * has_changed)
        self.variance += unit * self.column.drift * rows_away

    def follow(self, surprise):
        """The drift rises while errors keep their sign."""
        drift = self.column.drift * np.exp(0.15 * surprise * self.trend)
        self.column.drift = min(max(drift, 1e-7), self.column.most_drift)
        self.column.agreement += 0.03 * (surprise * self.trend - self.column.agreement)
        self.trend += 0.1 * (surprise - self.trend)

    def observe(self, vector, precision):
        """A Kalman step. Returns its gain."""
        gain = reliability(precision, self.variance) if self.precision else 1.0
        self.means += gain * (vector - self.means)
        self.variance = gain / precision
        self.precision += precision
        return gain


class Level(Value):
    def share(self, widening=0.0):
        return 1.0


@dataclass
class OwnSlopes:
    """Those of one value, in one row."""

    deviations: np.ndarray
    slopes: np.ndarray
    variances: np.ndarray  # of their products

    @property
    def term(self):
        return self.slopes @ self.deviations


class MixedModel:
    def __init__(self, n_numbers, visits, *, bags=(), logistic=False, own_slopes=False):
        """`bags` are the columns of words or sparse names, which have no centre."""
        self.width = width = NUMBERS.start + n_numbers
        self.visits, self.bags = visits, bags
        self.logistic, self.has_own_slopes = logistic, own_slopes
        self.level = Level(Column(width, False, 0.0, drift=1e-3, most_drift=100.0))
        self.columns, self.values = {}, {LEVEL: self.level}
        self.origins, self.averages = None, np.zeros(width)
        self.variances = np.zeros(n_numbers)
        self.slopes = np.zeros(width)  # 0 for the label
        self.gram, self.gram_rows, self.gram_weight = np.zeros((width, width)), 0.0, 0.0
        self.noise, self.rows, self.next_review = 0.0, 0, 0
        self.mean_weight = 0.0

    @property
    def unit(self):
        """Of the priors' variances."""
        return 1.0 if self.logistic else self.noise

    def net(self, vector):
        return vector[0] - self.slopes @ vector

    def distance(self, value):
        return self.net(value.means - value.column.centre)

    def effect(self, key):
        """Against its column's centre, where a new value stands."""
        value = self.values.get(key)
        return value.share() * self.distance(value) if value else 0.0

    def own_slopes(self, value, numbers):
        averages, reach = self.averages[NUMBERS], 4 * np.sqrt(self.variances)
        means = averages + value.share() * (value.plain_means - averages)
        deviations, shares = np.clip(numbers - means, -reach, reach), value.slope_shares()
        variances = (1 - shares) * value.column.slope_spreads * deviations**2
        return OwnSlopes(deviations, shares * value.slopes, variances)

    def predict(self, values, numbers=()):
        """With the slow terms at their averages. For a classifier, the log odds."""
        vector = np.r_[self.averages[: NUMBERS.start], numbers - self.origins[NUMBERS]]
        total = self.origins[0] + self.effect(LEVEL) + self.slopes @ vector
        total += sum(self.net(column.centre) for column in self.columns.values())
        for key, amount in values.items():
            total += amount * self.effect(key)
            if self.has_own_slopes and key in self.values:
                total += self.own_slopes(self.values[key], vector[NUMBERS]).term
        return total

    def update(self, values, vector, span, weight=1.0, variances=(), doubts=()):
        """`variances` are the numbers' so far, and `doubts` those of any guesses among them."""
        vector = np.array(vector, float)
        if not (self.rows or self.start(vector, 1 + len(values))):
            return
        rate = max(6 / (self.rows + 10), 0.01)
        self.mean_weight += (rate if self.rows else 1) * (weight - self.mean_weight)
        self.take_scales(vector, np.array(variances))
        vector -= self.origins
        self.averages += max(1 / (self.rows + 1), 5e-4) * (vector - self.averages)
        amounts = {self.aged(key): amount for key, amount in ({LEVEL: 1.0} | values).items()}
        self.filter(
            amounts, vector, weight / self.mean_weight, rate, self.slopes[NUMBERS] ** 2 @ doubts
        )
        self.rows += 1
        if self.rows <= 64 or self.rows % 8 == 0:
            self.solve(span, 1 if self.rows <= 64 else 8)
        if self.rows >= self.next_review:
            self.estimate_priors()
            n_values = len({LEVEL, *self.visits.counts, *values}) - 1
            self.next_review = self.rows + max(min(self.rows / 16, 64), n_values / 8)

    def start(self, vector, n_terms):
        """A regression waits for a label that differs, which gives it a scale."""
        if self.origins is None:
            self.origins = np.r_[0.0 if self.logistic else vector[0], vector[1:]]
        self.noise = 4.0 if self.logistic else (vector[0] - self.origins[0]) ** 2 / n_terms
        if self.noise:
            self.level.variance = n_terms * self.noise
            self.level.precision = 1 / self.level.variance
        return self.noise > 0

    def aged(self, key):
        name, visits = key[0], self.visits
        if key not in self.values:
            if name not in self.columns:
                self.columns[name] = Column(self.width, name not in self.bags, self.unit)
            self.values[key] = Value(self.columns[name])
        elif self.values[key].precision:
            rows_away = visits.row - visits.last.get(key, visits.row)
            self.values[key].age(
                min(visits.counts[key], self.rows), rows_away, self.noise, self.unit
            )
        return self.values[key]

    def take_scales(self, vector, variances):
        last, self.variances = self.variances, variances
        for j, variance in enumerate(variances):
            squares = np.diag(self.gram)[NUMBERS][j]
            if not variance:
                self.origins[NUMBERS][j] = vector[NUMBERS][j]
            elif variance > 1000 * last[j] > 0 or squares > 1000 * variance * self.gram_weight:
                self.restart_number(j, vector[NUMBERS][j])

    def restart_number(self, j, origin):
        """Its unit has changed. The effects stay, and the level takes over its average part."""
        k = NUMBERS.start + j
        for column in self.columns.values():
            for value in column.values:
                value.variance += (self.slopes[k] * (value.means[k] - column.centre[k])) ** 2
        self.level.means[0] += self.slopes[k] * self.averages[k]
        for column in (self.level.column, *self.columns.values()):
            column.slope_spreads[j] = 0.0
            for means in (column.centre, *(value.means for value in column.values)):
                means[0] -= self.slopes[k] * means[k]
                means[k] = 0.0
            for value in column.values:
                value.slopes[j] = value.slope_precisions[j] = value.plain_means[j] = 0.0
        self.gram[k] = self.gram[:, k] = self.slopes[k] = self.averages[k] = 0.0
        self.origins[k] = origin

    def filter(self, amounts, vector, weight, rate, doubt):
        """Each value observes the row, less what the others explain."""
        before = {value: value.posterior() for value in amounts}
        categories = [value for value in amounts if value.column.is_category]
        own = {v: self.own_slopes(v, vector[NUMBERS]) for v in categories if self.has_own_slopes}
        rest = vector - sum(x * before[value][0] for value, x in amounts.items())
        rest[0] -= sum(each.term for each in own.values())
        error, noise = self.net(rest), self.noise
        if self.logistic:  # the working response of iteratively reweighted least squares
            chance = 1 / (1 + np.exp(-np.clip(vector[0] - error, -15, 15)))
            noise = 1 / max(chance * (1 - chance), abs(vector[0] - chance) / 8, 0.01)
            rest[0] += (vector[0] - chance) * noise - error
            error = self.net(rest)
        variance = noise / weight + doubt + sum(x**2 * before[v][1] for v, x in amounts.items())
        variance += sum(each.variances.sum() for each in own.values())
        surprise = error / np.sqrt(variance)
        huber = 1.0 if self.logistic else 2.5 / max(abs(surprise), 2.5)

        if self.logistic:  # the reciprocal of the mean curvature
            self.noise = 1 / ((1 - rate) / self.noise + rate / noise)
        else:
            self.noise *= 1 + rate * (min(surprise**2, 25) - 1)

        # The within estimator: for the slopes, the categories' means are hardly shrunk.
        within, within_variance = rest.copy(), variance
        for value in categories:
            means, uncertainty = value.posterior(widening=15 * self.unit)
            within += before[value][0] - means
            within_variance += uncertainty - before[value][1]
        self.gram += huber / within_variance * np.outer(within, within)
        self.gram_rows += 1
        self.gram_weight += huber / within_variance

        for value, x in amounts.items():
            (means, uncertainty), has_recurred = before[value], value.precision > 0
            value.follow(min(max(surprise, -2.5), 2.5) * min(max(x, -1), 1))
            observed = means + rest / x
            if value in own:
                observed[0] += own[value].term
            gain = value.observe(observed, huber * x**2 / (variance - x**2 * uncertainty))
            if value in own:
                value.plain_means += gain * (vector[NUMBERS] - value.plain_means)
                self.learn_own_slopes(value, own[value], error, variance, huber)
            if has_recurred:
                usual = 16 * (value.column.spread + value.variance)
                value.excess = max(self.distance(value) ** 2 - usual, 0.0)

    def learn_own_slopes(self, value, own, error, variance, huber):
        """Each is a weighted mean of the slopes that would have left no error."""
        for j in np.flatnonzero(own.deviations):
            added = huber * own.deviations[j] ** 2 / (variance - own.variances[j])
            past = min(value.slope_precisions[j], 1000 * self.variances[j] / self.noise)
            observed = own.slopes[j] + error / own.deviations[j]
            value.slopes[j] = (past * value.slopes[j] + added * observed) / (past + added)
            value.slope_precisions[j] = past + added

    def solve(self, span, rows_passed):
        """The ridge regression. Its sums fade, and sooner if the noise has grown."""
        kept = 1 - rows_passed * max(1 / (self.rows + 10), 5e-4)
        self.gram_rows *= kept
        kept *= min(4 * self.gram_rows / (self.gram_weight * self.noise), 1)
        self.gram, self.gram_weight = kept * self.gram, kept * self.gram_weight
        squares = np.diag(self.gram)
        penalties = 1 + 0.002 * squares
        penalties[NUMBERS] = 50 * self.variances / span**2
        used = 1 + np.flatnonzero(squares[1:])
        matrix = (self.gram + np.diag(penalties))[np.ix_(used, used)]
        self.slopes[used] = np.linalg.solve(matrix, self.gram[used, 0])

    def estimate_priors(self):
        """One step towards MacKay's fixed point, with a made-up value of the usual size."""
        usual = max(30 / self.rows, 0.2) * self.unit
        for column in self.columns.values():
            shares = reliability(np.array([v.precision for v in column.values]), column.spread)
            distances = np.array([value.means for value in column.values]) - column.centre
            effects = shares * self.net(distances.T)
            column.spread = (effects @ effects + usual) / (shares.sum() + 1)
            if column.is_category:
                column.centre += shares @ distances / (shares.sum() + 1)
            if column.is_category and self.has_own_slopes and self.rows >= 32:
                self.estimate_slope_spreads(column)

    def estimate_slope_spreads(self, column):
        each = 0.05 * self.unit / (len(self.columns) * len(self.variances))
        usual = each / np.where(self.variances > 0, self.variances, np.inf)
        shares = np.array([value.slope_shares() for value in column.values])
        slopes = shares * [value.slopes for value in column.values]
        column.slope_spreads = ((slopes**2).sum(axis=0) + usual) / (shares.sum(axis=0) + 1)

    def rescale(self, key, factor):
        """Count a sparse feature in a unit that is so much larger."""
        if value := self.values.get(key):
            value.means *= factor
            value.precision, value.excess = value.precision / factor**2, 0.0
            value.variance *= factor**2
