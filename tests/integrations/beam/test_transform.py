"""Records, outputs and state, on the local runners."""

import copy
import inspect
import pickle
from typing import NamedTuple
from unittest.mock import Mock

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms import window
from apache_beam.typehints import schemas
from apache_beam.utils.timestamp import Timestamp
from flhstream.integrations.beam import Failure, FLHDoFn, PredictAndLearn, Prediction
from numpy.testing import assert_array_equal

import flhstream
from flhstream import Classifier, Regressor, Tracker, losses, paper
from tests.integrations.cases import ROWS
from tests.integrations.keyed_rows import (
    FEATURES,
    assert_as_local,
    by_time,
    locally,
    requests_and_labels,
    rows,
)
from tests.integrations.keyed_rows import shuffled as mixed
from tests.stream_life.engine import Bag, Value
from tests.test_values import MISSING, REFUSED

from .harness import BATCH, STREAMING, collect, play, script

every_path = pytest.mark.parametrize("path", ["batch", "streaming", "arrival"])


def play_by(path, elements, **settings):
    if path == "streaming":
        return play(STREAMING, script(elements, stamp=lambda record: 0), **settings)
    return play(BATCH, elements, order="event_time" if path == "batch" else path, **settings)


def in_time_order(predictions, target="y"):
    return sorted((p for _, p in predictions if p.target == target), key=lambda p: p.time)


class Record(NamedTuple):
    a: float
    b: float
    y: float
    time: float


def test_many_keys_on_two_processes():
    elements = rows(60, keys=[f"station {k}" for k in range(20)])
    arguments = [*BATCH, "--direct_num_workers=2", "--direct_running_mode=multi_processing"]
    assert_as_local(play(arguments, mixed(elements)).predictions, elements)


@pytest.mark.parametrize("convert", [lambda r: Record(**r), lambda r: beam.Row(**r)])
def test_rows_and_named_tuples(convert):
    assert_as_local(play(BATCH, [(key, convert(r)) for key, r in ROWS]).predictions, ROWS)


@every_path
def test_a_prediction_carries_the_interval_the_label_and_the_id(path):
    elements = [(key, {**r, "id": 100 + r["time"], "w": 1 + r["time"] % 3}) for key, r in rows(8)]
    elements[6][1]["y"] = None
    model, expected = Regressor(2), []
    for _, r in elements:
        x = [r["a"], r["b"]]
        ends = model.predict_interval(x) if r["time"] > 2 else (None, None)
        expected.append(Prediction("y", r["time"], model.predict(x), r["y"], *ends, str(r["id"])))
        model.run([x], [r["y"]], r["w"])
    out = play_by(path, elements, row_id="id", weight="w")
    assert in_time_order(out.predictions) == expected


def test_predictions_have_a_schema():
    result = beam.Pipeline("FnApiRunner") | beam.Create(ROWS) | PredictAndLearn(FEATURES, "y")
    assert result.predictions.element_type.tuple_types == (str, Prediction)
    assert [f.name for f in schemas.named_tuple_to_schema(Prediction).fields] == [
        *Prediction._fields
    ]
    assert isinstance(beam.coders.registry.get_coder(Prediction), beam.coders.RowCoder)


