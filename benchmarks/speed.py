"""Speed as ratios to peers in the same run, after 20,000 rows of warm-up.

python -m benchmarks.speed [CASE ...]
"""

import sys
import tempfile
from collections import defaultdict
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import padasip
import pandas as pd
import vowpalwabbit
from flhstream.integrations.beam._dofn import InArrivalOrder
from flhstream.integrations.beam._keys import KeyChecker
from flhstream.integrations.beam._parcels import Read
from flhstream.integrations.river import FLHClassifier, FLHRegressor
from river import compose, forest, linear_model, preprocessing, stats
from tqdm import tqdm

import flhstream
from benchmarks.report import print_table
from benchmarks.timing import micro, race, rows_needed, stream
from flhstream import losses, paper
from flhstream._input.blocks import Block, Plan
from flhstream._kernels import BUILDS
from flhstream._streams.job.settings import Job
from tests.stream_life.engine import Bag, Value

ROWS = 5000
SCALED = "River's scaled `LinearRegression`"


def as_records(X):
    names = [f"x{j}" for j in range(X.shape[1])]
    return [dict(zip(names, x, strict=True)) for x in X.tolist()]


def scaled(model=linear_model.LinearRegression):
    return preprocessing.StandardScaler() | model()


def river_loop(model, X, y):
    records, labels = X if isinstance(X, list) else as_records(X), y.tolist()
    predict = model.predict_proba_one if y.dtype == bool else model.predict_one

    def play(rows):
        for x, label in zip(records[rows], labels[rows], strict=True):
            predict(x)
            model.learn_one(x, label)

    return play


def batches(model, *arrays, **options):
    return lambda rows: model.run(*(array[rows] for array in arrays), **options)


def seasonal(y):
    return y + 3 * np.sin(np.arange(len(y)) * np.pi / 12)


def in_river(d, change=None, **settings):
    X, y = stream(rows_needed(ROWS), d)
    y = change(y) if change else y
    times = race([river_loop(FLHRegressor(**settings), X, y), river_loop(scaled(), X, y)], ROWS)
    kind = (f", {change.__name__}" if change else "") + ", `nonlinear=True`" * bool(settings)
    yield f"`FLHRegressor` on dicts, {d} features{kind}", SCALED, *times


def classifier():
    X, y = stream(rows_needed(ROWS), 10)
    models = FLHClassifier(), scaled(linear_model.LogisticRegression)
    times = race([river_loop(model, X, y > 0) for model in models], ROWS)
    yield "`FLHClassifier` on dicts, 10 features", "River's scaled `LogisticRegression`", *times


def random_forest():
    X, y = stream(rows_needed(300), 10)
    models = FLHRegressor(nonlinear=True), forest.ARFRegressor(seed=0)
    times = race([river_loop(model, X, y) for model in models], 300, warm_up=2000)
    yield "the same, after 2,000 rows", "River's `ARFRegressor`", *times


def with_text():
    X, y = stream(rows_needed(ROWS), 5)
    codes = np.random.default_rng(1).integers(0, 20, (len(y), 5))
    records = [
        numbers | {f"c{j}": f"value {code}" for j, code in enumerate(row)}
        for numbers, row in zip(as_records(X), codes.tolist(), strict=True)
    ]
    text = compose.SelectType(str) | preprocessing.OneHotEncoder(drop_zeros=True)
    numbers = compose.SelectType(float) | preprocessing.StandardScaler()
    models = FLHRegressor(), text + numbers | linear_model.LinearRegression()
    times = race(
        [river_loop(model, records, y + np.sin(codes).sum(axis=1)) for model in models], ROWS
    )
    peer = "River's `OneHotEncoder`, scaler and linear model"
    yield "`FLHRegressor`, 5 text columns and 5 numbers", peer, *times


def on_tables():
    X, y = stream(rows_needed(ROWS), 10)
    table, labels = pd.DataFrame(X).add_prefix("x"), pd.Series(y)
    ours, peer = FLHRegressor(), scaled()
    parts = {start: slice(start, start + ROWS) for start in range(0, len(y), ROWS)}
    frames = {start: (table[rows], labels[rows]) for start, rows in parts.items()}

    def each_frame(action):
        return lambda rows: [action(*frames[start]) for start in range(rows.start, rows.stop, ROWS)]

    learners = [each_frame(ours.learn_many), batches(flhstream.Regressor(10), X, y)]
    yield "`learn_many`, 5,000 rows of 10 features", "`Regressor.run`", *race(learners, ROWS)
    peer.learn_many(*frames[0])
    predictors = [
        each_frame(lambda X, _, model=model: model.predict_many(X)) for model in (ours, peer)
    ]
    yield "`predict_many`, the same", SCALED, *race(predictors, ROWS)


