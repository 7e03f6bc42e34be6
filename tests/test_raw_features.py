"""Columns in very different units cost no more iterations than even ones, and no false claim."""

import cvxpy as cp
import numpy as np
import pytest

import pytfocs as pt
from pytfocs import functions as fn

ROWS, COLUMNS = 80, 40
GROUPS = np.arange(COLUMNS) // 4
RANKS = np.linspace(20, 10, COLUMNS)


def features(seed, largest):
    """Even columns, their units and the response. The last unit is the largest."""
    rng = np.random.default_rng(seed)
    even = rng.standard_normal((ROWS, COLUMNS))
    units = np.r_[10 ** rng.uniform(-1, 1, COLUMNS - 1), largest]
    return even, units, even[:, -5:] @ rng.uniform(1, 2, 5) + rng.standard_normal(ROWS)


def sorted_norm(x):
    drops = -np.diff(RANKS, append=0)
    return sum(drop * cp.sum_largest(cp.abs(x), k) for k, drop in enumerate(drops, 1))


# Our cost, and then the peer's cost and constraints.
MODELS = {
    "l1 ball": (lambda x: pt.atom(fn.L1().ball(1), x), lambda x: (0, [cp.norm1(x) <= 1])),
    "l2 ball": (lambda x: pt.atom(fn.L2().ball(1), x), lambda x: (0, [cp.norm2(x) <= 1])),
    "simplex": (lambda x: pt.atom(fn.Simplex(), x), lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "l2": (lambda x: 30 * pt.norm2(x), lambda x: (30 * cp.norm2(x), [])),
    "max": (lambda x: 90 * pt.norm_inf(x), lambda x: (90 * cp.norm_inf(x), [])),
    "groups": (
        lambda x: 20 * pt.norm_groups(x, labels=GROUPS),
        lambda x: (20 * sum(cp.norm2(x[k : k + 4]) for k in range(0, COLUMNS, 4)), []),
    ),
    "sorted": (lambda x: pt.norm_sorted(x, RANKS), lambda x: (sorted_norm(x), [])),
}


@pytest.mark.parametrize(("dtype", "largest"), [(float, 1e4), (float, 1e9), (np.float32, 1e5)])
@pytest.mark.parametrize("name", MODELS)
def test_least_squares_under_a_coupled_penalty(name, dtype, largest):
    (even, units, y), (ours, theirs) = features(0, largest), MODELS[name]
    x, scaled = pt.Variable(COLUMNS), cp.Variable(COLUMNS)
    misfit = (even * units).astype(dtype) @ x - y.astype(dtype)
    result = pt.minimize(pt.sum_squares(misfit) / 2 + ours(x), max_iter=300)
    cost, constraints = theirs(cp.multiply(1 / units, scaled))
    peer = cp.Problem(cp.Minimize(cp.sum_squares(even @ scaled - y) / 2 + cost), constraints)
    assert result.status == "solved"
    assert result.objective == pytest.approx(
        peer.solve(cp.CLARABEL), 1e-5 if dtype is float else 1e-3
    )


def dantzig_optimum(even, units, y, delta):
    scaled = cp.Variable(COLUMNS)
    correlations = even.T @ (even @ scaled - y)
    fit = [correlations <= delta / units, correlations >= -delta / units]
    return cp.Problem(cp.Minimize(cp.abs(scaled) @ (1 / units)), fit).solve(cp.HIGHS)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_complex_dantzig_selector(seed, stored):
    even, units, y = features(seed, 1e4)
    M = even * units * 1j
    A = M if stored else pt.operator(M.__matmul__, M.conj().T.__matmul__, COLUMNS, ROWS, complex)
    result = pt.dantzig(A, y, 30, method="PDHG", max_iter=1500)
    assert result.status == "solved"
    assert result.objective == pytest.approx(dantzig_optimum(even, units, y, 30), 1e-5)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("largest", [1e6, 1e7, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_dantzig_selector_in_single_precision_claims_nothing_false(seed, largest):
    even, units, y = features(seed, largest)
    A, y = (even * units).astype(np.float32), y.astype(np.float32)
    result = pt.dantzig(A, y, 30, method="PDHG", max_iter=1000)
    assert result.status in ("solved", "limit")
    if result.converged:
        assert result.objective == pytest.approx(dantzig_optimum(even, units, y, 30), 1e-3)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(("mean", "dtype"), [(1e3, float), (1e4, float), (100, np.float32)])
def test_large_means_do_not_excuse_a_dantzig_bound(mean, dtype):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 150)) + mean * rng.uniform(0.5, 1.5, 150)
    y = A[:, :8].sum(axis=1) + 0.1 * rng.standard_normal(60)
    result = pt.dantzig(A.astype(dtype), y.astype(dtype), 3, max_iter=300)
    assert result.status == "limit" or abs(A.T @ (A @ result.x - y)).max() < 3.3


@pytest.mark.parametrize("mean", [100, 1000])
def test_a_bound_lost_in_single_precision_certifies_nothing(mean):
    rng = np.random.default_rng(0)
    A = (mean + rng.standard_normal((40, 100))).astype(np.float32)
    y = A @ np.repeat(np.float32([1, 3, 2, 4]), 25)
    with pytest.warns(pt.ConvergenceWarning):
        pt.total_variation(A, y, delta=30, max_iter=300)


def test_a_tiny_bound_under_a_matrix_of_low_rank_is_an_equation():
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((40, 3)) @ rng.standard_normal((3, 100))).astype(np.float32)
    result = pt.dantzig(A, A[:, 0], 1e-9)
    assert result.objective == pytest.approx(pt.basis_pursuit(A, A[:, 0]).objective, 1e-3)


