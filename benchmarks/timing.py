"""Timing several things in turn, so that a busy moment falls on all of them."""

import statistics
import time

import numpy as np

WARM_UP = 20_000
REPEATS = 7


def stream(n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    return X, X @ rng.normal(size=d) + np.sin(np.arange(n) / 500) + 0.3 * rng.normal(size=n)


def race(players, rows, warm_up=WARM_UP, repeats=REPEATS):
    """Each player takes a slice of rows. Returns their median seconds per row."""
    times = [[] for _ in players]
    for player in players if warm_up else ():
        player(slice(0, warm_up))
    for start in range(warm_up, warm_up + repeats * rows, rows):
        for player, own in zip(players, times, strict=True):
            began = time.perf_counter()
            player(slice(start, start + rows))
            own.append((time.perf_counter() - began) / rows)
    return [statistics.median(own) for own in times]


def rows_needed(rows):
    return WARM_UP + REPEATS * rows


def micro(seconds):
    return f"{seconds * 1e6:.3g}" if seconds < 1e-3 else f"{seconds * 1e6:,.0f}"
