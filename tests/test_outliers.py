"""The cost of data that nothing can fit must not excuse a gap, nor a point's error hide in it."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import pywt.data
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pytfocs as pt

PICTURE = pywt.data.camera()[::22, ::22] / 2.55


def variation(X):
    down = cp.vstack([X[1:] - X[:-1], np.zeros((1, X.shape[1]))])
    across = cp.hstack([X[:, 1:] - X[:, :-1], np.zeros((X.shape[0], 1))])
    return cp.sum(cp.norm(cp.vstack([down.flatten("C"), across.flatten("C")]), axis=0))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("share", [1.0, 0.6])
@pytest.mark.parametrize("fills", [5, 200])
def test_fill_values_outside_the_bounds(dtype, share, fills):
    rng = np.random.default_rng(fills)
    known = rng.random(PICTURE.shape) < share
    y = (PICTURE + 5 * rng.standard_normal(PICTURE.shape))[known]
    y[:fills] = -9999
    A = None if share == 1 else pt.operators.subsample(PICTURE.shape, known)
    data = y.reshape(PICTURE.shape) if A is None else y
    result = pt.total_variation(A, data.astype(dtype), lam=3, bounds=(0, None))

    X, near = cp.Variable(PICTURE.shape, nonneg=True), y.clip(0)
    miss = X[known] - near  # the same misfit, less a constant
    cost = cp.sum_squares(miss) / 2 + (near - y) @ miss + 3 * variation(X)
    least = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    X.value = result.x.astype(float)
    assert result.converged and cost.value <= 1.005 * least


@pytest.mark.parametrize(("dtype", "wild"), [(np.float64, 1e9), (np.float32, 1e7)])
@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_least_deviations_with_wild_values(dtype, wild, lam):
    rng, (m, n) = np.random.default_rng(0), (200, 10)
    A = rng.standard_normal((m, n)).astype(dtype)
    y = (A @ rng.standard_normal(n) + 0.1 * rng.standard_normal(m)).astype(dtype)
    y[:10] = wild
    x = pt.Variable(n)
    result = pt.minimize(pt.norm1(A @ x - y) + lam * pt.norm1(x))

    # Any value above the fit gives the same solution.
    costs, rows = np.r_[np.full(2 * n, lam), np.ones(2 * m)], np.c_[A, -A, np.eye(m), -np.eye(m)]
    parts = linprog(costs, A_eq=rows, b_eq=np.minimum(y, 100)).x
    assert result.converged
    assert_allclose(result.x, parts[:n] - parts[n : 2 * n], atol=0.02)


def test_hot_pixels_cost_an_l1_fit_no_more_iterations():
    hot, X = np.random.default_rng(0).random(PICTURE.shape) < 0.02, pt.Variable(PICTURE.shape)
    mild, wild = (
        pt.minimize(pt.norm1(X - np.where(hot, value, PICTURE)) + 0.9 * pt.tv(X), tol=1e-4)
        for value in (200, 1e9)
    )
    assert wild.converged and wild.iterations <= 2 * mild.iterations
    assert np.median(abs(wild.x - mild.x)) < 0.1


@pytest.mark.parametrize(("fill", "upper"), [(1e9, 100), (-1e14, None)])
def test_a_fill_whose_cost_rounds_away_the_rest(fill, upper):
    lone = np.arange(PICTURE.size).reshape(PICTURE.shape) == 100
    mild, wild = (  # either holds its pixel at the bound
        pt.total_variation(None, np.where(lone, value, PICTURE), lam=10, bounds=(0, upper))
        for value in (200 * np.sign(fill), fill)
    )
    assert wild.converged
    assert_allclose(wild.x, mild.x, atol=1)


def test_a_huge_multiplier_excuses_no_dual_residual():
    rng = np.random.default_rng(0)
    image = rng.random((16, 16))
    fills = rng.random(image.shape) < 0.01
    seen = (rng.random(image.shape) < 0.5) | fills
    A = pt.operators.subsample(image.shape, seen)
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        mild, wild = (
            pt.total_variation(A, np.where(fills, value, image)[seen], lam=0.1, bounds=(0, None))
            for value in (-5, -1e9)
        )
    assert mild.converged
    assert not wild.converged or np.median(abs(wild.x - mild.x)) < 0.01


def test_a_wild_value_under_an_l1_fit_with_bounds():
    y, x = np.random.default_rng(0).random((16, 16)).astype(np.float32), pt.Variable((16, 16))
    y[3, 3] = 1e9
    result = pt.minimize(pt.norm1(x - y) + 0.2 * pt.tv(x), [x >= 0, x <= 1])
    # A pixel's pull of 1 outweighs that of its differences, which is at most 0.2·(2 + √2).
    assert result.converged
    assert_allclose(result.x, y.clip(0, 1), atol=1e-3)


def test_blurred_points_on_rounding_are_no_outliers():
    stars, x = np.zeros(400, np.float32), pt.Variable(400)
    stars[[40, 170, 300]] = 1.5
    kernel = np.exp(-(np.arange(-6, 7, dtype=np.float32) ** 2))
    A = pt.operators.convolution(kernel, 400, "periodic")
    y = A @ stars + 1e-9 * np.random.default_rng(0).standard_normal(400, np.float32)
    assert pt.minimize(pt.sum_squares(A @ x - y), [x >= 0, x <= 0.5], max_iter=500).converged


def test_a_feasible_point_is_kept_where_no_gap_says_anything():
    rng, t = np.random.default_rng(6), np.linspace(400, 700, 80)
    A = (t[:, None] ** np.arange(5)).astype(np.float32)
    truth = rng.standard_normal(5) / A.max(axis=0)
    y = (A @ truth + 1e-3 * rng.standard_normal(80)).astype(np.float32)
    eps = 1.05 * np.linalg.norm(A @ truth - y)
    with pytest.warns(pt.ConvergenceWarning, match="float64"):
        result = pt.bpdn(A, y, eps)
    assert np.linalg.norm(A @ result.x - y) <= 1.001 * eps


def jumps(library, u):
    return library.norm1(u[1:] - u[:-1])


SURROUNDED = {
    "a square beside another variable": lambda library, u, v, y: (
        library.sum_squares(u - y) + library.sum_squares(v) + jumps(library, u - v)
    ),
    "a square and a linear cost": lambda library, u, v, y: (
        library.sum_squares(u - y) + 0.1 * u.sum() + jumps(library, u)
    ),
    "a norm and a ridge": lambda library, u, v, y: (
        library.norm1(u - y) + 0.2 * library.sum_squares(u) + jumps(library, u)
    ),
    "a norm and a linear cost": lambda library, u, v, y: (
        library.norm1(u - y) + 0.1 * u.sum() + 0.8 * jumps(library, u)
    ),
}


@pytest.mark.parametrize(
    ("dtype", "fill", "mu"),
    [(float, -9999, 0), (float, -1e9, 0), (np.float32, -9999, 0), (float, -1e9, 0.1)],
)
@pytest.mark.parametrize("form", SURROUNDED)
def test_fills_in_a_fit_that_shares_its_prox(form, dtype, fill, mu):
    rng, cost = np.random.default_rng(1), SURROUNDED[form]
    y = np.repeat(rng.random(10), 20) + 0.1 * rng.standard_normal(200)
    filled, bounded = np.arange(200) % 40 == 7, "square" in form
    u, v = pt.Variable(200), pt.Variable(200)
    data = np.where(filled, fill, y).astype(dtype)
    options = {"mu": mu, "continuation": False} if mu else {}
    result = pt.minimize(cost(pt, u, v, data), [u >= 0] * bounded, **options)

    # Any fill that is far enough below the fit gives the same solution.
    p, q = cp.Variable(200), cp.Variable(200)
    mild = cost(cp, p, q, np.where(filled, -30, y))
    mild += sum(mu / 2 * cp.sum_squares(variable) for variable in mild.variables())
    least = cp.Problem(cp.Minimize(mild), [p >= 0] * bounded).solve(cp.CLARABEL)
    p.value = result[u].astype(float)
    if q.value is not None:
        q.value = result[v].astype(float)
    assert result.converged and mild.value <= least + 0.03


@pytest.mark.parametrize(
    "fills", [(1e6, -9999, 1e6), (1e9, 1e6, -9999), (1e6, 8e5, 4e5, 2e3, -900)]
)
def test_fills_of_several_sizes_in_single_precision(fills):
    rng = np.random.default_rng(0)
    y = 2 + np.sin(np.linspace(0, 6, 200)) + 0.1 * rng.standard_normal(200)
    y[: len(fills)] = fills

    def model(library, data):
        u = library.Variable(200)
        return u, library.sum_squares(u - data) + jumps(library, u), [u >= 0, u <= 5]

    p, cost, bounds = model(cp, y.clip(-30, 30))
    cp.Problem(cp.Minimize(cost), bounds).solve(cp.CLARABEL)
    u, cost, bounds = model(pt, y.astype(np.float32))
    v = pt.Variable(200)  # so that no exact method takes the problem
    result = pt.minimize(cost + pt.sum_squares(v - u), bounds)
    assert result.converged and abs(result[u] - p.value).max() < 0.05
