"""Cases that every runner must pass. A subclass supplies the fixtures `batch` and `streaming`."""

from datetime import date
from decimal import Decimal

import apache_beam as beam
import numpy as np
import pandas as pd
import pytest
from apache_beam.transforms import window
from flhstream.integrations.beam import FLHDoFn, PredictAndLearn

import flhstream
from tests.integrations.cases import PANEL, ROWS, EngineCases
from tests.integrations.keyed_rows import (
    FEATURES,
    assert_as_local,
    by_time,
    locally,
    rows,
    shared_locally,
    shuffled,
)

from .harness import collect, play, script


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


class RunnerCases(EngineCases):
    @pytest.fixture
    def run(self, streaming):
        def stamp(record):
            return 0 if isinstance(record["time"], str) else record["time"]

        return lambda *steps, **settings: play(streaming, script(*steps, stamp=stamp), **settings)

    def test_keys_share_in_a_batch(self, batch):
        backfill = play(batch, shuffled(PANEL[:72]), share=True, output_models=True)
        rest = play(batch, shuffled(PANEL[72:]), share=True, initial_models=backfill.models)
        found = by_time(backfill.predictions + rest.predictions)
        assert found == pytest.approx(shared_locally(PANEL))

    @pytest.mark.parametrize("mode", ["batch", "streaming"])
    def test_keys_that_need_a_coder_share(self, request, mode):
        elements = [((float(key[-1]) + 0.5, key.encode()), r) for key, r in PANEL[:60]]
        source = elements if mode == "batch" else script(elements)
        out = play(request.getfixturevalue(mode), source, share=True, share_shards=2)
        assert by_time(out.predictions).keys() == {(key, r["time"]) for key, r in elements}
        assert by_time(out.predictions) != locally(elements)

    def test_a_batch_that_shares_in_arrival_order_has_timers_in_both_steps(self, batch):
        settings = {"share": True, "order": "arrival", "output_models": True}
        first = play(batch, PANEL, **settings)
        request = {"a": 1.5, "b": 0.0, "time": 30}
        second = play(batch, [("new", request)], initial_models=first.models, **settings)
        assert (len(first.predictions), len(first.models), len(second.models)) == (120, 6, 7)
        assert [p.predicted != 0 for _, p in second.predictions] == [True]

    def test_shuffled_batch(self, batch):
        assert_as_local(play(batch, shuffled(ROWS)).predictions, ROWS)

    def test_the_elements_timestamps_can_be_the_times(self, streaming):
        source = script(shuffled(ROWS[:40]), 10, shuffled(ROWS[40:70]), 30, shuffled(ROWS[70:]))
        assert_as_local(play(streaming, source, timestamp=None).predictions, ROWS)

    def test_rows_of_one_second_that_are_published_in_turn_are_on_time(self, streaming):
        steps = []
        for i, (key, r) in enumerate(rows(12)):
            steps += [[(key, {**r, "time": i // 4, "at": i / 4 + 0.1})], i / 4 + 0.3]
        out = play(streaming, script(*steps, stamp=lambda record: record["at"]))
        assert (len(out.predictions), out.late) == (12, [])

    def test_rows_stamped_at_the_end_of_time_go_by_their_time_field(self, streaming):
        def build(pipeline):
            batches = script(rows(5), 30, rows(5, start=40), 99)(pipeline) | beam.BatchElements()
            out = (
                batches | beam.FlatMap(lambda batch: batch) | PredictAndLearn(FEATURES, "y", "time")
            )
            return {
                "stamps": out.predictions | beam.Map(lambda _, t=beam.DoFn.TimestampParam: int(t))
            }

        assert sorted(collect(streaming, build).stamps) == [*range(5), *range(40, 45)]

    def test_a_request_is_answered_without_the_watermark(self, streaming):
        def build(pipeline):
            requests = script([("k", {"a": 1, "time": 50, "id": 1})], 7)(pipeline)
            out = requests | PredictAndLearn(FEATURES, "y", "time", row_id="id", label_wait=9)
            return {"stamps": out.predictions | beam.Map(lambda _, t=beam.DoFn.TimestampParam: t)}

        assert collect(streaming, build).stamps == [50]

    @pytest.mark.parametrize("order", ["event_time", "arrival"])
    def test_equal_keys_share_a_model_and_unusable_ones_are_errors(self, streaming, order):
        forms = 7, 7.0, np.float64(7), np.int32(7)
        elements = [(forms[r["time"] % 4], r) for _, r in rows(12)]
        bad = [(key, elements[0][1]) for key in (np.nan, pd.NA, (1, np.nan), Decimal(1), date.min)]
        steps = [step for e in elements for step in ([e], e[1]["time"] + 0.5)]
        out = play(streaming, script(bad, *steps), order=order)
        assert_as_local(out.predictions, rows(12, keys=[7]))
        assert len(out.errors) == len(bad)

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

    def test_a_gap_resets_the_model_in_batch_too(self, batch):
        first, second = rows(10), rows(5, start=1000, seed=1)
        out = play(batch, second + first, expiry=60, output_models=True)
        assert sorted(flhstream.from_bytes(data).n_rows for _, data in out.models) == [5, 10]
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

    def test_a_backlog_is_released_in_its_rows_own_windows(self, streaming):
        def build(pipeline):
            out = script(rows(300), 250)(pipeline) | PredictAndLearn(FEATURES, "y", "time")
            lag = beam.Map(lambda pair, t=beam.DoFn.TimestampParam: float(t) - pair[1].time)
            return {"lags": out.predictions | lag}

        assert collect(streaming, build).lags == pytest.approx([0.001] * 300)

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
    @pytest.mark.parametrize("order", ["event_time", "arrival"])
    def test_a_backfill_in_the_same_pipeline(self, request, mode, order):
        def build(pipeline):
            history = pipeline | "History" >> beam.Create(ROWS[:60])
            first = history | "First" >> PredictAndLearn(FEATURES, "y", "time", output_models=True)
            rest = (
                script(ROWS[60:62])(pipeline)
                if mode != "batch"
                else pipeline | beam.Create(ROWS[60:62])
            )
            second = rest | PredictAndLearn(
                FEATURES, "y", "time", order=order, initial_models=first.models
            )
            return {"first": first.predictions, "second": second.predictions}

        out = collect(request.getfixturevalue(mode), build)
        assert_as_local(out.first + out.second, ROWS[:62])
