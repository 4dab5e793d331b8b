"""Throughput of the Beam transform on FnApiRunner, beside pipelines that do no learning.

python -m benchmarks.beam_throughput [--share]
"""

import argparse
import logging
import sys
import time
from functools import partial
from operator import itemgetter
from unittest import mock

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
from apache_beam.runners.worker.statecache import StateCache
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from flhstream.integrations.beam import FLHDoFn, PredictAndLearn, _upstream
from river import linear_model, preprocessing
from tqdm import tqdm

from benchmarks.report import print_table
from benchmarks.timing import micro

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


class IdleInOrder(beam.DoFn):
    """Keeps a key's rows until the watermark has passed them, and hands them on in order."""

    WAITING = BagStateSpec("waiting", beam.coders.FastPrimitivesCoder())
    DUE = TimerSpec("due", beam.TimeDomain.WATERMARK)

    def process(self, element, bag=beam.DoFn.StateParam(WAITING), due=beam.DoFn.TimerParam(DUE)):
        bag.add(element[1])
        due.set(element[1]["time"])

    @on_timer(DUE)
    def release(self, key=beam.DoFn.KeyParam, bag=beam.DoFn.StateParam(WAITING)):
        yield from ((key, record) for record in sorted(bag.read(), key=itemgetter("time")))
        bag.clear()


def table(n_rows, n_keys):
    X = np.random.default_rng(0).normal(size=(n_rows, len(FEATURES)))
    columns = dict(zip(FEATURES, X.T, strict=True), y=X.sum(axis=1), time=1.7e9 + np.arange(n_rows))
    return pa.table(columns | {"key": [f"k{i % n_keys}" for i in range(n_rows)]})


def pairs(n_rows, n_keys):
    return [(record.pop("key"), record) for record in table(n_rows, n_keys).to_pylist()]


def generate(_, n_rows, n_keys):
    return pairs(n_rows, n_keys)


# The elements are read from here, since Create would add a cost that hides the differences.
ELEMENTS = {}
PAIR = tuple[str, dict]


def ours(**settings):
    return lambda: PredictAndLearn(FEATURES, "y", "time", **settings)


def pardo(dofn, *arguments):
    return lambda: beam.ParDo(dofn(*arguments))


# Each path: its kind of element, its step, and the idle step that takes the same rows as pairs.
PATHS = {
    "arrival order": (PAIR, ours(order="arrival"), Idle),
    "event time, bounded": (PAIR, ours(), Idle),
    "event time, with timers": (PAIR, pardo(FLHDoFn, FEATURES, "y", "time"), IdleInOrder),
    "Arrow tables, arrival order": (pa.Table, ours(order="arrival", key="key"), Idle),
    "Arrow tables, event time": (pa.Table, ours(key="key"), Idle),
    "pandas tables, arrival order": (pd.DataFrame, ours(order="arrival", key="key"), Idle),
    "a River pipeline per key": (PAIR, pardo(RiverPerKey), Idle),
}


class AsAStream(PredictAndLearn):
    """With state and timers, though its input is bounded."""

    def expand(self, records):
        with mock.patch.object(_upstream, "is_bounded", lambda _: False):
            return super().expand(records)


# Each path on which keys may share: its kind of element, its transform and its settings.
SHARING_PATHS = {
    "arrival order": (PAIR, PredictAndLearn, {"order": "arrival"}),
    "event time, bounded": (PAIR, PredictAndLearn, {}),
    "event time, with timers": (PAIR, AsAStream, {}),
    "Arrow tables, arrival order": (pa.Table, PredictAndLearn, {"order": "arrival", "key": "key"}),
    "Arrow tables, event time": (pa.Table, PredictAndLearn, {"key": "key"}),
}


def beside_idle(name):
    """Seconds: an idle step's, and the path's."""
    kind, step, idle = PATHS[name]
    return seconds(PAIR, pardo(idle)), seconds(kind, step)


def beside_unshared(name):
    """Seconds: with sharing, and without."""
    kind, transform, settings = SHARING_PATHS[name]
    step = partial(transform, FEATURES, "y", "time", **settings)
    return seconds(kind, partial(step, share=True)), seconds(kind, step)


def seconds(kind, step):
    """Of the processor. The state cache is off, as it is by default on real workers."""
    pipeline = beam.Pipeline(runner="FnApiRunner")
    source = beam.FlatMap(lambda _, name=__name__: sys.modules[name].ELEMENTS[kind])
    pipeline | beam.Create([0], reshuffle=False) | source.with_output_types(kind) | step()
    with mock.patch.object(StateCache, "is_cache_enabled", lambda _: False):
        start = time.process_time()
        pipeline.run().wait_until_finish()
        return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--keys", type=int, nargs="+", default=[100, 5000])
    parser.add_argument("--only", default="", help="a part of the paths' names")
    parser.add_argument("--share", action="store_true", help="time with sharing over time without")
    options = parser.parse_args()
    paths, turn = (SHARING_PATHS, beside_unshared) if options.share else (PATHS, beside_idle)
    logging.disable(logging.WARNING)
    lines = {name: [name] for name in paths if options.only in name}
    for n_keys in options.keys:
        whole = table(options.rows, n_keys)
        parts = [whole.slice(start, 10_000) for start in range(0, options.rows, 10_000)]
        ELEMENTS.update({PAIR: pairs(options.rows, n_keys), pa.Table: parts})
        ELEMENTS[pd.DataFrame] = [part.to_pandas() for part in parts]
        for name in tqdm(lines, f"{n_keys:,} keys", leave=False):
            # Each ratio is between runs that were next to each other, and so met the same load.
            first, second = np.transpose([turn(name) for _ in range(options.repeats)])
            own = np.median(first if options.share else second)
            lines[name] += f"{np.median(first / second):.2f}", micro(own / options.rows)
    heads = [head for n in options.keys for head in (f"{n:,} keys", "µs a row")]
    print_table(["Path", *heads], list(lines.values()))


if __name__ == "__main__":
    main()
