"""One sample of each kind of fault that users of first-order solvers meet.

Two are with their own topics: the real FFT's adjoint in test_operators_errors, and the completion
that must never be formed in test_low_rank.
"""

import tracemalloc

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    CAP,
    SPARSE_MODELS,
    VARIANTS,
    distance,
    measure,
    planted,
    solve_sparse,
    sparse_truth,
)

import pytfocs as pt
from pytfocs import functions as fn

A, X0, Y = planted()
LAM_MAX = np.abs(A.T @ Y).max()
LAM = 0.1 * LAM_MAX


def lasso(A, y, lam, **options):
    return solve_sparse("lasso", A, y, lam, **options)


def test_no_state_survives_a_solve():
    images = [np.random.default_rng(0).random((n, n)) for n in (16, 18, 16)]
    first, _, third = (pt.total_variation(None, y, lam=0.1, max_iter=CAP) for y in images)
    assert_array_equal(first.x, third.x)
    assert first.operator_calls == third.operator_calls


def test_no_state_survives_a_completion():
    tables = [np.outer(np.arange(n), np.ones(n)) + np.diag([np.nan] * n) for n in (16, 18, 16)]
    first, _, third = map(pt.complete_matrix, tables)
    assert_array_equal(first.x, third.x)


BALLS = [f.ball(1.0) for f in (fn.L1(), fn.L2(), fn.Linf(), fn.SortedL1([2.0, 1.0]))]
BALLS += [f.ball(1.0) for f in (fn.L1L2(), fn.L1Linf(), fn.LinfL2(), fn.Nuclear(), fn.Spectral())]


@pytest.mark.parametrize("ball", BALLS, ids=repr)
def test_a_ball_leaves_its_own_points_alone_and_agrees_with_its_conjugate(ball):
    for x in np.array([[[0.1, 0.2]], [[0.0, 0.0]]]):
        assert_array_equal(ball.prox(x), x)
    x = np.array([[3.0, -2.0]])
    for step in (0.1, 10.0):
        assert_allclose(ball.prox(x, step) + step * ball.conjugate().prox(x / step, 1 / step), x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "region",
    [*BALLS, fn.Simplex(), fn.SecondOrderCone(), fn.HalfSpace(np.array([[0.3, 0.7]]), 0.1)],
    ids=repr,
)
def test_rounding_never_leaves_a_projection_outside(region, dtype):
    points = 3 * np.random.default_rng(0).standard_normal((1000, 1, 2), dtype)
    assert all(region(region.prox(x)) == 0 for x in points)


@pytest.mark.parametrize("method", [*VARIANTS, "PDHG"])
def test_the_variants_agree(method):
    result = lasso(A, Y, LAM, method=method, tol=1e-10, finish=False)
    assert result.objective == pytest.approx(sparse_truth("lasso", A, Y, LAM)[1], rel=1e-8)


def test_basis_pursuit_at_any_scale():
    scales = [1e-8, 1, 1e8]
    results = [pt.basis_pursuit(A, scale * Y, max_iter=CAP) for scale in scales]
    for scale, result in zip(scales, results, strict=True):
        assert distance(result.x, scale * X0) <= 1e-5
        assert_array_equal(result.x != 0, X0 != 0)
        assert result.iterations == pytest.approx(results[1].iterations, rel=0.2)


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("method", ["auto", "AT"])
def test_success_means_that_the_bound_holds(tol, method):
    eps = 0.01 * norm(Y)
    result = pt.bpdn(A, Y, eps, tol=tol, method=method, max_iter=CAP)
    assert norm(A @ result.x - Y) <= eps * (1 + tol)


def test_nonnegative_group_lasso():
    x = pt.Variable(2)
    cost = pt.sum_squares(x - np.array([3, -4])) / 2 + pt.norm_groups(x)
    assert_allclose(pt.minimize(cost, [x >= 0], max_iter=CAP).x, [2, 0], atol=1e-5)


def test_a_wrong_adjoint_stops_a_model_before_it_iterates():
    running_sum = pt.operator(np.cumsum, np.cumsum, 8, 8)
    with pytest.raises(ValueError, match=r"adjoint of .*cumsum"):
        lasso(running_sum, np.ones(8), 1, callback=lambda state: pytest.fail("an iteration ran"))


def test_a_real_unknown_under_complex_data():
    real = pt.basis_pursuit([[1, 1j]], [1 + 2j], real=True, max_iter=CAP)
    assert real.x.dtype == float
    assert_allclose(real.x, [1, 2], atol=1e-5)
    free = pt.basis_pursuit([[1, 1j]], [1 + 2j], max_iter=CAP)
    assert free.objective == pytest.approx(np.sqrt(5), rel=2e-6)


def test_shapes_of_the_measurements():
    columns = np.column_stack([Y, -2 * Y, A[:, 0]])
    each = np.column_stack([lasso(A, y, LAM).x for y in columns.T])
    assert_allclose(lasso(A, columns, LAM).x, each, atol=1e-5, strict=True)
    assert_allclose(lasso(A, Y[:, None], LAM).x, each[:, :1], atol=1e-5, strict=True)
    with pytest.raises(ValueError, match=r"y has shape \(39,\)"):
        lasso(A, Y[:39], LAM)


