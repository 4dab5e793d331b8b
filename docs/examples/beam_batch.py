"""A batch job: each shop's daily sales, in any order, with one model for each shop."""

import random
import sys
from datetime import date, timedelta

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from flhstream.integrations.beam import PredictAndLearn

import flhstream


def sales():
    rng, rows = random.Random(0), []
    for shop, per_degree in (("beach", 9.0), ("station", 2.0), ("ski lift", -6.0)):
        for day in range(365):
            temp = rng.uniform(0, 30)
            sold = 300 + per_degree * temp + rng.gauss(0, 5)
            time = (date(2025, 1, 1) + timedelta(day)).isoformat()
            rows.append((shop, {"time": time, "temp": temp, "sold": sold}))
    rng.shuffle(rows)
    return rows


def describe(shop, found):
    model = flhstream.from_bytes(found["model"][0])
    return f"  {shop:9} MAE {found['error'][0]:.1f}, {model.coefficients[0]:+.0f} sold per degree"


def main(arguments):
    # Named, because DirectRunner would first try to download Prism.
    options = PipelineOptions(["--runner=FnApiRunner", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        result = (
            pipeline
            | beam.Create(sales())
            | PredictAndLearn(["temp"], target="sold", timestamp="time", output_models=True)
        )
        error = (
            result.predictions
            | beam.MapTuple(lambda shop, p: (shop, abs(p.predicted - p.actual)))
            | beam.combiners.Mean.PerKey()
        )
        _ = (
            {"error": error, "model": result.models}
            | beam.CoGroupByKey()
            | beam.MapTuple(describe)
            | beam.Map(print)
        )


if __name__ == "__main__":
    main(sys.argv[1:])
