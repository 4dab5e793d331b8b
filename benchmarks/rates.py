"""The theorems, measured: how dynamic regret grows with the rows, the budget and the dimension.

python -m benchmarks.rates [--figure PATH]

For a series, regret is Σ (prediction - signal)², which is the expected regret against the signal.
Noise is uniform in ±0.5. Each figure is the worst over a family of signals.
"""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy
import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit, rel_entr, xlogy
from tqdm import tqdm

import flhstream
from benchmarks import peers, signals
from benchmarks.report import print_table
from flhstream import losses, paper

# With labels and predictions in [-1, 1]: the diameter, the steepest gradient, the largest loss.
DIAMETER, GRADIENT, LOSS_RANGE = 2, 4, 4


# Each method takes one series in each column.
def flh_ftl(Y, cover="full"):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.transpose(list(pool.map(lambda y: paper.flh_ftl(1, cover=cover).run(y), Y.T)))


def tracker(Y):
    return flhstream.Tracker(Y.shape[1]).run(Y)


def descent(Y, step):
    """Gradient descent from 0. On the squared loss it is an exponential mean."""
    return peers.exponential_mean(np.vstack([0 * Y[0], Y]), min(2 * step, 1))[:-1]


def gradient_descent(Y):
    return descent(Y, DIAMETER / GRADIENT / np.sqrt(len(Y)))


def restarted_descent(Y):
    """Steps of 1 / (2 age), which give the running mean, restarted every √n rows."""
    length = int(np.sqrt(len(Y)))
    blocks = np.split(Y, range(length, len(Y), length))
    means = [np.cumsum(block, axis=0) / np.arange(1, len(block) + 1)[:, None] for block in blocks]
    return peers.later(np.vstack(means), 1)


def ader(Y):
    """Zhang, Lu and Zhou (2018): exponential weights over a geometric grid of step sizes."""
    n = len(Y)
    ranks = np.arange(1, np.ceil(np.log2(1 + 4 * n / 7) / 2) + 2)
    steps = 2 ** (ranks - 1) * DIAMETER / GRADIENT * np.sqrt(3.5 / n)
    guesses = np.array([descent(Y, step) for step in steps])
    past = np.cumsum((guesses - Y) ** 2, axis=1) - (guesses - Y) ** 2
    weights = np.exp(-np.sqrt(8 / n) / LOSS_RANGE * (past - past.min(axis=0)))
    weights /= (ranks * (ranks + 1))[:, None, None]
    return (weights * guesses).sum(axis=0) / weights.sum(axis=0)


