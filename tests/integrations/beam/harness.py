"""Running a pipeline on a named runner, and reading back what it put out."""

import pickle
import tempfile
import uuid
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms.window import TimestampedValue
from flhstream.integrations.beam import PredictAndLearn

from flhstream import Regressor

# Never plain DirectRunner, which would try to download Prism.
BATCH = ["--runner=FnApiRunner"]
STREAMING = ["--runner=BundleBasedDirectRunner", "--streaming"]
FEATURES = ["a", "b"]


def rows(n, keys=("k",), start=0, seed=0):
    """Each key gets one record a second."""
    values = np.random.default_rng(seed).normal(size=(n, len(keys), 3)).tolist()
    return [
        (key, {"a": a, "b": b, "y": (k + 1) * a - b + 0.1 * noise, "time": start + t})
        for t in range(n)
        for k, (key, (a, b, noise)) in enumerate(zip(keys, values[t], strict=True))
    ]


def shuffled(items):
    return [items[i] for i in np.random.default_rng(0).permutation(len(items))]


def locally(elements, build=lambda: Regressor(2), target="y"):
    """{(key, time): prediction} from a model for each key, run on its sorted rows."""
    records, expected = defaultdict(list), {}
    for key, record in sorted(elements, key=lambda element: element[1]["time"]):
        records[key].append(record)
    for key, own in records.items():
        X = [[record.get(name) for name in FEATURES] for record in own]
        predictions = build().run(X, [record.get(target) for record in own])
        expected.update({(key, r["time"]): p for r, p in zip(own, predictions, strict=True)})
    return expected


def by_time(predictions):
    found = {(key, prediction.time): prediction.predicted for key, prediction in predictions}
    assert len(found) == len(predictions)
    return found


def script(*steps, stamp=lambda record: record["time"]):
    """A stream: a list is elements that arrive, and a number is where the watermark moves to.

    Elements travel as pickled bytes, since a runner must be able to decode a test stream.
    """
    stream = Script(coder=beam.coders.BytesCoder())
    for step in steps:
        if isinstance(step, list):
            stream.add_elements([TimestampedValue(pickle.dumps(e), stamp(e[1])) for e in step])
        else:
            stream.advance_watermark_to(step)
    stream.advance_watermark_to_infinity()
    return lambda pipeline: pipeline | stream.with_output_types(bytes) | beam.Map(pickle.loads)


def _keep(element, folder, name):
    Path(folder, f"{name}.{uuid.uuid4()}").write_bytes(pickle.dumps(element))


def collect(arguments, build, runner=None):
    """`build` takes the pipeline and returns {name: collection}."""
    with tempfile.TemporaryDirectory() as folder:
        pipeline = beam.Pipeline(runner, PipelineOptions(arguments))
        outputs = {name: pcoll for name, pcoll in build(pipeline).items() if pcoll is not None}
        for name, pcoll in outputs.items():
            _ = pcoll | f"Keep {name}" >> beam.Map(_keep, folder, name)
        result = pipeline.run()
        assert result.wait_until_finish() == "DONE"
        found = {
            name: [pickle.loads(path.read_bytes()) for path in Path(folder).glob(f"{name}.*")]
            for name in outputs
        }
    return SimpleNamespace(**found, counters=lambda: _counters(result))


def _counters(result):
    totals = defaultdict(int)
    for counter in result.metrics().query()["counters"]:
        if counter.key.metric.namespace == "flhstream":
            totals[counter.key.metric.name] += counter.result
    return dict(totals)


def play(arguments, source, initial_models=None, **settings):
    """Run PredictAndLearn on a list of elements or on a script."""

    def build(pipeline):
        options = {"features": FEATURES, "target": "y", "timestamp": "time", **settings}
        if initial_models is not None:
            options["initial_models"] = pipeline | "Models" >> beam.Create(initial_models)
        records = source(pipeline) if callable(source) else pipeline | beam.Create(source, False)
        return (records | PredictAndLearn(**options))._asdict()

    return collect(arguments, build)
