"""The self-tuning models in plain NumPy, one expert at a time and with ordinary covariances.

It covers well-behaved streams: every feature moves in every row, and nothing is missing, far
out, stale, weighted or late.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

SHARES = np.array([0, 0.003, 0.05, 0.5])


def student(squared, variance):
    return np.maximum(variance / (variance + squared / 64), 3e-3) ** 8


class Scale:
    def __init__(self, first):
        self.last = self.mean = first
        self.variance = self.step_variance = 0 * first
        self.rows = self.changes = 0

    def update(self, x):
        deviation, step = x - self.mean, x - self.last
        self.rows += 1
        self.mean = self.mean + max(1 / self.rows, 0.002) * deviation
        if np.any(step):
            self.changes += 1
            rate = max(1 / self.changes, 0.002)
            self.variance = self.variance + rate * (deviation**2 - self.variance)
            self.step_variance = self.step_variance + rate * (step**2 - self.step_variance)
        self.last = x


class Noise:
    variance = typical = recent = peak = rows = 0

    def update(self, squared):
        self.rows += 1
        rate = max(1 / self.rows, 0.005)
        self.variance += rate * (squared - self.variance)
        self.recent += max(rate, 0.25) * (squared - self.recent)
        self.peak = max(self.peak, squared)
        if self.rows % 32 == 0:
            self.variance = min(self.variance, 3 * self.peak)
            self.recent, self.peak = min(self.recent, self.peak), 0
        self.typical += rate * (min(squared, 16 * self.typical) - self.typical)
        self.typical = self.variance if self.rows < 20 else min(self.typical, self.variance)


class Bias:
    mean = rows = bounded = spread = side = cusum = 0

    def update(self, error, variance):
        self.cusum = max(self.cusum + ((error - self.mean) ** 2 - error**2) / (2 * variance), 0)
        if self.cusum >= 8:
            vars(self).clear()
            return
        self.rows += 1
        rate, z = max(1 / self.rows, 0.001), np.clip(error / np.sqrt(variance), -10, 10)
        self.side += rate * ((1 if error > self.mean else -1) - self.side)
        self.mean += rate * (error - self.mean)
        self.bounded += rate * (z - self.bounded)
        self.spread = (1 - rate) ** 2 * self.spread + (rate * z) ** 2

    def correction(self):
        if self.mean * self.bounded <= 0 or self.side * np.sign(self.mean) > -0.2:
            return 0
        return self.mean * np.clip(self.bounded**2 / self.spread / 2 - 1, 0, 1)


@dataclass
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


def over(amount, variance):
    return amount / variance if np.all(variance) else 0 * variance


def priors(kind, label, scales, noise, start):
    """For the pools level, changes and linear: the centres and the prior variances."""
    d = len(scales.mean)
    changes = over(1 / max(d, 1), scales.step_variance)
    if kind == "classifier":
        variances = [3], [3, 3, 3, 3, *changes], [3, *over(10 / d, scales.variance)]
    else:
        inflation = max(noise.recent / noise.typical, 1) if noise.typical else 1
        if 32 <= start & -start <= 128:
            inflation = max(inflation, 0.3 * label.step_variance / noise.typical)
        lag, slow = over(0.1, label.step_variance), over(0.03, label.variance)
        linear = over(3 * inflation / max(d, 1), scales.variance)
        variances = [5], [0.3, lag, lag, slow, *changes], [inflation, *linear]
    centres = np.zeros(1), np.zeros(4 + d), np.append(0, scales.mean)
    return [(c, np.diag(np.array(v, float))) for c, v in zip(centres, variances, strict=True)]


def run(kind, X, Y, cover="aflh", diagonal=False):
    """`kind` is "regressor", "classifier" or "tracker"."""
    logistic, n_pools = kind == "classifier", 2 if kind == "tracker" else 3
    label, scales, noise = Scale(Y[0]), Scale(X[0]), Noise()
    bias, residuals, d = Bias(), 0.0, X.shape[1]
    keeps_first = kind == "regressor"
    step, recent, slow = 0.0, Y[0], Y[0]
    pools = [
        [Expert(1, np.zeros(len(centres)), centres, covariance)]
        for centres, covariance in priors(kind, label, scales, noise, 1)[:n_pools]
    ]
    if not logistic:
        for pool in pools[::2]:
            pool[0].coefficients[0] = Y[0]
    first = pools[-1][0]
    if keeps_first and not diagonal:
        first.covariance[0, 0] = 1e9
    weights = [np.ones((4, 1)) for _ in pools]
    top, out = np.full((n_pools, 4), 0.25 / n_pools), []

    for t, (x, y) in enumerate(zip(X, Y, strict=True), 1):
        if logistic:
            lags = 2 * np.array([label.last, recent, slow]) - 1 if t > 1 else -np.ones(3)
        else:
            limits = np.sqrt(3 * label.step_variance) * np.array([1, 2, 3])
            lags = np.clip([step, label.last - recent, label.last - slow], -limits, limits)
        inputs = np.ones(1), np.r_[1, lags, x - scales.last], np.append(1, x)
        guesses = []
        for p, pool in enumerate(pools):
            scores = np.array([expert.score(inputs[p]) for expert in pool])
            guesses.append(
                expit(scores.clip(-15, 15)) if logistic else scores + (p == 1) * label.last
            )
        members = np.array([w @ guess for w, guess in zip(weights, guesses, strict=True)])
        prediction = np.sum(top * members)
        out.append(prediction + bias.correction() if logistic or t > 1 else 0.0)
        starting = keeps_first and not diagonal and t <= 37 + 5 * d

        scales.update(x)
        if t == 2 and len(x):  # the features have moved, so their scale is known
            for p, j in ((1, 4), (2, 1)):
                known = priors(kind, label, scales, noise, 3)[p][1]
                for expert in pools[p]:
                    expert.covariance[j:, j:] = known[j:, j:]
            if starting:
                first.covariance[1:, 1:] = np.diag(1e9 / scales.variance)
        if starting:
            spare, at = max(t - 2, 0) - 1.5 * d * (t > 1), [e is first for e in pools[2]]
            if spare < 1.25:
                weights[2][:, at] = 1e-30 if spare < 0.25 else np.maximum(weights[2][:, at], 0.25)
            before = y - first.score(inputs[2])
        for p, pool in enumerate(pools):
            errors = y - guesses[p]
            if logistic:
                factors = (1 - np.abs(errors)) ** 0.25
                noises = 1 / np.maximum(guesses[p] * (1 - guesses[p]), 0.005)
                scores = np.array([expert.score(inputs[p]) for expert in pool])
                errors = errors * noises - (scores - scores.clip(-15, 15)) * errors**2
            else:
                variance = noise.typical + (y - members[p, 3]) ** 2 / 100 + 1e-200
                factors = student(errors**2, variance)
                noises = 1 + over(errors**2, 16 * noise.variance)
                noises = np.broadcast_to(noises, errors.shape)
            weights[p] = weights[p] * factors ** np.array([[1], [4], [1], [4]]) + 1e-150
            weights[p] /= weights[p].sum(axis=1, keepdims=True)
            for expert, error, row_noise in zip(pool, errors, noises, strict=True):
                expert.step(inputs[p], error, row_noise, diagonal)

        top = top + 0.1 / t
        if logistic:
            top *= (1 - np.abs(y - members)) ** 0.25
        elif t > 1:
            noise.update((y - prediction) ** 2)
            if starting:
                residuals += abs(before * (y - first.score(inputs[2])))
                if (freedom := t - 1 - d) > 0:
                    noise.variance = min(noise.variance, residuals * t / freedom**2)
                    noise.typical = min(noise.typical, noise.variance)
            else:
                limit = 10 * np.sqrt(label.variance)
                bias.update(np.clip(y - prediction, -limit, limit), noise.variance)
            squared = (y - members) ** 2
            top *= student(squared / 4, noise.variance + (y - prediction) ** 2 / 100) ** 4
            top /= 1 + squared / (100 * noise.typical)
        top /= top.sum()

        step, recent, slow = y - label.last, recent + (y - recent) / 4, slow + (y - slow) / 50
        label.update(y)
        shares = np.maximum(SHARES, 1 / (t + 1))[:, None]
        for p, (centres, covariance) in enumerate(
            priors(kind, label, scales, noise, t + 1)[:n_pools]
        ):
            blend = top[p] @ weights[p] / top[p].sum()
            start = blend @ [expert.coefficients for expert in pools[p]]
            start[0] = blend @ [expert.score(np.append(1, centres[1:])) for expert in pools[p]]
            if logistic and (y - members[p, 3]) ** 2 > 1 - 4 * np.exp(-15):
                start[:] = 0
            # The newcomer replaces the expert whose start has the same lowest set bit.
            live = [cover == "full" or e.start & -e.start != (t + 1) & -(t + 1) for e in pools[p]]
            staying = weights[p][:, live]
            weights[p] = np.c_[staying * (1 - shares) / staying.sum(axis=1, keepdims=True), shares]
            pools[p] = [expert for expert, stays in zip(pools[p], live, strict=True) if stays]
            pools[p].append(Expert(t + 1, start, centres, covariance))
            if p == 2 and keeps_first and cover == "aflh" and t & (t + 1) == 0:
                # The first expert lives on in the newcomer's stead, and the newcomer in its own.
                first.start, pools[p][-1].start = t + 1, first.start
    return np.array(out)