@pytest.mark.parametrize("path", ["batch", "streaming"])
def test_rows_of_one_time_are_all_predicted_first_whatever_their_order(path):
    elements = [(key, {**r, "id": r["time"], "time": r["time"] // 4}) for key, r in rows(24)]
    forward, backward = (
        play_by(path, e, row_id="id").predictions for e in (elements, elements[::-1])
    )
    assert sorted(forward, key=str) == sorted(backward, key=str)
    changed = [(key, {**r, "y": 50} if r["time"] == 5 else r) for key, r in elements]
    again = play_by(path, changed, row_id="id").predictions
    assert {p.row_id: p.predicted for _, p in again} == {p.row_id: p.predicted for _, p in forward}


@every_path
def test_every_row_is_in_exactly_one_output(path):
    good = rows(30)
    for (_, record), missing in zip(good[10:], MISSING[:-1], strict=False):
        record["a" if record["time"] % 2 else "y"] = missing
    del good[25][1]["b"]
    refused = [value for value, cause in REFUSED if "epoch" not in cause]
    bad = [("k", {"a": value, "b": 1, "y": 1, "time": 5.5}) for value in refused]
    bad += [("k", {"a": 1, "b": 1, "y": "x", "time": 5.5}), ("k", {"y": 1}), ("k", 7)]
    out = play_by(path, good[:6] + bad + good[6:])
    assert_as_local(out.predictions, good)
    assert sorted(str((key, failure.record)) for key, failure in out.errors) == sorted(
        map(str, bad)
    )
    assert sum("feature 'a' is" in failure.reason for _, failure in out.errors) == len(refused)
    if path != "streaming":  # that runner loses the metrics of a step with timers
        assert out.counters() == {"predicted": 30, "unlabelled": 4, "errors": len(bad)}


def test_late_rows_are_counted():
    models = play(BATCH, rows(2), output_models=True).models
    assert play(BATCH, rows(7), initial_models=models).counters() == {"predicted": 5, "late": 2}


def test_elements_that_are_no_pairs_or_have_no_usable_key():
    out = play(BATCH, ["text", ({"k": 1}, {"y": 1, "time": 0})])
    assert sorted(failure.reason[:10] for _, failure in out.errors) == ["an element", "the key {'"]


@every_path
def test_equal_keys_share_a_model(path):
    elements = [(np.str_(key) if r["time"] % 2 else key, r) for key, r in rows(20)]
    assert_as_local(play_by(path, elements).predictions, rows(20))


def test_input_without_times_is_an_error_unless_in_arrival_order(caplog):
    out = play(BATCH, rows(3), timestamp=None)
    assert ["order='arrival'" in failure.reason for _, failure in out.errors] == [True] * 3
    assert "has no time" in caplog.text
    out = play(BATCH, rows(3), timestamp=None, order="arrival")
    assert {(p.time, p.predicted) for _, p in out.predictions} == {
        (None, predicted) for predicted in locally(rows(3)).values()
    }


@pytest.mark.parametrize("start", [-2, 0.0004])
def test_times_around_zero_and_finer_than_a_timer(start):
    elements = [(key, {**r, "time": round(start + r["time"] / 5000, 6)}) for key, r in rows(12)]
    assert_as_local(
        play(STREAMING, script(mixed(elements), round(start + 0.001, 3))).predictions, elements
    )


def test_elements_stamped_later_than_their_time_field():
    source = script(
        ROWS[20:40], ROWS[:20], 1050, ROWS[40:], stamp=lambda r: 1000 + r["time"] // 20 * 60
    )
    assert_as_local(play(STREAMING, source).predictions, ROWS)


@every_path
def test_several_targets(path):
    elements = [(key, {**r, "z": r["b"] if r["time"] % 3 else None}) for key, r in rows(20)]
    out = play_by(path, elements, target=["y", "z"], output_models=True)
    saved = flhstream.from_bytes(dict(out.models)["k"])
    for target, n_rows in (("y", 20), ("z", 13)):
        own = [(key, p) for key, p in out.predictions if p.target == target]
        assert by_time(own) == locally(elements, target=target)
        assert saved[target].n_rows == n_rows


@pytest.mark.parametrize("model", [None, paper.flh_ftl(9, dim=2)])
def test_a_vector_series(model):
    out = play(
        BATCH, mixed(rows(20)), features=[], target=["a", "b"], model=model, output_models=True
    )
    local = Tracker(2) if model is None else paper.flh_ftl(9, dim=2)
    expected = local.run([[r["a"], r["b"]] for _, r in rows(20)])
    found = [[p.predicted for p in in_time_order(out.predictions, name)] for name in "ab"]
    assert_array_equal(np.transpose(found), expected)
    assert_array_equal(flhstream.from_bytes(out.models[0][1]).forecast(3), local.forecast(3))


@pytest.mark.parametrize(
    "build", [lambda: Classifier(2), lambda: paper.flh_ons(losses.Logistic(2, 5), 0.1, "aflh")]
)
def test_other_models_and_their_refusals(build):
    good = [(key, {**r, "y": r["y"] > 0}) for key, r in rows(20)]
    out = play(BATCH, [*good, ("k", {"a": 0, "b": 0, "y": 2, "time": 3.5})], model=build())
    assert by_time(out.predictions) == locally(good, build)
    assert ["0 or 1" in failure.reason for _, failure in out.errors] == [True]


def test_a_row_refused_while_learning_touches_no_target():
    def function(point, x, y):
        return (point @ x - y) ** 2, 2 * (point @ x - y) * x

    def build():
        return paper.flh_ons(losses.Custom(function, 2, 1, 200, exp_concavity=0.1), 1)

    good = [(key, {**r, "z": 0}) for key, r in rows(6)]
    steep = ("k", {"a": 1.0, "b": 1.0, "y": 1.0, "z": 1e6, "time": 2.5})
    out = play(BATCH, [*good, steep], model=build(), target=["y", "z"])
    assert by_time([(k, p) for k, p in out.predictions if p.target == "y"]) == locally(good, build)
    assert [(key, failure.record) for key, failure in out.errors] == [steep]


@pytest.mark.parametrize("order", ["arrival", "event_time"])
def test_a_retried_bundle_learns_no_row_twice(order):
    elements = rows(450)

    def build(pipeline):
        dofn = FLHDoFn(FEATURES, "y", "time", order=order)
        return {"predictions": pipeline | beam.Create(elements, False) | beam.ParDo(dofn)}

    predictions = collect([], build, FnApiRunner(bundle_repeat=2)).predictions
    assert len(predictions) > 450
    assert by_time(list(set(predictions))) == locally(elements)


def test_state_is_rebuilt_in_every_bundle_of_a_stream():
    elements = rows(260)
    source = script(*(elements[start : start + 13] for start in range(0, 260, 13)))
    assert_as_local(play(STREAMING, source, order="arrival").predictions, elements)


def test_the_dofn_refuses_windows():
    def build(pipeline):
        windowed = pipeline | beam.Create(ROWS) | beam.WindowInto(window.FixedWindows(5))
        return {"out": windowed | beam.ParDo(FLHDoFn(FEATURES, "y", "time"))}

    with pytest.raises(Exception, match="windows would reset the model"):
        collect(BATCH, build)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"features": ["b", "a"]}, "its features"),
        ({"target": "z"}, "its targets"),
        ({"model": Regressor(2, delay=1)}, "its model"),
    ],
)
def test_state_of_another_configuration_is_reported(change, named):
    models = play(BATCH, rows(5), output_models=True).models
    with pytest.raises(Exception, match=f"state of key 'k' does not fit this job: {named}"):
        play(BATCH, rows(5, start=9), initial_models=models, **change)


