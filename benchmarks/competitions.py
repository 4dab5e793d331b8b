"""Tracker.forecast on the series of forecasting competitions, by their own measures.

python -m benchmarks.competitions FOLDER [--speed]

FOLDER holds CSV files with the columns id, split ("train" or "test") and y. Files whose names
differ only after "_part" are one competition: hourly if its name says so, and otherwise monthly.
"""

import argparse
import csv
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from tqdm import tqdm

import flhstream
from benchmarks.report import print_table


def competitions_in(folder):
    """For each, a list of its series as (training values, test values)."""
    found = defaultdict(lambda: defaultdict(lambda: ([], [])))
    for path in sorted(folder.glob("*.csv")):
        for row in csv.DictReader(path.read_text().splitlines()):
            series = found[path.stem.partition("_part")[0]][row["id"]]
            series[row["split"] == "test"].append(float(row["y"]))
    return {name: [tuple(map(np.array, s)) for s in each.values()] for name, each in found.items()}


def forecast(past, h):
    model = flhstream.Tracker()
    model.run(past)
    return model.forecast(h)


def measures(past, future, ahead, period):
    """MASE and sMAPE."""
    errors, sizes = np.abs(ahead - future), np.abs(ahead) + np.abs(future)
    naive = np.abs(past[period:] - past[:-period]).mean()
    return errors.mean() / naive, 200 * np.mean(errors / np.where(sizes > 0, sizes, 1))


def against_mstl(series):
    """Seconds to learn and forecast every hourly series, series by series in turn."""
    from statsforecast.models import MSTL  # the tests run without it

    times = np.zeros(2)
    players = forecast, lambda past, h: MSTL(season_length=[24, 168]).forecast(past, h)
    for player in players:
        player(series[0][0], 2)
    for past, future in tqdm(series, "MSTL", leave=False):
        for k, player in enumerate(players):
            began = time.perf_counter()
            player(past, len(future))
            times[k] += time.perf_counter() - began
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--speed", action="store_true", help="time the hourly ones against MSTL")
    options, rows = parser.parse_args(), []
    for name, series in competitions_in(options.folder).items():
        if options.speed:
            if "hourly" in name:
                own, peer = against_mstl(series)
                cells = [name, f"{own:.2f}", f"{peer:.1f}", f"{peer / own:.3g}"]
                print_table(["Learn and forecast", "Seconds", "MSTL's", "Times faster"], [cells])
            continue
        period, scores = 24 if "hourly" in name else 12, []
        for past, future in series:
            both = forecast(past, len(future)), np.resize(past[-period:], len(future))
            scores.append([measures(past, future, ahead, period) for ahead in both])
        rows.append([name, len(series), *(f"{s:.3f}" for s in np.mean(scores, axis=0).ravel())])
    if rows:
        print_table(
            ["Competition", "Series", "MASE", "sMAPE", "Seasonal naive: MASE", "sMAPE"], rows
        )


if __name__ == "__main__":
    main()
