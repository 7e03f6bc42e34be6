"""Second and third differences of long signals, whose normal equations are beyond rounding."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from problems import clarabel
from scipy.optimize import linprog

import pytfocs as pt
from pytfocs.solver.interior.band import Band

N = 4000
TIMES = np.linspace(0, 1, N)


def differences(order, n=N):
    D = scipy.sparse.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def noisy(signal, seed):
    return signal + 0.1 * np.random.default_rng(seed).standard_normal(N)


def check(result, objective):
    assert result.status == "solved"
    assert result.objective == pytest.approx(objective, rel=5e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_a_bound_on_curvature(unit):
    x, v, D, y = pt.Variable(N), cp.Variable(N), differences(2), noisy(np.sin(7 * TIMES), 1)
    truth = clarabel(cp.sum_squares(v - y), [cp.abs(N**2 * D @ v) <= 25])
    bound = unit * 25 / N**2
    result = pt.minimize(pt.sum_squares(x - unit * y), [pt.norm_inf(D @ x) <= bound], max_iter=300)
    check(result, unit**2 * truth)
    assert abs(D @ result.x).max() <= bound * (1 + 1e-5)


def test_quadratic_trend_filtering_finds_a_planted_spline():
    """The multiplier is ±1 at the knots and less elsewhere, which makes the spline optimal."""
    D, lam = differences(3), 1e-4 * N**3
    z = np.sin(3 * np.pi * np.arange(1, N - 2) / (N - 2)) ** 3
    knots = [np.argmax(z[: N // 3]), np.argmin(z), N // 2 + np.argmax(z[N // 2 :])]
    z = np.clip(z / abs(z[knots]).min(), -1, 1)
    spline = sum(
        z[k] * np.maximum(TIMES - TIMES[k + 1], 0) * np.maximum(TIMES - TIMES[k + 2], 0)
        for k in knots
    )
    x, y = pt.Variable(N), spline + lam * D.T @ z
    result = pt.minimize(pt.sum_squares(x - y) / 2 + lam * pt.norm1(D @ x), max_iter=1100)
    check(result, np.sum((spline - y) ** 2) / 2 + lam * 6 / (N - 1) ** 2)


def test_robust_convex_regression_starts_again_from_large_multipliers():
    x, v, D, y = pt.Variable(N), cp.Variable(N), differences(2), noisy(np.exp(2 * TIMES), 2)
    result = pt.minimize(pt.norm1(x - y), [D @ x >= 0], max_iter=1090)
    check(result, clarabel(cp.norm1(v - y), [N**2 * D @ v >= 0]))


def test_least_fuel_between_two_rests():
    """Full thrust a for a time t, and as much braking, cover a·t·(1 − t)."""
    x, D = pt.Variable(N), differences(2)
    limits = [pt.norm_inf(D @ x) <= 6.25 / N**2, x[:2] == 0, x[-2:] == 1]
    result = pt.minimize(N * pt.norm1(D @ x), limits, max_iter=1200)
    assert result.status == "solved"
    assert result.objective == pytest.approx(2 * 6.25 * 0.2, rel=4 / N)


def shuffled_band(seed, crowded, size=300):
    """A symmetric matrix with a zero diagonal, so that only pivoting can factorise it."""
    rng = np.random.default_rng(seed)
    K = np.triu(np.tril(rng.standard_normal((size, size)), 3), 1)
    K[:crowded] = rng.standard_normal((crowded, size))
    order = rng.permutation(size)
    return (K + K.T)[order][:, order]


def factored(K):
    entries = scipy.sparse.coo_array(K)
    band = Band.of(scipy.sparse.csc_array(K + np.eye(len(K))))
    band.factor(np.tile(entries.data / 2, 2), *(np.tile(index, 2) for index in entries.coords))
    return band


@pytest.mark.parametrize("crowded", [0, 1, 5])
def test_a_band_with_a_border_solves_its_equations(crowded):
    K, right = shuffled_band(0, crowded), np.random.default_rng(1).standard_normal(290)
    assert np.allclose(factored(K).solve(right), np.linalg.solve(K, np.pad(right, (0, 10)))[:290])


def test_a_singular_band_is_refused():
    K = (differences(1, 200).T @ differences(1, 200)).toarray() / 3
    with pytest.raises(np.linalg.LinAlgError):
        factored(K)


def test_a_grid_is_no_band():
    line = differences(1, 100).T @ differences(1, 100)
    assert Band.of(scipy.sparse.csc_array(scipy.sparse.kronsum(line, line))) is None


@pytest.mark.parametrize("norm", [pt.norm1, pt.norm2])
def test_a_tiny_bound_with_no_data_beside_it_is_kept(norm):
    """A smooth x has fourth differences of 1e-11, which must not pass for zero."""
    x, D, y = pt.Variable(N), differences(4), noisy(np.sin(6 * TIMES) + 0.5, 3)
    size = np.linalg.norm(D @ np.sin(6 * TIMES), 1 if norm is pt.norm1 else 2)
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.minimize(
            pt.sum_squares(x - y), [norm(D @ x) <= size / 3], tol=1e-3, max_iter=1100
        )
    reached = np.linalg.norm(D @ result.x, 1 if norm is pt.norm1 else 2)
    assert not result.converged or reached <= 1.01 * size / 3


def test_an_equation_on_fourth_differences_leaves_a_cubic():
    x, y = pt.Variable(N), noisy(np.sin(6 * TIMES), 4)
    result = pt.minimize(pt.sum_squares(x - y), [differences(4) @ x == 0], tol=1e-3, max_iter=900)
    misfit = np.sum((np.polynomial.Polynomial.fit(TIMES, y, 3)(TIMES) - y) ** 2)
    assert result.status == "solved"
    assert result.objective == pytest.approx(misfit, rel=1e-3)


def test_least_change_of_thrust_from_a_start_that_meets_most_rows():
    """Even thrust, then as much braking. The first iterations leave 1e-40 in most rows."""
    place, speed, force = pt.Variable(1001), pt.Variable(1001), pt.Variable(1000)
    motion = [place[1:] == place[:-1] + speed[:-1] / 10, speed[1:] == speed[:-1] + force / 10]
    ends = [place[0] == 0, speed[0] == 0, place[-1] == 100, speed[-1] == 0]
    result = pt.minimize(pt.tv(force), [*motion, *ends, force <= 2, force >= -2], max_iter=1100)
    check(result, 2 * 100 / 50**2)


@pytest.mark.parametrize("seed", [0, 4])
def test_dependent_equations_in_a_band(seed):
    rng, n = np.random.default_rng(seed), 1500
    arcs = scipy.sparse.hstack(
        [differences(1, n).T, (differences(1, n)[1:] + differences(1, n)[:-1]).T]
    )
    A = scipy.sparse.csr_array(rng.uniform(0.3, 3, (n, 1)) * arcs * rng.uniform(0.5, 2, 2 * n - 3))
    A = scipy.sparse.vstack([A, rng.random((n // 5, 1)) * A[::5] + A[1::5]])
    lp = {
        "c": rng.random(2 * n - 3),
        "A_eq": A,
        "b_eq": A @ rng.random(2 * n - 3),
        "bounds": (0, 2),
    }
    check(pt.linear_program(**lp, max_iter=300), linprog(**lp).fun)


def test_a_robust_trend_with_a_season():
    """Too wide for a band. The shift leaves a bias that only conjugate residuals remove."""
    t, D = np.arange(2000), differences(2, 2000)
    y = 400 + t / 100 + 3 * np.sin(t * np.pi / 12)
    y += 0.3 * np.random.default_rng(0).standard_t(3, 2000)

    def model(m, loss):
        trend, season = m.Variable(2000), m.Variable(2000)
        roughness = 100 * m.norm1(D @ trend) + 10 * m.norm1(season[24:] - season[:-24])
        return loss(trend + season - y) + roughness, [season[:24].sum() == 0]

    result = pt.minimize(*model(pt, lambda r: pt.huber(r, 0.5)), max_iter=1060)
    check(result, clarabel(*model(cp, lambda r: cp.sum(cp.huber(r, 0.5)) / 2)))


@pytest.mark.parametrize(("order", "n"), [(4, 1000), (3, 3000)])
def test_a_solution_far_beyond_the_data_is_not_denied(order, n):
    """Summing ones that many times gives a feasible x, of up to 4e10."""
    x, D = pt.Variable(n), differences(order, n)
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.minimize(pt.norm1(x), [D @ x >= 1, x[:order] == 0], max_iter=1100)
    assert result.status in ("solved", "limit")


def test_a_tiny_bound_on_variation_still_means_a_constant():
    X, Y = pt.Variable((17, 17)), np.random.default_rng(0).standard_normal((17, 17))
    result = pt.minimize(pt.sum_squares(X - Y), [pt.tv(X) <= 1e-10], max_iter=400)
    check(result, Y.size * Y.var())
