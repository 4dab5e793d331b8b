"""The untuned models' loss over that of the best peer, which is picked for each set in hindsight.

python -m benchmarks.accuracy [--data FOLDER] [--delay ROWS]

FOLDER holds CSV files of numbers, at any depth, with a header and the target last. A file of one
column is a series, and a target of only 0 and 1 is a classification.
"""

import argparse
from pathlib import Path

import numpy as np
from river import datasets
from tqdm import tqdm

import flhstream
from benchmarks import peers
from benchmarks.report import geometric_mean, print_table

UNSCORED_ROWS = 100
BUNDLED = (
    "TrumpApproval",
    "SP500Stocks",
    "ChickWeights",
    "WaterFlow",
    "AirlinePassengers",
    "Phishing",
    "Bananas",
)


def bundled_tables():
    """The sets that River ships in its wheel, without their dates."""
    for name in BUNDLED:
        rows = [[*x.values(), y] for x, y in getattr(datasets, name)()]
        yield (
            name,
            np.array([[v for v in row if isinstance(v, int | float)] for row in rows], float),
        )


def tables_in(folder):
    for path in sorted(folder.rglob("*.csv")):
        try:
            yield path.stem, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        except ValueError:
            print(f"Left out {path.name}: it holds something other than numbers.")


def kind_of(table):
    if table.shape[1] == 1:
        return "series"
    return "classification" if np.isin(table[:, -1], (0, 1)).all() else "regression"


def loss(kind, y, predictions):
    y, predictions = y[UNSCORED_ROWS:], predictions[UNSCORED_ROWS:]
    with np.errstate(all="ignore"):
        if kind == "classification":
            given = np.where(y == 1, predictions, 1 - predictions)
            return np.nan_to_num(-np.log(given.clip(1e-6)).mean(), nan=np.inf)
        return np.nan_to_num(np.square(predictions - y).mean(), nan=np.inf)


def ours(kind, X, y, delay):
    """The default's predictions and, with a delay, those of a model that is told of it."""
    delays = sorted({0, delay})
    if kind == "series":
        ahead = [flhstream.Tracker(delay=told).run(y) for told in delays]
        return [peers.later(predictions, delay) if delay else predictions for predictions in ahead]
    build = flhstream.Regressor if kind == "regression" else flhstream.Classifier
    models = [build(X.shape[1], delay=told) for told in delays]
    return [peers.delayed(model.predict, model.update, X, y, delay) for model in models]


def coverage(X, y):
    """The share of labels that the default 90% interval holds."""
    model = flhstream.Regressor(X.shape[1]) if X.size else flhstream.Tracker()
    held = []
    for x, label in zip(X, y, strict=True):
        features = [x] if X.size else []
        lower, upper = model.predict_interval(*features)
        held.append(lower <= label <= upper)
        model.update(*features, label)
    return np.mean(held[UNSCORED_ROWS:])


def compare(kind, tables, delay):
    rows, ratios, held = [], [], []
    for name, table in tqdm(tables, kind, leave=False):
        X, y = table[:, :-1], table[:, -1]
        losses = {peer: loss(kind, y, p) for peer, p in getattr(peers, kind)(X, y, delay)}
        best = min(losses, key=losses.get)
        untuned = losses[peers.UNTUNED.get(kind, "exponential mean 1")]
        found = [*(loss(kind, y, p) for p in ours(kind, X, y, delay)), untuned]
        if kind != "classification" and not delay:
            held.append(coverage(X, y))
        ratios.append(np.array(found) / losses[best])
        rows.append([name, f"{len(y):,}", best, *(f"{ratio:.3g}" for ratio in ratios[-1])])
    for name, summary in (("geometric mean", geometric_mean), ("worst", max)):
        rows.append(
            [f"**{name}**", "", "", *(f"**{summary(r):.3g}**" for r in np.transpose(ratios))]
        )
    told = [f"`delay={delay}`"] if delay else []
    untuned = "Last value" if kind == "series" else "River untuned"
    print_table([kind.capitalize(), "Rows", "Best peer", "flhstream", *told, untuned], rows)
    if held:
        print(f"The 90% intervals held from {min(held):.1%} to {max(held):.1%} of a set's labels.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="by default, the data that River ships")
    parser.add_argument("--delay", type=int, default=0)
    options = parser.parse_args()
    tables = list(tables_in(options.data) if options.data else bundled_tables())
    tables = [(name, table) for name, table in tables if len(table) > UNSCORED_ROWS]
    if not tables:
        parser.error(f"{options.data} has no table of more than {UNSCORED_ROWS} rows")
    for kind in ("regression", "series", "classification"):
        if chosen := [(name, table) for name, table in tables if kind_of(table) == kind]:
            compare(kind, chosen, options.delay)


if __name__ == "__main__":
    main()
