"""Variables that share no term are solved and certified as if each problem stood alone."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from problems import Counted
from scipy.optimize import linprog

import pytfocs as pt
from pytfocs.modeling.lowering import Model
from pytfocs.solver.parts import Part, independent_parts

rng = np.random.default_rng(0)
TALL, WIDE = rng.standard_normal((40, 12)), rng.standard_normal((40, 70))
Y = TALL[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(40)


def squares(lib, y):
    x = lib.Variable(12)
    return x, lib.sum_squares(TALL.astype(y.dtype) @ x - y), []


def signed(lib, y):
    x, cost, _ = squares(lib, y)
    return x, cost, [x >= 0]


def bounded(lib, y):
    x = lib.Variable(70)
    return x, lib.norm1(x), [lib.norm2(WIDE.astype(y.dtype) @ x - y) <= 0.1 * norm(y)]


def thresholded(lib, y):
    x = lib.Variable(40)
    return x, lib.sum_squares(x - y) + float(abs(y).mean()) * lib.norm1(x), []


def smoothed(lib, y):
    x = lib.Variable(40)
    return x, lib.sum_squares(x - y) + lib.tv(x), []


def with_intercept(lib, y):
    x, level = lib.Variable(12), lib.Variable()
    return x, lib.sum_squares(TALL.astype(y.dtype) @ x + level - y) + lib.norm1(x), []


def clarabel(model):
    x, cost, constraints = model(cp, Y)
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return x.value


@pytest.mark.parametrize("small", [signed, bounded, thresholded, smoothed, with_intercept])
@pytest.mark.parametrize("large", [squares, bounded, thresholded])
@pytest.mark.parametrize(("scale", "dtype"), [(1e9, np.float64), (1e5, np.float32)])
def test_a_small_part_beside_a_huge_one(small, large, scale, dtype):
    x, cost, constraints = small(pt, Y.astype(dtype))
    _, other, more = large(pt, (scale * Y).astype(dtype))
    result, truth = pt.minimize(other + cost, more + constraints), clarabel(small)
    assert result.converged and result[x].dtype == dtype
    assert norm(result[x] - truth) < (2e-3 if dtype == np.float64 else 3e-2) * norm(truth)


@pytest.mark.parametrize(
    "options", [{"method": "AT"}, {"method": "PDHG"}, {"mu": 1e-9, "continuation": False}], ids=str
)
def test_named_methods_go_by_parts_too(options):
    (x, cost, constraints), (_, other, _) = signed(pt, Y), squares(pt, 1e6 * Y)
    result = pt.minimize(cost + other, constraints, **options)
    assert result.converged and result.method == options.get("method", "N83")
    assert_allclose(result[x], clarabel(signed), atol=1e-3)


def test_terms_join_variables_in_any_order():
    a, b, c, d, e = (pt.Variable(3) for _ in range(5))
    cost = sum(map(pt.norm1, (a, b, c, d, e)))
    problem = Model(cost, [a + d >= 1, b - e >= 1, d + b >= 1]).problem
    assert independent_parts(problem) == [Part([2], []), Part([0, 1, 3, 4], [0, 1, 2])]
    assert independent_parts(Model(cost, [a + b + c >= 1, c + d + e >= 1]).problem) == []


def test_a_part_that_is_done_costs_no_more_calls():
    def calls(*others):
        x, A = pt.Variable(12), Counted(TALL)
        result = pt.minimize(sum(others, pt.sum_squares(A.operator @ x - Y)))
        assert result.converged
        return A.calls, result.iterations

    alone, few = calls()
    beside, many = calls(pt.norm1(WIDE[:, :30] @ pt.Variable(30) - Y))
    assert many > 5 * few
    assert beside < alone + many / 2


def test_multipliers_and_a_warm_start_cover_every_part():
    (_, cost, [fit]), (_, other, [more]) = bounded(pt, Y), bounded(pt, 1e6 * Y)
    result = pt.minimize(cost + other, [fit, more])
    assert result.objective == pytest.approx((1 + 1e6) * norm(clarabel(bounded), 1), rel=1e-5)
    for constraint in fit, more:
        assert abs(WIDE.T @ result[constraint]).max() == pytest.approx(1, rel=1e-4)
    assert pt.minimize(cost + other, [fit, more], start=result).iterations == 0


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_one_part_with_no_solution_decides_the_status():
    (_, cost, constraints), x = bounded(pt, 1e6 * Y), pt.Variable(12)
    assert pt.minimize(cost, [*constraints, TALL @ x == Y]).status == "infeasible"
    assert pt.minimize(cost - pt.inner(np.ones(12), x), constraints).status == "unbounded"
    falling = pt.inner(WIDE[0, :12], x), [*constraints, TALL[:3] @ x <= 1]
    assert pt.minimize(cost + falling[0], falling[1]).status == "unbounded"


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_a_huge_part_hides_no_proof_of_a_small_one():
    x, level = pt.Variable(12), pt.Variable()
    rows = abs(TALL) @ x <= -1e-5
    result = pt.minimize(pt.norm1(x) + level, [rows, x >= 0, level >= 3e6], max_iter=1000)
    assert result.status == "infeasible"
    assert abs(result[rows]).sum() > 0 and len(set(np.sign(result[rows])) - {0}) == 1


def test_a_variable_with_only_its_own_cost_and_bounds_delays_nothing():
    (_, cost, _), own = smoothed(pt, Y), pt.Variable(40)
    result = pt.minimize(cost + pt.norm1(own), [own >= Y])
    assert result.converged and result.iterations <= pt.minimize(cost).iterations + 2
    assert_allclose(result[own], Y.clip(0))


def test_the_gap_is_relative_to_what_cancelling_parts_leave():
    _, cost, constraints = bounded(pt, Y)
    least, level = norm(clarabel(bounded), 1), pt.Variable()
    result = pt.minimize(cost - level, [*constraints, level <= 0.999 * least], tol=1e-3)
    assert result.converged
    assert result.objective == pytest.approx(0.001 * least, rel=2e-3)


@pytest.mark.parametrize(
    "options", [{"backtracking": False}, {"lipschitz": 300.0}, {"method": "AT"}], ids=str
)
@pytest.mark.parametrize("own", [pt.norm1, pt.sum_squares])
def test_a_variable_in_no_term_suits_every_choice_of_steps(own, options):
    (x, cost, _), u = squares(pt, Y), pt.Variable(3)
    result = pt.minimize(cost + pt.norm1(x) + own(u - 1), max_iter=1000, **options)
    assert result.converged
    assert_allclose(result[u], 1, rtol=1e-2)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_an_unbounded_part_does_not_wait_for_one_that_has_no_minimiser():
    separable = pt.logistic(TALL @ pt.Variable(12), np.sign(TALL.sum(axis=1)))
    assert pt.minimize(separable + pt.Variable(), max_iter=1000).status == "unbounded"


def test_each_part_gets_the_exact_finish():
    def pursuit(seed):
        rng, x = np.random.default_rng(seed), pt.Variable(400)
        A = rng.standard_normal((120, 400))
        y = A @ (rng.standard_normal(400) * 0.95 ** np.arange(400))
        least = linprog(np.ones(800), A_eq=np.c_[A, -A], b_eq=y).fun
        return pt.norm1(x), A @ x == y, least

    costs, constraints, optima = zip(*map(pursuit, range(2)), strict=True)
    result = pt.minimize(sum(costs), constraints, max_iter=300)
    assert result.converged and result.objective == pytest.approx(sum(optima), rel=1e-9)


def test_set_up_probes_a_part_no_more_for_having_neighbours():
    def calls(count):
        operators = [Counted(TALL * np.logspace(0, 3, 12)) for _ in range(count)]
        cost = sum(pt.sum_squares(A.operator @ pt.Variable(12) - Y) for A in operators)
        assert pt.minimize(cost).converged
        return operators[0].calls

    assert calls(3) <= calls(1) + 10


@pytest.mark.parametrize("other", [squares, signed, with_intercept])
def test_reading_the_measures_does_not_change_the_iterates(other):
    (_, cost, constraints), (_, second, more) = bounded(pt, Y), other(pt, Y)
    alone, watched = (
        pt.minimize(cost + second, constraints + more, callback=callback)
        for callback in (None, lambda state: state.gap < 0)
    )
    assert watched.iterations == alone.iterations
    assert all(map(np.array_equal, watched.x, alone.x))
