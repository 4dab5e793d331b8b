"""Weights that balance a rare class raise its recall, and keep the ranking."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from flhstream import Classifier


@pytest.mark.parametrize("has_category", [False, True])
def test_balanced_weights_do_as_well_as_in_logistic_regression(has_category):
    rng, half = np.random.default_rng(2), 20_000
    X, shop = rng.normal(size=(2 * half, 2)), rng.integers(0, 5, 2 * half) * has_category
    y = rng.random(2 * half) < expit(X @ [1.2, -0.6] + 0.3 * shop - 5.5)
    weights = np.where(y, 1 / y.mean(), 1.0)
    if has_category:
        model, found = Classifier(), np.empty(len(y))
        for t, (a, b) in enumerate(X.tolist()):
            record = {"a": a, "b": b, "shop": "vwxyz"[shop[t]]}
            found[t] = model.predict_proba(record).get(True, 0.5)
            model.update(record, bool(y[t]), weights[t])
    else:
        found = Classifier(2).run(X, y, weights)
    columns = np.c_[X, np.eye(5)[shop]]
    peer = LogisticRegression().fit(columns[:half], y[:half], weights[:half])
    expected, found, y = peer.predict_proba(columns[half:])[:, 1], found[half:], y[half:]
    assert roc_auc_score(y, found) > roc_auc_score(y, expected) - 0.05
    assert np.mean(found[y] > 0.5) > np.mean(expected[y] > 0.5) - 0.15
