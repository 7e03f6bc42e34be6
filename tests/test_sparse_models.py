"""Basis pursuit, BPDN, the lasso and the Dantzig selector, against Clarabel."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from problems import (
    FIT_OF,
    SPARSE_MODELS,
    VARIANTS,
    Counted,
    distance,
    level_for,
    measure,
    planted,
    solve_sparse,
    sparse_truth,
)
from scipy.sparse.linalg import aslinearoperator

each_model = pytest.mark.parametrize("model", SPARSE_MODELS)
M, N = 20, 40
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, N)
SOME_FREE = np.where(np.arange(N) % 13 == 0, 0, WEIGHTS)


def case(model, dtype=float, nonneg=False):
    A, x, y = planted(M, N, 3, dtype, noise=0 if model == "basis_pursuit" else 0.05)
    if nonneg:
        y = y + A @ (np.abs(x) - x)
    return A, y, level_for(FIT_OF[model], A, y)


def check(model, A, y, level, result, rows=1.0, **keywords):
    x, value = sparse_truth(model, A, y, level, rows=rows, **keywords)
    l1 = np.sum(keywords.get("weights", 1.0) * np.abs(result.x))
    objective, violation = measure(l1, A, y, result.x, FIT_OF[model], level, rows)
    assert result.status == "solved"
    assert violation <= 1.01e-6
    assert objective == pytest.approx(value, rel=2e-6)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert distance(result.x, x) <= 1e-3
    assert np.iscomplexobj(result.x) == np.iscomplexobj(x)
    assert not keywords.get("nonneg") or result.x.min() >= 0


FORMS = {
    "plain": {},
    "weights": {"weights": WEIGHTS},
    "zero_weights": {"weights": SOME_FREE},
    "nonneg": {"nonneg": True},
    "nonneg_zero_weights": {"nonneg": True, "weights": SOME_FREE},
    "real": {"real": True},
}


@each_model
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("finish", [None, False], ids=["default", "no_finish"])
def test_every_form(model, dtype, form, finish):
    keywords = FORMS[form]
    A, y, level = case(model, dtype, "nonneg" in keywords)
    check(
        model, A, y, level, solve_sparse(model, A, y, level, finish=finish, **keywords), **keywords
    )


@each_model
def test_real_matrix_with_complex_measurements(model):
    A, y, level = case(model)
    y = y + 1j * A[:, 7]
    check(model, A, y, level, solve_sparse(model, A, y, level))


@each_model
@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in [*VARIANTS, "PDHG"]),
        {"method": "AT", "continuation": "standard"},
        {"method": "AT", "continuation": "accelerated"},
        {"method": "AT", "continuation": "standard", "mu": 1.0},
        {"method": "N83", "continuation": "accelerated", "mu": 1.0},
        {"method": "AT", "mu": 1.0, "center": np.ones(N)},
        {"method": "AT", "backtracking": False},
    ],
    ids=lambda o: "-".join(k if np.ndim(v) else f"{k}={v}" for k, v in o.items()),
)
def test_every_method_solves_the_problem_as_stated(model, options):
    A, y, level = case(model)
    result = solve_sparse(model, A, y, level, finish=False, **options)
    assert result.method == options["method"]
    check(model, A, y, level, result)


def pylops_matrix(A):
    return pytest.importorskip("pylops").MatrixMult(A, dtype=A.dtype)


@each_model
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asfortranarray,
        sp.csr_array,
        sp.coo_matrix,
        aslinearoperator,
        pylops_matrix,
        pytest.param(lambda A: Counted(A).operator, id="functions"),
    ],
)
def test_every_kind_of_operator(model, dtype, wrap):
    A, y, level = case(model, dtype)
    check(model, A, y, level, solve_sparse(model, wrap(A), y, level))


@pytest.mark.parametrize("form", ["norm", "lp"])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("stored", [True, False])
def test_dantzig_forms(form, normalize, stored):
    A, y, level = case("dantzig")
    A = A * WEIGHTS
    given = A if stored else Counted(A).operator
    result = solve_sparse("dantzig", given, y, level, form=form, normalize=normalize)
    check("dantzig", A, y, level, result, rows=1 / WEIGHTS if normalize else 1.0)


@each_model
@pytest.mark.parametrize("shared_level", [True, False])
def test_several_right_hand_sides(model, shared_level):
    A, y, level = case(model)
    Y = np.column_stack([y, 3 * A[:, 1] - A[:, 2], -2 * y])
    levels = level * np.array([1, 1, 1] if shared_level else [1, 2, 0.5])
    result = solve_sparse(model, A, Y, level if shared_level else levels)
    columns, values = zip(
        *(sparse_truth(model, A, Y[:, j], levels[j]) for j in range(3)), strict=True
    )
    assert distance(result.x, np.column_stack(columns)) <= 1e-3
    assert result.objective == pytest.approx(sum(values), rel=2e-6)
    again = solve_sparse(model, A, Y, levels, start=result)
    assert again.iterations <= result.iterations / 4 + 3


@each_model
@pytest.mark.parametrize("method", ["auto", "AT", "TS", "N83", "PDHG"])
def test_zeros_are_exact(model, method):
    A, y, level = case(model)
    x, _ = sparse_truth(model, A, y, level)
    result = solve_sparse(model, A, y, level, method=method)
    assert np.flatnonzero(result.x).tolist() == np.flatnonzero(np.abs(x) > 1e-6).tolist()


@each_model
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("method", ["auto", "AT"])
def test_the_dual_proves_optimality(model, dtype, method):
    A, y, level = case(model, dtype)
    result = solve_sparse(model, A, y, level, weights=WEIGHTS, method=method)
    x, dual = result.x, result.dual
    u = A @ dual if model == "dantzig" else dual
    slope = A.conj().T @ u / WEIGHTS / (level if model == "lasso" else 1)
    assert np.abs(slope).max() <= 1 + 1e-6
    large = np.abs(x) > 1e-2
    assert np.abs(slope[large] - np.sign(x[large])).max() <= 1e-2
    price = {"lasso": norm(dual) ** 2 / 2, "dantzig": level * norm(dual, 1)}
    bound = np.vdot(y, u).real - price.get(model, level * norm(dual))
    assert bound == pytest.approx(result.objective, rel=1.01e-6)
