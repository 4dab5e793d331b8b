"""FLH-FTL and the safeguard, as docs/guarantee.md describes them."""

import numpy as np
from scipy.special import softmax


def survives(start, row, cover):
    """The expert that starts at a row replaces the one whose start has the same lowest set bit."""
    return cover == "full" or start & -start != row & -row


def loss(predictions, y, logistic):
    return -np.log(np.abs(1 - y - predictions)) if logistic else (y - predictions) ** 2


class LeadingHistory:
    def __init__(self, logistic, cover):
        self.logistic, self.cover, self.temperature = logistic, cover, 1.0 * logistic
        self.labels, self.row_weights = [], []
        self.starts, self.weights = [1], np.ones(1)

    def means(self):
        def mean(labels, weights):
            if self.logistic:
                return (np.dot(labels, weights) + 0.5) / (sum(weights) + 1)
            return np.average(labels, weights=weights) if labels else (self.labels or [0])[-1]

        return np.array(
            [mean(self.labels[t - 1 :], self.row_weights[t - 1 :]) for t in self.starts]
        )

    def predict(self):
        return self.weights @ self.means()

    def learn(self, y, weight):
        if self.labels and not self.logistic:
            needed = 2 * weight * np.max((y - np.array(self.labels)) ** 2)
            self.temperature = self.temperature or needed
            while self.temperature < needed:
                self.temperature, self.weights = 2 * self.temperature, np.sqrt(self.weights)
        if self.temperature:
            self.weights *= np.exp(
                -weight * loss(self.means(), y, self.logistic) / self.temperature
            )
        self.labels.append(y)
        self.row_weights.append(weight)
        row = len(self.labels) + 1
        live = [survives(start, row, self.cover) for start in self.starts]
        self.starts = [*np.compress(live, self.starts), row]
        self.weights = np.append(self.weights[live] / self.weights[live].sum() * (row - 1), 1) / row


class Safeguard:
    def __init__(self, logistic):
        self.logistic, self.leads = logistic, np.zeros(3)
        self.largest_loss = self.alarm_rows = self.resets = 0

    @property
    def is_alarmed(self):
        return self.leads.max() > self.largest_loss

    def mix(self, members):
        if not self.is_alarmed:
            return members[0]
        return softmax(self.leads / (1 if self.logistic else 2 * self.largest_loss)) @ members

    def learn(self, members, y, weight=1):
        losses = weight * loss(members, y, self.logistic)
        self.leads += weight * loss(self.mix(members), y, self.logistic) - losses
        self.largest_loss = max(self.largest_loss, *losses)
        if self.is_alarmed and self.alarm_rows == 32 * 2**self.resets:
            self.leads, self.alarm_rows, self.resets = np.zeros(3), 0, self.resets + 1
        self.alarm_rows += self.is_alarmed