def regrets(method, family):
    """Each signal's regret, averaged over several draws of the noise where that is cheap."""
    truth = np.transpose(family)
    draws = max(1, min(8, 2**16 // len(truth)))
    truth = np.tile(truth, draws)
    Y = truth + np.random.default_rng(0).uniform(-0.5, 0.5, truth.shape)
    return np.square(method(Y) - truth).sum(axis=0).reshape(draws, -1).mean(axis=0)


def worst(family):
    return {
        "flh_ftl": regrets(flh_ftl, family).max(),
        "Tracker": regrets(tracker, family).max(),
    }


def by_length(n):
    family = [signals.jumps(n, 2**k) for k in range(8)]
    steps = np.geomspace(1e-4, 0.1, 40)
    return {
        **worst(family),
        "flh_ftl, aflh": regrets(lambda Y: flh_ftl(Y, "aflh"), family).max(),
        "best exponential mean": min(
            regrets(lambda Y, step=step: descent(Y, step), family).max() for step in steps
        ),
        "gradient descent": regrets(gradient_descent, family).max(),
        "restarted descent": regrets(restarted_descent, family).max(),
        "Ader": regrets(ader, family).max(),
    }


def by_budget(budget):
    return worst([signals.jumps(2**15, budget * 2**k, budget) for k in range(7)])


def by_dimension(dim):
    """A budget of 8, shared equally. The coordinates are independent, so their regrets add up."""
    counts = [count for count in 2 ** np.arange(10) if count >= 8 / dim]
    each = worst([signals.jumps(2**15, count, 8 / dim) for count in counts])
    return {name: dim * regret for name, regret in each.items()}


def worst_of_many_rows(family):
    """With the cover that keeps O(log n) experts."""
    return {
        "flh_ftl, aflh": regrets(lambda Y: flh_ftl(Y, "aflh"), family).max(),
        "Tracker": regrets(tracker, family).max(),
    }


def holder(n):
    """Triangle waves whose steps are all 1 / n."""
    t = np.arange(n) / n
    return worst_of_many_rows([(np.abs(t * k % 2 - 1) - 0.5) / k for k in 2 ** np.arange(6)])


def sobolev(n):
    """Cosines whose steps have the Euclidean norm 1 / √n."""
    t = np.arange(n) / n
    return worst_of_many_rows(
        [np.sqrt(2) * np.cos(np.pi * k * t) / (np.pi * k) for k in 2 ** np.arange(6)]
    )


def against_the_optimum(n):
    """Two coefficients in [-1, 1] with total variation 2, against the best such path."""
    rng = np.random.default_rng(0)
    V = rng.uniform(-1, 1, (n, 2)) / np.sqrt(2)
    truth = np.c_[signals.jumps(n, 2) + 0.5, signals.jumps(n, 1)]
    scores = (V * truth).sum(axis=1)
    y, classes = scores + rng.uniform(-0.5, 0.5, n), 1.0 * (rng.random(n) < expit(scores))
    points = truth + rng.uniform(-0.5, 0.5, (n, 2))

    path = cvxpy.Variable((n, 2))
    fitted = cvxpy.sum(cvxpy.multiply(V, path), axis=1)
    allowed = [cvxpy.abs(path) <= 1, cvxpy.sum(cvxpy.abs(cvxpy.diff(path))) <= 2]
    best_squared, best_logistic, best_distance = (
        cvxpy.Problem(cvxpy.Minimize(total), allowed).solve(cvxpy.CLARABEL)
        for total in (
            cvxpy.sum_squares(fitted - y),
            cvxpy.sum(cvxpy.logistic(fitted) - cvxpy.multiply(classes, fitted)),
            cvxpy.sum_squares(path - points),
        )
    )

    def squared(model):
        return np.sum((model.run(V, y) - y) ** 2) - best_squared

    def logistic(model):
        p = model.run(V, classes)
        return -np.sum(xlogy(classes, p) + xlogy(1 - classes, 1 - p)) - best_logistic

    played = paper.flh_ogd(losses.Distance(1.5, dim=2), 1).run(points)
    return {
        "flh_ons, linear": squared(paper.flh_ons(losses.Squared(2, 1, 1.5), 1)),
        "flh_ons, logistic": logistic(paper.flh_ons(losses.Logistic(2, 1), 1)),
        "flh_ogd, strongly convex": np.sum((played - points) ** 2) - best_distance,
        "Regressor, linear": squared(flhstream.Regressor(2)),
        "Classifier, logistic": logistic(flhstream.Classifier(2)),
    }


def against_the_truth(n):
    """Two coefficients in [-1, 1] that jump, with total variation 2: the worst number of jumps."""
    rng = np.random.default_rng(0)
    V, found = rng.uniform(-1, 1, (n, 2)) / np.sqrt(2), []
    for count in 4 ** np.arange(5):
        truth = np.c_[signals.jumps(n, 2 * count) + 0.5 / count, signals.jumps(n, count)]
        scores = (V * truth).sum(axis=1)
        y, classes = scores + rng.uniform(-0.5, 0.5, n), 1.0 * (rng.random(n) < expit(scores))
        p = paper.flh_ons(losses.Logistic(2, 1), 1, "aflh").run(V, classes)
        linear = paper.flh_ons(losses.Squared(2, 1, 1.5), 1, "aflh")
        found.append(
            [
                np.sum((linear.run(V, y) - scores) ** 2),
                np.sum(rel_entr(expit(scores), p) + rel_entr(expit(-scores), 1 - p)),
                np.sum((flhstream.Regressor(2).run(V, y) - scores) ** 2),
            ]
        )
    names = "flh_ons, aflh, linear", "flh_ons, aflh, logistic", "Regressor, linear"
    return dict(zip(names, np.max(found, axis=0), strict=True))


def powers(first, last, step=1):
    return [2**k for k in range(first, last + 1, step)]


EXPERIMENTS = [
    ("Total variation 1", "rows", by_length, powers(10, 17)),
    ("Budget, 32,768 rows", "total variation", by_budget, powers(0, 6)),
    ("Dimension, 32,768 rows", "dimension", by_dimension, powers(0, 6)),
    ("Hölder signals", "rows", holder, powers(12, 22, 2)),
    ("Sobolev signals", "rows", sobolev, powers(12, 22, 2)),
    ("Against a convex solver", "rows", against_the_optimum, powers(7, 12)),
    ("Jumping coefficients", "rows", against_the_truth, powers(12, 22, 2)),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("build/rates.png"))
    path = parser.parse_args().figure
    figure, table = Figure((16, 8), layout="constrained"), []
    for k, (title, axis, measure, sizes) in enumerate(EXPERIMENTS):
        ax = figure.add_subplot(2, 4, k + 1)
        results = [measure(size) for size in tqdm(sizes, title, leave=False)]
        for name in results[0]:
            values = [result[name] for result in results]
            slope = np.polyfit(np.log(sizes), np.log(values), 1)[0]
            ax.loglog(sizes, values, marker="o", markersize=3, label=f"{name}: {slope:.2f}")
            span = f"{axis} {sizes[0]:,} to {sizes[-1]:,}"
            last = np.log(values[-1] / values[-2]) / np.log(sizes[-1] / sizes[-2])
            table.append([title, span, name, f"{values[-1]:.0f}", f"{slope:.2f}", f"{last:.2f}"])
        ax.set(title=title, xlabel=axis, ylabel="dynamic regret")
        ax.set_xscale("log", base=2)
        ax.set_ylim(top=ax.get_ylim()[1] * 1.25 ** len(results[0]))  # room for the legend
        ax.legend(title="slope", fontsize=8, loc="upper left")
        if measure is by_length:
            scaled = [
                r["flh_ftl"] / np.cbrt(n) / np.log(n) for n, r in zip(sizes, results, strict=True)
            ]
            print_table(["n", *sizes], [["flh_ftl / (n^(1/3) ln n)", *np.round(scaled, 2)]])
    print_table(["Experiment", "Range", "Method", "Last regret", "Slope", "Last slope"], table)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