def paper_by_row():
    X, y = (np.tanh(part) for part in stream(rows_needed(ROWS), 5))
    rows_of, labels = X.tolist(), y.tolist()

    def ons():
        return paper.flh_ons(losses.Squared(5, 3, 1), 1, "aflh")

    def loop(model):
        def play(rows):
            for x, label in zip(rows_of[rows], labels[rows], strict=True):
                model.predict(x)
                model.update(x, label)

        def track(rows):
            for label in labels[rows]:
                model.predict()
                model.update(label)

        return play if model._has_features else track

    def in_beam(model):
        """Reading and learning, in blocks, on cells that cost next to nothing."""
        job = Job(list(records[0]), "y", "time", order="arrival", model=model)
        elements = [("k", {**x, "y": y[t], "time": t}) for t, x in enumerate(records)]
        read, learn = Read(job, KeyChecker(str), False, True), InArrivalOrder(job)
        cells = Bag(), Value()
        read.start_bundle(), learn.start_bundle()

        def play(rows):
            for element in elements[rows]:
                read.process(element)
            for parcel in read.finish_bundle():
                learn.process(parcel.value, *cells)

        return play

    records, y = as_records(X), labels
    yield (
        "`flh_ftl`, row by row",
        "`Tracker`",
        *race([loop(paper.flh_ftl(1, cover="aflh")), loop(flhstream.Tracker())], ROWS),
    )
    yield (
        "`flh_ons`, row by row",
        "`Regressor`",
        *race([loop(ons()), loop(flhstream.Regressor(5))], ROWS),
    )
    estimators = FLHRegressor(model=ons()), FLHRegressor()
    yield (
        "`flh_ons` in River",
        "`FLHRegressor`",
        *race([river_loop(e, X, np.array(y)) for e in estimators], ROWS),
    )
    yield "`flh_ons` in Beam's DoFn", "`Regressor`", *race([in_beam(ons()), in_beam(None)], ROWS)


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


def builds(d):
    X, y = stream(rows_needed(ROWS), d)
    players = []

    def play(kernel, rows):
        labels = y[rows, None]
        kernel.play(Block(X[rows], labels, np.ones(len(labels))), Plan(), 0, np.empty(labels.shape))

    for name in BUILDS:
        build = import_module(f"flhstream._kernels.{name}")
        kernel = build.SelfTuning(build.Task.REGRESSION, d, build.CoverKind.COMPACT, True, 0)
        players.append(partial(play, kernel))
    times = race(players, ROWS)
    for k in range(1, len(BUILDS)):
        yield (
            f"the {BUILDS[k]} build, {d} features",
            f"the {BUILDS[k - 1]} build",
            times[k],
            times[k - 1],
        )


def threads():
    Y = stream(rows_needed(30_000), 32)[0]
    times = race([batches(flhstream.Tracker(32), Y, threads=n) for n in (2, 1)], 30_000)
    yield "`Tracker(32).run`, 2 threads", "1 thread", *times
    X, y = stream(16 * 20_000 + 7 * 200_000, 10)
    keys = np.arange(len(y)) % 16
    models = {n: flhstream.Keyed(flhstream.Regressor(10)) for n in (2, 1)}
    players = [batches(model, keys, X, y, threads=n) for n, model in models.items()]
    yield "`Keyed.run`, 16 keys, 2 threads", "1 thread", *race(players, 200_000, 16 * 20_000)


def many_keys(n_keys, n_rows):
    """Each turn starts new models, with a row for each key at each time."""
    X, y = stream(n_keys * n_rows, 10)
    keys, times = np.tile(np.arange(n_keys), n_rows), np.repeat(np.arange(n_rows), n_keys)
    records, name = as_records(X), f"{n_keys:,} keys of {n_rows:,} rows"
    with_shop = [record | {"shop": f"s{t % 7}"} for t, record in enumerate(records)]

    def pipelines(_):
        models = defaultdict(scaled)
        for key, x, label in zip(keys.tolist(), records, y.tolist(), strict=True):
            models[key].predict_one(x)
            models[key].learn_one(x, label)

    def whole(model, features, labels, share, _):
        flhstream.Keyed(model, share=share).run(keys, features, labels, times=times)

    def looped(model, features, labels, share, _):
        models = flhstream.Keyed(model, share=share)
        for key, x, label in zip(keys.tolist(), features, labels.tolist(), strict=True):
            models.predict(key, x)
            models.update(key, x, label)

    numbers = flhstream.Regressor(10), X, y
    players = [partial(whole, *numbers, False), pipelines]
    yield f"`Keyed.run`, {name}", "a River pipeline for each key", *race(players, len(y), 0, 3)
    for what, play, case in [
        ("`run`", whole, numbers),
        ("a loop", looped, numbers),
        ("`run` on records with text", whole, (flhstream.Regressor(), with_shop, y)),
        ("a loop on those", looped, (flhstream.Regressor(), with_shop, y)),
        ("a loop on those, two classes", looped, (flhstream.Classifier(), with_shop, y > 0)),
        ("`run` with a delay", whole, (flhstream.Regressor(10, delay=2), X, y)),
    ]:
        players = [partial(play, *case, share) for share in (True, False)]
        yield f"`share=True`, {name}: {what}", "`share=False`", *race(players, len(y), 0, 3)


CASES = [
    *(partial(in_river, d) for d in (4, 10, 32)),
    partial(in_river, 10, seasonal),
    partial(in_river, 10, nonlinear=True),
    random_forest,
    with_text,
    classifier,
    on_tables,
    in_batches,
    tracker,
    paper_by_row,
    *(partial(builds, d) for d in (10, 32)),
    threads,
    partial(many_keys, 20_000, 10),
    partial(many_keys, 50, 1000),
]


def main():
    cases = [case for case in CASES if getattr(case, "func", case).__name__ in sys.argv] or CASES
    results = [result for case in tqdm(cases, "speed", leave=False) for result in case()]
    print_table(
        ["flhstream", "Peer", "µs a row", "Peer's µs", "Times faster"],
        [[a, b, micro(own), micro(peer), f"{peer / own:.3g}"] for a, b, own, peer in results],
    )


if __name__ == "__main__":
    main()
