"""Accuracy and features of Regressor, Classifier and Tracker."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import flhstream
from benchmarks import signals
from flhstream import Classifier, Regressor, Tracker
from tests import streams
from tests.streams import mse

every_kind = pytest.mark.parametrize("kind", streams.KINDS)


def test_stationary_stream_is_within_3_percent_of_least_squares():
    X, y = streams.linear(20_000, 10)
    Z = np.c_[X, np.ones(len(y))]
    gram = np.cumsum(Z[:, :, None] * Z[:, None, :], axis=0) + 1e-3 * np.eye(11)
    fits = np.linalg.solve(gram, np.cumsum(Z * y[:, None], axis=0)[:, :, None])[:, :, 0]
    best = (fits[99:-1] * Z[100:]).sum(axis=1)
    assert mse(Regressor(10).run(X, y)[100:], y[100:]) < 1.03 * mse(best, y[100:])


@pytest.mark.parametrize(("d", "noise"), [(5, 0.3), (10, 0.1), (10, 1.0), (20, 0.3)])
def test_recovers_within_5d_rows_of_a_sudden_change(d, noise):
    rng = np.random.default_rng(0)
    slopes = np.repeat(rng.normal(size=(41, d)), 777, axis=0)
    X = rng.normal(size=slopes.shape)
    y = (X * slopes).sum(axis=1) + noise * rng.normal(size=len(X))
    squared = ((Regressor(d).run(X, y) - y) ** 2).reshape(41, -1)
    assert squared[1:, 5 * d : 6 * d].mean() < 2 * noise**2


def test_blocks():
    signal = signals.blocks(65_536)
    y = signal + 0.35 * np.random.default_rng(0).normal(size=len(signal))
    best = min(mse(streams.exponential_mean(y, a), signal) for a in np.geomspace(0.01, 0.5, 15))
    assert mse(Tracker().run(y), signal) < 0.25 * best


@every_kind
def test_a_change_of_units_changes_only_the_units(kind):
    X, y = streams.stream(kind, 3000, 4, drift=0.03)
    if X.size:
        X[:, 1], X[:, 2], X[:900, 3] = X[:, 1] > 1, np.round(3 * X[:, 2]), 0
    scale, shift = np.array([1e-6, -3, 0.1, 1e9])[: X.shape[1]], np.array([0, 7, -1e3, 1e11])
    a, b = (1, 0) if kind == "classifier" else (-1e4, 3e6)
    plain = streams.run(streams.make(kind, 4), X, y)
    other = streams.run(streams.make(kind, 4), X * scale + shift[: len(scale)], a * y + b)
    assert_allclose((other[1:] - b) / a, plain[1:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("coverage", [0.5, 0.9])
@pytest.mark.parametrize("kind", ["regressor", "tracker"])
def test_intervals_follow_a_change_in_the_noise(kind, coverage):
    X, y = streams.stream(kind, 6000)
    y += np.random.default_rng(1).standard_t(3, len(y)) * np.repeat([0.1, 30, 1], 2000)
    model, ends = streams.make(kind, coverage=coverage), []
    for x, label in zip(X, y, strict=True):
        ends.append(model.predict_interval(*streams.features(model, x)))
        model.update(*streams.features(model, x), label)
    lower, upper = np.transpose(ends)
    assert np.all((lower < upper)[3:] & np.isfinite(upper - lower)[3:])
    held = ((lower <= y) & (y <= upper)).reshape(3, -1).mean(axis=1)
    assert_allclose(held, coverage, atol=0.02)


def test_the_interval_of_a_constant_is_not_empty():
    model = Tracker()
    model.run(np.full(20_000, 7.0))
    lower, upper = model.predict_interval()
    assert 6.999 < lower < 7 < upper < 7.001


@every_kind
def test_the_unit_of_the_weights_has_no_effect(kind):
    X, y = streams.stream(kind, 500)
    weights = np.random.default_rng(0).uniform(0.01, 3, 500)
    plain = streams.run(streams.make(kind), X, y, weight=weights)
    assert_allclose(streams.run(streams.make(kind), X, y, weight=1e6 * weights), plain, atol=1e-9)


def test_weights_give_the_weighted_mean():
    heavy = np.random.default_rng(0).random(20_000) < 0.5
    predictions = Regressor(0).run(np.empty((20_000, 0)), heavy, weight=np.where(heavy, 3, 1))
    assert predictions[5000:].mean() == pytest.approx(0.75, abs=0.02)


@every_kind
def test_light_rows_of_junk_do_little_harm(kind):
    X, y = streams.stream(kind, 3000)
    junk = np.arange(3000) % 4 == 1
    spoilt = np.where(junk, 1 - y if kind == "classifier" else 20, y)
    light = streams.run(streams.make(kind), X, spoilt, weight=np.where(junk, 1e-6, 1))
    clean = streams.run(streams.make(kind), X[~junk], y[~junk])
    assert mse(light[~junk][500:], y[~junk][500:]) < 1.2 * mse(clean[500:], y[~junk][500:])


def test_coefficients_are_in_the_users_units():
    X, _ = streams.linear(3000, 2)
    X = X * [1e-3, 50] + [4, 1e6]
    y = X @ [2000, -0.01] + 5 + 0.05 * np.random.default_rng(1).normal(size=3000)
    model = Regressor(2)
    model.run(X, y)
    assert_allclose(model.coefficients, [2000, -0.01], rtol=0.02)
    assert model.intercept + model.coefficients @ X[0] == pytest.approx(model.predict(X[0]))


def test_classifier_learns_the_log_odds():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 2))
    truth = expit(X @ [1.5, -0.5] + 1)
    model = Classifier(2)
    assert mse(model.run(X, rng.random(20_000) < truth)[1000:], truth[1000:]) < 1e-3
    assert_allclose([*model.coefficients, model.intercept], [1.5, -0.5, 1], atol=0.15)


@pytest.mark.parametrize("label", [2, -1, 0.5])
def test_a_class_is_0_or_1(label):
    with pytest.raises(ValueError, match="must be 0 or 1"):
        Classifier(1).update([0], label)


def test_experts_and_memory_show_a_change():
    y = np.repeat([0, 5], [3000, 40]) + np.random.default_rng(0).normal(size=3040)
    model = Tracker()
    model.run(y[:3000])
    assert model.effective_memory > 500
    model.run(y[3000:])
    starts, weights = np.transpose(model.experts)
    assert len(starts) == (3041).bit_length()
    assert weights.sum() == pytest.approx(1)
    assert weights[starts > 2990].sum() > 0.8
    assert model.effective_memory == pytest.approx(weights @ (3041 - starts))


@pytest.mark.parametrize("slope", [0.02, -3.0])
def test_forecast_carries_a_noisy_trend_on(slope):
    model = Tracker()
    model.run(slope * np.arange(3000) + 0.5 * np.random.default_rng(0).normal(size=3000))
    before, forecast = model.to_bytes(), model.forecast(50)
    assert forecast[0] == model.predict()
    assert_allclose(forecast, slope * np.arange(3000, 3050), atol=0.3 + 5 * abs(slope))
    assert model.to_bytes() == before


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_vector_tracker_is_independent_trackers(threads):
    Y = np.cumsum(np.random.default_rng(0).normal(size=(400, 3)), axis=0)
    Y[::7, 1] = np.nan
    model, singles = Tracker(3), [Tracker() for _ in range(3)]
    expected = [single.run(y) for single, y in zip(singles, Y.T, strict=True)]
    assert_array_equal(model.run(Y, threads=threads).T, expected)
    assert_array_equal(model.forecast(4).T, [single.forecast(4) for single in singles])
    assert_array_equal(
        np.transpose(model.predict_interval()), [s.predict_interval() for s in singles]
    )


def test_wide_one_hot_input_is_learned():
    rng = np.random.default_rng(0)
    columns = rng.integers(0, 100, (8000, 3)) + np.array([0, 100, 200])
    X = np.zeros((8000, 300))
    np.put_along_axis(X, columns, 1, axis=1)
    y = X @ rng.normal(size=300) + 0.3 * rng.normal(size=8000)
    assert mse(Regressor(300).run(X, y)[6000:], y[6000:]) < 1.3 * 0.3**2


@pytest.mark.parametrize("kind", ["regressor", "classifier"])
def test_delay_wins_back_what_late_labels_cost(kind):
    """The errors persist for a few rows, which is of no use 24 rows later."""
    X, y = streams.linear(6000, noise=0)
    y += np.convolve(np.random.default_rng(1).normal(size=6014), np.ones(15) / 2, "valid")
    y = 1.0 * (y > 0) if kind == "classifier" else y
    Z = np.c_[X, np.ones(6000)]

    def late(model):
        predictions = []
        for t in range(len(y)):
            if t > 24:
                model.update(X[t - 25], y[t - 25])
            predictions.append(model.predict(X[t]))
        return mse(predictions[500:], y[500:])

    told, in_hindsight = late(streams.make(kind, delay=24)), Z @ np.linalg.lstsq(Z, y)[0]
    assert told < 0.9 * late(streams.make(kind))
    if kind == "regressor":
        assert told < 1.1 * mse(in_hindsight, y)


def test_a_tracker_with_a_delay_looks_that_far_ahead():
    y = 0.5 * np.arange(3000) + 0.1 * np.random.default_rng(0).normal(size=3000)
    model = Tracker(delay=24)
    assert mse(model.run(y)[1024:], y[1024:]) < 3 * 0.1**2
    assert model.predict() == pytest.approx(0.5 * (2999 + 25), abs=0.3)
    with pytest.raises(ValueError, match="use predict"):
        model.forecast(2)


def test_the_first_expert_of_a_steady_regression_is_reported_as_such():
    X, y = streams.linear(2100)
    model = Regressor(3)
    model.run(X, y)
    assert model.experts[0].start == 1
    assert 2048 in np.transpose(model.experts)[0]
    assert model.effective_memory > 1500


class TestDelayThatVaries:
    def play(self, model, X, y, waits, save_at=None):
        """Row t's label comes after `waits[t]` later rows have been predicted."""
        due, predictions = np.arange(len(y)) + waits, np.empty(len(y))
        for t in range(len(y)):
            predictions[t] = model.predict(X[t])
            for i in np.flatnonzero(due == t):
                model.update(X[i], y[i])
            if t == save_at:
                model = flhstream.from_bytes(model.to_bytes())
        return predictions

    @pytest.mark.parametrize("kind", ["regressor", "classifier"])
    def test_it_is_as_good_as_being_told_the_mean_delay(self, kind):
        X, y = streams.linear(5000, noise=0)
        y += np.convolve(np.random.default_rng(1).normal(size=5014), np.ones(15) / 2, "valid")
        y, waits = 1.0 * (y > 0) if kind == "classifier" else y, 20 + np.arange(5000) * 7 % 9
        auto, told, untold = (
            mse(self.play(streams.make(kind, delay=delay), X, y, waits)[500:], y[500:])
            for delay in ("auto", 24, 0)
        )
        assert auto < min(1.03 * told, 0.95 * untold)

    def test_without_a_delay_it_is_the_plain_model(self):
        X, y = streams.linear(500, drift=0.05)
        assert_allclose(Regressor(3, delay="auto").run(X, y), Regressor(3).run(X, y), atol=1e-9)

    def test_a_season_keeps_its_phase_and_saving_changes_nothing(self):
        X, y = streams.linear(4000)
        y += 4 * streams.season(4000, 24, "rough")
        waits = np.random.default_rng(0).integers(0, 10, 4000)
        predictions = self.play(Regressor(3, delay="auto"), X, y, waits)
        assert mse(predictions[2500:], y[2500:]) < 0.1 * 16
        assert_array_equal(self.play(Regressor(3, delay="auto"), X, y, waits, 3000), predictions)

    def test_the_notes_are_bounded(self):
        model, sizes = Regressor(3, delay="auto"), []
        for seed in range(3):
            model.run(streams.linear(5000, seed=seed)[0], [None] * 5000)
            sizes.append(len(model.to_bytes()))
        assert sizes[0] == sizes[2] < 1_300_000


@pytest.mark.parametrize("noise", [0.3, 1, 3])
@pytest.mark.parametrize("walks_first", [False, True])
def test_a_pool_that_slept_takes_over_when_the_stream_changes_its_kind(walks_first, noise):
    """The changes pool suits a random walk and the linear pool a level; the other has twice the
    error. The best possible is the noise's variance."""
    rng = np.random.default_rng(0)
    X, shocks = rng.normal(size=(15_500, 3)), rng.normal(size=15_500)
    before, after = shocks[:12_700], noise * shocks[12_700:]
    if walks_first:
        rest = np.r_[before.cumsum(), before.sum() + after]
    else:
        rest = np.r_[before, after.cumsum()]
    y = X @ [1, -2, 3] + rest
    errors = (flhstream.Regressor(3).run(X, y) - y)[12_700:]
    assert np.mean(errors[200:1200] ** 2) < 1.25 * np.mean(after[200:1200] ** 2)
