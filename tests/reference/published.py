"""FLH and its base learners in plain NumPy, written from the formulas, with a row per expert."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import expit


def is_live(start, now):
    """Hazan and Seshadhri's rule. `start & -start` is the 2^k in start = q * 2^k."""
    return now <= start + 4 * (start & -start) + 1


def squared(points, v, y):
    errors = points @ v - y
    return errors**2, 2 * errors[:, None] * v


def logistic(points, v, y):
    scores = points @ v
    return np.logaddexp(0, scores) - y * scores, (expit(scores) - y)[:, None] * v


def distance(points, v, y):
    return ((points - y) ** 2).sum(axis=1), 2 * (points - y)


def with_ridge(loss, l2):
    def total(points, v, y):
        values, gradients = loss(points, v, y)
        return values + l2 / 2 * (points**2).sum(axis=1), gradients + l2 * points

    return total


def project(point, matrix, radius):
    """The nearest point of the box in the matrix's norm, by a general bounded solver."""
    root = np.linalg.cholesky(matrix).T
    return lsq_linear(root, root @ point, (-radius, radius), method="bvls", tol=1e-15).x


class FTL:
    def start(self, dim):
        return np.zeros(0)

    def step(self, points, memory, ages, gradients, v, y):
        return points + (y - points) / ages[:, None], memory


class OGD(FTL):
    def __init__(self, radius, convexity):
        self.radius, self.convexity = radius, convexity

    def step(self, points, memory, ages, gradients, v, y):
        moved = points - gradients / (self.convexity * ages[:, None])
        return moved.clip(-self.radius, self.radius), memory


class ONS:
    """Remembers each expert's inverse of A."""

    def __init__(self, radius, gamma):
        self.radius, self.gamma, self.projections = radius, gamma, 0

    def start(self, dim):
        return np.eye(dim) * (self.gamma * 2 * self.radius) ** 2 * dim

    def step(self, points, inverses, ages, gradients, v, y):
        pulled = np.einsum("eij,ej->ei", inverses, gradients)
        scaled = pulled / (1 + np.einsum("ei,ei->e", pulled, gradients))[:, None]
        inverses = inverses - pulled[:, :, None] * scaled[:, None, :]
        points = points - scaled / self.gamma
        for e in np.flatnonzero(np.abs(points).max(axis=1) > self.radius):
            points[e] = project(points[e], np.linalg.inv(inverses[e]), self.radius)
            self.projections += 1
        return points, inverses


class Ridge:
    """Remembers each expert's normal equations, and solves them afresh."""

    def __init__(self, prior_variance):
        self.prior_variance = prior_variance

    def start(self, dim):
        return np.c_[np.eye(dim) / self.prior_variance, np.zeros(dim)]

    def step(self, points, equations, ages, gradients, v, y):
        equations = equations + np.outer(v, np.append(v, y))
        return np.linalg.solve(equations[:, :, :-1], equations[:, :, -1:])[:, :, 0], equations


def flh(*arguments):
    return np.array(list(rounds(*arguments)))


def rounds(learner, loss, learning_rate, cover, dim, V, Y):
    """Yields the point played in each round."""
    first = learner.start(dim)[None]
    starts, weights, points, memory = np.array([1]), np.ones(1), np.zeros((1, dim)), first
    for t, (v, y) in enumerate(zip(V, Y, strict=True), 1):
        yield weights @ points
        values, gradients = loss(points, v, y)
        weights = weights * np.exp(-learning_rate * (values - values.min()))
        points, memory = learner.step(points, memory, t + 1 - starts, gradients, v, y)
        weights = np.append(weights * (t / (t + 1) / weights.sum()), 1 / (t + 1))
        starts = np.append(starts, t + 1)
        points, memory = np.vstack([points, np.zeros(dim)]), np.concatenate([memory, first])
        if cover == "aflh":
            live = is_live(starts, t + 1)
            starts, points, memory = starts[live], points[live], memory[live]
            weights = weights[live] / weights[live].sum()
