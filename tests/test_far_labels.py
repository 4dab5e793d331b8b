"""A label that recurs is data. One that no reader would believe is set aside, with a warning."""

import warnings

import numpy as np
import pytest

from flhstream import Keyed, Regressor, Tracker, from_bytes
from flhstream._streams.job.settings import Job
from tests.stream_life.engine import Engine

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("prices", [(9, 49, 199), (19, 99, 999), (4.99, 99.9), (5, -20), (1, 500)])
def test_list_prices_keep_their_mean(prices):
    rng = np.random.default_rng(1)
    y = (rng.random(20_000) < 0.1) * rng.choice(prices, 20_000)
    model = Regressor(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the very first sale may be set aside
        predictions = model.run(rng.poisson(4, (20_000, 1)), y)
    assert predictions[10_000:].mean() == pytest.approx(y[10_000:].mean(), rel=0.15)
    assert model._kernel.outlier_counts()[0] <= 2


def test_a_frequent_negative_label_among_positive_ones_is_data():
    y = np.random.default_rng(0).choice([0.0, 2, 4, 6, 8, -20], 2000)
    model = Tracker()
    assert model.run(y)[1000:].mean() == pytest.approx(y[1000:].mean(), abs=1)
    assert model.n_outliers == 0


def test_a_rare_category_keeps_its_high_label():
    rng = np.random.default_rng(0)
    is_rare = rng.random(6000) < 0.02
    y = np.where(is_rare, 500.0, 20 + rng.normal(size=6000))
    model = Regressor()
    model.run([{"plan": "enterprise" if rare else "basic"} for rare in is_rare], y)
    assert model.predict({"plan": "enterprise"}) == pytest.approx(500, rel=0.1)
    assert model.predict({"plan": "basic"}) == pytest.approx(20, abs=2)


def row_by_row(X, y):
    model = Regressor(1)
    for x, label in zip(X, y, strict=True):
        model.update(x, label)


def as_a_job(X, y):
    engine = Engine(Job(["a"], "y", order="arrival"))
    for x, label in zip(X[:, 0], y, strict=True):
        engine.send({"a": x, "y": label})


WAYS = {
    "update": row_by_row,
    "run": lambda X, y: Regressor(1).run(X, y),
    "tracker": lambda X, y: Tracker().run(y),
    "records": lambda X, y: Regressor().run([{"a": a, "b": "c"} for a in X[:, 0]], y),
    "keyed": lambda X, y: Keyed(Regressor(1)).run(["k"] * len(y), X, y),
    "job": as_a_job,
}


def readings(code):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 1))
    y = 20 + X[:, 0] + rng.normal(size=600)
    y[100::50] = code
    return X, y


@pytest.mark.parametrize("code", [-9999, 9999, 65535, 1e20, -200])
@pytest.mark.parametrize("way", WAYS)
def test_a_code_is_named_once(way, code):
    with pytest.warns(UserWarning, match="was set aside") as caught:
        WAYS[way](*readings(code))
    assert [str(w.message).split(" was")[0] for w in caught] == [f"the label {code:.15g}"]


def test_a_warning_that_is_an_error_leaves_a_model_that_opens():
    model = Tracker()
    with pytest.raises(UserWarning, match="9999"):
        model.run(readings(9999)[1])
    assert from_bytes(model.to_bytes()).predict() == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    "settings", [{}, {"sequential": False}, {"nonlinear": True}, {"delay": 5}], ids=str
)
def test_rare_sales_among_zeros_do_not_unsettle_a_useless_category(settings):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        shops, x = rng.integers(5, size=2000), rng.normal(size=2000)
        y = (rng.random(2000) < 0.05) * rng.lognormal(4, 1, 2000)
        records = [{"shop": f"k{shop}", "x": value} for shop, value in zip(shops, x, strict=True)]
        with warnings.catch_warnings(action="ignore"):
            predictions = Regressor(**settings).run(records, y)
        assert np.mean((predictions - y)[500:] ** 2) < 1.5 * np.mean(np.diff(y)[499:] ** 2)


@pytest.mark.parametrize("seed", range(10))
def test_a_rare_category_of_a_hundred_times_the_others_is_learned(seed):
    rng = np.random.default_rng(seed)
    is_rare = rng.random(5000) < 0.01
    plans = np.where(is_rare, 5, rng.integers(5, size=5000))
    y = np.where(is_rare, rng.normal(5000, 500, 5000), rng.normal(50, 10, 5000))
    with warnings.catch_warnings(action="ignore"):
        predictions = Regressor().run([{"plan": f"k{plan}"} for plan in plans], y)
    assert predictions[is_rare][-10:].mean() == pytest.approx(5000, rel=0.35)


def test_a_model_that_has_predicted_badly_stays_near_the_labels():
    with warnings.catch_warnings(action="ignore"):
        assert Tracker().run([0.2, 0.5, 501.8, 500, 501.1, 1, 0.1, 0.2]).max() < 1000
