"""The forms that records, tables and initial models come in."""

import dataclasses
import json
import typing

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Timestamp
from apache_beam.yaml.yaml_transform import YamlTransform
from flhstream.integrations.beam import PredictAndLearn

from flhstream import Keyed, Regressor
from tests.integrations.cases import PANEL, ROWS
from tests.integrations.keyed_rows import FEATURES, locally, rows, shared_locally

from .harness import BATCH, STREAMING, collect, play, script

RECORDS = [{"shop": key, **record} for key, record in ROWS]
TABLES = {
    pa.Table: pa.Table.from_pylist,
    pa.RecordBatch: pa.RecordBatch.from_pylist,
    pd.DataFrame: pd.DataFrame,
    pl.DataFrame: pl.DataFrame,
}


@dataclasses.dataclass
class Reading:
    shop: str
    a: float
    b: float
    y: float
    time: int


class Sale(typing.NamedTuple):
    shop: str
    time: Timestamp
    y: float


def by_shop(found):
    return {(row.shop, row.time): row.predicted for row in found}


def test_dataclasses_are_records():
    def source(pipeline):
        readings = [Reading(**record) for record in RECORDS] + [Reading("north", 0, 0, 0, None)]
        return pipeline | beam.Create(readings).with_output_types(Reading)

    out = play(BATCH, source, key="shop")
    assert by_shop(out.predictions) == locally(ROWS)
    assert [json.loads(row.record)["shop"] for row in out.errors] == ["north"]


def test_a_timestamp_is_a_date_feature():
    days = pd.date_range("2024-01-01", periods=60, tz="UTC")
    y = (5.0 * (days.day_of_week == 2)).tolist()
    sales = [
        Sale("k", Timestamp(day.timestamp()), label) for day, label in zip(days, y, strict=True)
    ]
    out = play(BATCH, sales, key="shop", features=["time"])
    expected = Regressor().run([{"time": day} for day in days], y, times=days)
    assert [row.predicted for row in sorted(out.predictions, key=lambda r: r.time)] == list(
        expected
    )


def as_records(table):
    """What is missing is None."""
    records = pa.table(table).to_pylist()
    return [{name: v if v == v else None for name, v in record.items()} for record in records]


@pytest.mark.parametrize("order", ["event_time", "arrival"])
@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", ["numbers", "text"])
def test_tables_in_give_tables_of_the_same_rows_out(kind, order, form):
    records = [r | {"id": i, "z": None if i % 3 else 2 * r["y"]} for i, r in enumerate(RECORDS)]
    if form == "text":
        records = [r | {"b": "warm" if r["id"] == 7 else str(r["b"])} for r in records]
    settings = {"key": "shop", "target": ["y", "z"], "row_id": "id", "order": order}

    def source(pipeline):
        parts = [TABLES[kind](records[a : a + 40]) for a in range(0, len(records), 40)]
        return pipeline | beam.Create([0]) | beam.FlatMap(lambda _: parts).with_output_types(kind)

    out, expected = play(BATCH, source, **settings), play(BATCH, records, **settings)
    assert {type(table) for table in out.predictions} == {kind}
    found = [record for table in out.predictions for record in as_records(table)]
    assert sorted(found, key=str) == sorted(
        (row._asdict() for row in expected.predictions), key=str
    )
    assert [row.reason for row in out.errors] == [row.reason for row in expected.errors]
    assert len(out.errors) == (form == "text")


@pytest.mark.parametrize("kind", [dict, pa.Table])
def test_a_keys_group_is_that_of_its_earliest_row(kind):
    records = [
        {"shop": key, "side": "moved" if r["time"] else "ab"[key < "shop 3"], **r}
        for key, r in reversed(PANEL)
    ]
    out = play(
        BATCH, records if kind is dict else [TABLES[kind](records)], key="shop", share="side"
    )
    each = out.predictions
    found = (
        [r._asdict() for r in each] if kind is dict else [r for t in each for r in as_records(t)]
    )
    sides = ([e for e in PANEL if (e[0] < "shop 3") == side] for side in (False, True))
    expected = {at: value for side in sides for at, value in shared_locally(side).items()}
    assert {(r["shop"], r["time"]): r["predicted"] for r in found} == pytest.approx(expected)


