"""A first look: real data through River, a keyed Beam pipeline, a forecast, and pictures.

python -m benchmarks.demo [--figure PATH]
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
from flhstream.integrations.river import FLHRegressor
from matplotlib.figure import Figure
from river import base, datasets, evaluate, linear_model, metrics, preprocessing

import flhstream
from flhstream import plot, tv


class LastLabel(base.Regressor):
    last = 0.0

    def learn_one(self, x, y):
        self.last = y

    def predict_one(self, x):
        return self.last


def in_river():
    models = {
        "FLHRegressor(), unscaled and untuned": FLHRegressor(),
        "StandardScaler() | LinearRegression()": (
            preprocessing.StandardScaler() | linear_model.LinearRegression()
        ),
        "repeating the last label": LastLabel(),
    }
    for data in (datasets.TrumpApproval(), datasets.ChickWeights()):
        rows = list(data)
        print(
            f"\n{type(data).__name__ + ', by progressive validation':42}{'MAE':>8}{'µs a row':>10}"
        )
        for name, model in models.items():
            error = evaluate.progressive_val_score(rows, model.clone(), metrics.MAE()).get()
            seconds = min(seconds_for(model.clone(), rows) for _ in range(5))
            print(f"  {name:40}{error:8.3f}{seconds / len(rows) * 1e6:10.1f}")


def seconds_for(model, rows):
    start = time.perf_counter()
    for x, y in rows:
        model.predict_one(x)
        model.learn_one(x, y)
    return time.perf_counter() - start


def chick_errors(share):
    """A Beam pipeline's mean absolute errors: of all rows, and without each chick's first."""
    logging.disable(logging.WARNING)  # on import, Beam warns of cloud clients that it lacks
    import apache_beam as beam
    from flhstream.integrations.beam import PredictAndLearn

    records = [
        {"chick": x["chick"], "diet": x["diet"], "day": x["time"], "grams": y}
        | {"at": 86_400 * x["time"]}
        for x, y in datasets.ChickWeights()
    ]
    step = PredictAndLearn(
        ["day", "diet"], "grams", "at", key="chick", categories="diet", share=share
    )
    with tempfile.TemporaryDirectory() as folder:
        # Named, because DirectRunner would first try to download Prism.
        with beam.Pipeline("FnApiRunner") as pipeline:
            _ = (
                (pipeline | beam.Create(records) | step).predictions
                | beam.Map(lambda row: f"{abs(row.predicted - row.actual)} {row.n_rows}")
                | beam.io.WriteToText(f"{folder}/errors", shard_name_template="")
            )
        errors, n_rows = np.loadtxt(f"{folder}/errors").T
    logging.disable(logging.NOTSET)
    return errors.mean(), errors[n_rows > 0].mean()


def in_beam():
    print(f"\n{'ChickWeights in Beam, by chick':42}{'MAE':>8}{'without first rows':>20}")
    for name, share in ("each chick's model by itself", False), ("share=True", True):
        print("  {:40}{:8.3f}{:20.3f}".format(name, *chick_errors(share)), flush=True)


def airline_forecast(ax):
    y = np.array([passengers for _, passengers in datasets.AirlinePassengers()], float)
    model = flhstream.Tracker(bounds=(0, None))
    model.run(y[:-24])
    error, naive = (
        np.abs(f - y[-24:]).mean() for f in (model.forecast(24), np.tile(y[-36:-24], 2))
    )
    print(f"\nAirlinePassengers, two years ahead: found the period {model.seasons[0]}")
    print(f"  MAE {error:.1f}, where repeating the last year gives {naive:.1f}")
    plot.forecast(model, 24, y[:-24], y[-24:], ax)
    ax.set(title="Airline passengers: the last two years, forecast", ylabel="thousands")


def draw(path):
    rng, t = np.random.default_rng(0), np.arange(3000)
    X = rng.normal([15, 4], [1.5, 0.5], (3000, 2))
    slopes = np.c_[np.where(t < 1000, 2.0, 0.5), np.where(t < 2000, -3.0, 2.0)]
    y = 50 + (X * slopes).sum(axis=1) + 0.5 * rng.normal(size=3000)
    trace = plot.record(flhstream.Regressor(2), X, y)

    figure = Figure((10, 9), layout="constrained")
    axes = figure.subplot_mosaic("FF\nPP\nWW\nCR")
    airline_forecast(axes["F"])
    plot.predictions(trace, axes["P"]).set_title("A stream that changes at rows 1,000 and 2,000")
    plot.weights(trace, axes["W"]).sharex(axes["P"])
    plot.coefficients(trace, axes["C"], names=["temperature", "price"])
    budgets = np.geomspace(30, 3000, 12)
    plot.regret(tv.audit(y[1:], trace.predicted[1:], budgets), axes["R"], "Regressor")
    plot.regret(tv.audit(y[1:], y[:-1], budgets), axes["R"], "last label").set_xlim(30, 3000)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("build/demo.png"))
    path = parser.parse_args().figure
    print("flhstream {version}, running its {simd} kernels".format(**flhstream.build_info()))
    in_river()
    in_beam()
    draw(path)
    print(f"\nWrote {path}")


if __name__ == "__main__":
    main()
