"""Curves and interactions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flhstream import Classifier, Regressor
from tests import streams
from tests.streams import mse


def friedman(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 10))
    signal = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, signal + 10 * X[:, 3] + 5 * X[:, 4] + rng.normal(size=n)


@pytest.mark.parametrize("settings", [{}, {"sequential": False}, {"delay": 5}])
def test_friedmans_function_is_learned_nearly_to_its_noise(settings):
    X, y = friedman(12_000)
    assert mse(Regressor(10, nonlinear=True, **settings).run(X, y)[8000:], y[8000:]) < 1.35


def test_exclusive_or():
    X = np.random.default_rng(0).normal(size=(3000, 4))
    y = X[:, 0] * X[:, 1] > 0
    assert np.mean((Classifier(4, nonlinear=True).run(X, y) > 0.5)[1500:] == y[1500:]) > 0.95


def test_a_curve_that_changes_is_followed():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 3))
    y = np.where(np.arange(8000) < 4000, X[:, 0] ** 2, X[:, 1] * X[:, 2]) + 0.3 * rng.normal(
        size=8000
    )
    assert mse(Regressor(3, nonlinear=True).run(X, y)[6000:], y[6000:]) < 1.6 * 0.3**2


@pytest.mark.parametrize("drift", [0, 0.05])
@pytest.mark.parametrize("kind", ["regressor", "classifier"])
def test_a_linear_stream_loses_under_3_percent(kind, drift):
    X, y = streams.stream(kind, 5000, 6, drift=drift)
    losses = [
        mse(streams.make(kind, 6, nonlinear=b).run(X, y)[100:], y[100:]) for b in (False, True)
    ]
    assert losses[1] < 1.03 * losses[0]


def test_units_have_no_effect():
    X, y = friedman(2000)
    scale = np.array([1e-6, -3, 0.1, 1e9, 1, 1, -1, 5, 7, 1e3])
    plain = Regressor(10, nonlinear=True).run(X, y)
    other = Regressor(10, nonlinear=True).run((X + 4) * scale, 3e6 - 1e4 * y)
    assert_allclose((other[1:] - 3e6) / -1e4, plain[1:], atol=1e-4)


def test_the_coefficients_are_those_of_the_linear_model():
    X, y = friedman(2000)
    models = Regressor(10), Regressor(10, nonlinear=True)
    for model in models:
        model.run(X, y)
    assert_array_equal(*(model.coefficients for model in models))
