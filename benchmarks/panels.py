"""Keys that share, beside one LightGBM model of all the keys that is built by hand.

python -m benchmarks.panels [FOLDER] [--calendar FILE]

FOLDER holds CSV files with the columns key, time, any features and y, in the order of time. By
default the panel is River's ChickWeights. FILE is as in accuracy.py, and only the peer reads it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from river import datasets
from tqdm import tqdm

import flhstream
from benchmarks.accuracy import calendar_in, print_ratios

UNSCORED_SHARE = 0.1  # of the times
GROWTH = 1.1  # of the past, between two fits of the peer
TREES = {"learning_rate": 0.07, "num_leaves": 15, "min_data_in_leaf": 10, "feature_fraction": 0.7}
TREES |= {"lambda_l2": 1, "max_bin": 127, "num_threads": 1, "verbose": -1, "seed": 0}


def chick_weights():
    rows = [(x["chick"], x["time"], x["diet"], y) for x, y in datasets.ChickWeights()]
    return pd.DataFrame(rows, columns=["key", "time", "diet", "y"])


def earlier(table, values, steps=1):
    """Each row has the values of its key's row so many before."""
    return values.groupby(table.key).shift(steps)


def mean_before(table, values, rate):
    return earlier(table, values.groupby(table.key).transform(lambda v: v.ewm(alpha=rate).mean()))


def hand_made_inputs(table, base, unit, period):
    """A key's lags and means and how all keys last moved, in `unit`; and its features' moves."""
    y, X, last = table.y, table.iloc[:, 2:-1], earlier(table, table.y)
    pasts = [earlier(table, y, steps) for steps in (1, 2, 3, 4)]
    pasts += [mean_before(table, y, rate) for rate in (0.3, 0.1, 0.01)]
    moves = ((y - last) / unit).groupby(table.time).mean().shift()
    columns = [pd.Series(pd.factorize(table.key)[0]), table.groupby("key").cumcount(), last]
    columns += [table.time.map(moves), *((past - base) / unit for past in pasts)]
    if period:
        then = earlier(table, y, period)
        before = base, earlier(table, y, period + 1), earlier(table, pasts[4], period)
        columns += [(then - each) / unit for each in before]
    columns += [X, X - earlier(table, X), X - mean_before(table, X, 0.1)]
    return pd.concat(columns, axis=1).to_numpy(float)


def trees_of_all_keys(table, period, first_row):
    """Yields (name, predictions) for each of the targets that one would try."""
    import lightgbm

    one, mean = pd.Series(1.0, table.index), mean_before(table, table.y, 0.3)
    targets = {"levels": (0 * one, one), "changes": (earlier(table, table.y), one)}
    if (table.y > 0).all():
        targets["ratios"] = mean, mean
    starts = np.flatnonzero(table.time != table.time.shift())
    for name, (base, unit) in targets.items():
        inputs, target = hand_made_inputs(table, base, unit, period), (table.y - base) / unit
        scores, start = np.full(len(table), np.nan), first_row
        while start < len(table):
            end = next(iter(starts[starts > GROWTH * start]), len(table))
            past = np.flatnonzero(np.isfinite(target[:start]))
            weights = unit[past] / unit[past].mean()
            data = lightgbm.Dataset(
                inputs[past], target[past], weight=weights, categorical_feature=[0]
            )
            scores[start:end] = lightgbm.train(TREES, data, 150).predict(inputs[start:end])
            start = end
        yield f"LightGBM on {name}", base + unit * scores


def compare(table, period):
    """The best peer's name, and flhstream's squared error over its."""
    steps = pd.factorize(table.time)[0]
    first_row = np.searchsorted(steps, max(3, int(UNSCORED_SHARE * (steps[-1] + 1))))
    is_scored = (table.index >= first_row) & table.key.duplicated()

    def loss(predictions):
        return np.square(predictions - table.y)[is_scored].mean()

    rates = 0.02, 0.1, 0.3, 0.6, 1
    means = [(f"exponential mean {rate}", mean_before(table, table.y, rate)) for rate in rates]
    best, peer = min(
        (loss(p), name) for name, p in [*means, *trees_of_all_keys(table, period, first_row)]
    )
    X, ratios = table.iloc[:, 2:-1].to_numpy(float), {}
    for share in True, False:
        models = flhstream.Keyed(flhstream.Regressor(X.shape[1]), share=share)
        ratios[f"`share={share}`"] = (
            loss(models.run(table.key, X, table.y, times=table.time)) / best
        )
    return peer, ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--calendar", type=calendar_in, default={})
    options, results = parser.parse_args(), []
    tables = {"ChickWeights": chick_weights()}
    if options.folder:
        tables = {path.stem: pd.read_csv(path) for path in sorted(options.folder.glob("*.csv"))}
    for name, table in tqdm(tables.items(), "panels", leave=False):
        periods = options.calendar.get(name, [()])[0]
        results.append((name, *compare(table, round(periods[0]) if periods else None)))
    print_ratios("Panel", results)


if __name__ == "__main__":
    main()
