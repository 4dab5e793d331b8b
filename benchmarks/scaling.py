"""How the cost of a row grows, what saving costs, and how near the CPU's limit the kernel runs.

python -m benchmarks.scaling
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

import flhstream
from benchmarks.report import print_table
from benchmarks.speed import batches
from benchmarks.timing import micro, race, rows_needed, stream


def trained(model, n_rows):
    X, y = stream(min(n_rows, 100_000), getattr(model, "n_features", 0))
    while model.n_rows < n_rows:
        model.run(*((X, y) if X.size else (y,)))
    return model


def by_rows():
    lengths, (X, y) = [10**power for power in range(4, 8)], stream(7 * 800, 10)
    regressors = [trained(flhstream.Regressor(10), n) for n in tqdm(lengths, "rows", leave=False)]
    trackers = [trained(flhstream.Tracker(), n) for n in lengths]
    players = [batches(m, X, y) for m in regressors] + [batches(m, y) for m in trackers]
    times = np.reshape(race(players, 800, warm_up=0), (2, -1)).T
    print_table(
        ["Rows learned", "Experts", "`Regressor(10)`, µs", "`Tracker`, µs"],
        [
            [f"{n:,}", len(model.experts), *map(micro, pair)]
            for n, model, pair in zip(lengths, regressors, times, strict=True)
        ],
    )


def by_features():
    table = []
    for d in tqdm((2, 4, 8, 16, 32, 64, 65, 128, 256), "features", leave=False):
        X, y = stream(rows_needed(500), d)
        models = [flhstream.Regressor(d, expert=name) for name in ("auto", "newton", "diagonal")]
        table.append([d, *map(micro, race([batches(model, X, y) for model in models], 500))])
    print_table(["Features", "Default, µs", "Newton, µs", "Diagonal, µs"], table)


def saving():
    model = trained(flhstream.Regressor(10), 10**6)
    data = model.to_bytes()

    def repeated(action):
        return lambda rows: [action() is None for _ in range(rows.start, rows.stop)]

    times = race([repeated(model.to_bytes), repeated(lambda: flhstream.from_bytes(data))], 500, 500)
    print_table(
        ["Saved bytes after a million rows", "`to_bytes`, µs", "`from_bytes`, µs"],
        [[f"{len(data):,}", *map(micro, times)]],
    )


def against_the_peak(peak, d):
    """The work counted is that of the two large pools' experts: three multiply-adds for each matrix
    entry and nine for each coefficient, and one read and one write of the state."""
    X, y = stream(rows_needed(5000), d)
    lanes, sizes = 16, np.array([d + 4, d + 1])
    multiply_adds = int(lanes * np.sum(3 * sizes * (sizes - 1) // 2 + 9 * sizes))
    model = flhstream.Regressor(d)
    doubles = lanes * model._kernel.n_saved_rows
    memory = np.zeros(doubles + 8)
    address = ctypes.c_void_p(-(-memory.ctypes.data // 64) * 64)
    own, arithmetic, traffic = race(
        [
            batches(model, X, y),
            lambda r: peak.multiply_add(ctypes.c_long((r.stop - r.start) * multiply_adds)),
            lambda r: peak.rewrite(
                address, ctypes.c_long(doubles), ctypes.c_long(r.stop - r.start)
            ),
        ],
        5000,
    )
    return [
        d,
        micro(own),
        f"{multiply_adds:,}",
        f"{arithmetic / own:.0%} of {multiply_adds / arithmetic / 1e9:.0f} G/s",
        f"{16 * doubles:,}",
        f"{traffic / own:.0%} of {16 * doubles / traffic / 1e9:.0f} GB/s",
    ]


def limits():
    if flhstream.build_info()["simd"] == "baseline":
        print("The baseline build is in use, so the kernel is not held against the peak.")
        return
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, "peak.so"), Path(__file__).with_name("peak.c")
        wide = ["-mavx512f"] * (flhstream.build_info()["simd"] == "avx512")
        flags = ["-O3", "-funroll-loops", *wide, "-mavx2", "-mfma", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library], check=True)
        peak = ctypes.CDLL(str(library))
    print_table(
        ["Features", "µs a row", "Multiply-adds", "Share of peak", "Bytes moved", "Share of peak"],
        [against_the_peak(peak, d) for d in (10, 32)],
    )


if __name__ == "__main__":
    by_rows()
    by_features()
    saving()
    limits()
