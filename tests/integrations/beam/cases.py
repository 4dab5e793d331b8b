"""Cases that every runner must pass. A subclass supplies the fixtures `batch` and `streaming`."""

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms import window
from flhstream.integrations.beam import FLHDoFn, PredictAndLearn

import flhstream
from tests.streams import season

from .harness import FEATURES, by_time, collect, locally, play, rows, script, shuffled

ROWS = rows(45, keys=("north", "south"))


def assert_as_local(predictions, elements):
    assert by_time(predictions) == pytest.approx(locally(elements), abs=1e-9)


def assert_in_their_own_windows(arguments, predictions_of):
    def build(pipeline):
        return {
            "windows": predictions_of(pipeline)
            | beam.WindowInto(window.FixedWindows(10))
            | beam.GroupByKey()
            | beam.MapTuple(lambda key, group: sorted(p.time for p in group))
        }

    expected = [list(range(start, min(start + 10, 45))) for start in range(0, 45, 10)]
    assert sorted(collect(arguments, build).windows) == sorted(2 * expected)


class RunnerCases:
    def test_shuffled_batch(self, batch):
        assert_as_local(play(batch, shuffled(ROWS)).predictions, ROWS)

    @pytest.mark.parametrize("timestamp", ["time", None])
    def test_a_stream_out_of_order(self, streaming, timestamp):
        source = script(shuffled(ROWS[:40]), 10, shuffled(ROWS[40:70]), 30, shuffled(ROWS[70:]))
        out = play(streaming, source, timestamp=timestamp)
        assert_as_local(out.predictions, ROWS)
        assert out.late == out.errors == []

    def test_a_row_behind_one_already_learned_is_late(self, streaming):
        tardy = [ROWS[4], ("north", {**ROWS[38][1], "y": 99})]
        on_time = ROWS[:4] + ROWS[5:]
        out = play(streaming, script(on_time[:39], 100, tardy, on_time[39:]))
        assert sorted(out.late, key=lambda element: element[1]["time"]) == tardy
        assert_as_local(out.predictions, on_time)

    @pytest.mark.parametrize("mode", ["batch", "streaming"])
    @pytest.mark.parametrize(("hint", "other"), [(str, np.str_), (int, np.int64)])
    def test_equal_keys_share_a_model_under_a_type_hint(self, request, mode, hint, other):
        elements = rows(12, keys=[hint(7)])

        def source(pipeline):
            plain = (
                script(elements)(pipeline) if mode != "batch" else pipeline | beam.Create(elements)
            )
            mix = beam.MapTuple(lambda key, r: (other(key) if r["time"] % 2 else key, r))
            return plain | mix.with_output_types(tuple[hint, dict])

        assert_as_local(play(request.getfixturevalue(mode), source).predictions, elements)

    @pytest.mark.parametrize("mode", ["batch", "streaming"])
    def test_the_clock_sets_the_phase_of_a_season(self, request, mode):
        y = 5 * season(500, 7, "rough")
        days = np.flatnonzero(np.random.default_rng(0).random(500) > 0.25).tolist()
        elements = [("k", {"time": 86400 * day, "y": float(y[day])}) for day in days]
        source = elements if mode == "batch" else script(elements)
        out = play(request.getfixturevalue(mode), source, features=[])
        late = [abs(p.predicted - p.actual) for _, p in out.predictions if p.time > 86400 * 300]
        assert np.mean(late) < 0.5  # by counting rows it is about 5

    def test_allowed_lateness_waits_for_it(self, streaming):
        source = script(ROWS[:4] + ROWS[5:40], 25, [ROWS[4]], ROWS[40:])
        assert_as_local(play(streaming, source, allowed_lateness=30).predictions, ROWS)

    @pytest.mark.parametrize("order", ["event_time", "arrival"])
    def test_an_idle_key_expires_after_its_rows_are_flushed(self, streaming, order):
        first, second = rows(10), rows(5, start=1000, seed=1)
        source = script(*([element] for element in first), 900, *([element] for element in second))
        out = play(streaming, source, expiry=60, order=order, output_models=True)
        assert by_time(out.predictions) == pytest.approx(locally(first) | locally(second))
        assert sorted(flhstream.from_bytes(data).n_rows for _, data in out.models) == [5, 10]

    def test_a_gap_resets_the_model_in_batch_too(self, batch):
        first, second = rows(10), rows(5, start=1000, seed=1)
        out = play(batch, second + first, expiry=60)
        assert by_time(out.predictions) == pytest.approx(locally(first) | locally(second))

    @pytest.mark.parametrize("stamped", [False, True])
    def test_batch_predictions_survive_a_downstream_window(self, batch, stamped):
        def source(pipeline):
            records = pipeline | beam.Create(ROWS)
            stamp = beam.Map(lambda element: window.TimestampedValue(element, element[1]["time"]))
            return records | stamp if stamped else records

        assert_in_their_own_windows(
            batch, lambda p: (source(p) | PredictAndLearn(FEATURES, "y", "time")).predictions
        )

    def test_timers_keep_predictions_in_time_for_a_downstream_window(self, batch):
        dofn = FLHDoFn(FEATURES, "y", "time")
        assert_in_their_own_windows(batch, lambda p: p | beam.Create(ROWS) | beam.ParDo(dofn))

    @pytest.mark.parametrize(
        "windows", [window.FixedWindows(7), window.Sessions(0.5), window.SlidingWindows(9, 3)]
    )
    def test_windowed_input_does_not_reset_the_model(self, streaming, windows):
        def source(pipeline):
            return script(ROWS[:40], 15, ROWS[40:])(pipeline) | beam.WindowInto(windows)

        assert_as_local(play(streaming, source).predictions, ROWS)

    @pytest.mark.parametrize("mode", ["batch", "streaming"])
    def test_backfill_then_go_live(self, request, batch, mode):
        backfill = play(batch, shuffled(ROWS[:60]), output_models=True)
        fresh = rows(3, keys=("new",), start=40)
        rest = shuffled(ROWS[58:] + fresh)
        source = script(rest) if mode == "streaming" else rest
        live = play(request.getfixturevalue(mode), source, initial_models=backfill.models)
        assert_as_local(backfill.predictions + live.predictions, ROWS + fresh)
        assert sorted(live.late, key=lambda element: element[0]) == ROWS[58:60]
