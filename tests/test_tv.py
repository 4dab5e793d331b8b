import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from flhstream import tv

series = st.lists(st.floats(-100, 100) | st.integers(-2, 2), min_size=1, max_size=40)


def assert_optimal(y, result, tolerance=1e-8):
    sums, jumps = np.cumsum(result.values - y), np.diff(result.values)
    moves = np.abs(jumps) > tolerance
    assert np.abs(sums).max() <= result.penalty + tolerance
    assert abs(sums[-1]) <= tolerance
    assert_allclose(sums[:-1][moves], result.penalty * np.sign(jumps[moves]), atol=tolerance)
    assert result.variation == pytest.approx(np.abs(jumps).sum())


@given(series, st.floats(0, 300))
def test_optimality_conditions_by_penalty(y, penalty):
    assert_optimal(np.array(y), tv.denoise(y, penalty=penalty))


@given(series, st.floats(0, 500))
def test_optimality_conditions_by_budget(y, budget):
    result = tv.denoise(y, budget=budget)
    assert_optimal(np.array(y), result)
    assert result.variation == pytest.approx(min(budget, np.abs(np.diff(y)).sum()), abs=1e-8)


@pytest.mark.parametrize("penalty", [0.05, 1, 8])
def test_against_a_general_solver_of_the_dual(penalty):
    y = np.cumsum(np.random.default_rng(0).normal(size=60))
    differences = np.diff(np.eye(60), axis=0).T
    dual = lsq_linear(differences, y, (-penalty, penalty), method="bvls", tol=1e-14).x
    assert_allclose(tv.denoise(y, penalty=penalty).values, y - differences @ dual, atol=1e-9)


@pytest.mark.parametrize("n", [6, 20, 1000])
def test_the_papers_example(n):
    y = np.r_[-2, np.full(n // 2 - 2, -1), 1, np.full(n // 2, 2)]
    result = tv.denoise(y, budget=1)
    assert_allclose(result.values, np.arange(1, n + 1) >= n // 2, atol=1e-9)
    assert result.penalty == pytest.approx(n / 2)


def test_a_million_points_far_from_zero():
    y = np.sin(np.arange(10**6) / 1e4) + np.random.default_rng(0).normal(size=10**6)
    result = tv.denoise(y, budget=50)
    assert_optimal(y, result, 1e-6)
    assert result.variation == pytest.approx(50)
    assert_allclose(
        tv.denoise(y + 1e9, penalty=result.penalty).values - 1e9, result.values, atol=1e-5
    )


def test_audit_by_hand():
    # Within a budget of 2 the best sequence is 1, 1, 3, 3.
    audit = tv.audit([0, 0, None, 4, 4], [1, 0, 9, 0, 4], budgets=[0, 2, 4, 99])
    assert audit.loss == 17
    assert_allclose(audit.best_loss, [16, 4, 0, 0])
    assert_allclose(audit.regret, [1, 13, 17, 17])


def test_default_budgets_run_from_the_mean_to_the_labels():
    y = np.random.default_rng(0).normal(size=200)
    audit = tv.audit(y, np.zeros(200))
    assert_allclose(audit.best_loss[[0, -1]], [200 * y.var(), 0], atol=1e-9)
    assert np.all(np.diff(audit.regret) > 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tv.denoise([1]), "either budget or penalty"),
        (lambda: tv.denoise([1], budget=1, penalty=1), "either budget or penalty"),
        (lambda: tv.denoise([1], budget=-1), "budget"),
        (lambda: tv.denoise([1, None], penalty=1), "y in row 1"),
        (lambda: tv.audit([1, 2], [1]), "each of 2 rows"),
        (lambda: tv.audit([1, 2], [1, None]), "prediction in row 1"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_no_points():
    assert tv.denoise([], budget=1).values.shape == (0,)
