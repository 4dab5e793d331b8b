"""The cases that Beam passes, and Flink's own types, on a cluster."""

import json
import pickle
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import pytest
from flhstream.integrations.flink import predict_and_learn
from pyflink.common import Row, RowKind, Types, WatermarkStrategy
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream.connectors.number_seq import NumberSequenceSource
from pyflink.table import StreamTableEnvironment

import flhstream
from flhstream._streams.job.outputs import CountedPrediction, Failure
from tests.integrations.cases import ROWS, EngineCases
from tests.integrations.keyed_rows import FEATURES, assert_as_local, locally, rows, shuffled


class FirstField(TimestampAssigner):
    def extract_timestamp(self, value, _):
        return value[0]


def paced(item):
    """Flink sends watermarks by the clock, so the script pauses around each of them."""
    if item[1] is None:
        time.sleep(0.1)
    return item


def script(environment, steps):
    """The elements are stamped with the watermark, which is the only way to steer it."""
    items, watermark = [], 0
    for step in steps:
        if isinstance(step, list):
            items += [(watermark, element) for element in step]
        else:
            watermark = round(1000 * step) + 1
            items += [(watermark, None)] * 5
    numbers = NumberSequenceSource(0, len(items) - 1)
    source = environment.from_source(numbers, WatermarkStrategy.no_watermarks(), "i", Types.LONG())
    strategy = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(FirstField())
    stamped = source.map(lambda i: paced(items[i])).assign_timestamps_and_watermarks(strategy)
    return stamped.filter(lambda item: item[1] is not None).map(lambda item: item[1])


def keep(row, path):
    Path(f"{path}.{uuid.uuid4()}").write_bytes(pickle.dumps(row.as_dict()))


def execute(environment, outputs, folder):
    """Each output's rows, as dicts."""
    folder, streams = folder / uuid.uuid4().hex, outputs._asdict()
    folder.mkdir()
    for name, stream in streams.items():
        if stream:
            stream.map(lambda row, path=folder / name: keep(row, path))
    environment.execute()
    return {n: [pickle.loads(p.read_bytes()) for p in folder.glob(f"{n}.*")] for n in streams}


def as_pair(name, row):
    """What Beam puts out for it."""
    key = row.pop("key")
    if name in ("predictions", "joined"):
        return key, CountedPrediction(**row)
    if name == "models":
        return key, bytes(row["model"])
    record = json.loads(row["record"])
    return key, record if name == "late" else Failure(record, row["reason"])


class TestOnACluster(EngineCases):
    @pytest.fixture
    def run(self, cluster, tmp_path):
        def run(*steps, features=FEATURES, initial_models=None, **settings):
            pace = {
                "python.fn-execution.bundle.size": 1,
                "pipeline.auto-watermark-interval": "10 ms",
            }
            environment = cluster.environment(**pace)
            if initial_models and isinstance(initial_models, list):
                initial_models = environment.from_collection(initial_models)
            settings["initial_models"] = initial_models or None
            outputs = predict_and_learn(
                script(environment, steps), features, "y", "time", **settings
            )
            found = execute(environment, outputs, tmp_path)
            return SimpleNamespace(**{n: [as_pair(n, row) for row in found[n]] for n in found})

        return run

    def test_a_model_of_a_beam_job_starts_a_key(self, run):
        saved = json.loads(
            (Path(__file__).parents[1] / "saved/format-1/beam_state.json").read_text()
        )
        data = bytes.fromhex(min(saved["model"]))[1:]
        out = run(
            rows(3, start=99),
            features=[*FEATURES, "flag"],
            initial_models=[("k", data)],
            output_models=True,
        )
        assert (
            flhstream.from_bytes(out.models[0][1]).n_rows == flhstream.from_bytes(data).n_rows + 3
        )

    def test_odd_keys(self, run):
        elements = [((7, 7.0)[r["time"] % 2], r) for _, r in rows(6)]
        out = run([*elements, (float("nan"), {}), "no pair"])
        assert_as_local(out.predictions, rows(6, keys=["7"]))
        assert sorted((key, failure.reason[:10]) for key, failure in out.errors) == [
            (None, "an element"),
            (None, "the key na"),
        ]


def test_shuffled_rows_of_many_keys_in_parallel(cluster, tmp_path):
    elements, environment = rows(250, keys=[f"shop {k}" for k in range(12)]), cluster.environment(3)
    outputs = predict_and_learn(
        environment.from_collection(shuffled(elements)), FEATURES, "y", "time"
    )
    found = execute(environment, outputs, tmp_path)["predictions"]
    assert_as_local([as_pair("predictions", row) for row in found], elements)


def test_a_changelog_with_metrics_off(cluster, tmp_path):
    environment, elements = cluster.environment(**{"python.metric.enabled": False}), rows(12)
    types = Types.ROW_NAMED(
        ["shop", *ROWS[0][1]], [Types.STRING(), *[Types.DOUBLE()] * 3, Types.LONG()]
    )
    kinds = RowKind.UPDATE_AFTER, RowKind.UPDATE_BEFORE, RowKind.INSERT, RowKind.DELETE

    def change(element):
        return Row.of_kind(kinds[element[1]["time"] % 4], element[0], *element[1].values())

    changes = environment.from_collection(elements).map(change, types).rebalance()
    found = execute(
        environment, predict_and_learn(changes, FEATURES, "y", "time", key="shop"), tmp_path
    )
    assert {("k", row["time"]): row["predicted"] for row in found["predictions"]} == locally(
        elements[::2]
    )
    assert ["retracts" in row["reason"] for row in found["errors"]] == [True] * 6


def test_typed_rows_in_and_a_table_out(cluster, tmp_path):
    environment = cluster.environment()
    types = Types.ROW_NAMED(
        ["shop", *ROWS[0][1]], [Types.INT(), *[Types.DOUBLE()] * 3, Types.LONG()]
    )
    elements = rows(20, keys=(3, 4))
    records = environment.from_collection([Row(key, *r.values()) for key, r in elements], types)
    outputs = predict_and_learn(records, FEATURES, "y", "time", key="shop")
    tables = StreamTableEnvironment.create(environment)
    tables.execute_sql(
        "CREATE TABLE written (shop BIGINT, n_rows BIGINT, predicted DOUBLE) WITH "
        f"('connector' = 'filesystem', 'path' = '{tmp_path.as_uri()}', 'format' = 'json')"
    )
    tables.create_temporary_view("predictions", outputs.predictions)
    tables.execute_sql("INSERT INTO written SELECT shop, n_rows, predicted FROM predictions").wait()
    found = [json.loads(line) for path in tmp_path.glob("part*") for line in path.open()]
    assert {(r["shop"], r["n_rows"]): r["predicted"] for r in found} == locally(elements)
