"""Wrong times, updates, limits and costs, without an engine."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import flhstream
from flhstream import Classifier, Regressor
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.settings import Job
from flhstream._streams.key import ledger
from tests import streams

from .engine import Engine

T, DAY = 1_700_000_000, 86_400
ROW_BYTES = 40  # as it waits, with one feature


def rows(n, start=T, step=60):
    x = np.random.default_rng(start).normal(size=n).tolist()
    return [
        {"t": start + i * step, "x": x[i], "y": 100 + 10 * x[i], "id": start + i} for i in range(n)
    ]


def job(features=("x",), target="y", **settings):
    return Job(features, target, "t", **settings)


def n_rows(engine):
    return [flhstream.from_bytes(data).n_rows for data in engine["models"]]


def test_it_imports_no_engine():
    code = (
        "import sys, flhstream._streams.key.bounded;"
        "assert not {'apache_beam', 'pyflink', 'river'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("order", ["event_time", "arrival"])
@pytest.mark.parametrize("place", [0, 1, 25, 50])
@pytest.mark.parametrize(
    "wrong", ["2099-03-01", "9999-12-31", pytest.param(time.time() + 30 * DAY, id="next month")]
)
def test_one_time_in_the_future_costs_no_other_row(order, place, wrong):
    good, first = rows(60), Engine(job(order=order, expiry=DAY, output_models=True))
    first.send(*good[:place], {"t": wrong, "x": 0.1, "y": 101.0}, *good[place:50]).advance()
    second = Engine(job(order=order, expiry=DAY))
    second.start_from(first["models"][-1])
    second.send(*good[50:]).advance()
    assert max(abs(p.predicted - p.actual) for p in second["predictions"]) < 0.5
    assert len(second["predictions"]) == 10


def test_a_lone_row_far_ahead_makes_none_late_but_a_second_one_does():
    for ahead, n_late in (1, 0), (2, 5):
        engine = Engine(job()).send(*rows(9), *rows(ahead, T + 90 * DAY)).advance(T + 99 * DAY)
        assert len(engine.send(*rows(5, T + 600))["late"]) == n_late


def test_a_simulation_may_run_into_the_future():
    engine = Engine(job()).send(*rows(900, int(time.time()), DAY)).advance()
    assert len(engine["predictions"]) == 900


@pytest.mark.parametrize("settings", [{"order": "arrival"}, {"row_id": "id", "label_wait": 60}])
def test_one_fast_clock_does_not_expire_a_busy_key(settings):
    engine, sent = Engine(job(expiry=3600, output_n_rows=True, **settings)), rows(50, step=10)
    sent[30]["t"] += 7200
    for row in sent:
        engine.send(row).restart()
    assert [p.n_rows for p in engine["predictions"]] == list(range(50))


def test_a_second_row_bears_a_gap_out_and_the_old_model_is_put_out():
    engine = Engine(job(order="arrival", expiry=3600, output_models=True)).send(*rows(9))
    for row in rows(4, T + DAY):
        engine.send(row).restart()
    assert n_rows(engine.advance()) == [10, 4]


@pytest.mark.parametrize("rate", [0.11, 0.8])
def test_rows_of_one_time_are_learned_in_an_order_that_says_nothing_of_them(rate):
    clicks = (np.random.default_rng(0).random(4000) < rate).tolist()
    sent = [{"t": T + DAY * (i // 20), "y": click} for i, click in enumerate(clicks)]
    engine, again = (Engine(job([])).send(*each).advance() for each in (sent, sent[::-1]))
    assert engine.outputs == again.outputs
    assert np.mean([(p.predicted - rate) ** 2 for p in engine["predictions"][1000:]]) < 0.05**2


def test_a_row_that_waits_is_written_about_once_and_comes_out_on_time():
    engine = Engine(job(allowed_lateness=60))
    engine.send(*({"t": T + DAY + 3600 * hour, "x": 0} for hour in range(168)))
    for t, row in enumerate(rows(3000, step=1)):
        assert len(engine.send(row).advance(row["t"] + 0.5)["predictions"]) == max(t - 59, 0)
        if t % 100 == 0:
            engine.restart()
    assert engine.cells.waiting.size + engine.cells.later.size < 1.6 * 3168 * ROW_BYTES


def test_a_young_key_saves_only_its_rows():
    engine = Engine(job(order="arrival")).send(*rows(10))
    assert engine.cells.model.size < 10 * ROW_BYTES
    trained = Regressor(1)
    trained.update([0], 5)
    engine.restart(job(order="arrival", model=trained, output_n_rows=True))
    assert engine.send(*rows(1, T + 999))["predictions"][-1].n_rows == 10


@pytest.mark.parametrize("settings", [{}, {"order": "arrival", "output_models": True}])
@pytest.mark.parametrize("idle_days", [0.1, 20])
def test_an_update_that_adds_an_expiry_frees_dormant_keys(settings, idle_days):
    engine = Engine(job(**settings)).send(*rows(20)).advance(T + idle_days * DAY)
    engine.restart(job(**settings, expiry=2 * DAY))
    assert any(engine.advance(T + 1.9 * DAY).cells)
    assert not any(engine.advance(T + 70 * DAY).cells)


@pytest.mark.parametrize("n_features", [2, None])
def test_a_model_that_learned_other_columns_is_refused(n_features):
    trained = Regressor(n_features)
    trained.run(pd.DataFrame({"temp": [1, 2], "price": [3, 5]}), [1, 2])
    with pytest.raises(ValueError, match=r"learned the columns .*'temp'"):
        job(["price", "temp_c"], model=trained)
    with pytest.raises(ValueError, match=r"learned the columns .*'temp'"):
        Engine(job(["price", "temp_c"])).start_from(trained.to_bytes())


def test_an_update_that_removes_the_expiry_keeps_the_key():
    engine = Engine(job(expiry=600)).send(*rows(20)).advance(T + 1200)
    engine.restart(job(output_models=True))
    assert n_rows(engine.advance(T + 9000).send(*rows(5, T + 9999)).advance()) == [25]
    assert not engine.tally["expired"]


@pytest.mark.parametrize("order", ["event_time", "arrival"])
def test_an_update_that_adds_output_models_reaches_the_keys_that_exist(order):
    engine = Engine(job(order=order)).send(*rows(20)).advance(T + 1200)
    engine.restart(job(order=order, output_models=True))
    more = rows(int(order == "arrival"), T + 2000)  # that job had no timers, so it takes a row
    assert n_rows(engine.send(*more).advance()) == [20 + len(more)]


def test_an_update_that_adds_label_wait_keeps_the_model_and_the_waiting_rows():
    engine = Engine(job(row_id="id")).send(*rows(120)).advance(T + 1200)
    engine.restart(job(row_id="id", label_wait=600, output_models=True))
    engine.send({"t": T + 8000, "x": 1.0, "id": "a"}).advance(T + 8001)
    engine.send({"y": 110.0, "id": "a"}).advance()
    assert (n_rows(engine), round(engine["joined"][0].predicted)) == ([121], 110)


def test_a_backlog_costs_live_rows_little_and_is_played_in_order():
    engine, backlog = Engine(job()), rows(2000, T + 10**5, 1)
    engine.send(*backlog[::-1])
    for row in rows(100):
        assert engine.send(row).advance(row["t"] + 1)["predictions"][-1].time == row["t"]
    assert engine.cells.waiting.size + engine.cells.later.size < 1.1 * 2100 * ROW_BYTES
    among = {**backlog[500], "t": backlog[500]["t"] + 0.5}
    times = [p.time for p in engine.send(among).advance()["predictions"]]
    assert times == sorted(row["t"] for row in [*rows(100), *backlog, among])
    assert engine.cells.waiting.size + engine.cells.later.size < 1.5 * 2100 * ROW_BYTES


@pytest.mark.parametrize("order", ["event_time", "arrival"])
def test_rows_wait_for_an_initial_model_that_comes_after_them(order):
    (trained := Regressor(1)).run([[r["x"]] for r in rows(30)], [r["y"] for r in rows(30)])
    engine = Engine(job(order=order, awaits_models=True, output_n_rows=True))
    engine.send(*rows(3), gate=NO_TIME).start_from(trained.to_bytes())
    assert sorted(p.n_rows for p in engine.advance(T + 200)["predictions"]) == [30, 31, 32]
    engine.start_from(trained.to_bytes())
    assert engine.tally["ignored_initial_models"] == 1


def test_a_model_that_learned_a_table_is_matched_by_name():
    X, y = streams.linear(99, 2)
    (trained := Regressor(2)).run(pd.DataFrame(X, columns=["b", "a"]), y)
    engine = Engine(job(["a", "b"], order="arrival"))
    engine.start_from(trained.to_bytes())
    assert engine.send({"t": 1, "a": 2, "b": -1})["predictions"][0].predicted == trained.predict(
        [-1, 2]
    )


@pytest.mark.parametrize("kind", [Regressor, Classifier])
@pytest.mark.parametrize("categories", [None, ["shop"]])
def test_categories_and_dates_are_learned_as_the_library_learns_them(kind, categories):
    names = ["price", "day", *(categories or ())]
    records = [{n: r[n] for n in names if n in r} for r in streams.records(300)]
    y = np.random.default_rng(0).integers(0, 2, 300).tolist()
    local, engine = (
        kind(seasons=None),
        Engine(
            job(names, order="arrival", categories=categories, model=kind(len(names), seasons=None))
        ),
    )
    for t, (record, label) in enumerate(zip(records, y, strict=True)):
        expected = (
            local.predict(record) if kind is Regressor else local.predict_proba(record).get(1, 0.5)
        )
        assert engine.send({**record, "y": label, "t": t})["predictions"][-1].predicted == expected
        local.update(record, label)
        if t % 70 == 3:
            engine.restart()


def test_a_date_that_is_missing_at_first_and_one_in_the_other_order():
    engine = Engine(job(["x", "day"], order="arrival", output_models=True)).send(*rows(30))
    with pytest.warns(UserWarning, match="numbers and dates"):
        engine.send(
            *(
                {**r, "day": day}
                for r, day in zip(rows(2), ["31/01/2024", "01/31/2024"], strict=True)
            )
        )
    assert abs(engine["predictions"][-1].predicted - engine["predictions"][-1].actual) < 0.1
    assert ["at odds" in failure.reason for failure in engine["errors"]] == [True]
    assert n_rows(engine.advance()) == [31]


@pytest.mark.parametrize("n", [5, 50])
def test_a_feature_that_never_appears_is_reported(n, caplog):
    engine = Engine(job(["x", f"misspelt {n}"])).send(*rows(n)).advance()
    assert engine.tally["unseen_features"] == 1
    assert f"misspelt {n}" in caplog.text


def test_nested_fields():
    engine = Engine(Job(["in.x", "in.z"], "out.y", "at.t", order="arrival"))
    engine.send(*({"in": {"x": r["x"]}, "in.z": 0, "out": r, "at": r} for r in rows(30)))
    last = engine["predictions"][-1]
    assert (last.target, last.time, round(last.predicted - last.actual)) == (
        "out.y",
        T + 29 * 60,
        0,
    )


def test_a_duplicate_is_known_within_the_stated_span():
    engine, sent = Engine(job(row_id="id", order="arrival")), rows(ledger.MOST_RECENT + 1)
    engine.send(*sent).restart()
    assert [f.record for f in engine.send(sent[1], sent[0])["errors"]] == [sent[1]]


class TestLabelsThatComeLater:
    def test_what_waits_is_bounded_and_counted(self):
        engine = Engine(job(row_id="id", label_wait=DAY, max_pending=10))
        engine.send(*({**r, "y": None} for r in rows(25)), *({"y": 1, "id": -i} for i in range(12)))
        assert (engine.tally["dropped_requests"], engine.tally["unmatched_labels"]) == (15, 2)
        engine.advance()
        assert (engine.tally["expired_requests"], engine.tally["unmatched_labels"]) == (10, 12)

    @pytest.mark.parametrize("first", ["requests", "labels"])
    def test_a_key_with_too_much_pending_joins_a_sample_of_every_age(self, first):
        engine, sent = Engine(job(row_id="id", label_wait=DAY, max_pending=100)), rows(3000, step=1)
        sides = [[{**r, "y": None} for r in sent], [{**r, "x": None} for r in sent]]
        early, late = sides if first == "requests" else sides[::-1]
        for t in range(3200):
            engine.send(*early[t : t + 1], *late[max(t - 200, 0) : max(t - 199, 0)])
            if t % 700 == 0:
                engine.restart()
        shares = np.bincount([int(p.time - T) // 500 for p in engine["joined"]]) / 500
        assert shares.min() > 0.3 if first == "requests" else shares.mean() > 0.3

    def test_many_pending_requests_are_not_written_again_and_again(self):
        engine, sent = Engine(job(row_id="id", label_wait=DAY)), rows(5000, step=1)
        for t, row in enumerate(sent):
            engine.send({**row, "y": None}, *[{**sent[t - 2000], "x": None}] * (t >= 2000))
        assert engine.cells.model.size < 400 * 8000
        engine.restart()
        assert len(engine.send({**sent[-1], "x": None})["joined"]) == 3001

    @pytest.mark.parametrize("repeated", [["van"], ["van", "x"]])
    def test_a_label_may_repeat_features_and_overtake_its_request(self, repeated):
        engine = Engine(job(["x", "van"], row_id="id", label_wait=600))
        for i, row in enumerate(rows(30)):
            row["van"] = 1
            both = {**row, "y": None}, {name: row[name] for name in ("t", "y", "id", *repeated)}
            engine.send(*(both[::-1] if i % 3 == 0 else both)).restart()
        assert (sum(p.actual is None for p in engine["predictions"]), engine["errors"]) == (30, [])
        # Until a request has followed one, a label with every feature passes for a whole row.
        assert len(engine["joined"]) == 30 - ("x" in repeated)

    def test_whole_rows_that_lack_a_feature_wait_only_until_that_shows(self):
        engine = Engine(job(["x", "z"], row_id="id", label_wait=100))
        assert engine.send(*rows(2))["predictions"] == []
        assert len(engine.advance(T + 400)["predictions"]) == 2
        assert len(engine.send(*rows(3, T + 500))["predictions"]) == 5

    def test_ids_may_come_round_again(self):
        engine = Engine(job(row_id="id", label_wait=600))
        for day in range(3):
            for i, row in enumerate(rows(20, T + day * DAY)):
                engine.send({**row, "id": i, "y": None}, {**row, "id": i, "x": None}).restart()
        assert (len(engine["joined"]), engine["errors"]) == (60, [])

    def test_targets_may_come_one_by_one_and_a_weight_with_either_side(self):
        engine = Engine(job(target=["y", "z"], row_id="id", weight="w", label_wait=99))
        engine.send({"z": 5, "id": 1}, {"t": 0, "x": 1, "id": 1, "w": 2}, {"y": 3, "id": 1.0})
        engine.send({"t": 0, "x": 1, "id": 2}, {"y": 3, "id": 2}, {"y": 4, "id": 2, "w": 1})
        assert [(p.target, p.actual) for p in engine["joined"]] == [("z", 5), ("y", 3), ("y", 4)]
        assert ["has a 'w'" in failure.reason for failure in engine["errors"]] == [True]

    def test_requests_pass_to_the_next_job_with_the_model(self):
        settings = {"row_id": "id", "label_wait": 99, "output_models": True}
        first = Engine(job(**settings)).send({"t": 0, "x": 1, "id": 1}).advance(1)
        second = Engine(job(**settings))
        second.start_from(first.life.opened.model.to_bytes())
        assert len(second.send({"t": 5, "y": 3, "id": 1})["joined"]) == 1

    def test_the_model_allows_for_the_delay(self):
        X, y = streams.linear(3000, 1, noise=0)
        y += np.convolve(np.random.default_rng(1).normal(size=3014), np.ones(15) / 2, "valid")
        engine, untold, guesses = Engine(job(row_id="id", label_wait=99)), Regressor(1), []
        for t in range(3000):
            engine.send({"t": t, "x": X[t, 0], "id": t}), guesses.append(untold.predict(X[t]))
            if t >= 24:
                (
                    engine.send({"t": t, "y": y[t - 24], "id": t - 24}),
                    untold.update(X[t - 24], y[t - 24]),
                )
        served = [p.predicted for p in engine["predictions"]]
        assert streams.mse(served, y) < 0.9 * streams.mse(guesses, y)


def test_an_initial_model_replaces_a_template_that_has_learned():
    template, own = Regressor(1), Regressor(1)
    template.run([[0]] * 3, [1] * 3), own.run([[0]] * 2, [7] * 2)
    engine = Engine(job(model=template, order="arrival"))
    engine.start_from(own.to_bytes())
    assert engine.send({"t": 0, "x": 0})["predictions"][0].predicted == 7
