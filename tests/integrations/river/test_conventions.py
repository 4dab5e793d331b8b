"""The estimators inside River's own machinery."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from flhstream.integrations.river import (
    FLHClassifier,
    FLHCurveRegressor,
    FLHForecaster,
    FLHMean,
    FLHRegressor,
)
from numpy.testing import assert_allclose, assert_array_equal
from river import (
    checks,
    compose,
    conf,
    datasets,
    evaluate,
    feature_extraction,
    linear_model,
    metrics,
    multioutput,
    preprocessing,
    time_series,
)

from flhstream import Classifier, CurveRegressor, Regressor, Tracker, losses, paper
from tests import streams

X, Y = streams.linear(300, drift=0.05)
RECORDS = [dict(zip("abc", x, strict=True)) for x in X.tolist()]


def progressive(model, records, y):
    predictions = []
    for x, label in zip(records, y, strict=True):
        is_classifier = isinstance(model, FLHClassifier)
        predictions.append(
            model.predict_proba_one(x)[True] if is_classifier else model.predict_one(x)
        )
        model.learn_one(x, label)
    return np.array(predictions)


@pytest.mark.parametrize(
    "model",
    [
        FLHRegressor(),
        FLHRegressor(delay=2, expert="diagonal"),
        FLHRegressor(nonlinear=True, seasons=(7,), bounds=(0, None)),
        FLHClassifier(),
        FLHClassifier(nonlinear=True, sequential=False),
        FLHRegressor(by="shop", time="ordinal_date"),
        FLHRegressor(by=["gallup", "shop"]),
        FLHClassifier(by="https"),
        FLHForecaster(),
        FLHMean(),
        FLHCurveRegressor("gallup", 0, 100),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:a record lacks")
def test_check_estimator(model):
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_the_estimators_are_the_librarys_models():
    assert_allclose(progressive(FLHRegressor(), RECORDS, Y), Regressor(3).run(X, Y), atol=1e-12)
    expected = Classifier(3).run(X, Y > 0)
    assert_allclose(progressive(FLHClassifier(), RECORDS, Y > 0), expected, atol=1e-12)
    expected = CurveRegressor(-9, 9).run(X[:, 1], Y)
    assert_array_equal(progressive(FLHCurveRegressor("b", -9, 9), RECORDS, Y), expected)
    mean, forecaster, tracker = FLHMean(), FLHForecaster(), Tracker()
    for y in Y:
        mean.update(y), forecaster.learn_one(y), tracker.update(y)
    assert mean.get() == tracker.predict()
    assert forecaster.forecast(5) == tracker.forecast(5).tolist()


def test_the_papers_models_run_too():
    ons, ftl = paper.flh_ons(losses.Squared(3, 9, 30), 1, "aflh"), paper.flh_ftl(30)
    regressor, mean, forecaster = (
        FLHRegressor(model=ons),
        FLHMean(model=ftl),
        FLHForecaster(model=ftl),
    )
    predictions = progressive(regressor, RECORDS, Y)
    for y in Y:
        mean.update(y), forecaster.learn_one(y)
    assert regressor.clone().predict_one(RECORDS[0]) == 0
    assert_array_equal(predictions, ons.run(X, Y))
    ftl.run(Y)
    assert mean.get() == forecaster.forecast(2)[1] == ftl.predict()
    with pytest.raises(ValueError, match="feature 'd' would make 4 features"):
        regressor.learn_one({"d": 1}, 0)
    with pytest.raises(ValueError, match="for a classifier"):
        FLHClassifier(model=ons)


@pytest.mark.parametrize("delay", [None, 24])
def test_progressive_validation_beats_the_scaled_linear_models(delay):
    def score(data, model, metric):
        return evaluate.progressive_val_score(data, model, metric, delay=delay).get()

    late = delay - 1 if delay else 0
    for data, ours, peer, metric in (
        (datasets.TrumpApproval(), FLHRegressor, linear_model.LinearRegression, metrics.MSE),
        (datasets.Phishing(), FLHClassifier, linear_model.LogisticRegression, metrics.LogLoss),
    ):
        theirs = score(data, preprocessing.StandardScaler() | peer(), metric())
        assert score(data, ours(delay=late), metric()) < theirs


def test_labels_that_are_late_by_varying_amounts():
    rng = np.random.default_rng(0)
    table, y = streams.linear(4000, noise=0)
    y += np.convolve(rng.normal(size=4014), np.ones(15) / 2, "valid")
    rows = [({"t": t, **dict(enumerate(x))}, y[t]) for t, x in enumerate(table.tolist())]
    waits = rng.integers(15, 80, 4000)

    def score(**settings):
        model, wait = compose.Discard("t") | FLHRegressor(**settings), lambda x, y: waits[x["t"]]
        return evaluate.progressive_val_score(rows, model, metrics.MSE(), "t", wait).get()

    assert score(delay="auto") < min(1.15 * 15 / 4, score())


def test_a_pipeline_passes_sample_weights_on():
    weights = np.random.default_rng(0).uniform(0, 3, 300)
    pipeline, plain = compose.Select("a", "b", "c") | FLHRegressor(), Regressor(3)
    for x, y, w in zip(RECORDS, Y, weights, strict=True):
        pipeline.learn_one({**x, "text": "dropped"}, y, w=w)
    plain.run(X, Y, weights)
    assert pipeline.predict_one(RECORDS[0]) == pytest.approx(plain.predict(X[0]))
    interval = pipeline.predict_one(RECORDS[0], with_interval=True)
    assert isinstance(interval, conf.Interval)
    assert (interval.lower, interval.upper) == pytest.approx(plain.predict_interval(X[0]))


def test_the_classifier_in_a_pipeline():
    pipeline, plain = compose.Discard("c") | FLHClassifier(), Classifier(2)
    for x, y in zip(RECORDS, Y > 0, strict=True):
        pipeline.learn_one(x, y)
    plain.run(X[:, :2], Y > 0)
    assert pipeline.predict_proba_one(RECORDS[0])[True] == pytest.approx(plain.predict(X[0, :2]))


def test_one_regressor_for_each_output():
    model = multioutput.PerOutputRegressor(FLHRegressor())
    for x in RECORDS:
        model.learn_one(x, {"sum": x["a"] + x["b"], "c": -x["c"]})
    assert model.predict_one({"a": 1, "b": 2, "c": 1}) == pytest.approx(
        {"sum": 3, "c": -1}, abs=0.01
    )


@pytest.mark.filterwarnings("ignore:`time_series.evaluate` is deprecated")
def test_time_series_evaluation_beats_simple_smoothing():
    def error(model):
        data = datasets.AirlinePassengers()
        return time_series.evaluate(data, model, metrics.MAE(), horizon=2).get()

    assert error(FLHForecaster())[0] < error(time_series.HoltWinters(alpha=0.3))[0]


def test_the_forecaster_uses_exogenous_features():
    model = FLHForecaster()
    for t, x in enumerate(RECORDS):
        model.learn_one(50 + 3 * x["a"], x if t > 20 else None)
    assert model.forecast(2, [{"a": 1}, {"a": -2}]) == pytest.approx([53, 44], abs=0.01)
    assert model.forecast(2) == pytest.approx([50, 50], abs=1)
    with pytest.raises(ValueError, match="horizon is 3"):
        model.forecast(3, [{}])


def test_the_mean_in_aggregates():
    target = feature_extraction.TargetAgg(by="shop", how=FLHMean())
    feature = feature_extraction.Agg(on="price", by="shop", how=FLHMean())
    for t in range(200):
        x = {"shop": t % 2, "price": 5 + t % 2}
        target.learn_one(x, 10 * (t % 2) + 30 * (t > 100)), feature.learn_one(x)
    assert target.transform_one({"shop": 1}) == pytest.approx({"y_flh_mean_by_shop": 40}, abs=0.1)
    assert feature.transform_one({"shop": 0}) == {"price_flh_mean_by_shop": 5}


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("build", [FLHRegressor, FLHClassifier])
def test_many_equals_the_loop(library, build):
    y = Y > 0 if build is FLHClassifier else Y
    records = [{**x, "b": None} if t % 5 == 0 else x for t, x in enumerate(RECORDS)]
    table, one, many = library.DataFrame(records), build(), build()
    progressive(one, records, y)
    many.learn_many(table[:100], library.Series(y[:100]))
    many.learn_many(table[100:][["c", "a", "b"]], library.Series(y[100:]))
    assert pickle.loads(pickle.dumps(many)).weights == one.weights
    predictions = many.predict_many(table)
    assert isinstance(predictions, library.Series)
    assert list(predictions) == [one.predict_one(x) for x in records]


def test_inspection():
    model = FLHRegressor()
    progressive(model, RECORDS, 4 + X @ [1, -2, 0])
    assert model.weights == pytest.approx({"a": 1, "b": -2, "c": 0}, abs=1e-4)
    assert model.effective_memory > 0
    assert len(model.experts) == 9
    lines = model.debug_one({"a": 1, "b": 3}, decimals=1).splitlines()
    assert [line.split() for line in lines[1:3]] == [
        ["b", "3.0", "-2.0", "-6.0"],
        ["Intercept", "1.0", "4.0", "4.0"],
    ]
    assert model._raw_memory_usage > len(model._model.to_bytes())


def test_the_forecaster_takes_missing_values_and_features_that_explain_a_drifting_series():
    rng = np.random.default_rng(0)
    price = rng.normal(size=1030)
    signal = 100 + 0.05 * np.arange(1030) + 6 * streams.season(1030, 7, "rough") - 4 * price
    model = FLHForecaster(bounds=(0, None))
    for t in range(1000):
        model.learn_one(
            None if t % 31 == 5 else signal[t] + 0.3 * rng.normal(), {"price": price[t]}
        )
    model = pickle.loads(pickle.dumps(model))
    xs = [{"price": value} for value in price[1000:]]
    assert model.seasons_in_use == (7,)
    assert_allclose(model.forecast(30, xs), signal[1000:], atol=0.7)
    lower, upper = model.forecast_interval(30, xs)
    assert_allclose(np.subtract(upper, lower), 2 * 1.64 * 0.3, rtol=0.6)


def test_the_new_settings_reach_the_model_as_features_appear():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(3000, 3))
    y = (
        table[:, 0] ** 2
        + table[:, 2] * (np.arange(3000) > 999)
        + 3 * streams.season(3000, 7, "rough")
    )
    records = [dict(enumerate(row[: 2 + (t > 999)])) for t, row in enumerate(table.tolist())]
    model = FLHRegressor(nonlinear=True, bounds=(None, 14))
    errors = progressive(model, records, y) - y
    assert np.mean(errors[1030:1200] ** 2) < 3 * np.mean(errors[800:1000] ** 2) + 0.5
    assert np.mean(errors[2000:] ** 2) < 0.6
    assert model.seasons_in_use == (7,)
    assert model.predict_quantiles({0: 3, 1: 0, 2: 0}, [0.9999]) == [14]
    assert "Curves and seasons" in model.debug_one(records[-1])


@pytest.mark.parametrize(
    "settings", [{}, {"seasons": 7, "bounds": (-2, None)}, {"nonlinear": True}]
)
def test_predict_many_of_a_large_table_with_odd_values(settings):
    X, y = streams.linear(2000)
    table, model = pd.DataFrame(X + 1e6, columns=list("abc")), FLHRegressor(**settings)
    model.learn_many(table[:500], y[:500])
    table.loc[600, "a"], table.loc[700, "b"] = np.nan, -9999
    expected = [model.predict_one(x) for x in table.to_dict("records")]
    assert_allclose(model.predict_many(table), expected, rtol=0, atol=1e-9)
