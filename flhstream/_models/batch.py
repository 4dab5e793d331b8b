"""Running kernels over many rows: in slices, so that Ctrl-C is heard, and on several threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from flhstream._input import limits
from flhstream._input.arrays import Array
from flhstream._kernels import compiled

# The numbers that one call into a kernel may touch: some tens of milliseconds of work.
_SLICE_COST = 20_000_000


def rows_to_learn(Y: Array, weights: Array) -> int:
    """With several series, the rows that teach any of them."""
    has_label: Any = ~np.isnan(Y[:, 0])
    if not has_label.all():
        has_label = ~np.isnan(Y).all(axis=1)
    return int(np.count_nonzero(has_label & (weights > 0)))


def require_room(kernels: Sequence[compiled.Kernel], more_rows: int) -> int:
    """Refuse rows that would take the kernels past a limit. Returns the highest cost of a row."""
    costs, sizes = zip(*(kernel.costs(more_rows) for kernel in kernels), strict=True)
    if sum(sizes) > limits.STATE_BYTES:
        raise limits.too_much_state(sum(sizes))
    return int(max(costs))


def run_kernel(
    kernel: compiled.Kernel,
    batch: tuple[Array, Array, Array],
    out: Array,
    cost: int,
    stop: threading.Event | None,
) -> None:
    X, Y, weights = batch
    step = max(_SLICE_COST // cost, 1)
    for start in range(0, len(Y), step):
        if stop and stop.is_set():
            return
        rows = slice(start, start + step)
        kernel.run(X[rows], np.ascontiguousarray(Y[rows]), weights[rows], out[rows])


def for_each(job: Callable[[int, threading.Event | None], None], count: int, threads: int) -> None:
    """Call job(i, stop) for each i below `count`. A job returns early once `stop` is set."""
    if threads == 1 or count <= 1:
        for i in range(count):
            job(i, None)
        return
    stop, numbers = threading.Event(), iter(range(count))
    busy = [threading.Lock() for _ in range(min(threads, count))]

    def work(lock: threading.Lock) -> None:
        with lock:
            for i in numbers:
                if not stop.is_set():
                    job(i, stop)

    with ThreadPoolExecutor(threads) as pool:
        try:
            for future in [pool.submit(work, lock) for lock in busy]:
                future.result()
        finally:
            stop.set()
            # The pool does not wait for a thread that Ctrl-C has caught it starting.
            for lock in busy:
                with lock:
                    pass


def run_series(
    kernels: Sequence[compiled.Kernel], X: Array, Y: Array, weights: Array, threads: int
) -> Array:
    """Run each kernel on its own columns of Y, and return the predictions in Y's shape."""
    cost = require_room(kernels, rows_to_learn(Y, weights))
    width = kernels[0].n_labels
    out = np.empty((len(kernels), len(Y), width))

    def job(i: int, stop: threading.Event | None) -> None:
        run_kernel(kernels[i], (X, Y[:, i * width : (i + 1) * width], weights), out[i], cost, stop)

    for_each(job, len(kernels), threads)
    return out[0] if len(kernels) == 1 else out[:, :, 0].T
