"""What keys gain from each other, beside simple methods; and that every way in agrees."""

import copy
import pickle
import uuid
from collections import defaultdict
from datetime import date, datetime
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from flhstream.integrations.river import FLHClassifier, FLHRegressor
from numpy.testing import assert_allclose, assert_array_equal

from flhstream import Classifier, CurveRegressor, Keyed, Regressor, Tracker, from_bytes
from flhstream._models.keys.group import keyed_steps
from flhstream._models.keys.names import keyed_rows

pytestmark = pytest.mark.filterwarnings("ignore:the label")


def rounds(n_keys, n_times):
    """Keys and times, for a row of each key at each time."""
    return np.tile(np.arange(n_keys), n_times), np.repeat(np.arange(n_times, dtype=float), n_keys)


def rmse(predictions, y):
    return np.sqrt(np.mean((predictions - y) ** 2))


def shared(keys, X, y, times=None, share=True, kind=Regressor):
    return Keyed(kind(X.shape[1]), share=share).run(keys, X, y, times=times)


@pytest.mark.parametrize("order", ["by key", "shuffled", "by time"])
@pytest.mark.parametrize(("d", "noise"), [(3, 1.0), (10, 0.1)])
def test_five_rows_to_a_key_come_near_one_pooled_model(order, d, noise):
    rng, (keys, times) = np.random.default_rng(0), rounds(400, 5)
    keys = {"by key": np.sort(keys), "shuffled": rng.permutation(keys)}.get(order, keys)
    X = rng.normal(size=(2000, d))
    y = 10 + X @ rng.normal(0, 2, d) + noise * rng.normal(size=2000)
    predictions = shared(keys, X, y, times if order == "by time" else None)
    assert rmse(predictions[400:], y[400:]) < 1.25 * noise


def test_a_new_keys_first_interval_holds_its_label():
    rng, models = np.random.default_rng(0), Keyed(Regressor(1), share=True)
    levels, held = rng.normal(50, 4, 1000), []
    for key, level in enumerate(levels):
        X = rng.normal(size=(3, 1))
        y = level + 3 * X[:, 0] + rng.normal(size=3)
        lower, upper = models.predict_interval(key, X[0])
        held.append((lower <= y[0] <= upper, upper - lower))
        models.run([key] * 3, X, y)
    share, width = np.mean(held[200:], axis=0)
    assert 0.87 < share < 0.94
    assert width == pytest.approx(2 * 1.645 * np.hypot(4, 1), rel=0.15)


def test_a_classifiers_short_keys_come_near_the_true_chances():
    rng, keys = np.random.default_rng(0), np.arange(4000) // 5
    X = rng.normal(size=(4000, 3))
    chances = 1 / (1 + np.exp(1 - X @ [2, -1, 0.5]))
    y = rng.random(4000) < chances
    true, ours = (
        -np.log(np.where(y, p, 1 - p))[1000:].mean()
        for p in (chances, shared(keys, X, y, kind=Classifier))
    )
    assert ours < 1.05 * true


def test_a_category_that_one_key_has_seen_serves_the_others():
    rng, keys = np.random.default_rng(0), np.arange(4000) // 5
    table = pd.DataFrame({"plan": rng.choice(list("abc"), 4000), "use": rng.normal(size=4000)})
    y = table.plan.map({"a": 0, "b": 5, "c": 12}) + 2 * table.use + rng.normal(size=4000)
    assert rmse(Keyed(Regressor(), share=True).run(keys, table, y)[2000:], y[2000:]) < 1.2


@pytest.mark.parametrize(("period", "cycles"), [(7, 10), (24, 10), (168, 4)])
def test_a_key_has_the_common_season_before_its_first_cycle(period, cycles):
    """Keys differ in size a hundredfold, and ten of them join late."""
    rng, start, seen = np.random.default_rng(0), period * cycles, min(period, 30) - 1
    profile = 1 + 0.3 * np.sin(2 * np.pi * np.arange(start + 2 * period) / period)
    sizes = 10 ** rng.uniform(1, 3, 40)
    Y = sizes * (profile[:, None] + 0.02 * rng.normal(size=(len(profile), 40)))
    keys, times = rounds(40, start + seen)
    rows = (keys >= 10) | (times >= start)
    models = Keyed(Tracker(), share=True)
    models.run(keys[rows], Y[: start + seen].ravel()[rows], times=times[rows])
    for key in range(10):
        forecast = models.forecast(key, period)
        assert forecast[0] == models.predict(key)
        assert rmse(forecast / sizes[key], profile[start + seen :][:period]) < 0.07


