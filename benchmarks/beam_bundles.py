"""Bundles of one row, as a stream often has them, beside a stateful DoFn that does nothing.

FnApiRunner is made to hand its worker a stateful step's rows one by one. Its state is in memory.
The worker's state cache is off, as it is by default elsewhere: it is slow to size a value.

python -m benchmarks.beam_bundles
"""

import time
from unittest import mock

import apache_beam as beam
import numpy as np
from apache_beam.runners.portability.fn_api_runner import execution, fn_runner
from apache_beam.runners.worker.statecache import StateCache
from flhstream.integrations.beam import PredictAndLearn

from benchmarks.beam_throughput import FEATURES, Idle, generate
from benchmarks.report import print_table
from benchmarks.timing import micro

KEYS, WARM_UP, BUNDLES, REPEATS = 10_000, 50_000, 2000, 3


def seconds_a_bundle(step):
    times, process = [], fn_runner.BundleManager.process_bundle

    def one_by_one(manager, inputs, *arguments, **options):
        ((name, buffer),) = inputs.items()
        if not manager.bundle_context_manager.stage.is_stateful() or not any(buffer):
            return process(manager, inputs, *arguments, **options)
        coder = manager.bundle_context_manager.get_input_coder_impl(name)
        rows = [coder.encode_nested(row) for data in buffer for row in coder.decode_all(data)]
        for part in (rows[:WARM_UP], *([row] for row in rows[WARM_UP:])):
            (own := execution.ListBuffer(coder)).append(b"".join(part))
            began = time.perf_counter()
            result = process(manager, {name: own}, *arguments, **options)
            times.append(time.perf_counter() - began)
        return result

    pipeline = beam.Pipeline(runner="FnApiRunner")
    rows = beam.FlatMap(generate, WARM_UP + BUNDLES, KEYS).with_output_types(tuple[str, dict])
    sources = (
        pipeline | beam.Create([0]) | rows,
        pipeline | "None" >> beam.Create([]) | "Also" >> rows,
    )
    _ = (
        sources | beam.Flatten() | step
    )  # the Flatten keeps the step from being fused with its source
    with (
        mock.patch.object(fn_runner.BundleManager, "process_bundle", one_by_one),
        mock.patch.object(StateCache, "is_cache_enabled", lambda _: False),
    ):
        pipeline.run().wait_until_finish()
    assert len(times) == 1 + BUNDLES
    return np.mean(times[1:])


def main():
    steps = (
        lambda: PredictAndLearn(FEATURES, "y", "time", order="arrival"),
        lambda: beam.ParDo(Idle()),
    )
    own, idle = np.transpose([[seconds_a_bundle(step()) for step in steps] for _ in range(REPEATS)])
    print_table(
        ["Keys", "`PredictAndLearn`, µs a bundle", "Idle DoFn, µs", "Share of its throughput"],
        [
            [
                f"{KEYS:,}",
                micro(np.median(own)),
                micro(np.median(idle)),
                f"{np.median(idle / own):.2f}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
