"""What every solve promises: statuses, options, number types, bookkeeping and invariance."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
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
from pytfocs import functions as fn

each_model = pytest.mark.parametrize("model", SPARSE_MODELS)
each_path = pytest.mark.parametrize("method", ["auto", "AT"])


def case(model="bpdn"):
    A, _, y = planted(noise=0 if model == "basis_pursuit" else 0.05)
    return A, y, level_for(FIT_OF[model], A, y)


def unsolved(status, solve, *arguments, **options):
    """The result of a solve that must end with this status, and one warning at the caller."""
    with pytest.warns(pt.ConvergenceWarning) as caught:
        result = solve(*arguments, **{"max_iter": CAP, **options})
    assert (result.status, result.converged) == (status, False)
    assert [(str(w.message), w.filename) for w in caught] == [(result.message, __file__)]
    return result


@each_path
@pytest.mark.parametrize("share", [0.0, 0.9])
@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_an_unreachable_fit_is_proved_infeasible(method, share, scale):
    A, _, y = planted(30, 10, noise=0.3)
    y = scale * y
    eps = share * norm(y - A @ np.linalg.lstsq(A, y)[0])
    result = unsolved("infeasible", pt.bpdn, A, y, eps, method=method)
    proof = result.dual / norm(result.dual)
    assert norm(A.T @ proof) <= 1e-8
    assert y @ proof - eps > 1e-3 * norm(y)
    assert result.objective == np.inf


@each_path
def test_a_sign_constraint_is_proved_infeasible(method):
    A, _, y = planted(8, 20)
    A, y = np.abs(A), -np.abs(y)
    proof = unsolved("infeasible", pt.basis_pursuit, A, y, nonneg=True, method=method).dual
    assert (A.T @ proof).max() <= 1e-8 * norm(proof)
    assert y @ proof > 0


def test_crossed_bounds_are_infeasible():
    x = pt.Variable(3)
    unsolved("infeasible", pt.minimize, pt.norm1(x), [x >= 1, x <= 0])


@each_path
def test_unboundedness_comes_with_a_ray_and_a_feasible_point(method):
    G, h, c = np.array([[1.0, -1, 0], [-1, 1, 1]]), np.array([1.0, -0.5]), np.array([-1.0, 0.5, 1])
    x = pt.Variable(3)
    result = unsolved("unbounded", pt.minimize, pt.inner(c, x), [G @ x <= h, x >= 0], method=method)
    ray = result.ray / norm(result.ray)
    assert c @ ray < -1e-3
    assert max((G @ ray).max(), -ray.min()) <= 1e-8
    assert max((G @ result.x - h).max(), -result.x.min()) <= 1e-6
    assert result.objective == -np.inf


def test_a_slope_steeper_than_the_norm_is_unbounded():
    x, c = pt.Variable(2), np.array([2.0, 0.5])
    ray = unsolved("unbounded", pt.minimize, pt.norm1(x) + pt.inner(c, x)).ray
    assert norm(ray, 1) + c @ ray < 0


@each_path
def test_the_iteration_limit(method):
    result = unsolved("limit", pt.bpdn, *case(), max_iter=3, method=method)
    assert result.iterations == 3
    assert "max_iter=3" in result.message
    assert result.objective == pytest.approx(norm(result.x, 1))


def test_the_time_limit():
    result = unsolved("limit", pt.bpdn, *case(), time_limit=1e-9)
    assert result.iterations <= 1
    assert "time_limit" in result.message


@each_path
@pytest.mark.parametrize("source", ["callback", "operator", "return"])
def test_an_interrupt_returns_the_best_point_and_can_be_resumed(method, source):
    A, y, eps = case()
    armed = []

    def callback(state):
        armed[:] = [True] * (state.iteration >= 12)
        if armed and source == "callback":
            raise KeyboardInterrupt
        return bool(armed) and source == "return"

    def forward(x):
        if armed and source == "operator":
            raise KeyboardInterrupt
        return A @ x

    operator = pt.operator(forward, lambda r: A.T @ r, 100, 40)
    result = unsolved("interrupted", pt.bpdn, operator, y, eps, callback=callback, method=method)
    assert result.iterations == 12
    assert norm(A @ result.x - y) < norm(y) / 2
    assert pt.bpdn(A, y, eps, start=result, max_iter=CAP).converged


def test_an_interrupt_ends_the_loop_over_right_hand_sides():
    A, y, eps = case()
    Y = np.column_stack([y, y, y])
    result = unsolved("interrupted", pt.bpdn, A, Y, eps, callback=lambda s: s.iteration == 4)
    assert (result.iterations, result.x.shape) == (4, (100, 3))


@each_model
@each_path
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_an_operator_that_breaks_is_a_numerical_error(model, method, poison):
    A, y, level = case(model)
    calls = itertools.count()  # it breaks after the set-up, but before any method can finish
    operator = pt.operator(
        lambda x: A @ x + (poison if next(calls) > 20 else 0), lambda r: A.T @ r, 100, 40
    )
    with pytest.warns(pt.ConvergenceWarning):
        result = solve_sparse(model, operator, y, level, method=method)
    assert result.status == "numerical_error"
    assert np.isfinite(result.x).all()


def test_an_error_in_a_callback_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        pt.bpdn(*case(), callback=lambda state: 1 / 0)


@each_model
@each_path
def test_warm_starts(model, method):
    A, y, level = case(model)
    cold = solve_sparse(model, A, y, level, method=method)
    again = solve_sparse(model, A, y, level, method=method, start=cold)
    assert again.iterations <= 1
    for start in (cold.x, np.full(100, 10.0)):
        other = solve_sparse(model, A, y, level, method=method, start=start)
        assert distance(other.x, cold.x) <= 1e-3


@each_model
def test_the_callback_sees_every_iteration_and_changes_nothing(model):
    A, y, level = case(model)
    seen = []

    def callback(state):
        penalty = norm(state.x, 1)
        objective, _ = measure(penalty, A, y, state.x, FIT_OF[model], level)
        assert state.objective == pytest.approx(objective)
        seen.append(state.iteration)
        state.x[:] = np.nan

    watched = solve_sparse(model, A, y, level, callback=callback)
    plain = solve_sparse(model, A, y, level)
    assert seen == list(range(1, watched.iterations + 1))
    assert_array_equal(watched.x, plain.x)
    assert watched.operator_calls == plain.operator_calls
    assert plain.history[-1].objective == plain.objective


@pytest.mark.parametrize("progress", [None, False, True])
def test_the_progress_bar_shows_only_when_wanted(capsys, progress):
    pt.bpdn(*case(), progress=progress, max_iter=CAP)
    out, err = capsys.readouterr()
    assert not out
    assert "%|" in err if progress else not err


@each_model
@each_path
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("stored", [True, False])
def test_single_precision_stays_single(model, method, dtype, stored):
    A, y, level = case(model)
    single = A.astype(dtype) if stored else Counted(A.astype(dtype)).operator
    result = solve_sparse(model, single, y.astype(dtype), level, method=method)
    assert result.x.dtype == result.dual.dtype == dtype
    assert result.objective == pytest.approx(sparse_truth(model, A, y, level)[1], rel=2e-4)


@pytest.mark.parametrize("fit", [{"lam": 0.1}, {"eps": 0.5, "bounds": (0, 1)}])
def test_a_single_precision_image_stays_single(fit):
    image = np.random.default_rng(0).random((6, 7), np.float32)
    assert pt.total_variation(None, image, max_iter=CAP, **fit).x.dtype == np.float32


@pytest.mark.parametrize("wrap", [list, np.array, np.uint8])
def test_integers_are_promoted(wrap):
    result = pt.lasso(wrap([[1, 0], [0, 10]]), wrap([2, 20]), 1, max_iter=CAP)
    assert result.x.dtype == np.float64
    assert_allclose(result.x, [1, 1.99], atol=1e-4)


BAD_INPUT = [
    ("A", np.full((40, 100), np.nan)),
    ("A", sp.csr_array(np.full((40, 100), np.inf))),
    ("A", np.ones((40, 0))),
    ("A", "matrix"),
    ("A", np.dot),
    ("y", np.full(40, np.inf)),
    ("y", np.ones(39)),
    ("y", None),
    ("eps", -1.0),
    ("eps", np.nan),
    ("eps", [1.0, 2.0]),
    ("eps", 1j),
    ("weights", -np.ones(100)),
    ("weights", np.ones(99)),
    ("weights", np.ones((100, 1))),
    ("nonneg", "yes"),
    ("tol", 0),
    ("tol", 2),
    ("max_iter", -1),
    ("max_iter", 2.5),
    ("time_limit", -1),
    ("start", np.ones(99)),
    ("start", np.full(100, np.nan)),
    ("start", np.full(100, 1j)),
    ("start", "result.npz"),
    ("center", np.ones(99)),
    ("callback", 3),
    ("method", "newton"),
    ("mu", 0),
    ("continuation", "fast"),
    ("restart", -1),
    ("maxiter", 10),
]


@pytest.mark.parametrize(("name", "value"), BAD_INPUT, ids=[name for name, _ in BAD_INPUT])
def test_bad_input_is_named_before_any_iteration(name, value):
    arguments = dict(zip(["A", "y", "eps"], case(), strict=True))
    arguments["callback"] = lambda state: pytest.fail("an iteration ran")
    with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b"):
        pt.bpdn(**arguments | {name: value})


@each_model
@each_path
def test_inputs_are_neither_modified_nor_returned(model, method):
    A, y, level = case(model)
    arrays = {"weights": np.linspace(1, 2, 100), "start": np.ones(100)}
    inputs = [A, y, *arrays.values()]
    copies = [array.copy() for array in inputs]
    result = solve_sparse(model, A, y, level, method=method, **arrays)
    for array, copy in zip(inputs, copies, strict=True):
        assert_array_equal(array, copy)
        assert not np.shares_memory(array, result.x)
        array.flags.writeable = False
    assert_array_equal(solve_sparse(model, A, y, level, method=method, **arrays).x, result.x)


@each_model
@each_path
@pytest.mark.parametrize("columns", [1, 2])
def test_operator_calls_match_an_outside_count(model, method, columns):
    A, y, level = case(model)
    counted, Y = Counted(A), np.column_stack([y, -y])[:, :columns].squeeze()
    result = solve_sparse(model, counted.operator, Y, level, method=method)
    assert result.operator_calls == counted.calls


def test_operator_calls_count_the_measurements_and_not_the_transform():
    A, y, eps = case()
    counted, W = Counted(A), pt.operators.dct(100)
    assert pt.synthesis(counted.operator, y, W, eps=eps).operator_calls == counted.calls


@each_model
@each_path
@pytest.mark.parametrize(("a", "b"), [(1, 1e-8), (1, 1e8), (1e-8, 1), (1e8, 1), (1e8, 1e-8)])
def test_the_units_of_A_and_y_only_scale_the_answer(model, method, a, b):
    A, y, level = case(model)
    plain = solve_sparse(model, A, y, level, method=method)
    scaled = solve_sparse(
        model, a * A, b * y, level_for(FIT_OF[model], a * A, b * y), method=method
    )
    assert distance(scaled.x * a / b, plain.x) <= 1e-4
    assert scaled.iterations <= 1.5 * plain.iterations + 10


@each_model
@each_path
@pytest.mark.parametrize("stored", [True, False])
def test_the_units_of_single_columns_only_scale_their_entries(model, method, stored):
    A, y, level = case(model)
    units = np.random.default_rng(0).permutation(np.geomspace(1e-8, 1e8, 100))
    options = {"method": method} | ({"normalize": True} if model == "dantzig" else {})
    plain = solve_sparse(model, A, y, level, **options)
    scaled = A * units if stored else Counted(A * units).operator
    result = solve_sparse(model, scaled, y, level, weights=units, **options)
    assert distance(result.x * units, plain.x) <= 1e-3


def test_problems_in_the_solvers_own_form():
    A, x, y = planted()
    problem = pt.Problem(fn.L1(), [pt.Term(fn.Origin(), A, -y)], constant=2.0)
    result = pt.solve(problem, max_iter=CAP)
    assert distance(result.x, x) <= 1e-5
    assert result.objective == pytest.approx(7, rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "AT", "PDHG"])
def test_without_continuation_the_smoothed_problem_is_solved(method):
    center = np.array([2.0, 0.5])
    options = {"mu": 4.0, "center": center, "continuation": False, "method": method}
    result = solve_sparse("basis_pursuit", [[1.0, 2.0]], [2.0], 0, **options)
    assert_allclose(result.x, [1.7, 0.15], atol=1e-3)
    assert result.objective == pytest.approx(1.85 + 2 * (0.3**2 + 0.35**2), rel=2e-6)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    model=st.sampled_from(SPARSE_MODELS),
    method=st.sampled_from(["auto", "AT", "N83", "PDHG"]),
    shape=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    dtype=st.sampled_from([float, complex]),
    exponent=st.integers(-8, 8),
    tol=st.sampled_from([1e-2, 1e-4, 1e-6]),
    seed=st.integers(0, 1000),
)
def test_solved_means_feasible_and_near_optimal(model, method, shape, dtype, exponent, tol, seed):
    noise = 0 if model == "basis_pursuit" else 0.05
    A, _, y = planted(*shape, k=1, dtype=dtype, noise=noise, seed=seed)
    fit, scale = FIT_OF[model], 10.0**exponent
    level = level_for(fit, A, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.ConvergenceWarning)
        result = solve_sparse(
            model, A, scale * y, scale * level, method=method, tol=tol, max_iter=1000
        )
    assert result.status in ("solved", "limit")
    if result.converged:
        x = result.x / scale
        objective, violation = measure(norm(x, 1), A, y, x, fit, level)
        best = sparse_truth(model, A, y, level)[1]
        assert max(result.gap, result.infeasibility, result.dual_infeasibility) <= tol
        assert violation <= result.infeasibility + 1e-9
        assert objective - best <= (result.gap + 1e-7) * max(objective, best)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_iterates_at_the_limit_of_rounding_stay_there(seed):
    rng = np.random.default_rng(seed)
    G, costs = rng.standard_normal((60, 30)), rng.random(30)
    last = pt.linear_program(costs, G, G @ costs + 0.1, tol=1e-17, max_iter=400).history[-1]
    assert max(last.gap, last.infeasibility) < 1e-10
