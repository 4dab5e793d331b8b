"""Long runs: the error must not creep, and the state may grow only as log n.

python -m benchmarks.soak
"""

import argparse
import resource

import numpy as np
from tqdm import tqdm

import flhstream
from benchmarks.report import print_table
from flhstream._saving import container
from flhstream._saving.parts import pack_parts, unpack_parts

BATCH = 100_000
NOISE = 0.3


def aged(model, n_rows):
    """A copy of a self-tuning model whose saved state says that it has learned `n_rows`.

    The extra slots of the cover get copies of the last one, with next to no weight.
    """
    kind, settings, (section,), _ = container.unpack(model.to_bytes())
    parts = unpack_parts(section)
    now, levels = n_rows + 1, np.arange((n_rows + 1).bit_length())
    count = len(parts["starts"])
    for pool in {"level", "changes", "linear", "stack", "ftl experts"} & set(parts):
        parts[pool] = parts[pool][np.minimum(levels, count - 1)]
        parts[pool][count:, : 1 if pool == "ftl experts" else 4] = 1e-30
    parts |= {"rows": n_rows, "starts": (now - (now - 2**levels) % 2 ** (levels + 1))[:, None]}
    return flhstream.from_bytes(container.pack(kind, settings, [pack_parts(parts)]))


def play(model, rng):
    """One batch, whose level and slopes jump every 10,000 rows. Returns error / noise."""
    d = getattr(model, "n_features", 0)
    X = rng.normal(size=(BATCH, d))
    truth = np.repeat(rng.normal(size=(BATCH // 10_000, d + 1)), 10_000, axis=0)
    y = 100 + truth[:, 0] + (X * truth[:, 1:]).sum(axis=1) + NOISE * rng.normal(size=BATCH)
    predictions = model.run(X, y) if d else model.run(y)
    return np.mean((predictions - y)[100:] ** 2) / NOISE**2


def soak(model, n_rows):
    rng, errors, table = np.random.default_rng(0), [], []

    def report():
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        size = len(model.to_bytes())
        table.append([f"{model.n_rows:,}", f"{np.mean(errors):.3f}", f"{size:,}", peak])
        errors.clear()

    for batch in tqdm(range(1, n_rows // BATCH + 1), repr(model), leave=False):
        errors.append(play(model, rng))
        if batch in (10, 100, 1000, n_rows // BATCH):
            report()
    model = aged(model, 2**32 - 10 * BATCH)
    errors.extend(play(model, rng) for _ in range(20))
    report()
    return [[type(model).__name__, *row] for row in table]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**8, help="Regressor gets a tenth of them")
    rows = parser.parse_args().rows
    print_table(
        ["Model", "Rows", "Error / noise since the line above", "Saved bytes", "Process peak, MiB"],
        soak(flhstream.Tracker(), rows) + soak(flhstream.Regressor(10), rows // 10),
    )


if __name__ == "__main__":
    main()
