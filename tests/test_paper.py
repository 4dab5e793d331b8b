"""The presets' constants, worked by hand, and their bounds."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flhstream
from flhstream import FLH, experts, losses, paper
from tests import streams
from tests.reference import published as reference


def quadratic(point, x, y):
    return (point @ x - y) ** 2, 2 * (point @ x - y) * x


def assert_same_model(preset, by_hand):
    X, y = streams.bounded_stream(preset, 200)
    X = X if X.shape[1] != 2 else np.tile(X, 2) / 2
    expected = streams.run(by_hand, X, y)
    assert np.ptp(expected) > 0
    assert_allclose(streams.run(preset, X, y), expected, rtol=1e-10)


def test_ftl_constants():
    assert_same_model(paper.flh_ftl(2), FLH(experts.FTL(), losses.Distance(2), 1 / 32))


def test_ons_constants_for_the_squared_loss():
    # d = 1, R = 2, B = 1, |y| <= 1: a = 6, G = 12, B + G = 13, a+ = 54, G+ = 108, and Δ = 26.
    loss, alpha = losses.Squared(1, 2, 1), 2 / 54**2
    by_hand = FLH(experts.ONS(13, min(1 / (4 * 108 * 26), alpha)), loss, alpha)
    assert_same_model(paper.flh_ons(loss, 1), by_hand)


def test_ons_constants_for_the_logistic_loss():
    loss, radius = losses.Logistic(1, 1), 1 + 1 / (1 + math.exp(-1))
    steepest = 1 / (1 + math.exp(-radius))
    alpha = steepest * (1 - steepest) / steepest**2
    by_hand = FLH(experts.ONS(radius, min(1 / (8 * steepest * radius), alpha)), loss, alpha)
    assert_same_model(paper.flh_ons(loss, 1), by_hand)


def test_ogd_constants():
    # d = 1, B = 1, |y| <= 1: G = 4, B + G = 5, G+ = 12, and H = 2.
    loss = losses.Distance(1)
    assert_same_model(paper.flh_ogd(loss, 1), FLH(experts.OGD(5, 2), loss, 2 / 144))


def test_own_loss_constants():
    own = losses.Custom(quadratic, 1, lipschitz=12, outer_lipschitz=108, exp_concavity=2 / 54**2)
    assert_same_model(paper.flh_ons(own, 1), paper.flh_ons(losses.Squared(1, 2, 1), 1))


@pytest.mark.parametrize("loss", [reference.squared, reference.logistic, reference.distance])
def test_reference_gradients_are_numerically_right(loss):
    point, v, steps = np.array([[0.3, -0.2]]), np.array([0.5, 0.9]), 1e-6 * np.eye(2)
    numerical = (loss(point + steps, v, 1.0)[0] - loss(point - steps, v, 1.0)[0]) / 2e-6
    assert_allclose(loss(point, v, 1.0)[1][0], numerical, rtol=1e-7)


@pytest.mark.parametrize(
    ("x", "y", "weight", "named"),
    [
        ([3, 4], 0, 1, "feature_bound is 2"),
        ([0, 1], 1.5, 1, r"label_bound\) is 1"),
        ([0, 1], 0, 2, "bound on weights"),
        ([0, None], 0, 1, "missing features"),
    ],
)
def test_input_outside_a_bound_is_refused(x, y, weight, named):
    model = paper.flh_ons(losses.Squared(2, 2, 1), 1)
    before = model.to_bytes()
    with pytest.raises(ValueError, match=named):
        model.update(x, y, weight)
    with pytest.raises(ValueError, match=f"in row 1.*{named}"):
        model.run([[0, 1], x], [0, y], [1, weight])
    assert model.to_bytes() == before


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: paper.flh_ftl(0), "bound must be above"),
        (lambda: paper.flh_ftl(1, dim=0), "dim must be at least 1"),
        (lambda: paper.flh_ftl(1, cover="all"), "cover must be one of"),
        (lambda: paper.flh_ogd(losses.Squared(2, 1, 1), 1), "strongly convex"),
        (lambda: paper.flh_ons(losses.Logistic(9, 99), 9), "too small to represent"),
        (lambda: paper.flh_ons(losses.Custom(quadratic, 1, 1, 1), 1), "exp_concavity"),
        (lambda: paper.flh_ons("squared", 1), "loss must be one of"),
        (lambda: paper.flh_ons(losses.Squared(10**6, 1, 1), 1), "limit of 512"),
        (lambda: FLH(experts.FTL(), losses.Squared(1, 1, 1), 1), "need the loss Distance"),
        (lambda: FLH(experts.FTL(), losses.Distance(1), math.nan), "learning_rate"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("result", "message"),
    [((math.nan, [0]), "finite value"), ((0, [1, 2]), "of 1 numbers"), ((0, [999]), "outer_lip")],
)
def test_a_bad_answer_from_the_loss_undoes_the_whole_batch(result, message):
    def function(point, x, y):
        return result if y == 9 else quadratic(point, x, y)

    model = paper.flh_ons(losses.Custom(function, 1, 12, 108, exp_concavity=0.1), 1)
    before = model.to_bytes()
    with pytest.raises(ValueError, match=message):
        model.run([[1], [1], [1]], [1, 1, 9])
    assert model.to_bytes() == before


def test_own_loss_is_passed_again_to_open_the_bytes():
    loss = losses.Custom(quadratic, 1, 12, 108, exp_concavity=0.1)
    model = paper.flh_ons(loss, 1, cover="aflh")
    X, y = streams.bounded_stream(model, 40)
    model.run(X, y)
    with pytest.raises(ValueError, match="hold no code"):
        flhstream.from_bytes(model.to_bytes())
    copies = flhstream.from_bytes(model.to_bytes(), loss=loss), pickle.loads(pickle.dumps(model))
    expected = model.run(X, y)
    for other in copies:
        assert_array_equal(other.run(X, y), expected)


def test_forecast_and_coefficients():
    model = paper.flh_ftl(1, dim=2)
    model.update([1, -1])
    assert_allclose(model.coefficients, [0.5, -0.5])
    assert_allclose(model.forecast(2), [[0.5, -0.5]] * 2)
