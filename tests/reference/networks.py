"""The networks in plain NumPy: their inputs' standardisers, the replay, and a training step."""

from dataclasses import dataclass

import numpy as np

HIDDEN, BATCH, NEW_ROWS, REPLAY_ROWS = 32, 32, 4, 768


def uniform(seed):
    """SplitMix64's output for this count, as a number in [0, 1)."""
    z = (seed + 1) * 0x9E3779B97F4A7C15 % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return ((z ^ z >> 31) >> 11) / 2**53


def layers(table):
    """Views of a saved table: each layer's weights and biases, from the inputs to the output."""
    second, (second_biases, output, output_bias, first_biases) = table[:HIDDEN], table[HIDDEN:][:4]
    first = table[HIDDEN + 4 :]
    return (first, first_biases), (second, second_biases), (output[:, None], output_bias[:1])


def first_weights(rows):
    sizes = np.zeros((rows, HIDDEN))
    (first, first_biases), (second, _), _ = layers(sizes)
    first[:], first_biases[:], second[:] = 0.15, 0.3, 0.3
    return sizes * np.reshape([2 * uniform(i) - 1 for i in range(sizes.size)], sizes.shape)


class Network:
    """Two hidden layers of ReLUs, from its saved weights, their average and the mean squares."""

    def __init__(self, saved):
        self.weights, self.average, self.squares = np.split(saved.astype(float), 3)

    @staticmethod
    def activations(table, X):
        """What enters each layer, and then the output."""
        values = [np.pad(X, ((0, 0), (0, len(layers(table)[0][0]) - X.shape[1])))]
        for depth, (weights, biases) in enumerate(layers(table)):
            sums = values[-1] @ weights + biases
            values.append(np.maximum(sums, 0) if depth < 2 else sums)
        return values

    def predict(self, x):
        return self.activations(self.average, np.array([x]))[-1].item()

    def gradient(self, X, targets, offsets, row_weights, logistic):
        """Of the weighted sum of half squared errors, or of log losses."""
        *entering, output = self.activations(self.weights, X)
        output = output[:, 0] + offsets
        predicted = 1 / (1 + np.exp(-output)) if logistic else output
        slopes = (row_weights * (predicted - targets))[:, None]
        gradient = np.zeros_like(self.weights)
        for depth in 2, 1, 0:
            of_weights, of_biases = layers(gradient)[depth]
            of_weights[:], of_biases[:] = entering[depth].T @ slopes, slopes.sum(axis=0)
            slopes = slopes @ layers(self.weights)[depth][0].T * (entering[depth] > 0)
        return gradient

    def descend(self, gradient, step):
        """RMSprop with weight decay. The first `step` is 1."""
        size = 0.005 / min(np.sqrt(1 + (step - 1) / 500), 3)
        self.squares += max(1 / step, 1 / 500) * (gradient**2 + 1e-8 - self.squares)
        self.weights -= size * (gradient / np.sqrt(self.squares) + 0.02 * self.weights)
        self.average += max(1 / step, 0.05) * (self.weights - self.average)


def stored(values):
    """A replayed row's numbers, as 16-bit multiples of 1 / 2048."""
    return np.round(np.multiply(values, 2048)).clip(-32767, 32767)


def batch(replay, rows):
    """After so many rows: the newest, and others drawn from the ring of the last ones."""
    drawn = [int(len(replay) * uniform(rows * BATCH + i)) for i in range(NEW_ROWS, BATCH)]
    return replay[(rows - 1 - np.r_[:NEW_ROWS, drawn]) % REPLAY_ROWS] / 2048


def train(networks, replay, rows, logistic):
    """A row has the label, the pools' error or log odds, a weight and the last network's inputs."""
    sample = batch(replay, rows)
    (labels, pools, weights), inputs = sample[:, :3].T, sample[:, 3:]
    tasks = [
        (inputs[:, 6 :: len(networks)], labels, 0),
        (inputs, labels, pools) if logistic else (inputs, pools, 0),
    ]
    for network, task in zip(networks, tasks, strict=False):
        network.descend(network.gradient(*task, weights, logistic), rows // NEW_ROWS)


@dataclass
class Standardiser:
    """A column's slow mean and variance. The direction of its first change counts as up."""

    mean: float = 0.0
    variance: float = 0.0
    rows: float = 0
    sign: float = 0.0
    factor: float = 0.0
    step_factor: float = 0.0

    def update(self, x):
        self.rows += 1
        rate, deviation = max(1 / self.rows, 1e-4), x - self.mean
        self.mean += rate * deviation
        if self.rows > 1:
            self.variance += rate * (deviation**2 - self.variance)
            self.sign = self.sign or np.sign(deviation)

    def refresh(self, mean, variance, step_variance):
        """Given the model's quicker statistics, which it restarts from if a fault swelled it."""
        if variance > 0:
            if self.variance > 1e4 * variance:
                self.mean, self.variance, self.rows = mean, variance, 32
            self.factor = self.sign / np.sqrt(self.variance)
            self.step_factor = self.sign / np.sqrt(step_variance)

    def value(self, x):
        return np.clip((x - self.mean) * self.factor, -8, 8)

    def change(self, step):
        return np.clip(step * self.step_factor, -8, 8)
