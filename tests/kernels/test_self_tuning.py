"""The self-tuning kernel against the plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flhstream._kernels import compiled
from tests import streams
from tests.reference.guarantee import Safeguard
from tests.reference.self_tuning import Model

pytestmark = pytest.mark.filterwarnings("ignore:the label .* was set aside")
with_features = pytest.mark.parametrize("kind", ["regressor", "classifier"])
with_numbers = pytest.mark.parametrize("kind", ["regressor", "tracker"])
every_kind = pytest.mark.parametrize("kind", streams.KINDS)


def slow_inputs(model):
    """Those of the last row. They have a reference of their own."""
    return np.array(model._kernel._slow_inputs()[2])


def compare(kind, X, y, weights=None, lateness=None, **settings):
    """Label t is learned once row t + lateness[t] is predicted. Returns the reference."""
    n, d = X.shape
    model = streams.make(kind, d, **{"seasons": None} | settings)
    settings.pop("seasons", None), settings.pop("nonlinear", None)
    is_diagonal = settings.pop("expert", None) == "diagonal"
    reference = Model(kind, d, diagonal=is_diagonal, n_slow=len(slow_inputs(model)), **settings)
    weights = np.ones(n) if weights is None else weights
    due = np.arange(n) + (streams.delay_of(model) if lateness is None else lateness)
    found, expected = [], []
    for step in np.argsort(np.r_[np.arange(n), due], kind="stable").tolist():
        t = step % n
        if step < n:
            found.append(model.predict(*streams.features(model, X[t])))
            reference.slow = slow_inputs(model)
            expected.append(reference.predict(X[t], t))
        else:
            model.update(*streams.features(model, X[t]), y[t], weights[t])
            reference.learn(X[t], y[t], weights[t], t, slow_inputs(model))
    # The reference's ordinary covariances lose digits under the first expert's flat prior.
    tolerance = 1e-4 if kind == "regressor" and not is_diagonal else 1e-8
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    columns = reference.label, *reference.columns
    assert model._kernel.outlier_counts() == [column.n_set_aside for column in columns]
    return reference


@pytest.mark.parametrize(("cover", "n"), [("aflh", 400), ("full", 70)])
@pytest.mark.parametrize(
    ("kind", "d", "expert"),
    [
        ("regressor", 1, "newton"),
        ("regressor", 6, "newton"),
        ("regressor", 4, "diagonal"),
        ("classifier", 3, "newton"),
        ("classifier", 3, "diagonal"),
        ("tracker", 0, None),
    ],
)
def test_a_stream_that_drifts(cover, n, kind, d, expert):
    X, y = streams.stream(kind, n, d, seed=1, drift=0.05)
    compare(kind, X, y, cover=cover, **({"expert": expert} if expert else {}))


@with_numbers
def test_skewed_labels(kind):
    X, _ = streams.stream(kind, 1200, 1)
    rng = np.random.default_rng(0)
    y = (rng.random(1200) < 0.1) * rng.lognormal(0, 1, 1200)
    assert compare(kind, X, y).bias.correction() > 0


@every_kind
def test_sample_weights(kind):
    X, y = streams.stream(kind, 300)
    compare(kind, X, y, weights=np.random.default_rng(0).lognormal(3, 1.5, 300))


@with_features
def test_rows_that_are_not_sequential_and_repeat(kind):
    X, y = streams.stream(kind, 200, drift=0.1)
    times = np.append(np.ones(10, int), np.random.default_rng(0).integers(1, 4, 190))
    rows = np.repeat(np.arange(200), times)
    compare(kind, X[rows], y[rows], sequential=False)


@every_kind
def test_a_fixed_delay(kind):
    compare(kind, *streams.stream(kind, 150, drift=0.05), delay=3)


@with_features
def test_a_delay_that_varies(kind):
    lateness = np.random.default_rng(0).integers(0, 9, 200)
    compare(kind, *streams.stream(kind, 200, drift=0.05), lateness=lateness, delay="auto")


@pytest.mark.parametrize("delay", [0, 2])
@every_kind
def test_the_stack(kind, delay):
    X, y = streams.stream(kind, 200)
    y = y + streams.season(200, 5, "rough")
    y = 1.0 * (y > 0.5) if kind == "classifier" else y
    more = {} if kind == "tracker" else {"expert": "diagonal", "nonlinear": True}
    assert compare(kind, X, y, seasons=5, delay=delay, **more).stack.top.weights[3] < 0.5


def spoil(column, fault, rng):
    """`column` is about standard normal."""
    t, sometimes = np.arange(len(column)), rng.random(len(column)) < 0.05
    return {
        "missing": np.where(sometimes | (t < 9), np.nan, column),
        "code": np.where(sometimes, -9999, column),
        "near code": np.where(rng.random(len(t)) < 0.04, -9, column),
        "glitches": np.where(sometimes, rng.normal(0, 1e4, len(t)), column),
        "first value": np.where(t == 1, 1e6, column),
        "stuck": np.where((t > 100) & (t < 200), 77, column),
        "quiet start": column * np.where(t < 120, 1e-3, 1),
        "quiet spell": column * np.where((t > 70) & (t < 300), 1e-3, 1),
        "shift": column + 500 * (t > 150),
        "flag": 1.0 * sometimes,
        "large events": np.where(sometimes, rng.uniform(50, 90, len(t)), column),
    }[fault]


FAULTS = ["code", "near code", "glitches", "first value", "stuck", "quiet start", "quiet spell"]
FAULTS += ["shift", "large events"]


@with_features
@pytest.mark.parametrize("is_real", [False, True], ids=["faulty", "real"])
@pytest.mark.parametrize("fault", ["missing", "flag", *FAULTS])
def test_far_features(kind, fault, is_real):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(400, 2))
    spoilt = np.c_[spoil(X[:, 0], fault, rng), X[:, 1]]
    y = np.nan_to_num(spoilt if is_real else X) @ [40 if fault == "flag" else 2, 1]
    y += rng.logistic(size=400)
    compare(kind, spoilt, 1.0 * (y > 0) if kind == "classifier" else y, expert="diagonal")


@with_numbers
@pytest.mark.parametrize("fault", FAULTS)
def test_far_labels(kind, fault):
    X, y = streams.stream(kind, 400, 2)
    y = spoil(y / y.std(), fault, np.random.default_rng(1))
    compare(kind, X, y + 6 * ~np.isin(y, (-9, -9999)))


def test_short_keys_raise_the_alarm():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(30):
        X, y = rng.standard_t(2, (12, 2)), np.cumsum(rng.normal(size=12))
        alarms += compare("regressor", X, y, expert="diagonal").safeguard.alarm_rows
    assert alarms > 5


@pytest.mark.parametrize("logistic", [False, True])
def test_the_safeguard(logistic):
    rng, reference, expected = np.random.default_rng(0), Safeguard(logistic), []
    y = 1.0 * (rng.random(1000) < 0.2) if logistic else rng.standard_t(5, 1000) / 3
    members = np.repeat(rng.uniform(0.01, 0.99, (10, 3)), 100, axis=0)
    for row, label in zip(members, y, strict=True):
        expected.append(reference.mix(row))
        reference.learn(row, label)
    assert reference.resets >= 2
    assert_allclose(compiled.safeguarded(members, y, logistic), expected, atol=1e-9)