def test_a_stream_of_untyped_tables_gives_rows():
    late = {**RECORDS[0], "y": 0.0}
    steps = (
        [pd.DataFrame(RECORDS[:50]).set_index(["time", "a"])],
        30,
        [pd.DataFrame([*RECORDS[50:], late])],
    )
    out = play(STREAMING, script(*steps, stamp=lambda _: 0, is_keyed=False), key="shop")
    assert by_shop(out.predictions) == locally(ROWS)
    assert [json.loads(row.record)["time"] for row in out.late] == [0]


@pytest.mark.parametrize("share", [False, True], ids=["alone", "sharing"])
def test_outputs_keep_their_own_elements_timestamps_in_arrival_order(share):
    def build(pipeline):
        stamp = beam.Map(lambda pair: window.TimestampedValue(pair, 100 + pair[1]["time"]))
        elements = pipeline | beam.Create([*rows(5), rows(5)[3]], False) | stamp
        out = elements | PredictAndLearn(
            FEATURES, "y", "time", order="arrival", row_id="time", share=share
        )
        stamps = beam.Map(lambda _, t=beam.DoFn.TimestampParam: int(t))
        return {name: getattr(out, name) | name >> stamps for name in ("predictions", "errors")}

    out = collect(BATCH, build)
    assert (sorted(out.predictions), out.errors) == (list(range(100, 105)), [103])


def trained():
    keyed, history = Keyed(Regressor(2)), pd.DataFrame(RECORDS[:60])
    keyed.run(history.shop, history[FEATURES], history.y)
    return keyed


def expected_of_the_rest():
    return {(key, t): p for (key, t), p in locally(ROWS).items() if t >= 30}


@pytest.mark.parametrize(
    "form", ["keyed", "dict", "bytes", "file", "parquet", "parquet rows", "element", "pairs"]
)
def test_forms_of_initial_models(form, tmp_path):
    keyed, path = trained(), tmp_path / "models"
    path.write_bytes(keyed.to_bytes())
    if "parquet" in form:
        pd.DataFrame(
            {"shop": list(keyed), "model": [m.to_bytes() for m in keyed.values()]}
        ).to_parquet(path)

    def build(pipeline):
        models = {
            "keyed": lambda: keyed,
            "dict": lambda: dict(keyed),
            "bytes": keyed.to_bytes,
            "parquet rows": lambda: pipeline | beam.io.ReadFromParquet(str(path)),
            "element": lambda: pipeline | "Keyed" >> beam.Create([keyed.to_bytes()]),
            "pairs": lambda: pipeline | "Pairs" >> beam.Create(list(keyed.items())),
        }.get(form, lambda: str(path))()
        step = PredictAndLearn(FEATURES, "y", "time", key="shop", initial_models=models)
        return pipeline | beam.Create(RECORDS[60:]) | step

    assert by_shop(collect(BATCH, build).predictions) == expected_of_the_rest()


def test_yaml_takes_a_model_and_another_steps_models():
    config = {"key": "shop", "features": FEATURES, "target": "y", "timestamp": "time"}
    config["model"] = {"type": "Regressor", "bounds": [0, None]}
    steps = [
        {"type": "Create", "name": "History", "config": {"elements": RECORDS[:60]}},
        {"type": "Create", "name": "Rest", "config": {"elements": RECORDS[60:]}},
        {
            "type": "Learn",
            "name": "Backfill",
            "input": "History",
            "config": config | {"output_models": True},
        },
        {
            "type": "Learn",
            "name": "Live",
            "input": {"records": "Rest", "initial_models": "Backfill.models"},
            "config": config,
        },
    ]
    spec = json.dumps({"type": "composite", "transforms": steps, "output": "Live.predictions"})
    out = collect(BATCH, lambda p: {"rows": p | YamlTransform(spec, {"Learn": PredictAndLearn})})
    expected = {name: max(value, 0) for name, value in expected_of_the_rest().items()}
    assert by_shop(out.rows) == pytest.approx(expected) and np.ptp(list(expected.values())) > 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model": "Forest"}, "type must be one of"),
        ({"model": {"depth": 3}}, "do not fit a Regressor"),
        ({"initial_models": "Backfill.models"}, "an input that is named initial_models"),
        ({"initial_models": {"k": 7}}, "an initial model must be"),
        ({"max_pending": 0}, "max_pending must be at least 1"),
    ],
)
def test_unusable_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        (
            beam.Pipeline("FnApiRunner")
            | beam.Create(ROWS)
            | PredictAndLearn(FEATURES, "y", **settings)
        )
