"""Test signals."""

import numpy as np


def blocks(n):
    """Donoho and Johnstone's Blocks, scaled to unit variance."""
    places = [0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81]
    heights = [4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2]
    signal = (np.arange(n)[:, None] / n >= places) @ np.array(heights)
    return signal / signal.std()


def jumps(n, count, variation=1.0):
    """A square wave with `count` evenly spaced jumps that add up to `variation`, centred on 0."""
    return (np.arange(n) * (count + 1) // n % 2 - 0.5) * variation / count
