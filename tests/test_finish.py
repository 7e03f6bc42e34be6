"""The exact finish on degenerate and badly scaled problems, against Clarabel and by duality."""

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from numpy.linalg import norm
from problems import (
    CAP,
    FIT_OF,
    SPARSE_MODELS,
    Counted,
    distance,
    level_for,
    measure,
    planted,
    solve_sparse,
    sparse_truth,
)

import pytfocs as pt
from pytfocs.kernels import compiled_pivots
from pytfocs.solver.finish import polyhedral

every_model = pytest.mark.parametrize("model", SPARSE_MODELS)
STORES = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "free": lambda A: Counted(A).operator,
}
KINDS = {
    "plain": lambda A: A,
    "duplicates": lambda A: np.hstack([A[:, :20], -A[:, :10], A[:, :10]]),
    "zeros": lambda A: A * (np.arange(40) % 3 > 0) * (np.arange(16) != 4)[:, None],
    "low rank": lambda A: A[:, :6] @ A[:6],
    "tall": lambda A: A.T,
    "signs": np.sign,
    "integers": np.round,
    "correlated": lambda A: A[:, :1] + 0.2 * A.cumsum(axis=1),
    "scaled columns": lambda A: A * np.logspace(-2, 2, 40),
    "one row": lambda A: A[:1],
    "one column": lambda A: A[:, :1],
    "one entry": lambda A: A[:1, :1],
}


def problem(model, kind="plain"):
    rng = np.random.default_rng(0)
    A = KINDS[kind](rng.standard_normal((16, 40)))
    x = np.zeros(A.shape[1])
    x[::5] = rng.integers(1, 3, len(x[::5]))
    return A, A @ x, level_for(FIT_OF[model], A, A @ x)


def assert_optimal(result, model, A, y, level, value, weights=1.0, rows=1.0, tol=2e-6):
    penalty = np.sum(weights * abs(result.x))
    objective, violation = measure(penalty, A, y, result.x, FIT_OF[model], level, rows)
    assert result.status == "solved"
    assert violation <= tol
    assert objective == pytest.approx(value, rel=tol)


@every_model
@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_matrices(model, kind):
    A, y, level = problem(model, kind)
    _, value = sparse_truth(model, A, y, level)
    for store in STORES.values():
        for options in ({}, {"finish": True}):
            result = solve_sparse(model, store(A), y, level, **options)
            assert_optimal(result, model, A, y, level, value)
            sizes = abs(result.x) * norm(A, axis=0)
            assert sizes[result.x != 0].min() > 1e-12 * sizes.max()


@every_model
@pytest.mark.parametrize("kind", ["plain", "duplicates", "signs"])
@pytest.mark.parametrize("nonneg", [False, True])
def test_zero_weights_and_signs(model, kind, nonneg):
    A, y, level = problem(model, kind)
    options = {"weights": np.arange(40) % 11 / 5, "nonneg": nonneg}
    _, value = sparse_truth(model, A, y, level, **options)
    result = solve_sparse(model, A, y, level, finish=True, **options)
    assert_optimal(result, model, A, y, level, value, options["weights"])
    assert not nonneg or result.x.min() >= 0


@every_model
@pytest.mark.parametrize("a, b", [(1e8, 1), (1e-8, 1), (1, 1e8), (1, 1e-8), (1e-8, 1e8)])
def test_units_do_not_matter(model, a, b):
    A, y, level = problem(model)
    truth, _ = sparse_truth(model, A, y, level)
    level = level_for(FIT_OF[model], a * A, b * y)
    assert distance(solve_sparse(model, a * A, b * y, level, finish=True).x * a / b, truth) < 1e-4


@every_model
def test_real_unknown_under_complex_data(model):
    A, _, y = planted(12, 40, 6, complex, noise=0.05)
    level = level_for(FIT_OF[model], A, y)
    _, value = sparse_truth(model, A, y, level, real=True)
    result = solve_sparse(model, A, y, level, real=True, finish=True)
    assert result.x.dtype == float
    assert_optimal(result, model, A, y, level, value)


@every_model
def test_single_precision(model):
    A, y, level = problem(model, "integers")
    result = solve_sparse(model, A.astype(np.float32), y.astype(np.float32), level, finish=True)
    assert result.x.dtype == np.float32
    assert_optimal(result, model, A, y, level, sparse_truth(model, A, y, level)[1], tol=2e-4)


@every_model
def test_warm_starts(model):
    A, y, level = problem(model, "duplicates")
    _, value = sparse_truth(model, A, y, level)
    for start in (np.ones(40), solve_sparse(model, A, -y, 2 * level)):
        result = solve_sparse(model, A, y, level, start=start, finish=True)
        assert_optimal(result, model, A, y, level, value)


@pytest.mark.parametrize("form", ["norm", "lp"])
@pytest.mark.parametrize("store", STORES)
def test_normalized_dantzig(form, store):
    A, y, _ = problem("dantzig")
    A = A * np.logspace(-4, 4, 40)
    rows = 1 / norm(A, axis=0)
    delta = 0.1 * abs(rows * (A.T @ y)).max()
    _, value = sparse_truth("dantzig", A * rows, y, delta, weights=rows)
    result = pt.dantzig(STORES[store](A), y, delta, normalize=True, form=form, max_iter=CAP)
    assert_optimal(result, "dantzig", A, y, delta, value, rows=rows)