def test_weights_broadcast_entry_by_entry():
    weighted = fn.L1([1, 2, 3])
    assert weighted([1, -1, 1]) == 6
    assert_array_equal(weighted.prox([2, 2, 2]), [1, 0, 0])


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
@pytest.mark.parametrize("finish", [None, False])
def test_the_gap_bounds_the_suboptimality(tol, finish):
    support = sparse_truth("lasso", A, Y, LAM)[0].round(6)
    B, exact = A[:, support != 0], np.zeros(100)
    exact[support != 0] = np.linalg.solve(B.T @ B, B.T @ Y - LAM * np.sign(support[support != 0]))
    result = pt.lasso(A, Y, LAM, tol=tol, finish=finish)
    ours, best = (measure(norm(x, 1), A, Y, x, "lam", LAM)[0] for x in (result.x, exact))
    assert result.gap <= tol
    assert ours - best <= (result.gap + 1e-14) * ours


def test_badly_scaled_columns_are_not_infeasible():
    B = A * np.geomspace(1e-4, 1e4, 100)
    result = lasso(B, Y, LAM)
    assert result.objective == pytest.approx(sparse_truth("lasso", B, Y, LAM)[1], rel=2e-6)


def test_inconsistent_equations_are_infeasible():
    with pytest.warns(pt.ConvergenceWarning, match="infeasible"):
        assert pt.basis_pursuit([[1], [1]], [0, 1], max_iter=CAP).status == "infeasible"


def test_a_matrix_free_solve_takes_a_fixed_number_of_vectors():
    n, rng = 65_536, np.random.default_rng(0)
    rows, x = rng.choice(n, 4096, replace=False), np.zeros(n)
    x[rng.choice(n, 50, replace=False)] = rng.choice([-1.0, 1.0], 50)
    F, y = pt.operators.partial_fft(n, rows), np.fft.fft(x, norm="ortho")[rows]
    pt.basis_pursuit(F, y, max_iter=1000)  # so that imports and compilation are not measured
    tracemalloc.start()
    try:
        result = pt.basis_pursuit(F, y, max_iter=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert distance(result.x, x) <= 1e-5
    assert peak <= 40 * result.x.nbytes


def test_soft_thresholding_has_an_exact_zero():
    assert_allclose(lasso(np.eye(3), [3, 0.5, -2], 1).x, [2, 0, -1], rtol=1e-5, atol=0)


def test_the_message_quotes_the_users_tolerance_and_the_gap():
    with pytest.warns(pt.ConvergenceWarning):
        result = lasso(A, 1000 * Y, 1000 * LAM, max_iter=2, tol=3e-7, finish=False)
    assert result.gap > 3e-7
    assert "tol=3e-07" in result.message
    assert f"gap {result.gap:.1e}" in result.message


def test_complex_entries_shrink_by_modulus():
    assert_allclose(lasso([[1]], [3 + 4j], 1).x, [2.4 + 3.2j], rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "AT"])
@pytest.mark.parametrize("model", SPARSE_MODELS)
class TestDegenerateInput:
    def test_zero_measurements(self, model, method):
        assert not solve_sparse(model, A, 0 * Y, 0.1, method=method).x.any()

    def test_a_zero_column(self, model, method):
        B = np.column_stack([A, np.zeros(40)])
        x = solve_sparse(model, B, Y, 0.1, method=method).x
        assert x[-1] == 0
        assert distance(x, sparse_truth(model, B, Y, 0.1)[0]) <= 1e-3

    @pytest.mark.parametrize("factor", [1, 10])
    def test_a_level_at_which_zero_is_optimal(self, model, method, factor):
        y = 0 * Y if model == "basis_pursuit" else Y
        level = factor * (norm(Y) if model == "bpdn" else LAM_MAX)
        assert not solve_sparse(model, A, y, level, method=method).x.any()
        assert not solve_sparse(model, 0 * A, y, level, method=method).x.any()


def test_no_step_size_is_needed():
    b = np.exp([0.0, 2.0])
    smooth = fn.custom(lambda x: np.sum(np.exp(x) - b * x), gradient=lambda x: np.exp(x) - b)
    assert_allclose(pt.minimize_composite(smooth, start=[-3.0, 9.0]).x, [0, 2], atol=1e-4)
    assert_allclose(pt.minimize(pt.atom(smooth, pt.Variable(2))).x, [0, 2], atol=1e-4)


def test_the_units_of_the_data():
    plain, scaled = lasso(A, Y, LAM), lasso(A, 2000 * Y, 2000 * LAM)
    assert_allclose(scaled.x, 2000 * plain.x, rtol=1e-5, atol=0)


def test_several_nonsmooth_terms():
    x = pt.Variable(2)
    cost = pt.sum_squares(x - np.array([0, 1])) / 2 + 0.1 * pt.norm1(x) + 0.2 * pt.tv(x)
    assert_allclose(pt.minimize(cost, max_iter=CAP).x, [0.1, 0.7], atol=1e-5)


@pytest.mark.parametrize("method", VARIANTS)
def test_an_underestimated_operator_norm(method):
    result = lasso(np.diag([1, 10]), [2, 20], 1, lipschitz=1, method=method)
    assert_allclose(result.x, [1, 1.99], atol=1e-4)