@pytest.mark.parametrize("penalise", [lambda v: v, lambda v: np.eye(200)[::-1] @ v])
def test_a_penalty_on_a_slice_does_not_hide_the_units_of_the_other_columns(penalise):
    rng = np.random.default_rng(0)
    A, y, x = rng.standard_normal((600, 300)), rng.standard_normal(600), pt.Variable(300)
    ridge = np.r_[A, np.eye(200, 300)]
    truth = np.linalg.lstsq(ridge, np.r_[y, np.zeros(200)])[1][0]
    A[:, 200:] *= 1e-9
    cost = pt.sum_squares(A @ x - y) + pt.sum_squares(penalise(x[:200]))
    result = pt.minimize(cost, max_iter=150)
    assert (result.status, result.objective) == ("solved", pytest.approx(truth, 1e-5))


@pytest.mark.parametrize("penalty", ["weights", "mask", "all"])
@pytest.mark.parametrize("seed", range(2))
def test_graphical_lasso_on_a_raw_covariance(penalty, seed):
    rng, off = np.random.default_rng(seed), 1 - np.eye(7)
    S = np.cov((rng.standard_normal((50, 7)).cumsum(axis=1) * np.logspace(-2, 6, 7)).T)
    T, W = pt.Variable((7, 7), hermitian=True), 0.1 * (off if penalty != "all" else np.ones((7, 7)))
    sparse = 0.1 * pt.norm1(T[off > 0]) if penalty == "mask" else pt.norm1(T, W)
    result = pt.minimize(pt.neg_log_det(T) + pt.inner(S, T) + sparse, max_iter=400)

    costs, U = np.diag(S + W), cp.Variable((7, 7), symmetric=True)
    D = np.sqrt(np.outer(costs, costs))  # the same problem in U = D·T
    cost = -cp.log_det(U) + cp.trace(S / D @ U) + cp.sum(cp.multiply(W / D, cp.abs(U)))
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL) + np.log(costs).sum()
    at_x = -np.linalg.slogdet(result.x)[1] + np.sum(S * result.x + W * abs(result.x))
    assert result.converged and at_x == pytest.approx(best, rel=5e-6)
    assert result.objective == pytest.approx(at_x, rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_determinant_keeps_its_digits_in_uneven_units(sign):
    C, units = np.corrcoef(np.random.default_rng(0).random((6, 30))), np.logspace(-5, 5, 6)
    f, constant = (fn.NegLogDet(), 0) if sign > 0 else (fn.NegLogDet().conjugate(), -6)
    value = f(sign * C * np.outer(units, units))
    assert value == pytest.approx(constant - np.linalg.slogdet(C)[1], abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_timestamp_does_not_hide_the_slacks_of_a_cone_program(seed):
    from pytfocs.cvxpy import TFOCS

    rng, w, b = np.random.default_rng(seed), cp.Variable(3), cp.Variable()
    Z, means, spreads = rng.standard_normal((1000, 3)), [1.7e9, 1e5, 1e-3], [1e7, 600, 1e-3]
    y = 3e5 + 5e4 * (Z @ [0.5, 1, -0.7] + rng.standard_t(3, 1000) / 2)

    def tube(X, y, width):
        return cp.Problem(cp.Minimize(cp.sum(cp.pos(cp.abs(X @ w + b - y) - width))))

    raw = tube(means + Z * spreads, y, 5e3)
    raw.solve(TFOCS(), max_iter=300)
    assert raw.status == "optimal"
    assert raw.value == pytest.approx(5e4 * tube(Z, y / 5e4, 0.1).solve(cp.CLARABEL), rel=1e-5)
