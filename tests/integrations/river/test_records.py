"""Records as they really come."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from flhstream.integrations.river import FLHClassifier, FLHForecaster, FLHMean, FLHRegressor
from numpy.testing import assert_allclose, assert_array_equal
from river import compose, preprocessing

from flhstream import Classifier, Regressor
from flhstream._input import limits
from tests import streams
from tests.integrations.river.test_conventions import RECORDS, X, Y, progressive
from tests.streams import mse
from tests.test_values import MISSING, REFUSED, SCALARS

NO_VALUES = [(v, why) for v, why in REFUSED if "infinite" in why and not isinstance(v, str)]
NO_VALUES += [("1,234", "ambiguous"), (1j, "complex")]


@pytest.mark.parametrize("convert", SCALARS)
def test_scalars_give_the_same_result_as_floats(convert):
    whole = [{name: float(round(3 * value)) for name, value in x.items()} for x in RECORDS[:50]]
    given = [{name: convert(value) for name, value in x.items()} for x in whole]
    labels = np.round(Y[:50]).tolist()
    expected = progressive(FLHRegressor(), whole, labels)
    assert_array_equal(progressive(FLHRegressor(), given, map(convert, labels)), expected)


@pytest.mark.parametrize("missing", [*MISSING, "absent"])
def test_a_sensor_that_drops_out_is_missing_and_not_zero(missing):
    sensors = X + 1000
    records = [dict(zip("abc", x, strict=True)) for x in sensors.tolist()]
    for x in records[100:200]:
        x.pop("b") if isinstance(missing, str) and missing == "absent" else x.update(b=missing)
    sensors[100:200, 1] = np.nan
    assert_allclose(
        progressive(FLHRegressor(), records, Y), Regressor(3).run(sensors, Y), atol=1e-9
    )


@pytest.mark.parametrize(("value", "message"), NO_VALUES, ids=lambda value: type(value).__name__)
@pytest.mark.parametrize("build", [FLHRegressor, FLHClassifier])
def test_a_refused_record_changes_nothing(build, value, message):
    model = build()
    progressive(model, RECORDS[:20], Y[:20] > 0)
    before, bad = pickle.dumps(model), {"new": 1.0, "a": 2.0, "wind": value}
    table = pd.DataFrame({"new": [1, 2], "wind": pd.Series([3, value], dtype=object)})
    for call in (
        lambda: model.learn_one(bad, 1),
        lambda: model.predict_one(bad),
        lambda: model.learn_many(table, pd.Series([1, 0])),
    ):
        with pytest.raises(ValueError, match=f"feature 'wind'.* is .*{message}"):
            call()
    with pytest.raises(ValueError, match="label"):
        model.learn_one({"new": 1.0}, value if build is FLHRegressor else None)
    assert pickle.dumps(model) == before


def test_a_bad_class_in_the_middle_of_a_table_changes_nothing():
    model = FLHClassifier()
    with pytest.raises(ValueError, match="cannot be a class"):
        model.learn_many(pd.DataFrame(RECORDS[:3]), pd.Series([1, {2}, 0]))
    assert pickle.dumps(model) == pickle.dumps(FLHClassifier())


@pytest.mark.parametrize("delay", [0, 2])
def test_a_late_feature_is_one_that_was_missing_until_then(delay):
    records = [x if t >= 100 else {"a": x["a"]} for t, x in enumerate(RECORDS)]
    table = X.copy()
    table[:100, 1:] = np.nan
    expected = streams.loop(Regressor(3, delay=delay), table, Y, delay=0)
    assert_allclose(progressive(FLHRegressor(delay=delay), records, Y), expected, atol=1e-9)


def test_what_was_learned_survives_the_switch_to_diagonal_experts():
    model = FLHRegressor()
    progressive(model, RECORDS, X @ [1, -2, 3])
    model.learn_one({"a": 0, "b": 0, "c": 0, **dict.fromkeys(range(100), 5.0)}, 0)
    assert model.predict_one({"a": 1, "b": 1, "c": 1}) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("levels", [8, 150])
@pytest.mark.parametrize("drop_zeros", [True, False])
def test_one_hot_features_are_learned_beside_a_sensor(levels, drop_zeros):
    rng = np.random.default_rng(0)
    (sensor, y), shop = streams.linear(4000, 1), rng.integers(0, levels, 4000)
    y = y + 3 * rng.normal(size=levels)[shop]
    encoder = compose.Select("shop") | preprocessing.OneHotEncoder(drop_zeros=drop_zeros)
    records = [{"shop": s, "sensor": v + 20} for s, v in zip(shop, sensor[:, 0], strict=True)]
    predictions = progressive((encoder + compose.Select("sensor")) | FLHRegressor(), records, y)
    assert mse(predictions[3000:], y[3000:]) < 1.5 * 0.3**2


def test_sparse_counts_are_zero_when_absent():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.15, (3000, 20))
    y = counts @ rng.normal(size=20) + 0.1 * rng.normal(size=3000)
    records = [{j: count for j, count in enumerate(row) if count} for row in counts.tolist()]
    assert mse(progressive(FLHRegressor(), records, y)[1000:], y[1000:]) < 1.3 * 0.1**2


def test_a_one_hot_id_column_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "CATEGORIES", 500)
    model = FLHRegressor()
    for t in range(2000):
        model.learn_one({"price": t % 7, f"id_{t}": 1}, 2 * (t % 7))
    assert len(model.weights) < 550
    assert model.predict_one({"price": 3, "id_new": 1}) == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("build", [FLHRegressor, FLHClassifier, FLHForecaster])
def test_a_clone_with_attributes_has_learned_the_same(build):
    model = build()
    for x, y in zip(RECORDS[:50], (Y > 0).tolist(), strict=False):
        model.learn_one(x=x, y=y)
    ask = (lambda m: m.forecast(2)) if build is FLHForecaster else lambda m: m.predict_one(x)
    assert ask(model.clone(include_attributes=True)) == ask(model)


@pytest.mark.parametrize("build", [FLHRegressor, FLHForecaster, FLHMean])
def test_pickles_hold_the_saved_bytes_and_name_only_public_classes(build):
    data = pickle.dumps(build())
    assert b"FLHS" in data
    assert b"flhstream._" not in data
    assert b"river._" not in data


def test_threads_that_add_features_lose_no_row():
    model = FLHRegressor()

    def work(name):
        for t in range(300):
            model.learn_one({(name, t % 40): 1.0}, 1.0)
            model.predict_one({(name, 0): 1.0})

    threads = [threading.Thread(target=work, args=(name,)) for name in "abcd"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (model._model.n_rows, len(model.weights)) == (1200, 160)


def test_debug_one_and_a_count_say_what_was_set_aside():
    model = FLHRegressor()
    progressive(model, RECORDS, Y)
    assert model.n_outliers == 0
    glitch = {"a": 1e9, "b": 0.5, "c": None}
    report = model.debug_one(glitch, decimals=0)
    assert "1,000,000,000 set aside, taken as" in report
    assert "missing, taken as" in report
    model.learn_one(glitch, 0.0)
    assert model.n_outliers == 1


def test_a_classifier_predicts_no_class_before_any_label():
    table = pd.DataFrame({"a": [0.5]})
    for model in FLHClassifier(), FLHClassifier(model=Classifier(1)):
        assert model.predict_one({"a": 0.5}) is model.predict_many(table)[0] is None
        assert model.predict_proba_one({"a": 0.5}) == {False: 0.5, True: 0.5}


@pytest.mark.parametrize("labels", [(0, 1), (1, 0), (0.0, 1.0), (True, False), ("0", "1")])
def test_true_finds_the_positive_one_of_two_classes(labels):
    model, positive = FLHClassifier(), max(labels)
    for k in 0, *np.random.default_rng(0).integers(2, size=100):
        model.learn_one({"a": float(labels[k])}, labels[k])
    shares = model.predict_proba_one({"a": 1.0})
    assert shares[True] == shares.get(True) == shares[positive] > 0.5
    assert sorted(shares) == sorted(labels)
    if not isinstance(positive, str):
        table = model.predict_proba_many(pd.DataFrame({"a": [1.0]}))
        assert table[True][0] == table[positive][0] == shares[True]