@pytest.mark.parametrize(("n_keys", "n_times"), [(5, 300), (50, 100), (500, 12)])
def test_keys_with_nothing_in_common_lose_under_two_percent(n_keys, n_times):
    ratios, (keys, times) = [], rounds(n_keys, n_times)
    for rng in map(np.random.default_rng, range(4)):
        X = rng.normal(size=(len(keys), 3))
        y = (X * rng.normal(size=(n_keys, 3))[keys]).sum(axis=1) + rng.normal(0, 5, n_keys)[keys]
        y += 0.3 * rng.normal(size=len(y))
        both = (rmse(shared(keys, X, y, times, s)[n_keys:], y[n_keys:]) for s in (True, False))
        ratios.append(np.divide(*both) ** 2)
    assert np.mean(ratios) < 1.02


def passing_keys(n_keys, life, rng):
    """Keys, times and ages, in the order of time, for keys that each live for some of 100 steps."""
    ages = np.tile(np.arange(life), n_keys)
    times = np.repeat(rng.integers(0, 101 - life, n_keys), life) + ages
    order = np.argsort(times, kind="stable")
    return order // life, times[order], ages[order]


@pytest.mark.parametrize("growth", [0.2, 2])
def test_a_first_row_follows_the_trend_of_the_other_keys(growth):
    keys, times, ages = passing_keys(700, 8, rng := np.random.default_rng(0))
    y = 100 + growth * times + rng.normal(size=len(keys))
    errors = Keyed(Tracker(), share=True).run(keys, y, times=times) - y
    assert rmse(errors[(ages == 0) & (times > 20)], 0) < 1.25


def test_a_week_is_learned_from_keys_that_never_see_two():
    keys, times, ages = passing_keys(400, 12, rng := np.random.default_rng(0))
    y = 100 * np.array([1, 1, 1, 1, 1.2, 1.6, 0.4])[times % 7] + rng.normal(size=len(keys))
    errors = Keyed(Tracker(), share=True).run(keys, y, times=times) - y
    assert rmse(errors[(ages > 0) & (times > 50)], 0) < 0.12 * y.std()


def test_short_keys_follow_a_change_in_their_common_slope():
    keys, times, _ = passing_keys(1000, 5, rng := np.random.default_rng(0))
    X = rng.normal(size=(len(keys), 1))
    y = 50 + np.where(times < 50, 5, -5) * X[:, 0] + rng.normal(size=len(keys))
    errors = shared(keys, X, y, times) - y
    assert rmse(errors[(times >= 60) & (times < 70)], 0) < 1.25


def test_a_small_key_is_not_moved_by_the_slopes_of_large_ones():
    keys, times, ages = passing_keys(400, 8, rng := np.random.default_rng(1))
    kinds = rng.integers(3, size=400)[keys]
    table = pd.DataFrame({"kind": np.array([*"abc"])[kinds], "x": rng.normal(size=len(keys))})
    shares, sizes = 1 + 0.1 * table.x + rng.normal(0, 0.03, len(keys)), np.array([10, 300, 1e4])
    found = Keyed(Regressor(), share=True).run(keys, table, sizes[kinds] * shares, times=times)
    assert found[ages == 0].min() >= 0
    assert rmse((found / sizes[kinds] - shares)[(ages > 0) & (times > 20)], 0) < 0.07


def test_a_daily_cycle_is_shared_by_keys_with_few_rows_a_day_at_any_time():
    rng = np.random.default_rng(0)
    keys, times = rng.integers(60, size=4800), np.sort(rng.uniform(0, 20, 4800))
    y = rng.uniform(40, 60, 60)[keys] + 15 * np.sin(2 * np.pi * times) + rng.normal(size=4800)
    errors = Keyed(Tracker(), share=True).run(keys, y, times=1.7e9 + 86400 * times) - y
    assert rmse(errors[2400:], 0) < 2


