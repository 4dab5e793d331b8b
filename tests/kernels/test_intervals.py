"""The quantiles and the interval against the plain reference, which gets the kernel's errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flhstream import Tracker
from tests import streams
from tests.kernels.saved import parts_of, with_parts
from tests.reference import intervals as reference

LEVELS = [1e-6, 0.05, 0.5, 0.8, 0.999]


@pytest.mark.parametrize(
    ("period", "coverage", "has_light_rows"), [(0, 0.9, False), (6, 0.6, False), (0, 0.8, True)]
)
def test_agrees_with_the_reference(period, coverage, has_light_rows):
    n, rng = 500, np.random.default_rng(0)
    y = np.exp(1.5 * streams.season(n, period or 90)) * rng.gamma(4, size=n)
    y[300:] += 40 * y.std() * (np.arange(n - 300) % 70 == 0)
    model = Tracker(seasons=period or None, coverage=coverage)
    errors, total_weight = reference.Errors(coverage), 1.0
    model.update(y[0])
    for t in range(1, n):
        parts, prediction = parts_of(model), model.predict()
        groups = [("level", reference.level_of(prediction, *parts["label scale"][0, 1:3]))]
        groups += [("phase", t % period)] if period else []
        ends = np.array(model.predict_interval())
        assert_allclose(ends - prediction, errors.interval(groups), rtol=1e-7, atol=1e-9)
        if t > 2:
            found = model.predict_quantiles(LEVELS) - prediction
            assert_allclose(found, errors.quantiles(groups, LEVELS), rtol=1e-7, atol=1e-9)
        weight = 0.03 if has_light_rows and t % 5 == 0 else 1.0
        total_weight += weight
        model.update(y[t], weight)
        errors.update(groups, y[t] - prediction, min(weight / (0.1 * total_weight / (t + 1)), 1))


@pytest.mark.parametrize(("factor", "limit"), [(1e-3, 1 / 20), (1e3, 20)])
def test_a_factor_is_kept_within_20_of_1(factor, limit):
    model = Tracker()
    model.run(np.random.default_rng(0).normal(size=100))
    parts = parts_of(model)
    parts["error scale"][0, 2:] = factor - 1
    model = with_parts(Tracker(), parts)
    model.update(0.5)
    assert np.isclose(1 + parts_of(model)["error scale"][0, 2:], limit).sum() == 1


def test_the_histogram_is_the_same_after_its_counts_are_scaled_back():
    y = np.random.default_rng(0).exponential(size=400)
    plain, old = Tracker(), Tracker()
    for model in plain, old:
        model.run(y[:200])
    parts = parts_of(old)
    parts["error shape"] *= 0.9e100 / parts["error shape"][0, 0]
    old = with_parts(Tracker(), parts)
    for model in plain, old:
        model.run(y[200:])
    assert parts_of(old)["error shape"][0, 0] < 2
    assert_allclose(old.predict_quantiles(LEVELS), plain.predict_quantiles(LEVELS))


def test_the_quantiles_follow_a_change_of_skew():
    noise = np.random.default_rng(0).exponential(size=23_000) - 1
    model = Tracker(seasons=None)
    model.run(np.r_[noise[:20_000], -noise[20_000:]])
    low, high = model.predict_quantiles([0.05, 0.95]) - model.predict()
    assert -low > 1.5 * high


def test_the_interval_opens_soon_after_a_constant_stretch():
    model, held = Tracker(), []
    model.run(np.zeros(3000))
    for value in np.random.default_rng(0).normal(size=300):
        low, high = model.predict_interval()
        held.append(low <= value <= high)
        model.update(value)
    assert np.mean(held[150:]) > 0.7