def test_a_model_trained_locally_can_start_a_key_and_an_idle_one_is_passed_on():
    local = Regressor(2)
    local.run([[r["a"], r["b"]] for _, r in rows(9)], [r["y"] for _, r in rows(9)])
    models = [("k", local.to_bytes()), ("idle", local.to_bytes())]
    out = play(BATCH, rows(5, start=9), initial_models=models, output_models=True)
    assert {k: flhstream.from_bytes(data).n_rows for k, data in out.models} == {"k": 14, "idle": 9}
    assert out.counters()["unused_initial_models"] == 1
    assert by_time(out.predictions) == locally(rows(5, start=9), lambda: local)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": []}, "at least one field"),
        ({"features": ["a", "y"]}, "none that is a feature"),
        ({"features": {"a", "b"}}, "list of them"),
        ({"model": Regressor(5)}, "does not take the 2 features"),
        ({"model": Regressor}, "must be a flhstream model"),
        ({"order": "time"}, "order must be one of"),
        ({"expiry": -1}, "expiry"),
        ({"label_wait": 5}, "needs row_id"),
        ({"label_wait": 5, "row_id": "id", "expiry": 4}, "at least label_wait"),
        ({"categories": ["c"]}, "among the features"),
        ({"time_unit": "h"}, "time_unit must be one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        PredictAndLearn(**{"features": FEATURES, "target": "y", **settings})


def test_labels_that_come_later_in_a_batch():
    events = requests_and_labels(rows(200), lambda number: 5 if number % 10 else 500)
    out = play(BATCH, mixed(events), row_id="id", label_wait=60)
    assert np.mean([abs(p.predicted - p.actual) for _, p in out.joined if p.time > 99]) < 0.15
    assert out.counters() == {
        **{"predicted": 200, "requests": 200, "joined": 180},
        **{"expired_requests": 20, "unmatched_labels": 20, "errors": 20},
    }


@every_path
def test_a_label_without_features_is_an_error(path):
    out = play_by(path, rows(3), features=["A"])
    assert ["none of the features" in failure.reason for _, failure in out.errors] == [True] * 3


@every_path
def test_sparse_records_may_lack_every_feature(path):
    sparse = [
        {"time": t, "y": t, "shop_a": 1} | ({"shop_b": 1} if t % 5 == 4 else {}) for t in range(20)
    ]
    out = play_by(path, [("k", record) for record in sparse], features=["shop_b"])
    assert (len(out.predictions), out.errors) == (20, [])


@every_path
def test_labels_that_come_apart_from_their_features_are_errors(path):
    records = [{"time": t, "y": 1} if t % 2 else {"time": t, "a": 1} for t in range(20)]
    out = play_by(path, [("k", record) for record in records], features=["a"])
    assert ["pass label_wait" in failure.reason for _, failure in out.errors] == [True] * 10


@pytest.mark.parametrize("module", ["integrations.beam._results", "_streams.results"])
def test_a_failure_that_an_earlier_release_pickled_opens(module):
    data = f"cflhstream.{module}\nFailure\n(Vrecord\nVreason\ntR.".encode()
    assert pickle.loads(data) == Failure("record", "reason")


def test_the_dofn_names_the_arguments_of_the_transform():
    own, all_of_them = (
        inspect.signature(c).parameters for c in (FLHDoFn.__init__, PredictAndLearn)
    )
    need_more_steps = {"key", "initial_models", "share", "share_shards"}
    assert set(own) - {"self"} == set(all_of_them) - need_more_steps


@every_path
def test_a_prediction_can_say_how_many_rows_its_model_has_learned(path):
    out = play_by(path, rows(4), output_n_rows=True)
    assert [p.n_rows for p in in_time_order(out.predictions)] == [0, 1, 2, 3]


def test_a_retried_bundle_does_not_reuse_the_model_that_it_changed():
    def bundle(cells, elements):
        dofn.start_bundle()
        state = *cells, Mock(), Mock(), Mock(), Mock()
        outputs = [
            out
            for e in elements
            for out in dofn.process(e, Timestamp(0), window.GlobalWindow(), *state)
        ]
        dofn.finish_bundle()
        return outputs

    dofn, cells, predictions = FLHDoFn(FEATURES, "y", "time", order="arrival"), (Bag(), Value()), []
    for start in range(0, 30, 3):
        if start % 2:
            bundle(copy.deepcopy(cells), rows(3, seed=9))
        cells = copy.deepcopy(cells)
        predictions += bundle(cells, rows(30)[start : start + 3])
    assert_as_local(predictions, rows(30))
