"""The general FLH against the plain reference, and against what the theory says."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from flhstream import FLH, experts, losses, paper
from tests.reference import published as reference

covers = pytest.mark.parametrize("cover", ["full", "aflh"])


def problem(name, dim, n=120, seed=0):
    """A loss, its reference form, and a stream whose best point flips half way."""
    rng = np.random.default_rng(seed)
    V = rng.uniform(-1, 1, (n, dim)) @ (np.eye(dim) + 0.7) / (1 + 0.7 * dim)
    best = np.outer(np.repeat([1, -1], n // 2), rng.uniform(1, 3, dim) * (-1) ** np.arange(dim))
    scores = (V * best).sum(axis=1) + 0.1 * rng.normal(size=n)
    if name == "distance":
        return losses.Distance(5, dim), reference.distance, V, best + V
    if name == "logistic":
        return losses.Logistic(dim, 4), reference.logistic, V, 1.0 * (scores > 0)
    if name == "ridge":
        ridge = reference.with_ridge(reference.squared, 0.5)
        return losses.Squared(dim, 4, 30, l2=0.5), ridge, V, scores
    return losses.Squared(dim, 4, 30), reference.squared, V, scores


def assert_agrees(model, played, name, V, Y):
    if name == "distance":
        assert_allclose(model.run(Y), played, rtol=0, atol=1e-9)
    else:
        scores = (played * V).sum(axis=1)
        expected = expit(scores) if name == "logistic" else scores
        assert_allclose(model.run(V, Y), expected, rtol=0, atol=1e-9)


@covers
@pytest.mark.parametrize("dim", [1, 3])
def test_ftl_is_one_flh_for_each_coordinate(cover, dim):
    loss, plain, V, Y = problem("distance", dim, n=400)
    columns = [reference.flh(reference.FTL(), plain, 0.7, cover, 1, V, y[:, None]) for y in Y.T]
    assert_agrees(FLH(experts.FTL(), loss, 0.7, cover), np.hstack(columns), "distance", V, Y)


@covers
@pytest.mark.parametrize("name", ["distance", "ridge", "logistic"])
def test_ogd(cover, name):
    loss, plain, V, Y = problem(name, 3)
    played = reference.flh(reference.OGD(1.5, 0.5), plain, 0.7, cover, 3, V, Y)
    assert_agrees(FLH(experts.OGD(1.5, 0.5), loss, 0.7, cover), played, name, V, Y)


@covers
@pytest.mark.parametrize("name", ["distance", "squared", "logistic"])
@pytest.mark.parametrize("dim", [1, 2, 7])
def test_ons_with_its_projection_active(cover, name, dim):
    loss, plain, V, Y = problem(name, dim, n=60)
    learner = reference.ONS(0.4, 0.8)
    played = reference.flh(learner, plain, 0.7, cover, dim, V, Y)
    assert learner.projections > 50
    assert_agrees(FLH(experts.ONS(0.4, 0.8), loss, 0.7, cover), played, name, V, Y)


@covers
@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 11])
def test_newton_is_ridge_regression(cover, dim):
    loss, plain, V, Y = problem("squared", dim)
    played = reference.flh(reference.Ridge(2.0), plain, 0.7, cover, dim, V, Y)
    assert_agrees(FLH(experts.Newton(2.0), loss, 0.7, cover), played, "squared", V, Y)


@covers
@pytest.mark.parametrize("name", ["distance", "squared"])
def test_own_loss(cover, name):
    _, plain, V, Y = problem(name, 2, n=40)

    def function(point, x, y):
        values, gradients = plain(point[None], x, y)
        return values[0] - 1000, gradients[0]

    loss = losses.Custom(function, 2, 50, 50, features=name == "squared")
    played = reference.flh(reference.ONS(0.4, 0.8), plain, 0.7, cover, 2, V, Y)
    assert_agrees(FLH(experts.ONS(0.4, 0.8), loss, 0.7, cover), played, name, V, Y)


@covers
@given(st.lists(st.floats(-1, 1), min_size=1, max_size=60), st.floats(0.01, 20))
def test_ftl_on_any_labels(cover, labels, rate):
    Y = np.array(labels)[:, None]
    played = reference.flh(reference.FTL(), reference.distance, rate, cover, 1, Y, Y)
    assert_agrees(FLH(experts.FTL(), losses.Distance(1), rate, cover), played, "distance", Y, Y)


@pytest.mark.parametrize("kind", ["random", "opposite", "blocks"])
def test_interval_inequality(kind):
    """On every [r, s], the loss exceeds that of expert r by at most ln(s) / ζ."""
    model, rng, n = paper.flh_ftl(1), np.random.default_rng(0), 400
    y, predicted = np.empty(n), np.empty(n)
    for t in range(n):
        predicted[t] = model.predict()
        opposite, block = (-1 if predicted[t] > 0 else 1), (-1) ** int(np.log2(t + 1))
        y[t] = {"random": rng.uniform(-1, 1), "opposite": opposite, "blocks": block}[kind]
        model.update(y[t])
    for r in range(n):
        expert = np.append(0, np.cumsum(y[r:-1]) / np.arange(1, n - r))
        excess = np.cumsum((predicted[r:] - y[r:]) ** 2 - (expert - y[r:]) ** 2)
        assert np.all(excess <= 8 * np.log(np.arange(r + 1, n + 1)) + 1e-9)


def test_aflh_live_set_and_covering():
    model = paper.flh_ftl(1, cover="aflh")
    for now in range(1, 1100):
        starts = np.array([expert.start for expert in model.experts])
        rounds = np.arange(1, now + 1)
        assert starts.tolist() == rounds[reference.is_live(rounds, now)].tolist()
        assert len(starts) <= 3 * now.bit_length()
        assert np.all(starts[np.searchsorted(starts, rounds)] <= (rounds + now) / 2)
        model.update(0.5)


def test_aflh_size_after_a_million_rows():
    model = paper.flh_ftl(1, cover="aflh")
    model.run(np.zeros(10**6 - 1))
    assert len(model.experts) == reference.is_live(np.arange(1, 10**6 + 1), 10**6).sum() == 41


@covers
def test_weights_survive_an_extreme_learning_rate(cover):
    model = FLH(experts.FTL(), losses.Distance(1e6), 1e50, cover)
    predictions = model.run(np.repeat([1e6, -1e6, 1e6], 300))
    weights = np.array([expert.weight for expert in model.experts])
    assert np.all(weights > 0)
    assert weights.sum() == pytest.approx(1)
    assert predictions[-1] == pytest.approx(1e6, rel=0.01)
