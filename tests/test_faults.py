"""After a fault, predictions are finite and the error is soon back within twice the usual."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import flhstream
from tests import streams
from tests.streams import mse

N, AT = 3000, 1000
with_features = pytest.mark.parametrize(
    "kind", ["regressor", "classifier", "nonlinear regressor", "nonlinear classifier"]
)
with_numbers = pytest.mark.parametrize("kind", ["regressor", "tracker", "nonlinear regressor"])


def errors(kind, X, y):
    predictions = streams.run(streams.make(kind, X.shape[1]), X, y)
    assert np.isfinite(predictions).all()
    return predictions - y


def assert_recovers(faulty, clean, end):
    rows = slice(end + 400, end + 600)
    assert mse(faulty[rows], 0) < 2 * mse(clean[rows], 0)


@with_features
@pytest.mark.parametrize("value", [1e19, -1e300, -200, -15, 0, np.nan])
@pytest.mark.parametrize(("start", "length"), [(0, 1), (3, 1), (AT, 1), (AT, 5), (AT, 300)])
def test_bad_feature_values(kind, value, start, length):
    X, y = streams.stream(kind, N)
    faulty = X.copy()
    faulty[start : start + length, 0] = value
    assert_recovers(errors(kind, faulty, y), errors(kind, X, y), start + length)


@with_numbers
@pytest.mark.parametrize("value", [1e12, -1e300, -200])
@pytest.mark.parametrize(("start", "length"), [(0, 1), (3, 1), (AT, 1), (AT, 2), (AT, 100)])
def test_bad_labels(kind, value, start, length):
    X, y = streams.stream(kind, N)
    faulty = y.copy()
    faulty[start : start + length] = value
    assert_recovers(errors(kind, X, faulty), errors(kind, X, y), start + length)


@with_numbers
def test_a_lone_far_value_does_not_reach_any_prediction(kind):
    X, y = streams.stream(kind, N)
    X[AT], y[AT + 50] = 1e19, 1e12
    assert np.abs(errors(kind, X, y) + y).max() < 15


@with_features
@pytest.mark.parametrize(
    ("scale", "shift"), [(1e3, 0), (1e-3, 0), (1, 1e6)], ids=["larger", "smaller", "shifted"]
)
def test_a_feature_changes_its_unit_for_good(kind, scale, shift):
    X, y = streams.stream(kind, N)
    faulty = X.copy()
    faulty[AT:, 0] = scale * X[AT:, 0] + shift
    assert_recovers(errors(kind, faulty, y), errors(kind, X, y), AT)


@with_numbers
@pytest.mark.parametrize(("scale", "shift"), [(1e3, 0), (1e-3, 0), (1, 1e6), (1, -30)])
def test_the_target_changes_its_range_for_good(kind, scale, shift):
    X, y = streams.stream(kind, N)
    faulty = np.append(y[:AT], scale * y[AT:] + shift)
    assert_recovers(errors(kind, X, faulty) / scale, errors(kind, X, y), AT)


@with_numbers
@pytest.mark.parametrize("direction", ["up", "down"])
def test_the_noise_changes_a_thousandfold(kind, direction):
    X, quiet = streams.stream(kind, N)
    loud = quiet + 300 * np.random.default_rng(5).normal(size=N)
    before, after = (quiet, loud) if direction == "up" else (loud, quiet)
    assert_recovers(errors(kind, X, np.append(before[:AT], after[AT:])), errors(kind, X, after), AT)


@with_features
@pytest.mark.parametrize("extra", ["seconds", "nanoseconds", "copy", "sum", "constant"])
def test_awkward_extra_features(kind, extra):
    X, y = streams.stream(kind, N)
    seconds = 1.7e9 + 60 * np.arange(N)
    column = {"seconds": seconds, "nanoseconds": 1e9 * seconds, "copy": X[:, 0], "constant": 5}
    wider = np.c_[X * [1e-9, 1e12, 1], np.broadcast_to(column.get(extra, X.sum(axis=1)), N)]
    assert mse(errors(kind, wider, y)[500:], 0) < 1.1 * mse(errors(kind, X, y)[500:], 0)


@with_numbers
def test_a_target_near_1e9(kind):
    X, y = streams.stream(kind, N)
    # The networks round their inputs, and a last digit that differs sends them slightly apart.
    tolerance = 0.05 if "nonlinear" in kind else 1e-4
    assert_allclose(errors(kind, X, y + 1e9)[1:], errors(kind, X, y)[1:], atol=tolerance)


@pytest.mark.parametrize("kind", ["regressor", "classifier"])
def test_a_feature_that_is_0_for_a_million_rows(kind):
    X, y = streams.stream(kind, 1_001_000, d=2)
    faulty = X.copy()
    faulty[200:1_000_200, 0] = 0
    assert_recovers(errors(kind, faulty, y), errors(kind, X, y), 1_000_200)


@pytest.mark.parametrize("kind", streams.KINDS)
def test_a_constant_target_and_its_end(kind):
    X, y = streams.stream(kind, 20_000 + AT)
    faulty = errors(kind, X, np.append(np.ones(20_000), y[20_000:]))
    assert np.abs(faulty[500:20_000]).mean() < (1e-3 if kind == "classifier" else 1e-12)
    assert_recovers(faulty, errors(kind, X, y), 20_000)


def test_a_noise_free_target():
    X, y = streams.linear(20_000, noise=0)
    assert np.abs(errors("regressor", X, y)[500:]).max() < 1e-6


def test_rows_with_a_missing_feature_do_not_spoil_the_others():
    X, y = streams.linear(N, noise=0.05)
    gaps = np.random.default_rng(0).random(N) < 0.2
    faulty = errors("regressor", np.c_[np.where(gaps, np.nan, X[:, 0] + 100), X[:, 1:]], y)
    assert mse(faulty[500:][~gaps[500:]], 0) < 1.5 * 0.05**2
    assert mse(faulty[500:][gaps[500:]], 0) < 1.2 * 2**2  # no slope is above 2


any_number = st.floats(allow_infinity=False) | st.sampled_from([0.0, 1.0, 1e-150, 1e150])


@pytest.mark.parametrize("kind", [*streams.KINDS, "nonlinear regressor", "seasonal tracker"])
@given(
    arrays(float, (40, 3), elements=any_number),
    arrays(float, 40, elements=st.floats(0, 1e300) | st.just(1.0)),
)
def test_any_numbers_give_finite_predictions_and_a_model_that_opens(kind, table, weights):
    y = table[:, 2] > 0 if kind == "classifier" else table[:, 2]
    model = streams.make(kind, 2)
    assert np.isfinite(streams.run(model, table[:, :2], y, weight=weights)).all()
    assert flhstream.from_bytes(model.to_bytes()).to_bytes() == model.to_bytes()
