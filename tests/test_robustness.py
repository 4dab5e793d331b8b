"""No start, scale or far value leaves a model stuck, and real large values are learned."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from flhstream import Classifier, Regressor, Tracker
from tests import streams
from tests.streams import mse

SLOPES = np.array([2, -0.5, 3])
seeds = st.integers(0, 2**32 - 1)


def least_squares(X, y, rows):
    centre, spread = X.mean(axis=0), X.std(axis=0)
    fit = np.linalg.lstsq(np.c_[np.ones(len(y)), (X - centre) / spread], y)[0]
    return fit[0] + (rows - centre) / spread @ fit[1:]


def log_loss(probabilities, y):
    return -np.log(np.where(y, probabilities, 1 - probabilities)).mean()


def plant(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal([20, 50, 5], [5, 10, 1], (n, 3))
    return rng, X, 100 + X @ SLOPES + rng.normal(size=n)


@st.composite
def awkward_starts(draw):
    """Standard features, of which one barely moves at first, and the same in arbitrary units."""
    rng = np.random.default_rng(draw(seeds))
    idle, start = draw(st.sampled_from([2, 3, 5, 40, 700])), draw(st.sampled_from([0, 0, 300]))
    X = rng.normal(size=(start + idle + 1500, 3))
    X[start : start + idle, draw(st.integers(0, 2))] *= 10.0 ** -draw(st.integers(1, 15))
    units = 10.0 ** np.array(draw(st.lists(st.integers(-9, 9), min_size=3, max_size=3)))
    return rng, X @ [2, 1, 0], (X + 0.3) * units


@given(awkward_starts())
def test_a_regressor_ends_near_least_squares_and_is_never_absurd(start):
    rng, signal, X = start
    y = signal + rng.normal(size=len(X))
    predictions, end = Regressor(3).run(X, y), slice(-1000, None)
    assert mse(predictions[end], y[end]) < 1.15 * mse(least_squares(X, y, X[end]), y[end])
    assert np.abs(predictions).max() < 10 * np.abs(y).max()


@given(awkward_starts())
def test_a_classifier_ends_near_logistic_regression(start):
    rng, signal, X = start
    y, end = rng.random(len(X)) < expit(signal), slice(-1000, None)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    batch = LogisticRegression().fit(Z, y).predict_proba(Z[end])[:, 1]
    assert log_loss(Classifier(3).run(X, y)[end], y[end]) < 1.08 * log_loss(batch, y[end])


@settings(max_examples=40)
@given(seeds, st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=6))
def test_any_first_labels_are_outlived(seed, first):
    _, X, y = plant(1500, seed)
    spoilt = np.append(first, y[len(first) :])
    assert mse(Regressor(3).run(X, spoilt)[700:], y[700:]) < 1.3
    assert mse(Tracker().run(spoilt)[700:], y[700:]) < 1.15 * y.var()


@pytest.mark.parametrize("first", [0, 1, 3, 20])
@pytest.mark.parametrize("code", [9999, -200, -999, 1e19])
@pytest.mark.parametrize("where", ["feature", "label", "both"])
def test_a_code_for_missing_leaves_the_coefficients_alone(where, code, first):
    rng, X, y = plant(3000, first)
    bad = (rng.random(3000) < 0.02) | (np.arange(3000) == first)
    if where != "label":
        X[bad, first % 3] = code
    if where != "feature":
        y[bad] = code
    model = Regressor(3)
    errors = (model.run(X, y) - y)[500:][~bad[500:]]
    assert mse(errors, 0) < 1.3
    assert_allclose(model.coefficients, SLOPES, rtol=0.07)
    assert model.n_outliers == pytest.approx(bad.sum() * (1 + (where == "both")), rel=0.15)


def test_a_code_that_is_not_far_out_is_known_by_its_repeats():
    rng, X, y = plant(3000)
    bad = rng.random(3000) < 0.05
    X[bad, 0] = -15
    assert mse((Regressor(3).run(X, y) - y)[1000:][~bad[1000:]], 0) < 1.2


def test_a_code_does_not_harm_a_classifier():
    rng, X, y = plant(3000)
    y, bad = rng.random(3000) < expit((y - 130) / 5), rng.random(3000) < 0.02
    clean = Classifier(3).run(X, y)
    X[bad | (np.arange(3000) == 2), 0] = 9999
    rows = ~bad & (np.arange(3000) > 500)
    assert log_loss(Classifier(3).run(X, y)[rows], y[rows]) < 1.03 * log_loss(clean[rows], y[rows])


def test_spikes_in_the_label_count_towards_the_mean_and_leave_the_slopes_alone():
    rng, X, y = plant(20_000)
    y += (rng.random(20_000) < 0.02) * rng.uniform(500, 9000, 20_000)
    model = Regressor(3)
    assert model.run(X, y)[2000:].sum() == pytest.approx(y[2000:].sum(), rel=0.1)
    assert_allclose(model.coefficients, SLOPES, rtol=0.07)


@pytest.mark.parametrize("every", [10, 50, 300])
class TestLargeValuesThatRecur:
    def events(self, every):
        rng, n = np.random.default_rng(every), max(3000, 30 * every)
        event = rng.random(n) < 1 / every
        return rng, n, event, event & (np.arange(n) > n / 2)

    def test_a_large_feature_is_learned(self, every):
        rng, n, event, late = self.events(every)
        x = np.where(event, rng.uniform(500, 1000, n), rng.random(n))
        y, model = 10 + 2 * x + rng.normal(size=n), Regressor(1)
        assert np.abs(model.run(x, y) - y)[late].mean() < 15
        assert model.predict([800]) == pytest.approx(model.intercept + 800 * model.coefficients[0])

    def test_a_large_amount_means_fraud(self, every):
        rng, n, event, late = self.events(every)
        amount = np.where(event, rng.uniform(5000, 9000, n), rng.uniform(5, 60, n))
        assert np.array_equal((Classifier(1).run(amount, event) > 0.5)[n // 2 :], late[n // 2 :])

    @pytest.mark.parametrize("noise", [0, 1])
    def test_a_flag_announces_a_large_label(self, every, noise):
        rng, n, event, late = self.events(every)
        y = np.where(event, 1100 + noise * rng.normal(size=n), 100 + rng.normal(size=n))
        assert np.abs(Regressor(1).run(event, y) - y)[late].mean() < 30


def test_a_label_of_0_is_no_code():
    y = np.random.default_rng(0).normal(100, 2, 5000)
    y[50::13] = 0
    model = Tracker()
    assert model.run(y)[1000:].sum() == pytest.approx(y[1000:].sum(), rel=0.02)
    assert model.n_outliers == 0


SKEWED = {
    "sales on 10% of days": lambda rng, n: (rng.random(n) < 0.1) * rng.poisson(5, n),
    "one sale on 2% of days": lambda rng, n: rng.random(n) < 0.02,
    "claims": lambda rng, n: (rng.random(n) < 0.05) * rng.lognormal(3, 1.2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, n),
    "losses": lambda rng, n: -rng.gamma(0.1, 1, n),
}


@pytest.mark.parametrize("draw", SKEWED.values(), ids=SKEWED)
@pytest.mark.parametrize("kind", ["regressor", "tracker"])
def test_predictions_of_skewed_labels_add_up_to_their_total(kind, draw):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(20_000, 3)), 1.0 * draw(rng, 20_000)
    predictions = streams.run(streams.make(kind), X, y)
    assert predictions[500:].sum() == pytest.approx(y[500:].sum(), rel=0.06)


@pytest.mark.parametrize("noise", [3, 0.3, 1e-3])
@pytest.mark.parametrize("rows_each", [5, 10, 25])
@pytest.mark.parametrize("d", [1, 3, 10])
def test_a_short_stream_is_learned_nearly_as_by_least_squares(d, rows_each, noise):
    n, losses = d * rows_each, []
    for seed in range(40):
        X, y = streams.linear(n + 50, d, noise, seed)
        model = Regressor(d)
        model.run(X[:n], y[:n])
        guesses = model.run(X[n:], [None] * 50), least_squares(X[:n], y[:n], X[n:])
        losses.append([mse(guess, y[n:]) for guess in guesses])
    ours, batch = np.median(losses, axis=0)
    assert ours < 1.5 * batch


class TestNotSequential:
    def test_a_test_set_is_not_tied_to_the_last_label(self):
        rng, X, y = plant(4500)
        y += np.convolve(rng.normal(size=4599), np.ones(100), "valid")
        losses = []
        for cut in range(2000, 4000, 100):
            models = Regressor(3, sequential=False), Regressor(3)
            guesses = [least_squares(X[:cut], y[:cut], X[cut : cut + 500])]
            for model in models:
                model.run(X[:cut], y[:cut])
                guesses.append(model.run(X[cut : cut + 500], [None] * 500))
            losses.append([mse(guess, y[cut : cut + 500]) for guess in guesses])
        batch, unordered, sequential = np.mean(losses, axis=0)
        assert unordered < 1.1 * batch < 0.8 * sequential

    @pytest.mark.parametrize("kind", ["regressor", "classifier"])
    def test_rows_that_are_taught_several_times_do_no_harm(self, kind):
        X, y = streams.stream(kind, 3000)
        times = 1 + np.random.default_rng(0).poisson(2, 3000)
        rows, first = np.repeat(np.arange(3000), times), np.cumsum(times) - times
        once = streams.make(kind, sequential=False).run(X, y)
        again = streams.make(kind, sequential=False).run(X[rows], y[rows])[first]
        assert mse(again[100:], y[100:]) < 1.03 * mse(once[100:], y[100:])

    def test_drift_is_still_followed(self):
        rng = np.random.default_rng(0)
        slopes = np.repeat(rng.normal(size=(5, 4)), 1000, axis=0)
        X = rng.normal(size=slopes.shape)
        y = (X * slopes).sum(axis=1) + 0.3 * rng.normal(size=5000)
        errors = (Regressor(4, sequential=False).run(X, y) - y).reshape(5, -1)
        assert mse(errors[:, 60:], 0) < 1.2 * 0.3**2

    def test_the_setting_is_a_bool(self):
        with pytest.raises(ValueError, match="sequential must be True or False"):
            Regressor(1, sequential="no")


@pytest.mark.parametrize(("idle", "seed"), [(3, 7), (40, 86)])
def test_a_classifier_drops_a_slope_that_it_learned_while_a_feature_barely_moved(idle, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(idle + 1500, 3))
    X[:idle, 0] *= 10.0 ** -(1 + seed % 15)
    chances = expit(X @ [2, 1, 0])
    y = rng.random(len(X)) < chances
    found, rows = Classifier(3).run(X + 0.3, y), slice(300, 600)
    assert log_loss(found[rows], y[rows]) < 1.12 * log_loss(chances[rows], y[rows])
