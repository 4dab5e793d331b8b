"""The pool that corrects the others from the slow learners' inputs, which the caller supplies."""

import numpy as np

from tests.reference.columns import TINY, rate_of
from tests.reference.pools import Pool, Top


class Stack:
    def __init__(self, size, logistic, cover):
        self.pool, self.top = Pool(np.zeros(size), cover), Top(np.ones(4))
        self.logistic, self.rows, self.sizes, self.lateness = logistic, 0, np.zeros(size), 1
        self.has_networks = size % 5 == 0  # they add three inputs to two, and a season five

    def offset(self, inputs, base):
        """A classifier's input 1 is the pools' log odds."""
        return inputs[1] if self.logistic else base

    def members(self, inputs, base):
        return np.append(
            self.pool.predict(inputs, self.offset(inputs, base), self.logistic)[:3], base
        )

    def predict(self, inputs, base):
        correction = self.top.weights @ self.members(inputs, base) - base
        if self.has_networks and not self.logistic:
            reach = 4 * (np.sqrt(self.top.noise.variance) + np.abs(inputs[1:]).sum())
            correction = np.clip(correction, -reach, reach)
        return base + correction

    def priors(self, label, is_diffuse):
        budget, typical = (
            (0.3 if is_diffuse else 0.1) / self.lateness,
            self.top.noise.typical + TINY,
        )
        if is_diffuse and not self.logistic:
            budget *= np.clip(0.3 * label.step_variance / typical, 1, 1e9)
        most = 16 if self.logistic else 1 / (typical + label.step_variance / 100**2)
        return np.append(0.3 * budget, np.minimum(budget / (self.sizes[1:] + TINY), most))

    def learn(self, inputs, base, y, lesson, label, row, lateness):
        self.lateness = lateness
        members = self.members(inputs, base)
        error = y - self.predict(inputs, base)
        self.rows += 1
        self.sizes += rate_of(self.rows, 0.005) * (inputs**2 - self.sizes)
        for expert in self.pool.experts if self.rows == 8 else ():
            expert.covariance = np.diag(self.priors(label, True))
        offset = self.offset(inputs, base)
        self.pool.learn(inputs, offset, y, lesson, self.top.noise, error, rate=0.25)
        if row > 1:
            self.top.learn_noise(y, error, lesson, label)
        is_used = np.array([1, 0, 0, 1]) if lateness > 1.5 or not lesson.sequential else np.ones(4)
        self.top.reweigh(members, y, error, lesson, 1 / row, is_used)

    def hand_over(self, label, row):
        zeros = np.zeros(len(self.sizes))
        priors = self.priors(label, row & -row >= 32) if self.rows >= 8 else zeros
        top = self.top.weights * [1, 1, 1, 0]
        self.pool.hand_over(row, top, zeros, priors)
