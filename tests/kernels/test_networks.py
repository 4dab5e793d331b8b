"""The networks against the plain reference.

Training amplifies rounding, so each step starts from the kernel's own state.
"""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flhstream import Regressor
from tests import streams
from tests.kernels.saved import parts_of, with_parts
from tests.reference import networks as reference

NAMES = "label network", "error network"


def test_the_first_weights():
    parts = parts_of(Regressor(3, nonlinear=True))
    for name in NAMES:
        network = reference.Network(parts[name])
        expected = reference.first_weights(len(network.weights))
        assert_allclose([network.weights, network.average], [expected, expected], atol=1e-7)


@pytest.mark.parametrize("sequential", [True, False])
@pytest.mark.parametrize(("kind", "d"), [("regressor", 3), ("regressor", 37), ("classifier", 2)])
def test_training_steps(kind, d, sequential):
    """The first two, one before the replay is full, one after, and one at the least step size."""
    X, y = streams.stream(kind, 820, d)
    weights = np.random.default_rng(0).uniform(0.5, 2, 820)
    model = streams.make(kind, d, nonlinear=True, sequential=sequential)
    for start, end, skipped in (0, 4, 0), (4, 8, 0), (8, 100, 0), (100, 800, 0), (800, 820, 76_800):
        model.run(X[start : end - 1], y[start : end - 1], weights[start : end - 1])
        before = parts_of(model)
        before["replay rows"] += skipped
        model = with_parts(streams.make(kind, d, nonlinear=True, sequential=sequential), before)
        model.update(X[end - 1], y[end - 1], weights[end - 1])
        after = parts_of(model)
        networks = [reference.Network(before[name]) for name in NAMES[: 1 + sequential]]
        reference.train(networks, after["replay"], end + skipped, kind == "classifier")
        for name, expected in zip(NAMES, networks, strict=False):
            found = reference.Network(after[name])
            assert_allclose(found.weights, expected.weights, atol=2e-5)
            assert_allclose(found.average, expected.average, atol=2e-5)
            assert_allclose(found.squares, expected.squares, rtol=1e-3, atol=1e-8)


def test_the_standardisers_also_after_a_fault():
    X, y = streams.linear(400, 2)
    X = X * [1, -50] + [0, 1000]
    X[:20, 0] *= 1e4
    model = Regressor(2, nonlinear=True)
    expected = [reference.Standardiser() for _ in range(3)]
    for t in range(400):
        label_scale = parts_of(model)["label scale"]
        values = [value for value, _ in model._kernel.readings(X[t])]
        model.update(X[t], y[t])
        parts = parts_of(model)
        scales = np.r_[label_scale, parts["feature scales"]]
        for own, value, scale in zip(expected, [y[t], *values], scales, strict=True):
            own.update(value)
            if (t + 1) % 4 == 0:
                own.refresh(*scale[1:4])
        assert_allclose(parts["standardisers"], [astuple(own) for own in expected], atol=1e-12)
    assert expected[1].variance < 1e4
