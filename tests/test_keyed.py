import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from flhstream import Classifier, Keyed, Regressor, Tracker, from_bytes
from tests import streams

X, Y = streams.linear(900)
NUMBERS = np.random.default_rng(0).integers(-3, 4, 900)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "keys",
    [NUMBERS, 10**12 * NUMBERS, (40 * NUMBERS).astype(np.int8), pd.Series(NUMBERS.astype(str))],
)
def test_each_key_is_a_model_of_its_own(keys, threads):
    models = Keyed(Regressor(3))
    predictions = models.run(keys, X, Y, threads=threads)
    assert set(models) == set(keys)
    for key in models:
        rows = np.asarray(keys == key)
        assert_array_equal(predictions[rows], Regressor(3).run(X[rows], Y[rows]))


def test_run_equals_the_loop_and_survives_saving():
    keys, looped = [1, "1", "b"] * 300, Keyed(Classifier(3))
    expected = []
    for key, x, y in zip(keys, X, Y > 0, strict=True):
        expected.append(looped.predict(key, x))
        looped.update(key, x, y)
    models = Keyed(Classifier(3))
    models.run(keys[:500], X[:500], Y[:500] > 0)
    for other in (from_bytes(models.to_bytes()), pickle.loads(pickle.dumps(models))):
        assert_array_equal(other.run(keys[500:], X[500:], Y[500:] > 0), expected[500:])


def test_a_trained_template_is_where_every_key_starts():
    template = Regressor(3)
    template.run(X, Y)
    models = Keyed(template)
    assert models.run(["new"], X[:1], Y[:1])[0] == template.predict(X[0])
    assert (template.n_rows, models["new"].n_rows) == (900, 901)


def test_refusals_add_no_key():
    models = Keyed(Regressor(3))
    with pytest.raises(ValueError, match="key must be text or an integer"):
        models.run(["a", None], X[:2], Y[:2])
    with pytest.raises(ValueError, match="label"):
        models.update("a", X[0], None)
    assert not models
    with pytest.raises(ValueError, match="Tracker"):
        Keyed(Tracker(2))