@pytest.mark.parametrize("model", ["bpdn", "dantzig"])
@pytest.mark.parametrize("level", [0.0, 1e-9])
def test_a_vanishing_bound_gives_basis_pursuit(model, level):
    A, y, _ = problem(model)
    truth, _ = sparse_truth("basis_pursuit", A, y, 0.0)
    assert distance(solve_sparse(model, A, y, level, finish=True).x, truth) < 1e-4


@pytest.mark.parametrize("model", ["bpdn", "lasso", "dantzig"])
@pytest.mark.parametrize("kind", ["plain", "zeros", "signs", "one entry"])
def test_levels_around_the_one_that_gives_zero(model, kind):
    """Just below it, a round may hold no column at all and still miss the bound."""
    A, y, level = problem(model, kind)
    for share in (1 + 1e-12, 1.5):
        assert not solve_sparse(model, A, y, 10 * level * share, finish=True).x.any()
    level *= 9.99
    result = solve_sparse(model, A, y, level, finish=True)
    assert_optimal(result, model, A, y, level, sparse_truth(model, A, y, level)[1], tol=1e-5)


def test_a_round_with_an_empty_support_does_not_end_the_solve():
    assert pt.bpdn(np.eye(1), np.ones(1), 0.999, max_iter=CAP).x == pytest.approx(1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_bounds_around_the_least_residual(dtype):
    A, _, y = planted(25, 10, 3, noise=0.1)
    least = norm(A @ np.linalg.lstsq(A, y)[0] - y)
    data, eps = (A.astype(dtype), y.astype(dtype)), 1.001 * least
    result = pt.bpdn(*data, eps, finish=True, max_iter=CAP)
    tol = 2e-6 if dtype is np.float64 else 2e-4
    assert_optimal(result, "bpdn", A, y, eps, sparse_truth("bpdn", A, y, eps)[1], tol=tol)
    for eps in (0.999 * least, 0.5 * least, 0.0):
        with pytest.warns(pt.ConvergenceWarning):
            assert pt.bpdn(*data, eps, finish=True, max_iter=CAP).status == "infeasible"


def dual_value(model, A, y, level, z):
    """A lower bound on the optimum from any multiplier, once it is shrunk to be feasible."""
    if model == "dantzig":
        return (A @ z @ y - level * norm(z, 1)) / max(1, abs(A.T @ (A @ z)).max())
    if model == "lasso":
        z = z / max(1, abs(A.T @ z).max() / level)
        return z @ y - z @ z / 2
    return (z @ y - level * norm(z)) / max(1, abs(A.T @ z).max())


@every_model
@pytest.mark.parametrize("ties", [False, True])
def test_compiled_pivots(model, ties, monkeypatch):
    name = "quadratic_pivots" if model in ("bpdn", "lasso") else "linear_pivots"
    loop, calls = getattr(compiled_pivots, name), []
    monkeypatch.setattr(compiled_pivots, name, lambda *a: calls.append(name) or loop(*a))
    A, x, _ = planted(128, 1024, 50)
    if ties:
        A = np.sign(np.hstack([A[:, :900], A[:, :124]]))
    y = A @ x
    level = level_for(FIT_OF[model], A, y) / 10
    result = solve_sparse(model, A, y, level, finish=True)
    assert calls
    assert np.count_nonzero(result.x) <= 128
    assert_optimal(
        result, model, A, y, level, dual_value(model, A, y, level, result.dual), tol=1e-8
    )


@pytest.mark.parametrize("form", ["norm", "lp"])
def test_matrix_free_dantzig_takes_few_calls(form):
    A, _, y = planted(128, 512, 20, noise=0.05)
    counted, delta = Counted(A), level_for("delta", A, y) / 4
    result = pt.dantzig(counted.operator, y, delta, form=form, max_iter=CAP)
    assert result.operator_calls == counted.calls <= 300
    value = dual_value("dantzig", A, y, delta, pt.dantzig(A, y, delta, max_iter=CAP).dual)
    assert_optimal(result, "dantzig", A, y, delta, value, tol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_easy_basis_pursuit_is_not_finished_at_a_call_for_each_column(seed):
    rng = np.random.default_rng(seed)
    A = np.linalg.qr(rng.standard_normal((1024, 256)))[0].T
    y = A[:, :25] @ np.logspace(0, 3, 25)
    auto, plain = (pt.basis_pursuit(Counted(A).operator, y, **o) for o in ({}, {"finish": False}))
    assert auto.converged
    assert auto.operator_calls <= 1.2 * plain.operator_calls


@pytest.mark.parametrize("form", ["norm", "lp"])
def test_a_dantzig_section_that_is_thinned_still_ends_on_the_optimum(form, monkeypatch):
    thinned, thin = [], polyhedral._thinned
    monkeypatch.setattr(polyhedral, "_thinned", lambda *given: thinned.append(1) or thin(*given))
    rng = np.random.default_rng(0)
    A = scipy.signal.lfilter([0.4], [1, -0.9], rng.standard_normal((400, 1600))) / 20
    y = A[:, ::25] @ rng.standard_normal(64) + 0.01 * rng.standard_normal(400)
    result = pt.dantzig(A, y, 0.03, form=form)
    assert thinned
    assert (result.status, result.method) == ("solved", "working set")
    z = result.dual if form == "norm" else result.dual[:1600] - result.dual[1600:]
    assert abs(A.T @ (A @ result.x - y)).max() <= 0.03 * (1 + 1e-9)
    bound = (abs(y @ A @ z) - 0.03 * abs(z).sum()) / abs(A.T @ (A @ z)).max()
    assert abs(result.x).sum() == pytest.approx(bound, rel=1e-9)
