"""Running a pipeline on a named runner, and reading back what it put out."""

import pickle
import tempfile
import uuid
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import apache_beam as beam
import grpc._server
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms.window import TimestampedValue
from flhstream.integrations.beam import PredictAndLearn

from tests.integrations.keyed_rows import FEATURES

# Never plain DirectRunner, which would try to download Prism.
BATCH = ["--runner=FnApiRunner"]
STREAMING = ["--runner=BundleBasedDirectRunner", "--streaming"]


def _on_loopback(server, address, add_port=grpc._server._Server.add_insecure_port):
    return add_port(server, "127.0.0.1:" + address.rpartition(":")[2])


# Beam's local workers listen on every interface, and have no option for it.
grpc._server._Server.add_insecure_port = _on_loopback


def script(*steps, stamp=lambda record: record["time"], is_keyed=True):
    """A stream: a list is elements that arrive, and a number is where the watermark moves to.

    Elements travel as pickled bytes, since a runner must be able to decode a test stream.
    """
    stream = Script(coder=beam.coders.BytesCoder())
    for step in steps:
        if isinstance(step, list):
            stamps = [stamp(e[1] if is_keyed else e) for e in step]
            stream.add_elements(list(map(TimestampedValue, map(pickle.dumps, step), stamps)))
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
        options["initial_models"] = initial_models
        if isinstance(initial_models, list):
            options["initial_models"] = pipeline | "Models" >> beam.Create(initial_models)
        records = source(pipeline) if callable(source) else pipeline | beam.Create(source, False)
        return (records | PredictAndLearn(**options))._asdict()

    return collect(arguments, build)
