"""Throughput on a Flink cluster, beside a keyed function that does nothing.

make bench-flink
"""

import argparse
import tempfile
from functools import partial

import numpy as np
from flhstream.integrations.flink import predict_and_learn
from pyflink.common import Row, Types, WatermarkStrategy
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream import KeyedProcessFunction, MapFunction
from pyflink.datastream.connectors import Sink
from pyflink.datastream.connectors.number_seq import NumberSequenceSource
from pyflink.datastream.state import ValueStateDescriptor
from pyflink.java_gateway import get_gateway

from benchmarks.report import print_table
from tests.flink.servers import Cluster

FEATURES = [f"x{j}" for j in range(10)]
START = 1_700_000_000_000
# What docs/flink.md advises for many keys. Every pipeline gets it.
SETTINGS = {
    "python.state.cache-size": 20_000,
    "python.fn-execution.bundle.size": 200_000,
    "python.fn-execution.bundle.time": 30_000,
}


class Generate(MapFunction):
    def __init__(self, n_keys):
        self.n_keys, self.X = n_keys, np.random.default_rng(0).normal(size=(997, 10)).tolist()

    def map(self, i):
        x = self.X[i % 997]
        return f"k{i % self.n_keys}", dict(zip(FEATURES, x, strict=True), y=sum(x), time=START + i)


class TimeField(TimestampAssigner):
    def extract_timestamp(self, value, _):
        return value[1]["time"]


class Idle(KeyedProcessFunction):
    def process_element(self, element, context):
        yield Row(element[0], 0.0)


class RiverPerKey(KeyedProcessFunction):
    def open(self, context):
        from river import linear_model, preprocessing

        self.new = lambda: preprocessing.StandardScaler() | linear_model.LinearRegression()
        self.state = context.get_state(ValueStateDescriptor("model", Types.PICKLED_BYTE_ARRAY()))

    def process_element(self, element, context):
        model, x = self.state.value() or self.new(), {name: element[1][name] for name in FEATURES}
        predicted = model.predict_one(x)
        model.learn_one(x, element[1]["y"])
        self.state.update(model)
        yield Row(element[0], float(predicted))


def keyed(function, rows):
    kind = Types.ROW([Types.STRING(), Types.DOUBLE()])
    return rows.key_by(lambda element: element[0], Types.STRING()).process(function(), kind)


def ours(order, rows, share=False):
    return predict_and_learn(rows, FEATURES, "y", "time", order=order, share=share).predictions


PIPELINES = {
    "idle keyed function": partial(keyed, Idle),
    "arrival order": partial(ours, "arrival"),
    "arrival order, sharing": partial(ours, "arrival", share=True),
    "event time": partial(ours, "event_time"),
    "event time, sharing": partial(ours, "event_time", share=True),
    "River pipeline per key": partial(keyed, RiverPerKey),
}


def seconds_of(cluster, settings, name, n_rows, n_keys):
    """The job's whole time."""
    environment = cluster.environment(**settings)
    numbers = environment.from_source(
        NumberSequenceSource(0, n_rows - 1),
        WatermarkStrategy.no_watermarks(),
        "numbers",
        Types.LONG(),
    )
    strategy = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(TimeField())
    rows = numbers.map(Generate(n_keys)).assign_timestamps_and_watermarks(strategy)
    PIPELINES[name](rows).sink_to(discarding_sink())
    return environment.execute().get_net_runtime() / 1000


def discarding_sink():
    return Sink(get_gateway().jvm.org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--keys", type=int, nargs="+", default=[100, 10_000])
    parser.add_argument("--only", nargs="+", default=list(PIPELINES))
    parser.add_argument("--default-bundles", action="store_true")
    options, table = parser.parse_args(), []
    settings = {} if options.default_bundles else SETTINGS
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        # What it takes to start and end a job is not throughput.
        empty = {
            name: min(seconds_of(cluster, settings, name, 10, 1) for _ in range(2))
            for name in options.only
        }
        for n_keys in options.keys:
            rates = {name: [] for name in options.only}
            for name in options.only * options.repeats:
                n_rows = options.rows
                rates[name].append(
                    n_rows / (seconds_of(cluster, settings, name, n_rows, n_keys) - empty[name])
                )
                print(f"{n_keys} keys, {name}: {rates[name][-1]:,.0f} rows a second", flush=True)
            idle = rates[options.only[0]]
            cells = [
                f"{np.median(r):,.0f} ({np.median(np.divide(r, idle)):.2f})" for r in rates.values()
            ]
            table.append([f"{n_keys:,}", *cells])
    print_table(["Keys", *options.only], table)


if __name__ == "__main__":
    main()
