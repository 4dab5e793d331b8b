from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import signals
from flhstream import CurveRegressor
from tests.streams import mse


def sleeping_experts(x, y, depth, learning_rate):
    weight, labels, out = defaultdict(lambda: 1.0), defaultdict(list), []
    for position, label in zip(x, y, strict=True):
        awake = [(level, int(position * 2**level)) for level in range(depth + 1)]
        guesses = [0.0]
        for interval in awake:
            guesses.append(np.mean(labels[interval]) if labels[interval] else guesses[-1])
            labels[interval].append(label)
        before, guesses = np.array([weight[interval] for interval in awake]), np.array(guesses[1:])
        out.append(before @ guesses / before.sum())
        after = before * np.exp(-learning_rate * (guesses - label) ** 2)
        weight.update(zip(awake, after * before.sum() / after.sum(), strict=True))
    return out


@pytest.mark.parametrize("depth", [0, 3, 8])
def test_agrees_with_the_reference(depth):
    x, y = np.random.default_rng(0).random((2, 500))
    model = CurveRegressor(10, 14, depth=depth, bound=1)
    assert_allclose(model.run(10 + 4 * x, y), sleeping_experts(x, y, depth, 1 / 8), atol=1e-9)


def test_beats_the_best_fixed_bins_on_blocks_in_random_order():
    rng, n = np.random.default_rng(0), 20_000
    x, signal = np.arange(n) / n, signals.blocks(n)
    y, order = signal + 0.35 * rng.normal(size=n), rng.permutation(n)
    model = CurveRegressor(0, 1)
    model.run(x[order], y[order])
    bins = [(x * 2**level).astype(int) for level in range(4, 11)]
    best = min(mse((np.bincount(b, y) / np.bincount(b))[b], signal) for b in bins)
    assert mse(model.run(x, [None] * n), signal) < best


def test_the_ends_are_inside_the_range_and_the_rest_is_refused():
    model = CurveRegressor(0, 1, bound=3)
    model.run([0, 1, None], [1, 3, -1])
    assert model.predict(None) == 1
    assert model.predict(0) < 1.1 < 2 < model.predict(1)
    with pytest.raises(ValueError, match=r"low=0.0 and high=1.0"):
        model.predict(1.5)
    with pytest.raises(ValueError, match="bound is 3"):
        model.update(0.5, 4)
