"""Throughput of the Beam transform on FnApiRunner, beside pipelines that do no learning.

python -m benchmarks.beam_throughput
"""

import argparse
import time

import apache_beam as beam
import numpy as np
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec
from flhstream.integrations.beam import PredictAndLearn
from river import linear_model, preprocessing
from tqdm import tqdm

from benchmarks.report import print_table

FEATURES = [f"x{j}" for j in range(10)]


class Idle(beam.DoFn):
    """Touches one cell of state, and passes the row on."""

    CELL = ReadModifyWriteStateSpec("cell", beam.coders.BytesCoder())

    def process(self, element, cell=beam.DoFn.StateParam(CELL)):
        cell.write(cell.read() or b"0")
        yield element


class RiverPerKey(beam.DoFn):
    MODEL = ReadModifyWriteStateSpec("model", beam.coders.PickleCoder())

    def process(self, element, state=beam.DoFn.StateParam(MODEL)):
        key, record = element
        model = state.read() or preprocessing.StandardScaler() | linear_model.LinearRegression()
        x = {name: record[name] for name in FEATURES}
        predicted = model.predict_one(x)
        model.learn_one(x, record["y"])
        state.write(model)
        yield key, predicted


def sort_key(key, records):
    for record in sorted(records, key=lambda record: record["time"]):
        yield key, record


def generate(part, n_rows, n_keys):
    """Rows are made inside the pipeline: Create would add a cost that hides the differences."""
    rng = np.random.default_rng(part)
    for start in range(0, n_rows, 10_000):
        X = rng.normal(size=(min(10_000, n_rows - start), len(FEATURES)))
        times = rng.uniform(0, 1e9, len(X)).tolist()
        for i, (x, when) in enumerate(zip(X.tolist(), times, strict=True)):
            yield f"k{i % n_keys}", dict(zip(FEATURES, x, strict=True), y=sum(x), time=when)


PIPELINES = {
    "River pipeline per key": lambda rows: rows | beam.ParDo(RiverPerKey()),
    "stateful DoFn that does nothing": lambda rows: rows | beam.ParDo(Idle()),
    "PredictAndLearn, arrival order": lambda rows: (
        rows | PredictAndLearn(FEATURES, "y", "time", order="arrival")
    ),
    "GroupByKey and sort": lambda rows: rows | beam.GroupByKey() | beam.FlatMapTuple(sort_key),
    "PredictAndLearn, event time": lambda rows: rows | PredictAndLearn(FEATURES, "y", "time"),
}
_, IDLE, ARRIVAL, SORT, ORDERED = PIPELINES


def rows_per_second(name, n_rows, n_keys):
    pipeline = beam.Pipeline(runner="FnApiRunner")
    rows = beam.FlatMap(generate, n_rows, n_keys).with_output_types(tuple[str, dict])
    PIPELINES[name](pipeline | beam.Create([0]) | rows)
    start = time.perf_counter()
    pipeline.run().wait_until_finish()
    return n_rows / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=7, help="the long case gets a third")
    options = parser.parse_args()
    table = []
    short, long = options.repeats, -(-options.repeats // 3)
    for n_rows, n_keys, repeats in (
        (options.rows, 100, short),
        (options.rows, 1, short),
        (10 * options.rows, 100, long),
    ):
        rates = {name: [] for name in PIPELINES}
        for name in tqdm(list(PIPELINES) * repeats, f"{n_rows:,} rows", leave=False):
            rates[name].append(rows_per_second(name, n_rows, n_keys))
        # Each ratio is between runs that were next to each other, and so met the same load.
        ratios = np.divide(rates[ARRIVAL], rates[IDLE]), np.divide(rates[ORDERED], rates[SORT])
        table.append(
            [
                f"{n_rows:,}",
                n_keys,
                *(f"{np.median(values):,.0f}" for values in rates.values()),
                *(f"{np.median(values):.2f}" for values in ratios),
            ]
        )
    print_table(["Rows", "Keys", *PIPELINES, "Arrival / nothing", "Event time / sort"], table)


if __name__ == "__main__":
    main()
