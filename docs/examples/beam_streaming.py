"""A streaming job: meter readings that come out of order, one too late and one unusable.

The TestStream stands in for a source such as Pub/Sub or Kafka.
"""

import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import TimestampedValue
from flhstream.integrations.beam import PredictAndLearn


def reading(minute, **changes):
    temp = 10 + minute * 7 % 11
    record = {"minute": minute, "temp": temp, "load": 100 - 2 * temp, **changes}
    return TimestampedValue(("meter 1", record), 60 * minute)


def main(arguments):
    readings = (
        TestStream()
        .add_elements([reading(minute) for minute in reversed(range(40))])
        .advance_watermark_to(60 * 45)
        .add_elements([reading(3), reading(46, temp="warm"), reading(47, temp=15, load=None)])
        .advance_watermark_to_infinity()
    )
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        result = (
            pipeline
            | readings.with_output_types(tuple[str, dict])
            | PredictAndLearn(
                ["temp"], "load", allowed_lateness=120, expiry=86_400, row_id="minute"
            )
        )
        _ = (
            result.predictions
            | beam.Filter(lambda pair: pair[1].actual is None)
            | beam.MapTuple(lambda _, p: print(f"minute {p.row_id}: expect {p.predicted:.0f}"))
        )
        _ = result.late | beam.MapTuple(lambda _, record: print(f"late: minute {record['minute']}"))
        _ = result.errors | beam.MapTuple(lambda _, failure: print(f"error: {failure.reason}"))


if __name__ == "__main__":
    main(sys.argv[1:])
