"""The inequalities of docs/guarantee.md, on sequences that Hypothesis chooses against them."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings, target
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import expit, logit

from flhstream import Classifier, Keyed, Regressor, Tracker, tv
from flhstream._kernels import compiled
from tests import streams
from tests.kernels.saved import parts_of

pytestmark = pytest.mark.filterwarnings("ignore:the label .* was set aside")


def losses(predictions, y, logistic):
    return -np.log(np.abs(1 - y - predictions)) if logistic else (y - predictions) ** 2


def safeguard_bound(n, largest_loss, logistic):
    each = 2 * largest_loss + np.log(3) * (1 if logistic else 2 * largest_loss)
    return (1 + np.log2(1 + n / 32)) * each


def dynamic_bound(n, variation, width, largest_loss, logistic):
    each = 1.5 * np.log(n) + np.log(2) if logistic else (5 + 9 * np.log(n)) * width**2
    rho, beta = (1 + np.log2(n)) * each, 0.25 if logistic else 2
    moving = 5.6 * np.cbrt(beta * rho**2 * n * variation**2)
    return safeguard_bound(n, largest_loss, logistic) + 3 * rho + moving


def assert_within(regret, bound):
    """Hypothesis steers towards a larger share of the bound."""
    share = float(regret / (bound + 1e-100))
    target(max(share, -1.0))
    assert share <= 1 + 1e-9


def spells(width, values, longest):
    """Rows of `width` values: a few spells, each a short pattern that repeats."""
    pattern = arrays(float, st.tuples(st.integers(1, 4), st.just(width)), elements=values)
    spell = st.builds(lambda rows, n: np.resize(rows, (n, width)), pattern, st.integers(2, longest))
    return st.lists(spell, min_size=1, max_size=6).map(np.vstack)


numbers = st.integers(-1000, 1000).map(lambda k: k**3 / 1000)
chances = st.floats(-15, 15).map(expit)


def largest_loss(model):
    return parts_of(model)["safeguard"][0, 6]


@pytest.mark.parametrize("logistic", [False, True])
@settings(max_examples=150)
@given(data=st.data())
def test_the_safeguard_is_near_each_member_whatever_they_predict(logistic, data):
    table = data.draw(spells(4, chances if logistic else numbers, 400))
    members, y = table[:, :3].copy(), table[:, 3].round() if logistic else table[:, 3].copy()
    theirs = losses(members, y[:, None], logistic)
    own = losses(compiled.safeguarded(members, y, logistic), y, logistic)
    leads = np.cumsum(own[:, None] - theirs, axis=0).max(axis=1)
    largest = np.maximum.accumulate(theirs.max(axis=1))
    bounds = safeguard_bound(np.arange(1, len(y) + 1), largest, logistic) + 1e-20
    worst = np.argmax(leads / bounds)
    assert_within(leads[worst], bounds[worst])


@pytest.mark.parametrize("logistic", [False, True])
def test_the_safeguard_is_near_each_member_against_labels_that_are_chosen_row_by_row(logistic):
    members, y = np.tile([0.9, 0.3, 0.1], (1500, 1)), np.zeros(1500)
    for t in range(1500):
        y[t] = compiled.safeguarded(members[: t + 1], y[: t + 1], logistic)[-1] < 0.35
    theirs = losses(members, y[:, None], logistic)
    own = losses(compiled.safeguarded(members, y, logistic), y, logistic)
    bound = safeguard_bound(1500, theirs.max(), logistic)
    assert own.sum() - theirs.sum(axis=0).min() < bound < np.ptp(theirs.sum(axis=0))


@pytest.mark.parametrize("kind", ["tracker", "regressor", "nonlinear regressor"])
@given(spells(3, numbers, 300))
def test_a_model_is_never_much_worse_than_the_last_label(kind, table):
    X, y, model = table[:, :2], table[:, 2], streams.make(kind, 2)
    predictions, is_learned = [], []
    for x, label in zip(X.tolist(), y.tolist(), strict=True):
        before = model._kernel.outlier_counts()[0]
        predictions.append(model.predict(*streams.features(model, x)))
        model.update(*streams.features(model, x), label)
        is_learned.append(model._kernel.outlier_counts()[0] == before)
    predictions, learned = np.array(predictions)[is_learned], y[is_learned]
    regret = np.sum((learned - predictions)[1:] ** 2 - np.diff(learned) ** 2)
    assert largest_loss(model) <= (11 * np.ptp(learned)) ** 2 * (1 + 1e-9)
    assert_within(regret, safeguard_bound(len(y), largest_loss(model), False))


@given(spells(3, numbers, 300))
def test_a_classifier_is_never_much_worse_than_the_last_label(table):
    y, model = 1.0 * (table[:, 2] > 0), Classifier(2)
    own = losses(model.run(table[:, :2], y), y, True)[1:]
    repeats = 1.0 * (np.diff(y) == 0)
    chance = (np.cumsum(repeats) - repeats + 0.5) / np.arange(1, len(y))
    assert largest_loss(model) <= max(16, np.log(2 * len(y)))
    regret = own.sum() - losses(chance, repeats, True).sum()
    assert_within(regret, safeguard_bound(len(y), largest_loss(model), True))


@settings(max_examples=12)
@given(spells(1, st.integers(0, 10).map(float), 40_000), st.floats(0, 30))
def test_a_tracker_has_the_papers_dynamic_regret(table, budget):
    y, model = table[:, 0], Tracker(seasons=None)
    best = tv.denoise(y[1:], budget=budget)
    regret = np.sum((y - model.run(y))[1:] ** 2 - (y[1:] - best.values) ** 2)
    bound = dynamic_bound(len(y), best.variation, np.ptp(y), largest_loss(model), False)
    assert_within(regret, bound)


@settings(max_examples=12)
@given(st.lists(st.tuples(st.floats(-4, 4), st.integers(2, 30_000)), min_size=1, max_size=5))
def test_a_classifier_has_the_papers_dynamic_regret(levels):
    rng, chance = np.random.default_rng(0), expit(np.repeat(*zip(*levels, strict=True)))
    y, model = 1.0 * (rng.random(len(chance)) < chance), Classifier(1, seasons=None)
    own = losses(model.run(rng.standard_cauchy(len(y)), y), y, True)
    variation = np.abs(np.diff(logit(chance))).sum()
    bound = dynamic_bound(len(y), variation, 1, largest_loss(model), True)
    assert_within(np.sum((own - losses(chance, y, True))[1:]), bound)


def test_the_last_label_alone_would_break_the_dynamic_bound():
    y = np.arange(40_000) % 2
    assert np.sum(np.diff(y) ** 2 - 0.25) > dynamic_bound(len(y), 0, 1, 1, False)


@given(arrays(float, 25, elements=st.integers(-9, 9).map(float)), st.floats(0.1, 40))
def test_a_piece_of_the_best_sequence_is_matched_by_two_constants(y, budget):
    """The step of the proof that takes it from constants to sequences."""
    u = tv.denoise(y, budget=budget).values
    edges = [0, *np.flatnonzero(np.abs(np.diff(u)) > 1e-9) + 1, len(y)]
    for i, j in zip(*np.triu_indices(len(edges), 1), strict=True):
        a, b = edges[i], edges[j]
        constants = min(
            sum(
                np.var(y[start:end]) * (end - start) for start, end in pairwise(cuts) if end > start
            )
            for cuts in ((a, cut, b) for cut in edges[i:j])
        )
        allowed = 3.125 * 2 * (b - a) * np.abs(np.diff(u[a:b])).sum() ** 2
        assert constants - np.sum((y - u)[a:b] ** 2) <= allowed + 1e-6


def test_keys_of_a_dozen_rows_are_not_much_worse_than_the_last_label():
    rng, shape = np.random.default_rng(3), (500, 12)
    X = np.cumsum(rng.standard_cauchy((*shape, 5)) * (rng.random((*shape, 5)) < 0.5), axis=1)
    y = rng.normal(50, 10, (500, 1)) + np.cumsum(rng.normal(size=shape), axis=1)
    guesses = Keyed(Regressor(5)).run(np.arange(6000) // 12, X.reshape(-1, 5), y.ravel())
    assert np.mean((guesses.reshape(shape) - y)[:, 1:] ** 2) < 1.25 * np.mean(np.diff(y) ** 2)


def test_the_coefficients_give_the_prediction_during_an_alarm():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(100):
        X, model = rng.standard_t(2, (20, 3)), Regressor(3)
        for x, y in zip(X, np.cumsum(rng.normal(size=20)), strict=True):
            model.update(x, y)
            x, own_weight = x + 0.01, parts_of(model)["safeguard"][0, 0]
            if own_weight < 1 and not any(aside for _, aside in model._kernel.readings(x)):
                alarms += 1
                assert model.predict(x) == pytest.approx(model.intercept + model.coefficients @ x)
    assert alarms > 20


def test_the_reach_lets_a_delayed_tracker_follow_a_trend():
    y = 1000 + 10 * np.arange(300) + np.random.default_rng(0).normal(size=300)
    assert np.abs(Tracker(delay=24).run(y) - y)[130:].mean() < 0.1 * 250
