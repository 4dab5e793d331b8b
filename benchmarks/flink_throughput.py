"""Throughput on a Flink cluster, beside a keyed function that does nothing.

make bench-flink
"""

import argparse
import contextlib
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np
import psutil
from flhstream.integrations.flink import predict_and_learn
from pyflink.common import Row, Types, WatermarkStrategy
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream import KeyedProcessFunction, MapFunction
from pyflink.datastream.connectors import Sink
from pyflink.datastream.connectors.number_seq import NumberSequenceSource
from pyflink.datastream.state import ValueStateDescriptor
from pyflink.java_gateway import get_gateway

from benchmarks.report import print_table
from benchmarks.timing import micro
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
    """The job's whole time: by the clock, and of the processors."""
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
    before = processor_seconds(cluster)
    with ThreadPoolExecutor() as pool:
        job, latest = pool.submit(environment.execute), {}
        while wait([job], 0.2).not_done:  # a Python worker ends with its job
            latest |= processor_seconds(cluster)
    used = sum(seconds - before.get(pid, 0) for pid, seconds in latest.items())
    return np.array([job.result().get_net_runtime() / 1000, used])


def processor_seconds(cluster):
    """By process: the TaskManagers and their Python workers."""
    found = {}
    for name in cluster.running.keys() - {"jobmanager"}:
        leader = psutil.Process(cluster.running[name].pid)
        for each in leader, *leader.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                found[each.pid] = sum(each.cpu_times()[:2])
    return found


def discarding_sink():
    return Sink(get_gateway().jvm.org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--keys", type=int, nargs="+", default=[100, 10_000])
    parser.add_argument("--only", nargs="+", default=list(PIPELINES))
    parser.add_argument("--default-bundles", action="store_true")
    options, table, costs = parser.parse_args(), [], []
    settings = {} if options.default_bundles else SETTINGS
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        # What it takes to start and end a job is not throughput.
        empty = {
            name: np.min([seconds_of(cluster, settings, name, 10, 1) for _ in range(2)], axis=0)
            for name in options.only
        }
        for n_keys in options.keys:
            times = {name: [] for name in options.only}
            for name in options.only * options.repeats:
                whole = seconds_of(cluster, settings, name, options.rows, n_keys)
                times[name].append(own := (whole - empty[name]) / options.rows)
                print(
                    f"{n_keys} keys, {name}: {1 / own[0]:,.0f} rows a second, "
                    f"{micro(own[1])} µs of processor time a row",
                    flush=True,
                )
            rates = {name: 1 / np.array(own)[:, 0] for name, own in times.items()}
            idle = rates[options.only[0]]
            cells = [f"{np.median(r):,.0f} ({np.median(r / idle):.2f})" for r in rates.values()]
            table.append([f"{n_keys:,}", *cells])
            for name in (name for name in times if f"{name}, sharing" in times):
                ratios = np.median(np.divide(times[f"{name}, sharing"], times[name]), axis=0)
                costs.append([f"{n_keys:,}", name, *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(["Keys", *options.only], table)
    print_table(["Keys", "Sharing over not sharing", "By the clock", "Processor time"], costs)


if __name__ == "__main__":
    main()
