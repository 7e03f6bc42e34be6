"""A few huge singular values, as uncentred columns give, cost few iterations."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm
from problems import Counted
from scipy.optimize import nnls

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.solver.coordinates import Coordinates
from pytfocs.solver.low_rank_prox import InCoordinates
from pytfocs.spaces import Space, inner

ROWS, COLUMNS = 100, 240
GROUPS = np.arange(COLUMNS) // 4
BUDGET = 700  # iterations; the interior-point and Newton rescues would come later


def features(kind):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((ROWS, COLUMNS))
    if kind == "factors":
        A += 30 * rng.standard_normal((ROWS, 6)) @ rng.standard_normal((6, COLUMNS))
    else:
        A += 100 * rng.uniform(0.1, 1, COLUMNS)
    if kind == "units":
        A *= 10 ** rng.uniform(-0.5, 0.5, COLUMNS)
    return A, A[:, :5] @ rng.uniform(1, 2, 5) + rng.standard_normal(ROWS)


def group_norm(x):
    return cp.sum(cp.norm(cp.reshape(x, (-1, 4), order="C"), axis=1))


def optimum(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL)


KINDS = pytest.mark.parametrize("kind", ["means", "units", "factors"])


@KINDS
def test_group_lasso(kind):
    (A, y), x, u = features(kind), pt.Variable(COLUMNS), cp.Variable(COLUMNS)
    cost = pt.sum_squares(A @ x - y) + 60 * pt.norm_groups(x, labels=GROUPS)
    result = pt.minimize(cost, max_iter=BUDGET)
    truth = optimum(cp.sum_squares(A @ u - y) + 60 * group_norm(u))
    assert (result.method, result.objective) == ("N83", pytest.approx(truth, 1e-5))
    assert np.count_nonzero(result.x) < COLUMNS / 2


@KINDS
def test_bound_on_the_misfit_with_an_operator(kind):
    (A, y), u = features(kind), cp.Variable(COLUMNS)
    result = pt.group_bpdn(Counted(A).operator, y, 10, GROUPS, max_iter=BUDGET)
    truth = optimum(group_norm(u), [cp.norm(A @ u - y) <= 10])
    assert (result.method, result.objective) == ("PDHG", pytest.approx(truth, 1e-5))
    assert norm(A @ result.x - y) <= 10 * (1 + 1e-6)


@KINDS
def test_logistic_regression_with_an_intercept(kind):
    (A, y), u, b = features(kind), cp.Variable(COLUMNS), cp.Variable()
    signs = np.where(y > np.median(y), 1, -1)
    result = pt.sparse_logistic(A, signs, 5, intercept=True, max_iter=BUDGET)
    centred = A - A.mean(axis=0)
    truth = optimum(cp.sum(cp.logistic(cp.multiply(-signs, centred @ u + b))) + 5 * cp.norm1(u))
    assert (result.method, result.objective) == ("N83", pytest.approx(truth, 1e-5))


@pytest.mark.parametrize(("dtype", "mean"), [(complex, 60j), (np.float32, 5), (np.complex64, 5)])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_ridge_in_other_number_types(dtype, mean, unit):
    rng = np.random.default_rng(1)
    A, y = unit * (rng.standard_normal((ROWS, COLUMNS)) + mean), rng.standard_normal(ROWS)
    x, lam = pt.Variable(COLUMNS, complex=np.dtype(dtype).kind == "c"), 10 * unit**2
    cost = pt.sum_squares(A.astype(dtype) @ x - y.astype(dtype)) + lam * pt.sum_squares(x)
    result = pt.minimize(cost, max_iter=200)
    truth = lam * inner(y + 0j, np.linalg.solve(A @ A.conj().T + lam * np.eye(ROWS), y + 0j))
    assert result.x.dtype == dtype
    assert result.objective == pytest.approx(truth, 2e-4)


@pytest.mark.parametrize("f", [fn.L1(3.0), fn.Orthant(), fn.Simplex(), fn.L2(2.0), fn.Zero()])
@pytest.mark.parametrize("count", [1, 5])
def test_the_prox_in_new_coordinates_is_optimal(f, count):
    """Repeating it asks for ever more digits, since each is judged by its move from the last."""
    rng, space = np.random.default_rng(count), Space.of((30,), float)
    directions = np.linalg.qr(rng.standard_normal((30, count)))[0].T
    to_x = Coordinates(space, rng.uniform(0.1, 10, 30), directions, np.logspace(-3, -1, count))
    g, v = InCoordinates(f, to_x), 5 * rng.standard_normal(30)
    for _ in range(5):
        w = g._prox(v, 0.3)
    slope = to_x.slope_in_x((v - w) / 0.3)
    assert norm(to_x.forward(w) - g.x) <= 1e-10 * norm(v)
    assert norm(f.prox(g.x + 1e-3 * slope, 1e-3) - g.x) <= 1e-7 * norm(v)


@pytest.mark.parametrize(("dtype", "tol"), [(float, 1e-6), (np.float32, 1e-4)])
@pytest.mark.parametrize("seed", range(2))
def test_singular_values_that_fall_without_end(dtype, tol, seed):
    times, rates = np.linspace(1e-3, 3, 300), np.logspace(-1, 4, 100)
    A = np.exp(-np.outer(times, rates)).astype(dtype)
    y = A[:, 40:60].mean(axis=1) + 0.01 * np.random.default_rng(seed).standard_normal(300)
    x = pt.Variable(100)
    result = pt.minimize(pt.sum_squares(A @ x - y.astype(dtype)), [x >= 0], max_iter=BUDGET)
    assert result.status == "solved"
    assert result.objective == pytest.approx(nnls(A.astype(float), y)[1] ** 2, 10 * tol)


@pytest.mark.parametrize("seed", [0, 1])
def test_counts_under_a_smooth_kernel_with_many_stiff_directions(seed):
    rng, x = np.random.default_rng(seed), pt.Variable(300)
    A = np.exp(-((rng.normal(1.5, 2, (800, 1)) - np.linspace(-4, 7, 300)) ** 2) / 2)
    counts = rng.poisson(100 * A[:, rng.choice(300, 5)].sum(axis=1) + 1)
    result = pt.minimize(pt.poisson(A @ x + 1, counts), [x >= 0], max_iter=BUDGET)
    slopes = (1 - counts / (A @ result.x + 1)) @ A / A.sum(axis=0)
    assert result.converged
    assert slopes.min() > -1e-4
    assert abs(slopes @ result.x) < 1e-4 * result.x.sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_robust_fit_under_a_smooth_kernel_does_not_diverge(seed):
    """A prox that is left unfinished throws the misfit to where Huber's cost has no curvature."""
    rng, x = np.random.default_rng(seed), pt.Variable(1000)
    A = np.exp(-(((np.linspace(0, 1, 300)[:, None] - np.linspace(0, 1, 1000)) / 0.1) ** 2))
    y = A[:, rng.choice(1000, 20)] @ (rng.random(20) + 0.2) + 1e-3 * rng.standard_normal(300)
    lam = 1e-3 * abs(A.T @ y).max()
    result = pt.minimize(pt.huber(A @ x - y, 0.01) + lam * pt.norm1(x), max_iter=500)
    slopes = (y - A @ result.x).clip(-0.01, 0.01) @ A
    assert result.converged and abs(slopes).max() < 1.001 * lam
    assert slopes @ result.x == pytest.approx(lam * norm(result.x, 1), rel=1e-3)
