"""The untuned models' loss over that of the best peer, which is picked for each set in hindsight.

python -m benchmarks.accuracy [--data FOLDER ...] [--calendar FILE] [--delay ROWS] [--online-only]

A FOLDER holds CSV files of numbers, at any depth, with a header and the target last. A file of one
column is a series, and a target of only 0 and 1 is a classification. FILE has the columns name,
periods (with spaces between them) and horizon. Only the peers are told the periods.
"""

import argparse
import csv
import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np
from river import datasets
from tqdm import tqdm

import flhstream
from benchmarks import hand_built, peers
from benchmarks.report import geometric_mean, print_table

UNSCORED_ROWS = 100
N_ORIGINS = 40
CACHE = Path("build/peer-losses")
# The sets that River ships in its wheel, with their periods and horizons.
BUNDLED = {
    "TrumpApproval": ((), 0),
    "SP500Stocks": ((), 0),
    "ChickWeights": ((), 0),
    "WaterFlow": ((24,), 48),
    "AirlinePassengers": ((12,), 12),
    "Phishing": ((), 0),
    "Bananas": ((), 0),
}


def bundled_tables():
    """Without their dates."""
    for name in BUNDLED:
        rows = [[*x.values(), y] for x, y in getattr(datasets, name)()]
        numbers = [[v for v in row if isinstance(v, int | float)] for row in rows]
        yield name, np.array(numbers, float)


def tables_in(folders):
    for path in sorted(path for folder in folders for path in folder.rglob("*.csv")):
        try:
            yield path.stem, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        except ValueError:
            print(f"Left out {path.name}: it holds something other than numbers.")


def calendar_in(path):
    return {
        row["name"]: (tuple(map(float, row["periods"].split())), int(row["horizon"] or 0))
        for row in csv.DictReader(Path(path).read_text().splitlines())
    }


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


def best_of(run, loss_of, *arguments):
    """The best peer's loss and name. Peers are slow, so the result is kept until they change."""
    code = b"".join(Path(module.__file__).read_bytes() for module in (peers, hand_built))
    given = b"".join(np.asarray(argument, float).tobytes() for argument in arguments)
    path = CACHE / hashlib.sha256(code + run.__name__.encode() + given).hexdigest()
    if not path.exists():
        best = min((float(loss_of(predictions)), name) for name, predictions in run(*arguments))
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(best))
    return tuple(json.loads(path.read_text()))


def ours(kind, X, y, delay):
    """Predictions by column of the table."""
    if kind == "series":
        runs = {"flhstream": flhstream.Tracker().run(y)}
        if delay:
            runs["flhstream"] = peers.later(runs["flhstream"], delay)
            runs[f"`delay={delay}`"] = flhstream.Tracker(delay=delay).run(y)
        return runs
    build = flhstream.Regressor if kind == "regression" else flhstream.Classifier
    if not delay:
        models = {"flhstream": build(X.shape[1]), "`nonlinear`": build(X.shape[1], nonlinear=True)}
        return {name: model.run(X, y) for name, model in models.items()}
    models = {"flhstream": build(X.shape[1]), f"`delay={delay}`": build(X.shape[1], delay=delay)}
    return {name: peers.delayed(m.predict, m.update, X, y, delay) for name, m in models.items()}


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


def print_ratios(title, results):
    """`results` has each set's name, its best peer and its ratios by column."""
    columns = list(results[0][2])
    rows = [[name, peer, *(f"{r:.2f}" for r in ratios.values())] for name, peer, ratios in results]
    for name, summary in (("geometric mean", geometric_mean), ("worst", max)):
        figures = (summary([ratios[column] for *_, ratios in results]) for column in columns)
        rows.append([f"**{name}**", "", *(f"**{figure:.2f}**" for figure in figures)])
    print_table([title, "Best peer", *columns], rows)


def compare(kind, tables, calendar, options):
    results, held = [], []
    for name, table in tqdm(tables, kind, leave=False):
        X, y = table[:, :-1], table[:, -1]
        loss_of = partial(loss, kind, y)
        losses = {column: loss_of(p) for column, p in ours(kind, X, y, options.delay).items()}
        best = online = best_of(getattr(peers, kind), loss_of, X, y, options.delay)
        ratios = {column: value / online[0] for column, value in losses.items()}
        if not (options.delay or options.online_only):
            periods = calendar.get(name, [()])[0]
            best = min(online, best_of(getattr(hand_built, kind), loss_of, X, y, periods))
            ratios = {column: value / best[0] for column, value in losses.items()} | {
                f"{column}, online peers": ratio for column, ratio in ratios.items()
            }
        if kind != "classification" and not options.delay:
            held.append(coverage(X, y))
        results.append((name, best[1], ratios))
    print_ratios(kind.capitalize(), results)
    if held:
        print(f"The 90% intervals held from {min(held):.1%} to {max(held):.1%} of a set's labels.")


def absolute_error(actual, forecasts):
    return np.nan_to_num(np.abs(forecasts - actual).mean(), nan=np.inf)


def compare_forecasts(series):
    """From origins that are drawn from the second half of each series."""
    results, held = [], []
    for name, y, (periods, h) in tqdm(series, "forecasts", leave=False):
        origins = np.random.default_rng(1).permutation(np.arange(len(y) // 2, len(y) - h))
        origins = np.sort(origins[:N_ORIGINS])
        actual, model, forecasts = y[origins[:, None] + np.arange(h)], flhstream.Tracker(), []
        for part, future in zip(np.split(y, origins), actual, strict=False):
            model.run(part)
            forecasts.append(model.forecast(h))
            lower, upper = model.forecast_interval(h)
            held.append(((lower <= future) & (future <= upper))[[0, h // 2, -1]])
        loss_of = partial(absolute_error, actual)
        best, peer = best_of(hand_built.forecasts, loss_of, y, periods, origins, h)
        results.append((f"{name}, {h} steps", peer, {"flhstream": loss_of(forecasts) / best}))
    print_ratios("Forecast", results)
    shares = ", ".join(f"{share:.1%}" for share in np.mean(held, axis=0))
    print(f"At the first, middle and last step, the 90% intervals held {shares}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, nargs="+", help="by default, what River ships")
    parser.add_argument("--calendar", type=calendar_in, default=BUNDLED)
    parser.add_argument("--delay", type=int, default=0)
    parser.add_argument("--online-only", action="store_true", help="leave the slow peers out")
    options = parser.parse_args()
    tables = list(tables_in(options.data) if options.data else bundled_tables())
    tables = [(name, table) for name, table in tables if len(table) > UNSCORED_ROWS]
    if not tables:
        parser.error(f"there is no table of more than {UNSCORED_ROWS} rows")
    for kind in ("regression", "series", "classification"):
        if chosen := [(name, table) for name, table in tables if kind_of(table) == kind]:
            compare(kind, chosen, options.calendar, options)
    series = [
        (name, table[:, 0], options.calendar[name])
        for name, table in tables
        if kind_of(table) == "series" and options.calendar.get(name, ((), 0))[1]
    ]
    if series and not (options.delay or options.online_only):
        compare_forecasts(series)


if __name__ == "__main__":
    main()
