"""Text columns beside their one-hot form, on generated rows."""

import numpy as np

import flhstream
from benchmarks.report import print_table

SEEDS = 12
SPANS = (10, 30), (30, 100), (100, 300), (300, 1000), (1000, 3000)
# The columns' counts of values, the spread of the effects, and that of the price by value.
DESIGNS = {
    "5 values": ((5,), 3, 0),
    "30 values": ((30,), 3, 0),
    "30 values, and a price that differs by value": ((30,), 1, 5),
    "Three columns of 4 values, small effects": ((4, 4, 4), 0.3, 0),
    "The same, large effects": ((4, 4, 4), 3, 0),
}


def squared_errors(rng, counts, spread, price_spread, n=SPANS[-1][1]):
    """With text, and with one-hot inputs. The noise has a variance of 1."""
    columns, discount = [rng.integers(k, size=n) for k in counts], rng.normal(size=n)
    pairs = list(zip(counts, columns, strict=True))
    y = sum(rng.normal(0, spread, k)[c] for k, c in pairs) + 3 * discount + rng.normal(size=n)
    price = price_spread * rng.normal(size=counts[0])[columns[0]] - discount
    records = [
        {"price": price[i]} | {f"column {j}": f"v{c[i]}" for j, c in enumerate(columns)}
        for i in range(n)
    ]
    one_hot = np.column_stack([price, *(np.eye(k)[c] for k, c in pairs)])
    text = flhstream.Regressor().run(records, y)
    return (np.array([text, flhstream.Regressor(one_hot.shape[1]).run(one_hot, y)]) - y) ** 2


def main():
    rows = []
    for name, design in DESIGNS.items():
        errors = sum(squared_errors(np.random.default_rng(s), *design) for s in range(SEEDS))
        ratios = (errors[0, a:b].sum() / errors[1, a:b].sum() for a, b in SPANS)
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(["Rows", *(f"{a:,} to {b:,}" for a, b in SPANS)], rows)


if __name__ == "__main__":
    main()
