"""The self-tuning kernel against the plain reference."""

import pytest
from numpy.testing import assert_allclose

from tests import streams
from tests.reference import self_tuning as reference


@pytest.mark.parametrize(("cover", "n"), [("aflh", 600), ("full", 70)])
@pytest.mark.parametrize(
    ("kind", "d", "expert"),
    [
        ("regressor", 1, "newton"),
        ("regressor", 6, "newton"),
        ("regressor", 4, "diagonal"),
        ("classifier", 3, "newton"),
        ("classifier", 3, "diagonal"),
        ("tracker", 0, None),
    ],
)
def test_agrees_with_the_reference(cover, n, kind, d, expert):
    X, y = streams.stream(kind, n, d, seed=1, drift=0.05)
    model = streams.make(kind, d, cover=cover, **({"expert": expert} if expert else {}))
    expected = reference.run(kind, X, y, cover, diagonal=expert == "diagonal")
    # The reference's ordinary covariances lose digits under the first expert's flat prior.
    tolerance = 1e-5 if (kind, expert) == ("regressor", "newton") else 1e-9
    assert_allclose(streams.run(model, X, y), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("kind", "d"), [("regressor", 6), ("tracker", 0)])
def test_agrees_with_the_reference_on_a_long_steady_stream(kind, d):
    X, y = streams.stream(kind, 2600, d, seed=1)
    expected = reference.run(kind, X, y)
    found = streams.run(streams.make(kind, d, seasons=None), X, y)
    assert_allclose(found, expected, rtol=0, atol=1e-5 if d else 1e-9)
