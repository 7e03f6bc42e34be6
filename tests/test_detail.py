"""The cost of following huge data, or their common level, must not leave the rest arbitrary."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pytfocs as pt
from pytfocs.cvxpy import TFOCS

rng = np.random.default_rng(0)
A = rng.standard_normal((200, 50)) / 200**0.5
NOISE, HOT = 0.05 * rng.standard_normal(200), rng.random(200) < 0.03
CLEAN = A[:, :8].sum(axis=1) * 3 + NOISE


def with_slack(fit, y, lib):
    """x, and the objective and constraints of a fit whose outliers go into a sparse variable."""
    x, s = lib.Variable(50), lib.Variable(200)
    penalty, miss = 0.1 * lib.norm1(x) + 0.15 * lib.norm1(s), A.astype(y.dtype) @ x + s - y
    if fit == "lam":
        return x, penalty + lib.sum_squares(miss) / 2, []
    return x, penalty, [lib.norm2(miss) <= norm(NOISE)]


@pytest.mark.parametrize("fit", ["lam", "eps"])
@pytest.mark.parametrize(("wild", "dtype"), [(1e9, np.float64), (1e6, np.float32)])
def test_outliers_that_a_variable_absorbs(fit, wild, dtype):
    truth, cost, constraints = with_slack(fit, CLEAN + 100 * HOT, cp)  # a greater height moves s
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    x, cost, constraints = with_slack(fit, (CLEAN + wild * HOT).astype(dtype), pt)
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.minimize(cost, constraints, max_iter=2500)
    assert result.converged or (dtype == np.float32 and "fill values" in result.message)
    assert norm(result[x] - truth.value) < 0.05 * norm(truth.value)


def test_hot_pixels_that_a_denoiser_keeps():
    image = np.kron(rng.random((8, 8)), np.ones((8, 8))) + 0.1 * rng.standard_normal((64, 64))
    hot = np.arange(image.size).reshape(image.shape) % 450 == 70
    mild = pt.total_variation(None, image + 100 * hot, lam=0.2, tol=1e-7)
    wild = pt.total_variation(None, image + 1e7 * hot, lam=0.2)
    assert mild.converged and wild.converged
    assert norm((wild.x - mild.x)[~hot]) < 0.02 * norm(image)


@pytest.mark.parametrize("shape", [(40, 30), (200, 100)])
def test_completion_on_a_large_level(shape):
    rng, lam = np.random.default_rng(1), 0.07 * np.sqrt(shape).sum()
    M = 1e6 + rng.standard_normal((shape[0], 3)) @ rng.standard_normal((3, shape[1]))
    known, Y = rng.random(shape) < 0.5, M + 0.1 * rng.standard_normal(shape)
    result = pt.complete_matrix(np.where(known, Y, np.nan), lam=lam, max_iter=500)

    for _ in range(300):  # soft imputation, from the planted matrix
        U, values, Vh = np.linalg.svd(np.where(known, Y, M), full_matrices=False)
        M = U * (values - lam).clip(0) @ Vh
    assert result.converged and result.x.rank == np.count_nonzero(values > lam)
    assert_allclose(np.asarray(result.x), M, rtol=0, atol=0.1)


def test_a_limit_names_the_huge_values_only_if_there_are_some():
    for wild in (0, 1e9):
        _, cost, _ = with_slack("lam", CLEAN + wild * HOT, pt)
        with pytest.warns(pt.ConvergenceWarning):
            result = pt.minimize(cost, max_iter=200 if wild else 5)
        assert ("fill values" in result.message) == bool(wild)


def test_a_quantile_that_lies_among_the_outliers_has_no_detail_to_wait_for():
    B, y = A[:, :5].copy(), NOISE.copy()
    B[:, 0], y[:40] = 1, 1e7 * np.linspace(0.1, 2, 40)
    miss = y.astype(np.float32) - B.astype(np.float32) @ pt.Variable(5)
    result = pt.minimize(0.5 * pt.norm1(miss) + 0.4 * miss.sum(), max_iter=600)

    miss = y / 1e7 - B @ cp.Variable(5)
    optimum = cp.Problem(cp.Minimize(0.5 * cp.norm1(miss) + 0.4 * cp.sum(miss))).solve(cp.CLARABEL)
    assert result.converged and result.objective == pytest.approx(1e7 * optimum, rel=2e-4)


@pytest.mark.parametrize("wild", [1e9, -1e10])
def test_fill_values_in_the_inequalities_that_cvxpy_makes_of_a_fit(wild):
    def solution(y, solver):
        x = cp.Variable(50)
        cp.Problem(cp.Minimize(cp.norm1(A @ x - y) + cp.sum_squares(x))).solve(solver=solver)
        return x.value

    truth = solution(CLEAN + 100 * np.sign(wild) * HOT, cp.CLARABEL)
    assert norm(solution(CLEAN + wild * HOT, TFOCS()) - truth) < 0.01 * norm(truth)


@pytest.mark.parametrize(("budget", "dtype"), [(1e9, np.float64), (1e6, np.float32)])
def test_a_huge_profit_leaves_no_small_one_arbitrary(budget, dtype):
    rng = np.random.default_rng(1)
    uses = scipy.linalg.block_diag(rng.random((40, 20)), [[1.0]])
    costs, limits = -rng.random(21), np.r_[1 + rng.random(40), budget]
    result = pt.linear_program(*(part.astype(dtype) for part in (costs, uses, limits)))
    assert result.converged
    assert costs[:20] @ result.x[:20] == pytest.approx(
        linprog(costs[:20], uses[:40, :20], limits[:40]).fun, rel=0.01
    )


def test_outliers_that_an_equation_absorbs_in_single_precision():
    def solved(y):
        x, slack = pt.Variable(8), pt.Variable(200)
        equation = A[:, :8].astype(y.dtype) @ x + slack == y
        result = pt.minimize(pt.norm1(slack), [equation])
        assert result.converged
        return result[x]

    assert_allclose(solved(np.float32(CLEAN + 3e6 * HOT)), solved(CLEAN + 100 * HOT), rtol=0.02)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_a_huge_demand_hides_no_contradiction_between_small_rows():
    rng = np.random.default_rng(1)
    yields = rng.random((20, 24)) * (rng.random((20, 24)) < 0.4)
    demands, some = np.r_[1e9, yields[1:] @ rng.random(24)], np.arange(24) // 3 == 1
    rows, limits = np.vstack([-yields, some, -1.0 * some]), np.r_[-demands, 1, -1.1]
    result = pt.linear_program(rng.random(24) + 0.1, rows, limits, max_iter=2000)
    assert result.status == "infeasible"
