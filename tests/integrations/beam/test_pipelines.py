"""The transform among Beam's other steps, types and sinks."""

import datetime
import json
from typing import NamedTuple

import apache_beam as beam
import pyarrow.parquet
import pytest
from apache_beam.transforms import window
from flhstream.integrations.beam import PredictAndLearn

from tests.integrations.keyed_rows import FEATURES, assert_as_local, by_time, locally, rows

from .harness import BATCH, STREAMING, play, script


def stamped(pipeline, elements):
    stamp = beam.Map(lambda element: window.TimestampedValue(element, element[1]["time"]))
    return pipeline | beam.Create(elements) | stamp


def test_each_result_of_a_sliding_aggregate_is_a_row():
    def source(pipeline):
        windowed = stamped(pipeline, rows(60)) | beam.WindowInto(window.SlidingWindows(30, 10))
        return windowed | beam.CombinePerKey(lambda records: min(records, key=lambda r: r["a"]))

    out = play(BATCH, source, timestamp=None)
    assert sorted(round(p.time) for _, p in out.predictions) == list(range(10, 90, 10))


def test_sliding_copies_are_one_row_after_a_reshuffle_too():
    def source(pipeline):
        windowed = stamped(pipeline, rows(20)) | beam.WindowInto(window.SlidingWindows(30, 10))
        return windowed | beam.Reshuffle()

    assert_as_local(play(BATCH, source).predictions, rows(20))


def test_rows_whose_timestamps_were_lost_are_errors():
    def source(pipeline):
        return stamped(pipeline, rows(5)) | beam.BatchElements() | beam.FlatMap(lambda b: b)

    reasons = [failure.reason for _, failure in play(BATCH, source, timestamp=None).errors]
    assert ["BatchElements" in reason for reason in reasons] == [True] * 5


@pytest.mark.parametrize("order", ["event_time", "arrival"])
def test_runtime_type_checks(order):
    out = play([*BATCH, "--runtime_type_check"], rows(9), order=order)
    assert_as_local(out.predictions, rows(9))


def test_a_tagged_output_of_an_endless_source_is_a_stream():
    class Source(beam.DoFn):
        @beam.DoFn.unbounded_per_element()
        def process(self, _):
            yield from rows(3)

    pipeline = beam.Pipeline("FnApiRunner")
    source = pipeline | beam.Impulse() | beam.ParDo(Source()).with_outputs("good")
    _ = source.good | beam.Map(lambda element: element) | PredictAndLearn(FEATURES, "y", "time")
    assert "PredictAndLearn/Group" not in pipeline.applied_labels
    assert "PredictAndLearn/Learn" in pipeline.applied_labels


class Day(datetime.date):
    pass


class DayCoder(beam.coders.Coder):
    def encode(self, value):
        return value.isoformat().encode()

    def decode(self, data):
        return Day.fromisoformat(data.decode())

    def is_deterministic(self):
        return True


beam.coders.registry.register_coder(Day, DayCoder)


class Shop(NamedTuple):
    name: str


@pytest.mark.parametrize("order", ["event_time", "arrival"])
@pytest.mark.parametrize(
    "rekey",
    [
        beam.Map(lambda e: (beam.Row(shop=str(e[0])), e[1])),
        beam.Map(lambda e: (Day(2024, 1, 1), e[1])).with_output_types(tuple[Day, dict]),
        beam.Map(lambda e: (("a", Day(2024, 1, 1)), e[1])).with_output_types(
            tuple[tuple[str, Day], dict]
        ),
        beam.Map(lambda e: (Shop(e[0]), e[1])),
        beam.Map(lambda e: (None, e[1])),
        beam.Map(lambda e: (["a", 1.5], e[1])),
    ],
)
def test_keys_that_group_by_key_takes(rekey, order):
    out = play(BATCH, lambda pipeline: pipeline | beam.Create(rows(9), False) | rekey, order=order)
    assert_as_local([("k", p) for _, p in out.predictions], rows(9))


def test_predictions_can_be_written_to_parquet(tmp_path):
    with beam.Pipeline("FnApiRunner") as pipeline:
        out = pipeline | beam.Create(rows(6)) | PredictAndLearn(FEATURES, "y", "time")
        _ = out.predictions | beam.Values() | beam.io.WriteToParquet(str(tmp_path / "out"))
    assert sorted(pyarrow.parquet.read_table(tmp_path)["time"].to_pylist()) == list(range(6))


class TestKeyField:
    ELEMENTS = rows(9, keys=(3, 4))

    @pytest.mark.parametrize("has_schema", [False, True])
    def test_rows_in_and_rows_out(self, has_schema, tmp_path):
        def as_row(r):
            return beam.Row(
                shop=int(r["shop"]),
                a=float(r["a"]),
                b=float(r["b"]),
                y=float(r["y"]),
                time=int(r["time"]),
            )

        with beam.Pipeline("FnApiRunner") as pipeline:
            records = pipeline | beam.Create([{"shop": key, **r} for key, r in self.ELEMENTS])
            records = records | beam.Map(as_row) if has_schema else records
            out = records | PredictAndLearn(FEATURES, "y", "time", key="shop")
            _ = out.predictions | beam.io.WriteToParquet(str(tmp_path / "out"))
        found = pyarrow.parquet.read_table(tmp_path).to_pylist()
        assert {(int(r["shop"]), r["time"]): r["predicted"] for r in found} == locally(
            self.ELEMENTS
        )
        assert {(type(r["shop"]), r["n_rows"] - r["time"]) for r in found} == {
            (int if has_schema else str, 0)
        }

    def test_several_fields_nested_with_errors_and_models_that_go_round(self):
        records = [{"shop": {"id": key}, "target": "t", **r} for key, r in self.ELEMENTS]
        settings = {"key": ["shop.id", "target"], "output_models": True}
        first = play(BATCH, [*records[:10], {"a": 1}], **settings)
        assert [(e.shop_id, json.loads(e.record)) for e in first.errors] == [(None, {"a": 1})]
        source = script(records[8:], stamp=lambda record: 0, is_keyed=False)
        second = play(STREAMING, source, initial_models=first.models, **settings)
        assert sorted(json.loads(row.record)["shop"]["id"] for row in second.late) == [3, 4]
        pairs = [(int(p.shop_id), p) for p in first.predictions + second.predictions]
        assert by_time(pairs) == locally(self.ELEMENTS)
        assert {p.key_target for _, p in pairs} == {"t"}

    def test_a_field_that_the_schema_lacks(self):
        records = beam.Pipeline("FnApiRunner") | beam.Create([beam.Row(shop="a", a=1.0, y=2.0)])
        with pytest.raises(ValueError, match="the rows have no field 'b'"):
            records | PredictAndLearn(FEATURES, "y", key="shop")
