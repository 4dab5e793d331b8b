"""Printing results as the Markdown that the docs hold."""

import numpy as np


def print_table(headers, rows):
    print()
    for cells in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
