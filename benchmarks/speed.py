"""Speed as ratios to peers in the same run, after 20,000 rows of warm-up.

python -m benchmarks.speed
"""

import itertools
import tempfile
from collections import deque
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import padasip
import vowpalwabbit
from flhstream.integrations.river import FLHClassifier, FLHRegressor
from river import linear_model, preprocessing, stats
from tqdm import tqdm

import flhstream
from benchmarks.report import print_table
from benchmarks.timing import micro, race, rows_needed, stream
from flhstream import losses, paper
from tests.reference import published

ROWS = 5000


def river_loop(model, X, y):
    names = [f"x{j}" for j in range(X.shape[1])]
    records = [dict(zip(names, x, strict=True)) for x in X.tolist()]
    labels = y.tolist()
    predict = model.predict_proba_one if y.dtype == bool else model.predict_one

    def play(rows):
        for x, label in zip(records[rows], labels[rows], strict=True):
            predict(x)
            model.learn_one(x, label)

    return play


def batches(model, *arrays, **options):
    return lambda rows: model.run(*(array[rows] for array in arrays), **options)


def in_river(d, is_classifier=False, is_scaled=True):
    X, y = stream(rows_needed(ROWS), d)
    ours, peer = FLHRegressor(), linear_model.LinearRegression()
    if is_classifier:
        ours, peer, y = FLHClassifier(), linear_model.LogisticRegression(), y > 0
    name = f"River's {'scaled' if is_scaled else 'bare'} `{type(peer).__name__}`"
    peer = preprocessing.StandardScaler() | peer if is_scaled else peer
    times = race([river_loop(ours, X, y), river_loop(peer, X, y)], ROWS)
    yield f"`{type(ours).__name__}` on dicts, {d} features", name, *times


def in_batches():
    X, y = stream(rows_needed(ROWS), 10)
    lines = [
        f"{label} | " + " ".join(f"{j}:{value:.6g}" for j, value in enumerate(x))
        for x, label in zip(X.tolist(), y.tolist(), strict=True)
    ]
    rls = padasip.filters.FilterRLS(10, mu=0.999)
    on_text, on_parsed = (vowpalwabbit.Workspace(quiet=True) for _ in range(2))
    parsed = [on_parsed.parse(line) for line in lines]

    def learn_text(rows):
        for line in lines[rows]:
            example = on_text.parse(line)
            on_text.learn(example)
            example.get_simplelabel_prediction()
            on_text.finish_example(example)

    def learn_parsed(rows):
        for example in parsed[rows]:
            on_parsed.learn(example)
            example.get_simplelabel_prediction()

    with tempfile.TemporaryDirectory() as folder:
        # It reads a file only when it starts, so it gets one long one whatever the slice.
        data, repeats = Path(folder, "rows"), 4
        data.write_text("\n".join(lines * repeats))

        def learn_file(_):
            arguments = ["--quiet", "-d", str(data), "-p", str(Path(folder, "out"))]
            vowpalwabbit.Workspace(arg_list=arguments).finish()

        players = [
            batches(flhstream.Regressor(10), X, y),
            lambda rows: rls.run(y[rows], X[rows]),
            learn_text,
            learn_parsed,
            learn_file,
        ]
        own, *times = race(players, ROWS)
    times[-1] *= ROWS / (repeats * len(lines))
    names = ("from ready-made text lines", "parsing not counted", "reading a file by itself")
    peers = ["padasip's RLS", *(f"Vowpal Wabbit, {name}" for name in names)]
    for name, seconds in zip(peers, times, strict=True):
        yield "`Regressor.run`, 10 features", name, own, seconds


def tracker():
    y = stream(rows_needed(ROWS), 0)[1]
    mean, values = stats.EWMean(0.1), y.tolist()

    def smooth(rows):
        for value in values[rows]:
            mean.get()
            mean.update(value)

    times = race([batches(flhstream.Tracker(), y), smooth], ROWS)
    yield "`Tracker.run`", "River's `EWMean`, get and update", *times


def published_algorithm(name, cover):
    rows = ROWS if cover == "aflh" else 100
    X, y = (np.tanh(part) for part in stream(rows_needed(rows), 5))
    if name == "flh_ftl":
        model, arrays = paper.flh_ftl(1, cover=cover), (y,)
        parts = published.FTL(), published.distance, 1 / 8, cover, 1
    else:
        model, arrays = paper.flh_ons(losses.Squared(5, 3, 1), 1, cover), (X, y)
        expert, rate = model._settings["expert"], model._settings["learning_rate"]
        parts = published.ONS(expert.radius, expert.curvature), published.squared, rate, cover, 5
    rounds = published.rounds(*parts, X, y)

    def plain(rows):
        deque(itertools.islice(rounds, rows.stop - rows.start), maxlen=0)

    title = f"`paper.{name}`, {cover}" + (", 5 features" if name == "flh_ons" else "")
    yield title, "the NumPy reference", *race([batches(model, *arrays), plain], rows)


def builds(d):
    if flhstream.build_info()["simd"] != "avx2":
        tqdm.write("The AVX2 build is not in use, so it is not compared with the baseline.")
        return
    X, y = stream(rows_needed(ROWS), d)
    arrays, players = (X, y[:, None], np.ones(len(y)), np.empty((len(y), 1))), []
    for name in ("avx2", "baseline"):
        build = import_module(f"flhstream._kernels.{name}")
        kernel = build.SelfTuning(build.Task.REGRESSION, d, build.CoverKind.COMPACT, True, 0)
        players.append(batches(kernel, *arrays))
    yield f"AVX2 build, {d} features", "the baseline build", *race(players, ROWS)


def threads():
    Y = stream(rows_needed(30_000), 32)[0]
    times = race([batches(flhstream.Tracker(32), Y, threads=n) for n in (2, 1)], 30_000)
    yield "`Tracker(32).run`, 2 threads", "1 thread", *times
    X, y = stream(16 * 20_000 + 7 * 200_000, 10)
    keys = np.arange(len(y)) % 16
    models = {n: flhstream.Keyed(flhstream.Regressor(10)) for n in (2, 1)}
    players = [batches(model, keys, X, y, threads=n) for n, model in models.items()]
    yield "`Keyed.run`, 16 keys, 2 threads", "1 thread", *race(players, 200_000, 16 * 20_000)


CASES = [
    *(partial(in_river, d) for d in (4, 10, 32)),
    partial(in_river, 10, is_scaled=False),
    partial(in_river, 10, is_classifier=True),
    in_batches,
    tracker,
    *(partial(published_algorithm, n, c) for n in ("flh_ftl", "flh_ons") for c in ("aflh", "full")),
    *(partial(builds, d) for d in (10, 32)),
    threads,
]


def main():
    results = [result for case in tqdm(CASES, "speed", leave=False) for result in case()]
    print_table(
        ["flhstream", "Peer", "µs a row", "Peer's µs", "Times faster"],
        [[a, b, micro(own), micro(peer), f"{peer / own:.3g}"] for a, b, own, peer in results],
    )


if __name__ == "__main__":
    main()
