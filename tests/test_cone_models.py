"""Linear programs against HiGHS, and semidefinite ones against Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import eigvalsh, norm
from problems import CAP, Counted, clarabel, distance, gaussian
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import pytfocs as pt

KINDS = {
    "array": np.asarray,
    "list": np.ndarray.tolist,
    "sparse": scipy.sparse.csr_matrix,
    "scipy": aslinearoperator,
    "functions": lambda A: Counted(A).operator,
}


def bounded_lp(n=8):
    """Feasible at a point of (0, 1)ⁿ, and bounded whatever the bounds on x."""
    rng = np.random.default_rng(0)
    A_ub, A_eq, x = gaussian(rng, (20, n)), gaussian(rng, (3, n)), rng.random(n)
    c = A_eq.T @ gaussian(rng, 3) - A_ub.T @ rng.random(20)
    return {"c": c, "A_ub": A_ub, "b_ub": A_ub @ x + rng.random(20), "A_eq": A_eq, "b_eq": A_eq @ x}


def check_lp(given, stored=None):
    result, truth = pt.linear_program(**given, max_iter=CAP), linprog(**(stored or given))
    assert result.status == "solved"
    assert result.objective == pytest.approx(truth.fun, rel=1e-5)
    assert result.x.shape == truth.x.shape
    assert distance(result.x, truth.x) < 1e-4
    return result, truth


@pytest.mark.parametrize("kind", KINDS)
def test_lp_and_its_marginals(kind):
    lp = bounded_lp()
    result, truth = check_lp(lp | {key: KINDS[kind](lp[key]) for key in ("A_ub", "A_eq")}, lp)
    assert distance(result.dual[0], truth.ineqlin.marginals) < 1e-3
    assert distance(result.dual[1], truth.eqlin.marginals) < 1e-3


@pytest.mark.parametrize(
    "bounds",
    [
        None,
        [],
        (None, None),
        (None, 1),
        (-np.inf, np.nan),
        [(0, 1)],
        [[0], [1]],
        [(0, None), (None, 1), (None, None), (-1, 1)] * 2,
    ],
    ids=str,
)
def test_lp_reads_bounds_as_linprog_does(bounds):
    check_lp(bounded_lp() | {"bounds": bounds})


@pytest.mark.parametrize(
    "lp",
    [
        {"c": [1, -1], "bounds": [(1, 2), (3, 5)]},
        {"c": -2, "A_ub": [[1]], "b_ub": 3},
        {"c": [[1], [2]], "A_eq": [[1, 1]], "b_eq": [[1]], "A_ub": np.empty((0, 2)), "b_ub": []},
        {"c": [-1, -2], "A_ub": [[1, 1]], "b_ub": [4], "bounds": [(0, None), (1, 1)]},
        {"c": [-1, -2], "A_ub": [[1, 1], [0, 0]], "b_ub": [4, 1]},
    ],
    ids=["bounds_only", "scalars", "columns_and_no_rows", "fixed", "zero_row"],
)
def test_small_lps(lp):
    check_lp(lp)


@pytest.mark.parametrize(
    "lp",
    [
        {"c": [1, 1], "A_ub": [[1, 1]], "b_ub": [-1]},
        {"c": [1, 1], "A_eq": [[1, 1], [1, 1]], "b_eq": [1, 2], "bounds": (None, None)},
        {"c": [1, 1], "bounds": [(0, 1), (3, 2)]},
        bounded_lp() | {"bounds": (5, 6)},
        {"c": [-1, 0], "A_ub": [[1, -1]], "b_ub": [1]},
        {"c": [1, 2], "A_eq": [[1, 1]], "b_eq": [1], "bounds": (None, None)},
        {"c": [1, -1]},
    ],
    ids=["orthant", "equalities", "crossed", "box", "ray", "line", "no_rows"],
)
def test_lp_without_a_solution(lp):
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.linear_program(**lp, max_iter=CAP)
    assert result.status == {2: "infeasible", 3: "unbounded"}[linprog(**lp).status]
    if result.status == "unbounded":
        assert result.ray @ lp["c"] < 0


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"c": np.ones((2, 4))}, ValueError, "c must be a vector"),
        ({"c": np.full(8, np.nan)}, ValueError, "c contains NaN"),
        ({"c": np.ones(7)}, ValueError, "A_ub has 8 columns"),
        ({"b_ub": None}, ValueError, "b_ub is missing"),
        ({"A_eq": None}, ValueError, "A_eq is missing"),
        ({"b_eq": [1, 2]}, ValueError, "b_eq has 2 entries"),
        ({"b_ub": np.full(20, np.inf)}, ValueError, "b_ub contains infinity"),
        ({"A_eq": np.ones((3, 8)) * 1j}, TypeError, "A_eq must be real"),
        ({"A_eq": np.ones(8)}, ValueError, "A_eq must be a matrix"),
        ({"bounds": np.ones((2, 8))}, ValueError, "bounds has shape"),
        ({"bounds": [(0, 1), (2,)]}, ValueError, "bounds must hold pairs"),
        ({"bounds": (np.inf, None)}, ValueError, "bounds has a lower bound"),
        ({"maxiter": 5}, TypeError, "Did you mean max_iter"),
    ],
)
def test_lp_refuses(change, error, message):
    with pytest.raises(error, match=message):
        pt.linear_program(**bounded_lp() | change, max_iter=1)


def hermitian_problem(dtype, m=6, n=4):
    """Hermitian matrices, a positive definite one, and their inner products with another."""
    rng = np.random.default_rng(1)
    G, H = gaussian(rng, (m, n, n), dtype), gaussian(rng, (2, n, n), dtype)
    matrices = G + G.conj().mT
    definite, interior = H @ H.conj().mT + np.eye(n)
    return matrices, definite, np.einsum("ijk,kj->i", matrices, interior).real


def real_part(expression):
    return cp.real(expression) if expression.is_complex() else expression


def vec_rows(matrices):
    return np.array([M.conj().ravel(order="F") for M in matrices])


def mixed_list(matrices):
    return [matrices[0], *map(scipy.sparse.csr_array, matrices[1:])]


SDP_FORMS = {
    "list": list,
    "array": np.asarray,
    "sparse_list": mixed_list,
    "rows": vec_rows,
    "sparse_rows": lambda A: scipy.sparse.csr_array(vec_rows(A)),
    "flat_operator": lambda A: aslinearoperator(vec_rows(A)),
    "operator": lambda A: pt.operator(
        lambda X: np.einsum("ijk,kj->i", A, X),
        lambda z: np.tensordot(z, A, 1),
        A.shape[1:],
        len(A),
        A.dtype,
    ),
}
LMI_FORMS = {
    "list": list,
    "array": np.asarray,
    "sparse_list": mixed_list,
    "operator": lambda F: pt.operator(
        lambda x: np.tensordot(x, F, 1),
        lambda Z: np.einsum("ijk,kj->i", F, Z).real,
        len(F),
        F.shape[1:],
    ),
}


@pytest.mark.parametrize("form", SDP_FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_sdp(dtype, form):
    A, C, b = hermitian_problem(dtype)
    X = cp.Variable(C.shape, **{"hermitian" if dtype is complex else "symmetric": True})
    rows = [real_part(cp.trace(M @ X)) == value for M, value in zip(A, b, strict=True)]
    value = clarabel(real_part(cp.trace(C @ X)), [X >> 0, *rows])
    result = pt.semidefinite_program(C, SDP_FORMS[form](A), b, max_iter=CAP)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert result.x.dtype == dtype
    assert distance(result.x, X.value) < 1e-3
    assert eigvalsh(C - np.tensordot(result.dual, A, 1))[0] > -1e-5 * norm(C)


@pytest.mark.parametrize("dtype", [float, complex])
def test_sdp_finds_the_least_eigenvalue_of_the_hermitian_part(dtype):
    C = gaussian(np.random.default_rng(0), (5, 5), dtype)
    result = pt.semidefinite_program(scipy.sparse.csr_array(C), [np.eye(5)], 1, max_iter=CAP)
    assert result.objective == pytest.approx(eigvalsh(C + C.conj().T)[0] / 2, rel=1e-5)


@pytest.mark.parametrize("form", LMI_FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_lmi(dtype, form):
    F, F0, c = hermitian_problem(dtype)
    x = cp.Variable(len(c))
    value = clarabel(c @ x, [F0 + sum(x[i] * M for i, M in enumerate(F)) >> 0])
    result = pt.lmi(c, F0, LMI_FORMS[form](F), max_iter=CAP)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert result.x.dtype == float
    assert distance(result.x, x.value) < 1e-3
    assert distance(np.einsum("ijk,kj->i", F, result.dual).real, c) < 1e-5


EYE, SIGNS = np.eye(2), np.diag([1.0, -1.0])


@pytest.mark.parametrize(
    ("model", "arguments", "status"),
    [
        (pt.semidefinite_program, (EYE, [EYE], [-1]), "infeasible"),
        (pt.semidefinite_program, (-EYE, [SIGNS], [1]), "unbounded"),
        (pt.lmi, ([1], -EYE, [SIGNS]), "infeasible"),
        (pt.lmi, ([-1], SIGNS, [EYE]), "unbounded"),
    ],
)
def test_semidefinite_problems_without_a_solution(model, arguments, status):
    with pytest.warns(pt.ConvergenceWarning):
        assert model(*arguments, max_iter=CAP).status == status


@pytest.mark.parametrize(
    ("model", "arguments", "error", "message"),
    [
        (pt.semidefinite_program, (np.ones((2, 3)), [EYE], 1), ValueError, "C must be a square"),
        (pt.semidefinite_program, (EYE, [EYE, np.eye(3)], [1, 1]), ValueError, r"A\[1\] has shape"),
        (pt.semidefinite_program, (EYE, [EYE * np.nan], 1), ValueError, r"A\[0\] contains NaN"),
        (pt.semidefinite_program, (EYE, EYE, [1, 1]), ValueError, "Give A 4 columns"),
        (pt.semidefinite_program, (EYE, [EYE], [1, 1]), ValueError, "b has 2 entries"),
        (pt.semidefinite_program, (EYE, [EYE], 1j), TypeError, "b must be real"),
        (pt.lmi, (1, np.tri(2), [EYE]), ValueError, "F0 must be symmetric"),
        (pt.lmi, (1, EYE, [1j * EYE]), ValueError, r"F\[0\] must be symmetric"),
        (pt.lmi, ([1, 1], EYE, mixed_list([EYE, np.tri(2)])), ValueError, r"F\[1\] must be sym"),
        (pt.lmi, ([1, 1], EYE, [EYE]), ValueError, "F has 1 matrices"),
        (pt.lmi, (1, EYE, EYE), TypeError, "F must be a list"),
        (pt.lmi, (1, EYE, pt.as_operator(np.ones((3, 1)))), ValueError, "F returns shape"),
    ],
)
def test_semidefinite_models_refuse(model, arguments, error, message):
    with pytest.raises(error, match=message):
        model(*arguments, max_iter=1)


@pytest.mark.parametrize(("seed", "status"), [(0, "unbounded"), (9, "infeasible")])
def test_the_interior_point_method_hands_over_its_ray(seed, status):
    """In such mixed units the first-order search for a proof takes thousands of steps."""
    rng, (m, n), k = np.random.default_rng(seed), (200, 400), 150
    rows = rng.integers(m, size=5 * n)
    columns = np.clip(2 * rows + rng.integers(-60, 60, 5 * n), 0, n - 1)
    A = scipy.sparse.csr_array((rng.standard_normal(5 * n), (rows, columns)), (m, n)).toarray()
    A = 10 ** rng.uniform(-1, 2, (m, 1)) * A * 10 ** rng.uniform(-1, 2, n)
    b = A @ (10 ** rng.uniform(0, 4, n) * (rng.random(n) < 0.5))
    b[:k] += abs(b[:k]) * rng.normal(0.1, 0.2 * (seed % 2), k)
    c = 10 ** rng.uniform(0, 3, n) * np.where(rng.random(n) < 0.02, -1, 1)
    lp = c, A[:k], b[:k], A[k:], b[k:], (0, 1e4 if seed % 2 else None)
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.linear_program(*lp, max_iter=300)
    assert result.status == status == {2: "infeasible", 3: "unbounded"}[linprog(*lp).status]


@pytest.mark.parametrize(("corner", "tol"), [(3e-8, 1e-6), (2e-9, 1e-6), (1e-7, 1e-9)])
def test_an_lmi_with_a_distant_solution_is_not_infeasible(corner, tol):
    """x·corner ≥ 1. Rounding in the misfit of a large x once passed for a proof."""
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.lmi([1], [[0, 1], [1, corner]], [np.diag([1.0, 0])], tol=tol, max_iter=1500)
    assert result.converged or (result.status == "limit" and tol < 1e-6)
    assert result.objective == pytest.approx(1 / corner, rel=1e-5)
