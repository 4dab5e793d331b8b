"""The effects of categories and sparse features against the reference, given the same errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flhstream import Classifier, Regressor
from tests.reference import categories as reference
from tests.reference.errors import SampleWeights


def stream(n, logistic):
    """The shops' effects turn over halfway, and new towns keep coming."""
    rng = np.random.default_rng(0)
    shops, towns, words = rng.normal(0, 3, 2), rng.normal(size=30), rng.normal(size=150)
    for t in range(n):
        shop, town = rng.integers(2), rng.integers(1 + 30 * t // n)
        used = range(150) if t == 0 else rng.choice(150, 2, replace=False)
        sparse = {f"word {j}": 1.0 if t == 0 else rng.uniform(0.5, 3) for j in used}
        y = shops[shop] * (1 if 2 * t < n else -4) + towns[town] + 0.3 * rng.normal()
        y += 0.2 * sum(words[j] * x for j, x in zip(used, sparse.values(), strict=True))
        categories = {"shop": f"shop {shop}", "town": f"town {town}"}
        yield categories, sparse, float(y > 0) if logistic else y, rng.uniform(0.5, 2)


@pytest.mark.parametrize("logistic", [False, True])
def test_agrees_with_the_reference(logistic):
    model = (Classifier if logistic else Regressor)(absent="zero")
    expected, weights = reference.Effects(logistic), SampleWeights()
    for categories, sparse, y, weight in stream(1600, logistic):
        model.update(categories | sparse, y, weight)
        expected.update(categories, sparse, *model._kernel._last_error(), weights.add(weight)[0])

    schema = model._learner
    found = schema.heads[0].effects
    slots = dict(schema.sparse.slots)
    for column in schema.columns:
        slots |= {(column.name, value): slot for value, slot in column.text.slots.items()}
        assert found[column.text.centre, 0] == pytest.approx(expected.centres[column.name])
    assert len(expected.effects) > 170
    for key, effect in expected.effects.items():
        assert_allclose(found[slots[key]], [effect.mean, effect.variance, effect.drift], atol=1e-7)
