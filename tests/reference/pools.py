"""Pools of experts and the weights on top, one expert at a time and with ordinary covariances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from tests.reference.columns import TINY
from tests.reference.errors import Noise
from tests.reference.guarantee import survives

SHARES = np.array([0, 0.003, 0.05, 0.5])


def student(squared, variance):
    return np.maximum(variance / (variance + squared / 64), 3e-3) ** 8


@dataclass
class Lesson:
    """How much one row counts."""

    logistic: bool
    weight: float  # in the noise
    step_weight: float  # in an expert's step
    rate: float  # in the exponential weights
    verdict: str
    sequential: bool


@dataclass(eq=False)
class Expert:
    start: int
    coefficients: np.ndarray
    centres: np.ndarray
    covariance: np.ndarray

    def score(self, inputs):
        return self.coefficients @ (inputs - self.centres)

    def step(self, inputs, error, noise, diagonal):
        z = inputs - self.centres
        gain = self.covariance @ z
        total = noise + z @ gain
        self.coefficients = self.coefficients + gain * error / total
        self.covariance = self.covariance - np.outer(gain, gain) / total
        if diagonal:
            self.covariance = np.diag(np.diag(self.covariance))

    def restart(self, j, centre, variance):
        """Forget one slope, and keep the score at `centre`."""
        if self.coefficients[j]:
            self.coefficients[0] += self.coefficients[j] * (centre - self.centres[j])
            self.coefficients[j], self.centres[j] = 0, centre
        self.set_prior(j, variance)

    def set_prior(self, j, variance):
        """Make coefficient j independent of the others, in the factors U D U' of the covariance."""
        rest = self.covariance.copy()
        upper, diagonal = np.eye(len(rest)), np.zeros(len(rest))
        for k in reversed(range(len(rest))):
            if rest[k, k] > 0:
                diagonal[k], upper[:k, k] = rest[k, k], rest[:k, k] / rest[k, k]
                rest -= diagonal[k] * np.outer(upper[:, k], upper[:, k])
        upper[j], upper[:, j] = 0, 0
        upper[j, j], diagonal[j] = 1, variance
        self.covariance = upper * diagonal @ upper.T


class Pool:
    def __init__(self, variances, cover, diagonal=False):
        self.cover, self.diagonal, self.weights = cover, diagonal, np.ones((4, 1))
        self.experts = [Expert(1, *np.zeros((2, len(variances))), np.diag(variances))]

    def scores(self, inputs, offset=0):
        return offset + np.array([expert.score(inputs) for expert in self.experts])

    def predict(self, inputs, offset, logistic):
        """One prediction for each weight vector."""
        scores = self.scores(inputs, offset)
        return self.weights @ (expit(scores.clip(-15, 15)) if logistic else scores)

    def slopes(self):
        return self.weights @ [expert.coefficients for expert in self.experts]

    def learn(self, inputs, offset, y, lesson, noise, miss, rate=1):
        """`miss` is the pool's own error."""
        scores, rate = self.scores(inputs, offset), rate * lesson.rate
        if lesson.logistic:
            chances = expit(scores.clip(-15, 15))
            errors = y - chances
            factors = (1 - np.abs(errors)) ** (rate / 4)
            least = 0.005 * (1 if lesson.sequential else errors**2)
            noises = 1 / np.maximum(chances * (1 - chances), least)
            errors = errors * noises
        else:
            errors, noises = y - scores, np.ones(len(scores))
            factors = student(
                rate * errors**2, noise.typical + lesson.weight * miss**2 / 100 + TINY
            )
            if noise.rows and lesson.verdict != "announced":
                noises += np.minimum(lesson.weight * errors**2 / (16 * noise.variance), 1e100)
        self.weights = self.weights * factors ** np.array([[1], [4], [1], [4]]) + 1e-150
        self.weights /= self.weights.sum(axis=1, keepdims=True)
        for expert, error, its_noise in zip(self.experts, errors, noises, strict=True):
            expert.step(inputs, error, its_noise / lesson.step_weight, self.diagonal)

    def hand_over(self, row, top, centres, variances, fresh_score=None, last_inputs=None):
        """The newcomer starts at the pool's mixture, or else at `fresh_score` with no slopes.

        A classifier gives its `last_inputs`, on which no slope may be absurd.
        """
        blend = top @ self.weights / top.sum()
        start = blend @ [expert.coefficients for expert in self.experts]
        start[0] = blend @ self.scores(np.append(1, centres[1:]))
        if last_inputs is not None and (np.abs(start * (last_inputs - centres))[1:] > 100).any():
            fresh_score = 0
        if fresh_score is not None:
            start[0], start[1:] = fresh_score, 0
        live = [survives(expert.start, row, self.cover) for expert in self.experts]
        shares, staying = np.maximum(SHARES, 1 / row)[:, None], self.weights[:, live]
        self.weights = np.c_[staying * (1 - shares) / staying.sum(axis=1, keepdims=True), shares]
        self.experts = [expert for expert, stays in zip(self.experts, live, strict=True) if stays]
        self.experts.append(Expert(row, start, centres.copy(), np.diag(variances)))


class Top:
    """The weights over some members, and the noise of their mixture."""

    def __init__(self, weights):
        self.weights, self.noise = np.array(weights) / np.sum(weights), Noise()

    def learn_noise(self, y, error, lesson, label):
        squared = lesson.weight * error**2
        if not lesson.logistic and lesson.verdict not in ("repeat", "outlier"):
            if lesson.verdict == "spike":
                squared = min(squared, 100 * self.noise.variance)
            self.noise.update(squared, y != label.last, 100 * label.variance)

    def reweigh(self, members, y, error, lesson, shares, is_used):
        if lesson.verdict == "repeat":
            return
        if lesson.logistic:
            factors = (1 - np.abs(y - members)) ** (lesson.rate / 4)
        else:
            squared = lesson.rate * (y - members) ** 2
            variance = self.noise.variance + lesson.weight * error**2 / 100 + TINY
            factors = student(squared / 4, variance) ** 4
            factors /= 1 + np.minimum(squared / (100 * self.noise.typical + TINY), 1e30)
        self.weights = (self.weights + shares * is_used) * factors + 1e-150 * is_used
        self.weights /= self.weights.sum()
