"""The exact test problems, judged by the optimality conditions on dense matrices."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import pytfocs as pt
from pytfocs.testing import exact_basis_pursuit, exact_bpdn, exact_dantzig

ROUNDING = 1e-11
M, N = 24, 60


def draw(kind, seed=0, nonzeros=4):
    """A, y with 5% noise, and that noise."""
    rng = np.random.default_rng(seed)
    G, rows = rng.standard_normal((M, N)) / M**0.5, rng.choice(N, M, replace=False)
    A = {
        "dense": G,
        "single": G.astype(np.float32),
        "uneven": G * np.logspace(-1, 1, N),
        "complex": G + 1j * rng.standard_normal((M, N)) / M**0.5,
        "sparse": scipy.sparse.csr_array(G * (rng.random((M, N)) < 0.5)),
        "scipy": aslinearoperator(G),
        "dct": pt.operators.partial_dct(N, rows),
        "fft": pt.operators.partial_fft(N, rows),
        "image": pt.operators.dct((6, 10), rows),
    }[kind]
    x = np.zeros(N)
    x[rng.choice(N, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    clean, noise = dense(A) @ x, rng.standard_normal(M)
    noise *= 0.05 * norm(clean) / norm(noise)
    return A, clean + noise, noise


def dense(A):
    A = pt.as_operator(A)
    return np.array([A @ unit.reshape(A.in_shape) for unit in np.eye(A.shape[1])]).T


def make(model, A, y, noise, mu=None, **options):
    if model == "basis_pursuit":
        return exact_basis_pursuit(A, y, mu, **options)
    if model == "bpdn":
        return exact_bpdn(A, y, norm(noise), mu, **options)
    return exact_dantzig(A, y, abs(dense(A).conj().T @ noise).max(), mu, **options)


def assert_subgradient_of_l1(slope, point):
    on = point != 0
    assert abs(slope).max() <= 1 + ROUNDING
    assert abs(slope[on] - point[on] / abs(point[on])).max(initial=0) <= ROUNDING


def assert_optimal(p):
    A, x, dual = dense(p.A), p.x.ravel(), p.dual.ravel()
    residual = p.y - A @ x
    if p.delta is None:
        assert norm(residual - p.eps * dual / norm(dual)) <= ROUNDING * norm(p.y)
        pull, bound = A.conj().T @ dual, np.vdot(dual, p.y).real - p.eps * norm(dual)
    else:
        assert_subgradient_of_l1(A.conj().T @ residual / p.delta, dual)
        pull = A.conj().T @ (A @ dual)
        bound = np.vdot(A @ dual, p.y).real - p.delta * abs(dual).sum()
    assert_subgradient_of_l1(pull - (p.mu or 0) * x, x)
    assert bound - (p.mu or 0) / 2 * norm(x) ** 2 == pytest.approx(p.objective, rel=1e-10)


MODELS = pytest.mark.parametrize("model", ["basis_pursuit", "bpdn", "dantzig"])
KINDS = ["dense", "single", "uneven", "complex", "sparse", "scipy", "dct", "fft", "image"]


@MODELS
@pytest.mark.parametrize("kind, mu", [(k, None) for k in KINDS] + [("dct", 0.5), ("complex", 0.5)])
def test_the_optimality_conditions_hold_for_nearby_data(model, kind, mu):
    A, y, noise = draw(kind)
    before = dense(A), y.copy()
    p = make(model, A, y, noise, mu, max_iter=2000)
    assert_optimal(p)
    columns = norm(dense(p.A) - before[0], axis=0) / norm(before[0], axis=0)
    change = max(columns.max(), norm(p.y - y) / norm(y))
    assert change == pytest.approx(p.perturbation, abs=1e-12)
    assert change < 0.01
    assert np.array_equal(dense(A), before[0]) and np.array_equal(y, before[1])


@MODELS
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind, mu", [("dct", 0.3), ("fft", None)])
def test_a_rough_solve_still_gives_an_exact_solution(model, seed, kind, mu):
    p = make(model, *draw(kind, seed), mu, tol=1e-4)
    assert_optimal(p)
    assert p.perturbation > 1e-8


@MODELS
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(model, scale):
    A, y, noise = draw("dense")
    p = make(model, A / scale**0.5, y * scale, noise * scale)
    assert_optimal(p)
    assert p.perturbation < 1e-5


@pytest.mark.parametrize("model", ["basis_pursuit", "dantzig"])
def test_highs_finds_the_same_point(model):
    p = make(model, *draw("dense", nonzeros=15))
    A = np.hstack([p.A, -p.A])
    if model == "basis_pursuit":
        parts = linprog(np.ones(2 * N), A_eq=A, b_eq=p.y).x
    else:
        rows = np.vstack([p.A.T, -p.A.T])
        parts = linprog(np.ones(2 * N), A_ub=rows @ A, b_ub=rows @ p.y + p.delta).x
    assert norm(parts[:N] - parts[N:] - p.x) < 1e-8 * norm(p.x)


def test_a_recoverable_signal_is_the_solution_and_its_certificate_is_strict():
    A, x = draw("dense")[0], np.zeros(N)
    x[[3, 17]] = 2, -1
    p = exact_basis_pursuit(A, A @ x)
    assert np.array_equal(p.x != 0, x != 0) and norm(p.x - x) < 1e-7
    assert abs(p.A.T @ p.dual)[x == 0].max() < 1 - 1e-7


@MODELS
def test_the_multiplier_is_signed_like_a_result(model):
    p = make(model, *draw("dense"))
    level = {"basis_pursuit": (), "bpdn": (p.eps,), "dantzig": (p.delta,)}[model]
    result = getattr(pt, model)(p.A, p.y, *level, tol=1e-10)
    assert norm(result.dual - p.dual) < 1e-5 * norm(p.dual)


def test_a_matrix_stays_a_matrix_and_a_fast_operator_stays_fast():
    assert isinstance(make("bpdn", *draw("dense")).A, np.ndarray)
    assert scipy.sparse.issparse(make("bpdn", *draw("sparse")).A)
    (dct, y, noise), calls = draw("dct"), []
    A = pt.operator(lambda x: calls.append(1) or dct @ x, lambda r: dct.H @ r, (N,), (M,))
    p = exact_bpdn(A, y, norm(noise))
    calls.clear()
    p.A @ p.x
    assert len(calls) == 1


def test_a_real_unknown_under_complex_data():
    F, y, noise = draw("complex")
    A = pt.operator(lambda x: F @ x, lambda r: (F.conj().T @ r).real, (N,), (M,), dtype=complex)
    p = exact_bpdn(A, y, norm(noise))
    assert p.x.dtype == float
    assert_subgradient_of_l1(p.A.H @ p.dual, p.x)
    assert norm(p.y - p.A @ p.x - p.eps * p.dual / norm(p.dual)) <= ROUNDING * norm(y)


def test_a_loose_bound_gives_zero_and_changes_nothing():
    A, y, _ = draw("dense")
    for p in exact_bpdn(A, y, 2 * norm(y)), exact_dantzig(A, y, 1e3), exact_basis_pursuit(A, 0 * y):
        assert not p.x.any() and not p.dual.any()
        assert p.perturbation == 0 and np.array_equal(p.A, A)


@MODELS
def test_a_solve_that_is_too_rough_is_refused(model):
    with pytest.raises(RuntimeError, match="Raise max_iter"):
        make(model, *draw("complex"), max_iter=2)


@pytest.mark.parametrize(
    "call, error, words",
    [
        (lambda A, y: exact_bpdn(A, y, -1), ValueError, "eps"),
        (lambda A, y: exact_dantzig(A, y, 0), ValueError, "delta"),
        (lambda A, y: exact_basis_pursuit(A, y, mu=0), ValueError, "mu"),
        (lambda A, y: exact_basis_pursuit(A, y[1:]), ValueError, "y has shape"),
        (lambda A, y: exact_basis_pursuit(A, y, nonneg=True), TypeError, "nonneg"),
        (lambda A, y: exact_basis_pursuit(A[:, :3], y), ValueError, "No x fits"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call(*draw("dense")[:2])
