"""Jobs whose keys share, against the library's `Keyed` and against jobs whose keys do not."""

import random
import zlib
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import flhstream
from flhstream import Classifier, Keyed, Regressor, Tracker
from flhstream._saving import container
from flhstream._streams.group import carriers, life, shard
from flhstream._streams.group.events import _warn_of_another_grouping
from flhstream._streams.key.loading import _warn_of_another_field
from flhstream._streams.rows import compiled
from tests.integrations.keyed_rows import (
    by_time,
    locally,
    requests_and_labels,
    rows,
    shared_locally,
    shuffled,
)

from .two_steps import Stream, bounded, job_of

SHOPS = [f"shop {k}" for k in range(8)]
PANEL = rows(30, keys=SHOPS)
HISTORY, REST = PANEL[:160], PANEL[160:] + rows(3, keys=["new"], start=25)


def streamed(job, elements, models=()):
    """Out of order, with a watermark after every third second."""
    stream = Stream(job, models)
    for third in sorted({r["time"] // 3 for _, r in elements}):
        stream.play(shuffled([e for e in elements if e[1]["time"] // 3 == third]), 3 * third + 2.5)
    out = stream.end()
    out.counters = Counter(stream.tally)
    return out


every_path = pytest.mark.parametrize("run", [streamed, bounded])


def short_keys(n_keys, length=4):
    """Two keys begin each second, and all follow one line."""
    values = np.random.default_rng(0).normal(size=(n_keys, length, 3)).tolist()
    elements = [
        (f"k{k}", {"a": a, "b": b, "y": 50 + 3 * a - b + 0.1 * noise, "time": k // 2 + t})
        for k in range(n_keys)
        for t, (a, b, noise) in enumerate(values[k])
    ]
    return sorted(elements, key=lambda element: element[1]["time"])


def mean_error(predictions):
    return np.mean([abs(p.predicted - p.actual) for _, p in predictions])


def in_library(models, elements, features):
    keys, records = zip(*elements, strict=True)
    labels, times = [r["y"] for r in records], [r["time"] for r in records]
    found = models.run(keys, *features(records), labels, times=times)
    return dict(zip(zip(keys, times, strict=True), found, strict=True))


@every_path
@pytest.mark.parametrize("keys", [SHOPS, range(8), [("north", k) for k in range(8)]], ids=str)
def test_an_unsplit_group_gives_the_librarys_predictions(run, keys):
    elements = rows(25, keys=keys)
    elements[40:60:3] = [(key, {**r, "y": None}) for key, r in elements[40:60:3]]
    found = by_time(run(job_of(), elements).predictions)
    assert found == approx(shared_locally(elements))
    assert found != approx(locally(elements))


@every_path
def test_and_its_intervals(run):
    request = {"a": 0.5, "b": -1.0, "time": 40}
    out = run(job_of(), [*PANEL, ("shop 1", request), ("new", request)])
    shared_locally(PANEL, models := Keyed(Regressor(2), share=True))
    found = {key: (p.lower, p.upper) for key, p in out.predictions if p.time == 40}
    for key in "shop 1", "new":
        assert found[key] == approx(models.predict_interval(key, [0.5, -1.0], time=40))


@pytest.mark.parametrize(("lag", "lateness"), [(0, 0), (0, 4), (7.5, 0)])
def test_busy_keys_and_a_watermark_that_jumps(lag, lateness):
    """A busy key's rows share timers, and a backlog goes at once. The quiet keys' do neither."""
    times = {"busy": np.arange(0, 12, 0.025), "quiet": np.arange(0, 12, 0.5), "rare": [3.999, 9]}
    elements = [
        (key, {**r, "time": round(float(time), 3)})
        for key, own in times.items()
        for time, (_, r) in zip(own, rows(len(own)), strict=True)
    ]
    stream = Stream(job_of(allowed_lateness=lateness))
    out = stream.play(shuffled(elements), 2.3 + lag, 2.9 + lag, 11 + lag, lag=lag).end()
    assert by_time(out.predictions) == approx(shared_locally(elements))


def test_arrival_order_is_the_librarys_loop():
    models, expected = Keyed(Regressor(2), share=True), {}
    for key, r in PANEL:
        expected[key, r["time"]] = models.predict(key, [r["a"], r["b"]], time=r["time"])
        models.update(key, [r["a"], r["b"]], r["y"], time=r["time"])
    out = Stream(job_of(order="arrival")).play(PANEL).out  # with no watermark
    assert by_time(out.predictions) == approx(expected)


@every_path
def test_a_classifier(run):
    elements = [(key, {**r, "y": int(r["y"] > 0)}) for key, r in PANEL]
    out = run(job_of(model=Classifier(2)), elements)
    models, expected = Keyed(Classifier(2), share=True), {}
    for start in range(0, len(elements), 8):
        for key, r in (tie := elements[start : start + 8]):
            chances = models.predict_proba(key, [r["a"], r["b"]], time=r["time"])
            expected[key, r["time"]] = chances[True]
        shared_locally(tie, models)
    assert by_time(out.predictions) == approx(expected)
    assert {(p.lower, p.upper) for _, p in out.predictions} == {(None, None)}


@every_path
def test_a_tracker(run):
    expected = in_library(Keyed(Tracker(), share=True), PANEL, lambda _: ())
    assert by_time(run(job_of([]), PANEL).predictions) == approx(expected)


@every_path
def test_each_target_is_shared_by_itself(run):
    elements = [(key, {**r, "z": r["a"] if r["time"] % 4 else None}) for key, r in PANEL]
    out = run(job_of(target=["y", "z"]), elements)
    for target in "yz":
        found = by_time([pair for pair in out.predictions if pair[1].target == target])
        assert found == approx(shared_locally(elements, target=target))


@every_path
def test_records_with_text(run):
    kinds = np.random.default_rng(0).choice(["van", "bike"], 480).tolist()
    elements = [
        (key, {**r, "by": by, "y": r["y"] + 9 * (by == "van")})
        for (key, r), by in zip(short_keys(120), kinds, strict=True)
    ]
    out = run(job_of(["a", "b", "by"], categories=["by"]), elements)
    expected = in_library(
        Keyed(Regressor(categories=["by"]), share=True),
        elements,
        lambda records: [[{name: r[name] for name in ("a", "b", "by")} for r in records]],
    )
    assert by_time(out.predictions) == approx(expected)
    # Without the category, no prediction is better than 4.5.
    assert mean_error(pair for pair in out.predictions if pair[1].time > 40) < 3


FIELDS = {
    "y": [0.5, -1, 2.0, 3.0, None],
    "z": [1.0, 4.0, None],
    "id": range(9),
    "x": [1, -2, 0.25, None],
    "day": [None] * 200 + ["2024-01-31"],
    "side": "LLLR",
}
SETTINGS = {
    "target": ["y", ["y", "z"]],
    "order": ["event_time", "event_time", "arrival"],
    "share": [True, "side"],
    "share_shards": [1, 1, 2],
    "allowed_lateness": [0, 10],
    "label_wait": [None, None, 5],
    "expiry": [None, 6],
}


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore")
def test_restarts_snapshots_and_blocks_change_no_output(seed, monkeypatch):
    """Rows are out of order, repeated, and of equal times, and keys expire and are evicted."""
    choose, steps = random.Random(seed).choice, []

    def one_of_each(choices):
        return {name: choose(each) for name, each in choices.items()}

    job = job_of(["x", "day"], row_id="id", **one_of_each(SETTINGS))
    for now in range(100, 140, 5):
        fields = FIELDS | {"time": range(now - 2, now + 7)}
        steps += [[(choose("pqrstuvw"), one_of_each(fields)) for _ in range(choose([5, 30]))], now]
    monkeypatch.setattr(shard, "MOST_KEYS", choose([5, 100]))
    monkeypatch.setattr(shard, "_LEAST_BLOCK", 1000)
    expected = (steady := Stream(job).play(*steps)).end()
    monkeypatch.setattr(shard, "_LEAST_BLOCK", choose([1, 6]))
    monkeypatch.setattr(life, "_LEAST_JOURNAL", choose([0, 9, 1000]))
    monkeypatch.setattr(life, "_EVENTS_PER_KEY", 0)
    found = (restarted := Stream(job, is_forgetful=True).play(*steps)).end()
    for tag in "predictions", "joined":
        assert Counter(getattr(found, tag)) == Counter(getattr(expected, tag))
    assert restarted.tally == steady.tally
    assert len(found.predictions) == steady.tally["predicted"] * len(job.targets)


@pytest.mark.parametrize("journal", [20, 1000])
def test_a_longer_run_that_is_opened_for_every_call(journal, monkeypatch):
    expected = streamed(job_of(), PANEL)
    monkeypatch.setattr(life, "_LEAST_JOURNAL", journal)
    stream = Stream(job_of(), is_forgetful=True)
    for start in range(0, len(PANEL), 8):
        stream.play(PANEL[start : start + 8], start / 8)
    assert Counter(stream.end().predictions) == Counter(expected.predictions)
    snapshot = min(stream.cells[life.ShardLife, "0:"].model)[1:]
    assert bool(snapshot) == (journal == 20)


def in_turn(job, elements, models=()):
    stream = Stream(job, models, is_forgetful=bool(models))
    for element in elements:
        stream.play([element], element[1]["time"])
    return stream.end()


@pytest.mark.parametrize("run", [in_turn, bounded])
def test_labels_that_come_later(run):
    elements = short_keys(100)
    events = requests_and_labels(elements, lambda number: 1.5 + number % 3)
    out, alone = (run(job_of(row_id="id", label_wait=9, share=s), events) for s in (True, False))
    served = {int(p.row_id): (key, p) for key, p in out.predictions}
    assert Counter(out.joined) == Counter(
        (key, p._replace(actual=elements[i][1]["y"])) for i, (key, p) in served.items()
    )
    assert len(out.joined) == len(elements)
    assert mean_error(out.joined[200:]) < 0.1 * mean_error(alone.joined[200:])


def test_a_request_without_a_label_leaves_no_note():
    stream = Stream(job_of(row_id="id", label_wait=9))
    stream.play([(key, {**r, "y": None, "id": i}) for i, (key, r) in enumerate(PANEL)])
    assert stream.shard().n_held == len(PANEL)
    assert stream.play(100).shard().n_held == 0


def test_a_request_keeps_its_note_for_the_label_of_another_target():
    asked = [(key, {**r, "y": None, "id": 1, "time": 40}) for key, r in rows(1, keys=["new"])]
    whole = [(key, {**r, "z": 1.0, "id": i}) for i, (key, r) in enumerate(PANEL)]
    label = [("new", {"id": 1, "y": 2.0, "time": 41})]  # that of z never comes
    out = bounded(job_of(target=["y", "z"], row_id="id", label_wait=9), whole + asked + label)
    (served,) = (p for key, p in out.predictions if key == "new" and p.target == "y")
    assert out.joined == [("new", served._replace(actual=2.0))]


@every_path
def test_an_expired_key_is_new_to_its_group(run):
    absent = [e for e in PANEL if e[0] != "shop 2" or not 8 <= e[1]["time"] < 20]
    out = run(job_of(expiry=6, output_models=True), absent)
    models = Keyed(Regressor(2), share=True)
    expected = shared_locally([e for e in absent if e[1]["time"] < 20], models)
    del models["shop 2"]
    expected |= shared_locally([e for e in absent if e[1]["time"] >= 20], models)
    assert by_time(out.predictions) == approx(expected)
    sizes = [flhstream.from_bytes(data).n_rows for key, data in out.models if key == "shop 2"]
    assert sorted(sizes) == [8, 10]


def test_expired_keys_leave_their_shard():
    stream = Stream(job_of(expiry=6)).play(PANEL, 32)
    assert stream.shard().n_held == 8
    assert stream.play(50).shard().n_held == 0


@every_path
@pytest.mark.parametrize("first", [streamed, bounded])
def test_backfill_then_go_live(first, run):
    backfill = first(job_of(output_models=True), HISTORY)
    assert sorted(key for key, _ in backfill.models) == SHOPS
    assert [flhstream.from_bytes(data).n_rows for _, data in backfill.models] == [20] * 8
    assert sum(b"Carrier" in data for _, data in backfill.models) == 1
    live = run(job_of(), REST, backfill.models)
    found = by_time(backfill.predictions + live.predictions)
    assert found == approx(shared_locally(HISTORY + REST))


@every_path
@pytest.mark.parametrize("model", [Regressor(2), Regressor()], ids=repr)
def test_a_keyed_that_shares_as_the_initial_models(run, model):
    def features(records):
        return [
            [[r["a"], r["b"]] if model.n_features else {n: r[n] for n in "ab"} for r in records]
        ]

    in_library(models := Keyed(model, share=True), HISTORY, features)
    out = run(job_of(), REST, [models.to_bytes()])
    in_order = sorted(REST, key=lambda element: element[1]["time"])
    assert by_time(out.predictions) == approx(in_library(models, in_order, features))


@pytest.mark.parametrize("first", [0, 1])
def test_a_keyed_of_classifiers_whichever_class_came_first(first):
    models, names = Keyed(Classifier(), share=True), "ab"
    elements = [(key, {**r, "y": int(r["y"] > 50)}) for key, r in short_keys(60)]
    elements[0][1]["y"] = first
    in_library(models, elements, lambda records: [[{n: r[n] for n in names} for r in records]])
    request = {"a": 2.0, "b": 0.0}
    out = bounded(job_of(model=Classifier(2)), [("new", {**request, "time": 99})], [models])
    assert out.predictions[0][1].predicted == approx(
        models.predict_proba("new", request, time=99)[1]
    )


@every_path
def test_a_job_that_does_not_share_takes_the_models_of_one_that_does(run):
    backfill = run(job_of(output_models=True), HISTORY)
    found = by_time(run(job_of(share=False), REST, backfill.models).predictions)
    assert found.items() <= locally(HISTORY + REST).items()
    assert len(found) == len(REST)


def sided(elements):
    return [(key, {**r, "side": "north" if key < "shop 4" else 7}) for key, r in elements]


def apart(elements, part_of):
    """The library's predictions, with a `Keyed` for each part of the keys."""
    parts = {part_of(key) for key, _ in elements}
    each = (shared_locally([e for e in elements if part_of(e[0]) == part]) for part in parts)
    return {at: value for found in each for at, value in found.items()}


def test_a_key_keeps_the_group_that_it_named_first():
    moved = [(key, {**r, "side": "south"}) for key, r in PANEL[80:]]
    stream = Stream(job_of(share="side")).play(sided(PANEL[:80]), 9.5)
    out = stream.restart().play(moved, [("shop 1", PANEL[0][1])]).end()
    assert by_time(out.predictions) == approx(apart(PANEL, lambda key: key < "shop 4"))
    assert ["group field 'side'" in failure.reason for _, failure in out.errors] == [True]


def test_a_group_that_gets_no_row_is_passed_on():
    job = job_of(share="side", output_models=True)
    first = streamed(job, sided(HISTORY))
    north, others = ([e for e in sided(PANEL[160:]) if e[1]["side"] == s] for s in ("north", 7))
    second = streamed(job, north, first.models)
    third = streamed(job, others, second.models)
    found = by_time(first.predictions + second.predictions + third.predictions)
    assert found == approx(apart(PANEL, lambda key: key < "shop 4"))


@pytest.mark.parametrize("run", [in_turn, bounded])
def test_a_key_that_gets_only_labels_has_its_group_from_an_earlier_job(run):
    job = job_of(share="side", row_id="id", label_wait=9, output_models=True)
    events = requests_and_labels(sided(PANEL[:96]), lambda _: 2.5)
    before, labels = ([e for e in events if (e[1]["time"] <= 11) == s] for s in (True, False))
    backfill = bounded(job, before)
    idle = bounded(job, [], backfill.models)
    joined = run(job, labels, idle.models).joined
    assert len(joined) == len(labels) == 24
    assert {(key, p._replace(actual=None)) for key, p in joined} <= set(backfill.predictions)


def with_late_models(job, elements, models):
    return Stream(job).play(elements).start_from(models).end()


def in_the_south(elements):
    return [(key, {**r, "side": "south"}) for key, r in elements]


def saved_groups(models):
    settings = (container.unpack(carriers.split(data)[0]).settings for _, data in models)
    return Counter(tuple(each.get("group", ())) for each in settings)


@pytest.mark.parametrize("run", [streamed, bounded, with_late_models])
def test_a_key_keeps_its_group_from_job_to_job(run):
    job = job_of(share="side", output_models=True)
    backfill = run(job, sided(HISTORY), [])
    idle = run(job, [], backfill.models)
    live = run(job, in_the_south(PANEL[160:]), idle.models)
    found = by_time(backfill.predictions + live.predictions)
    assert found == approx(apart(PANEL, lambda key: key < "shop 4"))
    assert saved_groups(live.models) == {("side", "north"): 4, ("side", "7"): 4}


def test_in_a_stream_a_key_that_has_expired_between_jobs_takes_a_new_group():
    job = job_of(share="side", expiry=6, output_models=True)
    live = streamed(job, in_the_south(PANEL[-16:]), bounded(job, sided(HISTORY)).models)
    assert saved_groups(live.models)["side", "south"] >= 8


@every_path
def test_a_model_that_was_saved_without_a_group_takes_that_of_its_records(run):
    def without_group(data):
        model, shared = carriers.split(data)
        kind, settings, sections, _ = container.unpack(model)
        del settings["group"]
        model = container.pack(kind, settings, sections)
        return carriers.carrying(model, shared) if shared else model

    job = job_of(share="side", output_models=True)
    backfill = bounded(job, sided(HISTORY))
    idle = run(job, [], [(key, without_group(data)) for key, data in backfill.models])
    found = by_time(backfill.predictions + run(job, sided(PANEL[160:]), idle.models).predictions)
    assert found == approx(apart(PANEL, lambda key: key < "shop 4"))


@every_path
@pytest.mark.parametrize(
    ("before", "after", "warning"),
    [
        ("side", True, "shared in groups, and this job has share=True"),
        (True, "side", "shared as one group, and this job has share='side'"),
        ("side", "town", "shared by 'side', and this job shares by 'town'"),
        ("side", "side", None),
        (True, True, None),
    ],
)
def test_another_grouping_is_warned_of_once(run, before, after, warning, caplog):
    _warn_of_another_grouping.cache_clear()
    _warn_of_another_field.cache_clear()
    elements = [(key, {**r, "town": "Ely"}) for key, r in sided(PANEL)]
    backfill = run(job_of(share=before, output_models=True), elements[:160])
    live = run(job_of(share=after, output_models=True), elements[160:], backfill.models)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
    assert all(p.n_rows == p.time for _, p in live.predictions)
    if after == "town":
        assert saved_groups(live.models) == {("town", "Ely"): 8}


@every_path
def test_each_shard_is_a_group_of_its_own(run):
    out = run(job_of(share_shards=3, output_models=True), PANEL)
    assert by_time(out.predictions) == approx(apart(PANEL, lambda k: zlib.crc32(k.encode()) % 3))
    assert sum(b"Carrier" in data for _, data in out.models) == 3


@pytest.mark.parametrize(("before", "after"), [(1, 3), (2, 4), (4, 2), (2, 3)])
def test_another_count_of_shards_starts_from_what_was_shared(before, after):
    elements = short_keys(200)
    history, rest = ([e for e in elements if (e[1]["time"] < 90) == side] for side in (True, False))
    backfill = bounded(job_of(share_shards=before, output_models=True), history)
    stream = Stream(job_of(share_shards=after), backfill.models)
    for number in range(after):
        held = stream.shard(f"{number}:").groups[0].slots
        assert {zlib.crc32(key.encode()) % after for key in held} == {number}
    out = stream.play(rest).end()
    assert len(out.predictions) == len(rest)
    # Alone, a key's first row is out by 50.
    assert max(abs(p.predicted - p.actual) for _, p in out.predictions if not p.n_rows) < 5


def test_a_running_job_takes_another_count_of_shards():
    stream = Stream(job_of(share_shards=2)).play(PANEL[:120], 14.5)
    out = stream.restart(job_of(share_shards=3)).play(PANEL[120:]).end()
    assert len(by_time(out.predictions)) == len(PANEL)
    assert all(p.n_rows == p.time for _, p in out.predictions)


@every_path
def test_a_shard_evicts_its_idlest_keys(run, monkeypatch):
    elements = short_keys(150)
    expected = run(job_of(), elements)
    monkeypatch.setattr(shard, "MOST_KEYS", 32)
    out = run(job_of(), elements)
    assert by_time(out.predictions) == approx(by_time(expected.predictions))
    assert 150 - 32 <= out.counters["evicted_keys"] <= 150 - 30
    assert not expected.counters["evicted_keys"]


@pytest.mark.parametrize("order", ["event_time", "arrival"])
def test_a_shards_state_is_bounded_however_many_keys_share_a_time(order, monkeypatch):
    monkeypatch.setattr(shard, "MOST_KEYS", 16)
    sizes = []
    for n_keys in 16, 160:
        stream = Stream(job_of(order=order)).play(rows(2, keys=range(1000, 1000 + n_keys)))
        assert len(stream.end().predictions) == 2 * n_keys
        sizes.append(len(stream.shard().to_bytes("0:")))
    assert sizes[1] < sizes[0] + 100


def test_sharing_is_turned_on_and_off_for_a_running_job():
    alone = job_of(share=False, output_models=True)
    stream = Stream(alone).play(PANEL[:96], 9.5)  # so two seconds of rows wait
    stream.restart(job_of(output_models=True)).play(PANEL[96:176], 20)
    out = stream.restart(alone).play(PANEL[176:]).end()
    found, own = by_time(out.predictions), locally(PANEL)
    assert found.keys() == own.keys()
    assert {time for key, time in found if found[key, time] != own[key, time]} <= {*range(10, 20)}
    assert found != own
    assert sorted(out.models) == sorted(Stream(alone).play(PANEL).end().models)


def test_a_request_from_before_the_job_shared_is_joined():
    events = requests_and_labels(PANEL, lambda _: 4)
    options = {"row_id": "id", "label_wait": 9}
    stream = Stream(job_of(share=False, **options)).play(events[:200])
    out = stream.restart(job_of(**options)).play(events[200:]).end()
    assert Counter(p._replace(actual=None) for _, p in out.joined) == Counter(
        p for _, p in out.predictions
    )


def test_rows_stop_waiting_once_an_update_adds_label_wait():
    numbered = [(key, {**r, "id": i}) for i, (key, r) in enumerate(PANEL[:24])]
    stream = Stream(job_of(row_id="id")).play(numbered[:16], 1.5)
    assert len(stream.out.predictions) == 8  # the others wait in the shard
    stream.restart(job_of(row_id="id", label_wait=9)).play(numbered[16:])
    assert len(stream.out.predictions) == 24


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"share": 1}, "share must be True, False or a field name, not 1"),
        ({"share": ""}, "share must be True, False or a field name"),
        ({"share": ["region"]}, "share must be True, False or a field name"),
        ({"share": "y"}, "not a target"),
        ({"share_shards": 0}, "share_shards must be"),
        ({"share_shards": 2.5}, "share_shards must be"),
        ({"share": False, "share_shards": 2}, "share_shards needs share"),
        ({"features": ["a"], "model": flhstream.CurveRegressor(0, 1)}, "can share, not Curve"),
    ],
)
def test_bad_settings(options, reason):
    with pytest.raises(ValueError, match=reason):
        job_of(**options)


def test_a_shard_that_does_not_fit_or_is_damaged_fails_the_job():
    stream = Stream(job_of()).play(PANEL, 50)
    with pytest.raises(ValueError, match="'0:' does not fit this job"):
        stream.restart(job_of(["b", "a"])).shard()
    bag = stream.cells[life.ShardLife, "0:"].model
    bag[-1] = bag[-1][:-3]
    with pytest.raises(ValueError, match="'0:' does not fit this job"):
        stream.restart(job_of()).shard()


def test_an_event_that_is_cut_short_is_refused():
    (outbox := compiled.Outbox(b"=key", 0)).add(5, 2, None, bytes(48), b"")
    (event,) = outbox.events
    for size in range(len(event)):
        for read in compiled.Event, compiled.stamp_of, lambda e: compiled.RowEvents([e], 1, 0):
            with pytest.raises(ValueError, match="cut short"):
                read(event[:size])