FAULTS = {
    "huge": lambda y, rng: 1e6 * y,
    "garbage": lambda y, rng: 1e4 * rng.standard_cauchy(len(y)),
    "stuck": lambda y, rng: 0 * y,
    "exploding": lambda y, rng: 1.5 ** np.arange(len(y)),
    "codes": lambda y, rng: np.where(rng.random(len(y)) < 0.3, -9999, y),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_faulty_key_leaves_the_others_as_accurate(fault):
    ratios, (keys, times) = [], rounds(30, 40)
    for rng in map(np.random.default_rng, range(4)):
        X, sound = rng.normal(size=(len(keys), 3)), keys > 0
        y = X @ [2, -1, 0.5] + rng.normal(20, 3, 30)[keys] + 2 * np.sin(times * 2 * np.pi / 7)
        y += 0.5 * rng.normal(size=len(y))
        without = shared(keys[sound], X[sound], y[sound], times[sound])
        y[~sound] = FAULTS[fault](y[~sound], rng)
        beside = shared(keys, X, y, times)[sound]
        ratios.append(rmse(beside[29:], y[sound][29:]) / rmse(without[29:], y[sound][29:]))
    assert np.mean(ratios) < 1.03


N = 600
RNG = np.random.default_rng(0)
KEYS, X = RNG.integers(25, size=N), RNG.normal(size=(N, 2))
Y = 10 + X @ [2, -1] + KEYS % 5 + RNG.normal(size=N)
RECORDS = [{"a": a, "b": b, "shop": "xyz"[t % 3]} for t, (a, b) in enumerate(X.tolist())]
CASES = {
    "numbers": (Regressor(2), X, Y),
    "bounded": (Regressor(2, bounds=(9, 14), sequential=False), X, Y),
    "plain records": (Regressor(), [{"a": a, "b": b} for a, b in X.tolist()], Y),
    "records": (Regressor(), RECORDS, Y),
    "chances": (Classifier(2), X, Y > 12),
    "two classes": (Classifier(), RECORDS, np.where(Y > 12, "high", "low")),
    "three classes": (Classifier(), RECORDS, np.digitize(Y, [10, 14])),
    "series": (Tracker(), None, Y),
}
every_case = pytest.mark.parametrize("case", CASES)


def run(models, case, rows=slice(None), **more):
    _, features, y = CASES[case]
    if features is None:
        return models.run(KEYS[rows], y[rows], **more)
    chosen = [features[i] for i in np.arange(N)[rows]]
    return models.run(KEYS[rows], chosen, y[rows], **more)


def new(case, share=True):
    return Keyed(CASES[case][0], share=share)


def assert_same(found, expected):
    if found.dtype == object:
        assert found.tolist() == list(expected)
    else:
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@every_case
def test_run_equals_the_loop(case):
    (_, features, y), looped, expected = CASES[case], new(case), []
    weights = np.resize([1, 2, 0, 0.5, 1], N)
    for i, key in enumerate(KEYS):
        x = () if features is None else (features[i],)
        expected.append(looped.predict(key, *x))
        looped.update(key, *x, y[i], weights[i])
    assert_same(run(new(case), case, weight=weights), expected)


def test_a_loop_in_which_no_key_has_two_rows_at_a_time_equals_run():
    (keys, times), looped, expected = rounds(25, N // 25), new("numbers"), []
    for key, x, y, time in zip(keys, X, Y, times, strict=True):
        expected.append(looped.predict(key, x, time=time))
        looped.update(key, x, y, time=time)
    assert_same(shared(keys, X, Y, times), expected)


@pytest.mark.parametrize("delay", [2, "auto"])
def test_late_labels_share_too(delay):
    rng, (keys, _) = np.random.default_rng(0), rounds(100, 10)
    X = rng.normal(size=(1000, 2))
    y, errors = 10 + X @ [2, -1] + 0.3 * rng.normal(size=1000), []
    models = Keyed(Regressor(2, delay=delay), share=True)
    for i, key in enumerate(keys):
        errors.append(models.predict(key, X[i]) - y[i])
        if i >= 200:
            models.update(key, X[i - 200], y[i - 200])
    assert rmse(np.array(errors[500:]), 0) < 0.45


@every_case
def test_sharing_leaves_each_keys_own_model_as_it_is(case):
    together, alone = new(case), new(case, share=False)
    run(together, case), run(alone, case)
    assert [m.to_bytes() for m in together.values()] == [m.to_bytes() for m in alone.values()]


@every_case
def test_it_goes_on_bit_for_bit_after_saving(case):
    models = new(case)
    run(models, case, slice(300))
    del models[KEYS[0]]
    others = (
        from_bytes(models.to_bytes()),
        copy.copy(models),
        pickle.loads(pickle.dumps(models)),
        copy.deepcopy(models),
    )
    expected = run(models, case, slice(300, N))
    for each in others:
        assert_array_equal(run(each, case, slice(300, N)), expected)


@pytest.mark.parametrize("case", ["numbers", "records", "chances", "series"])
def test_rows_of_one_time_see_neither_each_others_labels_nor_their_order(case, monkeypatch):
    keys, times = rounds(25, N // 25)
    monkeypatch.setitem(globals(), "KEYS", keys)
    expected = run(new(case), case, times=times)
    order = np.lexsort((np.random.default_rng(1).random(N), times))
    assert_same(run(new(case), case, order, times=times), expected[order])
    by_key = np.argsort(keys, kind="stable")
    assert_same(run(new(case), case, by_key, times=times[by_key]), expected[by_key])
    model, features, y = CASES[case]
    monkeypatch.setitem(CASES, case, (model, features, np.where(times == 9, y[::-1], y)))
    changed = run(new(case), case, times=times)
    assert_same(changed[times <= 9], expected[times <= 9])
    assert not np.allclose(changed[times == 10], expected[times == 10])


@every_case
def test_a_prediction_and_a_refused_row_change_nothing(case):
    models, features = new(case), CASES[case][1]
    run(models, case)
    before, x = models.to_bytes(), () if features is None else (features[0],)
    models.predict("new", *x), models.predict(KEYS[0], *x, time=1e6)
    with pytest.raises(ValueError, match="label"):
        models.update("new", *x, None if "classes" in case else np.inf)
    with pytest.raises(ValueError, match="weight"):
        run(models, case, weight=np.append(np.ones(N - 1), -1))
    assert models.to_bytes() == before


def test_keys_may_write_one_column_in_different_ways():
    models = Keyed(Regressor(), share=True)
    prices = {"a": "1,234.5", "b": "1.234,5", "c": "31/12/2024", "d": "12/31/2024"}
    for t in range(40):
        for key, text in prices.items():
            models.update(key, {"price": text, "x": t % 4}, 5 + 2 * (t % 4))
    assert models.predict("b", {"price": prices["b"], "x": 0}) == pytest.approx(5, abs=0.1)


def test_keys_that_come_and_go_leave_the_state_bounded():
    models, sizes = Keyed(Regressor(2), share=True), []
    for batch in range(30):
        models.run(KEYS + 25 * batch, X, Y)
        for key in list(models):
            del models[key]
        sizes.append(len(models.to_bytes()))
    assert sizes[-1] - sizes[9] < 25 * 800  # the bytes of one batch's keys
    assert models.predict(0, [0, 0]) == pytest.approx(12, abs=1)
    with pytest.raises(KeyError):
        del models[0]


@pytest.mark.parametrize("share", [False, True])
def test_kinds_of_key(share):
    keys = [uuid.UUID(int=5), date(2024, 3, 1), datetime(2024, 3, 1, 9), ("a", date(2024, 3, 1)), 5]
    models = Keyed(Tracker(), share=share)
    models.run(keys, np.arange(5.0))
    models = from_bytes(models.to_bytes())
    assert [models[key].predict() for key in keys] == [0, 1, 2, 3, 4]
    assert models[np.datetime64("2024-03-01")] is models[keys[1]]
    assert models[pd.Timestamp(keys[2])] is models[keys[2]]


def test_without_sharing_each_method_is_that_of_the_keys_model():
    series, classes = new("series", share=False), new("three classes", share=False)
    run(series, "series"), run(classes, "three classes")
    assert_array_equal(series.forecast(3, 5), series[3].forecast(5))
    assert series.predict_interval(3) == series[3].predict_interval()
    assert_array_equal(series.predict_quantiles(3, [0.2]), series[3].predict_quantiles([0.2]))
    assert classes.predict_proba(3, RECORDS[0]) == classes[3].predict_proba(RECORDS[0])


def test_what_cannot_be_asked():
    with pytest.raises(ValueError, match="only a Regressor, a Classifier or a Tracker can share"):
        Keyed(CurveRegressor(0, 1), share=True)
    with pytest.raises(ValueError, match="has no forecast"):
        new("numbers").forecast(1, 3)
    with pytest.raises(ValueError, match="takes no features"):
        new("series").predict(1, [0.5])


def test_a_young_key_is_saved_in_three_fifths_of_its_models_bytes():
    models, X = Keyed(Regressor(10)), np.random.default_rng(0).normal(size=(1000, 10))
    models.run(np.arange(1000) // 10, X, X.sum(axis=1))
    assert len(models.to_bytes()) < 0.6 * sum(len(model.to_bytes()) for model in models.values())


@pytest.mark.parametrize(
    ("case", "kind"), [("records", FLHRegressor), ("two classes", FLHClassifier)]
)
def test_river_by_a_field_is_keyed(case, kind):
    estimator, found = kind(by="key", time="at"), []
    for t, (key, x, y) in enumerate(zip(KEYS.tolist(), *CASES[case][1:], strict=True)):
        found.append(estimator.predict_one(x | {"key": key, "at": t}))
        estimator.learn_one(x | {"key": key, "at": t}, y)
    assert_same(run(new(case), case, times=np.arange(N)), found)


def test_one_row_far_in_the_future_does_not_stop_the_others_clock():
    keys, times, ages = passing_keys(400, 12, rng := np.random.default_rng(0))
    y = 100 * np.array([1, 1, 1, 1, 1.2, 1.6, 0.4])[times % 7] + rng.normal(size=len(keys))
    models, late = Keyed(Tracker(), share=True), times > 50
    models.run(keys[~late], y[~late], times=times[~late])
    models.update("stray", 100, time=3650)
    errors = models.run(keys[late], y[late], times=times[late]) - y[late]
    assert rmse(errors[ages[late] > 0], 0) < 0.12 * y.std()


@pytest.mark.parametrize("unit", [1e-60, 1e80])
def test_the_labels_unit_has_no_effect(unit):
    (keys, times), rng = rounds(10, 40), np.random.default_rng(0)
    y = 20 + 3 * rng.normal(size=5)[times.astype(int) % 5] + rng.normal(size=400)
    plain, scaled = (Keyed(Tracker(), share=True).run(keys, u * y, times=times) for u in (1, unit))
    assert_allclose(scaled / unit, plain, rtol=0.01)


def test_a_classifier_has_the_common_season():
    (keys, times), rng = rounds(40, 120), np.random.default_rng(0)
    chances = np.array([0.1, 0.5, 0.9, 0.3, 0.8, 0.2, 0.6])[times.astype(int) % 7]
    rows, y = (keys >= 10) | (times >= 113), rng.random(len(keys)) < chances
    found = shared(keys[rows], np.empty((rows.sum(), 0)), y[rows], times[rows], kind=Classifier)
    is_young = (keys[rows] < 10) & (times[rows] > 113)
    assert rmse(found[is_young], chances[rows][is_young]) < 0.7 * chances.std()


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("times", [None, np.arange(N) // 20], ids=["no times", "times"])
def test_a_row_is_learned_as_soon_as_its_delay_and_its_time_allow(delay, times):
    expected, waiting = [], defaultdict(list)
    for _, tie in groupby(range(N), None if times is None else times.__getitem__):
        due = []
        for i in tie:
            expected.append([i, 0])
            waiting[KEYS[i]].append(i)
            due += [waiting[KEYS[i]].pop(0)] if len(waiting[KEYS[i]]) > delay else []
        expected += [[i, 1] for i in due]
    expected += [[i, 1] for i in sorted(i for each in waiting.values() for i in each)]
    assert keyed_steps(keyed_rows(KEYS, N), times, None, delay).tolist() == expected


def test_a_backtest_with_a_delay_shares_but_never_sees_a_label_early():
    keys, X = np.arange(N) % 60, np.random.default_rng(0).normal(size=(N, 2))
    y = 10 + X @ [2, -1]
    plain, changed = (
        Keyed(Regressor(2, delay=2), share=True).run(keys, X, y + bump * (np.arange(N) == 300))
        for bump in (0, 1)
    )
    assert_array_equal(changed[:421], plain[:421])
    assert changed[480] != plain[480]
    assert rmse(plain[420:], y[420:]) < 0.1
