"""Cases that every engine must pass. A subclass supplies the fixture `run`.

`run(*steps, **settings)` plays a stream: a list is (key, record) pairs that arrive, and a number is
where the watermark moves to. It returns each output as a list of pairs.
"""

from collections import Counter

import numpy as np
import pytest

import flhstream
from tests.streams import season

from .keyed_rows import (
    assert_as_local,
    by_time,
    locally,
    requests_and_labels,
    rows,
    shared_locally,
    shuffled,
)

ROWS = rows(45, keys=("north", "south"))
PANEL = rows(20, keys=[f"shop {k}" for k in range(6)])


def ids(records):
    return sorted(int(record["id"]) for record in records)


class EngineCases:
    def test_keys_share_as_in_the_library(self, run):
        out = run(shuffled(PANEL[:60]), 5, shuffled(PANEL[60:96]), 12, PANEL[96:], share=True)
        assert by_time(out.predictions) == pytest.approx(shared_locally(PANEL))

    def test_keys_share_within_their_groups(self, run):
        named = [(key, {**r, "region": key < "shop 3"}) for key, r in PANEL]
        out = run(shuffled(named), PANEL[:1], share="region")
        parts = ([e for e in named if e[1]["region"] == side] for side in (False, True))
        expected = {at: p for part in parts for at, p in shared_locally(part).items()}
        assert by_time(out.predictions) == pytest.approx(expected)
        assert ["group field" in failure.reason for _, failure in out.errors] == [True]

    def test_keys_share_in_arrival_order_from_a_keyed(self, run):
        shared_locally(PANEL, models := flhstream.Keyed(flhstream.Regressor(2), share=True))
        requests = [(key, {"a": 1.0, "b": 0.5, "time": 30}) for key in ("shop 1", "new")]
        out = run(25, requests, 40, share=True, order="arrival", initial_models=models)
        assert by_time(out.predictions) == pytest.approx(
            {(key, 30): models.predict(key, [1.0, 0.5], time=30) for key, _ in requests}
        )

    def test_a_backfill_passes_on_what_its_keys_have_shared(self, run):
        backfill = run(shuffled(PANEL[:72]), share=True, output_models=True)
        assert sorted(flhstream.from_bytes(data).n_rows for _, data in backfill.models) == [12] * 6
        fresh = rows(3, keys=("new",), start=15)
        live = run(shuffled(PANEL[72:] + fresh), share=True, initial_models=backfill.models)
        found = by_time(backfill.predictions + live.predictions)
        assert found == pytest.approx(shared_locally(PANEL + fresh))

    def test_a_late_label_is_joined_to_the_shared_prediction(self, run):
        stream = requests_and_labels(PANEL[:90], lambda number: 1 + number % 3)
        steps = [[e for e in stream if e[1]["time"] == t] for t in range(18)]
        steps += [20, [("new", {"a": 1.5, "b": 0.0, "time": 30, "id": "new"})]]
        out = run(*steps, share=True, row_id="id", label_wait=60, output_n_rows=True)
        served = {p.row_id: p for _, p in out.predictions}
        assert sorted(p for _, p in out.joined) == sorted(
            served[str(i)]._replace(actual=r["y"]) for i, (_, r) in enumerate(PANEL[:90])
        )
        assert served["new"].n_rows == 0
        assert served["new"].predicted > 1  # alone it says 0; the keys' slopes are 1 to 6

    def test_a_stream_out_of_order(self, run):
        out = run(shuffled(ROWS[:40]), 10, shuffled(ROWS[40:70]), 30, shuffled(ROWS[70:]))
        assert_as_local(out.predictions, ROWS)
        assert out.late == out.errors == []

    def test_a_row_behind_one_already_learned_is_late(self, run):
        tardy = [ROWS[4], ("north", {**ROWS[36][1], "y": 99})]
        on_time = ROWS[:4] + ROWS[5:]
        out = run(on_time[:39], 100, tardy, on_time[39:])
        assert sorted(out.late, key=lambda element: element[1]["time"]) == tardy
        assert_as_local(out.predictions, on_time)

    def test_allowed_lateness_waits_for_it(self, run):
        out = run(ROWS[:4] + ROWS[5:40], 25, [ROWS[4]], ROWS[40:], allowed_lateness=30)
        assert_as_local(out.predictions, ROWS)

    def test_the_clock_sets_the_phase_of_a_season(self, run):
        y = 5 * season(500, 7, "rough")
        days = np.flatnonzero(np.random.default_rng(0).random(500) > 0.25).tolist()
        out = run([("k", {"time": 86400 * day, "y": float(y[day])}) for day in days], features=[])
        late = [abs(p.predicted - p.actual) for _, p in out.predictions if p.time > 86400 * 300]
        assert np.mean(late) < 0.5  # by counting rows it is about 5

    @pytest.mark.parametrize("order", ["event_time", "arrival"])
    def test_an_idle_key_expires_after_its_rows_are_flushed(self, run, order):
        first, second = rows(10), rows(5, start=1000, seed=1)
        steps = *([element] for element in first), 900, *([element] for element in second)
        out = run(*steps, expiry=60, order=order, output_models=True)
        assert by_time(out.predictions) == locally(first) | locally(second)
        assert sorted(flhstream.from_bytes(data).n_rows for _, data in out.models) == [5, 10]

    def test_rows_that_are_due_do_not_wait_for_future_ones(self, run):
        future = [("k", {"time": 3600 * hour, "a": 1.0}) for hour in range(1, 100)]
        out = run(future + rows(5, start=1), 600, rows(1, start=2, seed=1), 700)
        assert (len(out.predictions), len(out.late)) == (104, 1)

    def test_rows_without_labels_keep_a_key_alive(self, run):
        asked = [(key, {**r, "y": None}) for key, r in rows(100, start=20, seed=1)]
        out = run(rows(20), 19, asked[:50], 69, asked[50:], expiry=30)
        assert_as_local(out.predictions, rows(20) + asked)

    def test_backfill_then_go_live(self, run):
        backfill = run(shuffled(ROWS[:60] + rows(2, keys=["idle"])), output_models=True)
        fresh = rows(3, keys=("new",), start=40)
        live = run(shuffled(ROWS[58:] + fresh), initial_models=backfill.models, output_models=True)
        assert_as_local(
            backfill.predictions + live.predictions, ROWS + fresh + rows(2, keys=["idle"])
        )
        assert sorted(live.late, key=lambda element: element[0]) == ROWS[58:60]
        counts = {key: flhstream.from_bytes(data).n_rows for key, data in live.models}
        assert counts == {"north": 45, "south": 45, "new": 3, "idle": 2}

    def test_a_model_of_the_library_answers_the_first_request(self, run):
        model, (key, record) = flhstream.Regressor(2), rows(1, start=50)[0]
        model.run([[r["a"], r["b"]] for _, r in rows(30)], [r["y"] for _, r in rows(30)])
        out = run(
            [(key, {**record, "y": None, "id": 1})],
            40,
            row_id="id",
            label_wait=60,
            initial_models=[(key, model.to_bytes())],
        )
        assert [p.predicted for _, p in out.predictions] == [
            model.predict([record["a"], record["b"]])
        ]

    def test_labels_come_later_twice_out_of_order_and_too_soon(self, run):
        events = requests_and_labels(rows(120), lambda number: (-0.5, 3, 9, 20)[number % 4])
        twice, orphan = events[100:110], [("k", {"id": 999, "y": 1.0, "time": 50})]
        out = run(
            *(events[:80], 30, events[80:110], twice + orphan, 45, events[110:]),
            row_id="id",
            label_wait=60,
            output_models=True,
        )
        served = {p.row_id: p for _, p in out.predictions}
        assert len(out.predictions) == len(served) == 120
        labels = {str(number): r["y"] for number, (_, r) in enumerate(rows(120))}
        assert Counter(p for _, p in out.joined) == Counter(
            p._replace(actual=labels[p.row_id]) for p in served.values()
        )
        assert np.mean([abs(p.predicted - p.actual) for _, p in out.joined if p.time > 80]) < 0.2
        assert ids(f.record for _, f in out.errors) == ids(r for _, r in twice + orphan)
        assert flhstream.from_bytes(out.models[0][1]).n_rows == 120

    @pytest.mark.parametrize(
        "settings", [{}, {"order": "arrival"}, {"expiry": 500}, {"label_wait": 30}], ids=str
    )
    def test_each_row_is_in_exactly_one_output(self, run, settings):
        good = [(key, {**r, "id": i}) for i, (key, r) in enumerate(rows(30, start=10))]
        odd = [
            {"time": 50, "a": "warm", "y": 1.0},
            {"time": "never", "a": 1.0, "y": 1.0},
            {"time": "2099-01-01", "a": 1.0, "y": 1.0},
            {"time": 51, "y": 1.0},
            {"time": 52, "a": 1.0},
            {"time": 3, "a": 1.0, "y": 1.0},
        ]
        odd = [("k", {**record, "id": 100 + i}) for i, record in enumerate(odd)]
        steps = good[:20] + good[18:20], 45, odd + good[:1], good[20:]
        out = run(*steps, row_id="id", **settings)
        found = [{"id": p.row_id} for _, p in out.predictions + getattr(out, "joined", [])]
        found += [r for _, r in out.late] + [failure.record for _, failure in out.errors]
        assert ids(found) == ids(r for step in steps if step != 45 for _, r in step)
        assert len(out.late) == (0 if "order" in settings or "label_wait" in settings else 2)
        assert max(Counter(p.row_id for _, p in out.predictions).values()) == 1

    def test_categories_and_dates(self, run):
        days = (np.datetime64("2024-01-01") + np.arange(200)).tolist()
        shops = np.random.default_rng(0).choice(["1", "mall"], 200).tolist()
        elements = [
            (
                "k",
                {
                    "time": t,
                    "day": str(day),
                    "shop": shop,
                    "y": 9.0 * (shop == "1") + day.weekday(),
                },
            )
            for t, (day, shop) in enumerate(zip(days, shops, strict=True))
        ]
        out = run(elements[:99], 90, elements[99:], features=["shop", "day"], categories=["shop"])
        records = [{"shop": r["shop"], "day": r["day"]} for _, r in elements]
        local = flhstream.Regressor(categories=["shop"]).run(records, [r["y"] for _, r in elements])
        assert by_time(out.predictions) == {("k", t): guess for t, guess in enumerate(local)}
