"""Powers through CVXPY in any units, against Clarabel on the same model in units of 1."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm

import pytfocs as pt
from pytfocs.cvxpy import TFOCS
from pytfocs.cvxpy.program import Program

RNG = np.random.default_rng(0)
A, Y, NOISE = RNG.standard_normal((30, 12)), RNG.standard_normal(30), RNG.standard_normal(30)
USES, PRICES, PLANTED = RNG.random((20, 12)) ** 4, RNG.random(12) + 0.1, RNG.standard_normal(12)
UNFINISHED = "ignore::pytfocs.ConvergenceWarning", "ignore:Solution may be inaccurate"


def bounded_squares(x, unit):
    return cp.norm1(x), [cp.sum_squares(A @ x - unit * Y) <= 0.8 * unit**2 * (Y @ Y)]


def cubes(x, unit):
    return cp.sum(cp.abs(A @ x - unit * Y) ** 3), []


def eighth_powers_of_a_close_fit(x, unit):
    return cp.sum((A @ x - unit * (100 * A @ PLANTED + NOISE)) ** 8), []


def fourth_powers_on_a_level(x, unit):
    return cp.sum((x - unit * (1e3 + PLANTED)) ** 4) + unit**3 * cp.tv(x), []


def squares_of_a_very_close_fit(x, unit):
    misfit = cp.sum_squares(A @ x - unit * (1e6 * A @ PLANTED + NOISE))
    return cp.norm1(x), [misfit <= unit**2 * (NOISE @ NOISE)]


def roots_above_a_guard(x, unit):
    return -PRICES @ cp.sqrt(x), [USES @ x <= unit, x >= 1e-9 * unit]


def reciprocals_under_an_idle_limit(x, unit):
    return unit**2 * PRICES @ cp.inv_pos(x) + cp.sum(x), [USES @ x <= 1e5 * unit]


def portfolio(x, unit):
    return -PRICES @ x, [cp.quad_form(x, A.T @ A) <= 4 * unit**2, cp.sum(x) == unit, x >= 0]


def squares_in_both_places(x, unit):
    return cp.sum_squares(A @ x - unit * Y), [cp.sum_squares(x) <= 0.01 * unit**2]


def logarithms(x, unit):
    return -cp.sum(cp.log(x)), [cp.sum_squares(USES @ x) <= unit**2]


def semidefinite(x, unit):
    X = cp.bmat([[x[0], x[1]], [x[1], x[2]]])
    return cp.sum(x), [X >> 0, cp.sum_squares(x - unit * PLANTED) <= 4 * unit**2]


def stated(model, unit):
    x = cp.Variable(12)
    objective, constraints = model(x, unit)
    return cp.Problem(cp.Minimize(objective), constraints), x


def truth(model):
    problem, x = stated(model, 1.0)
    problem.solve(cp.CLARABEL)
    assert problem.status == "optimal"
    return problem, x.value


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1.0, 1e8])
@pytest.mark.parametrize(
    "model",
    [
        *(bounded_squares, cubes, eighth_powers_of_a_close_fit, fourth_powers_on_a_level),
        *(squares_of_a_very_close_fit, roots_above_a_guard, reciprocals_under_an_idle_limit),
        *(portfolio, squares_in_both_places, logarithms, semidefinite),
    ],
)
def test_the_answer_scales_with_the_data(model, unit):
    (reference, best), (problem, x) = truth(model), stated(model, unit)
    problem.solve(solver=TFOCS(), max_iter=400)
    assert problem.status == "optimal"
    assert norm(x.value / unit - best) < 3e-3 * norm(best)
    optimum = reference.value
    reference.variables()[0].value = x.value / unit
    assert reference.objective.value == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_multipliers_are_in_the_users_units(unit):
    (reference, _), (problem, _) = truth(portfolio), stated(portfolio, unit)
    problem.solve(solver=TFOCS())
    pairs = zip(problem.constraints, reference.constraints, (unit, 1, 1), strict=True)
    for ours, theirs, factor in pairs:
        assert norm(ours.dual_value * factor - theirs.dual_value) < 3e-3 * norm(theirs.dual_value)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_proofs_in_any_units(unit):
    x = cp.Variable(12)
    tight = cp.sum_squares(A @ x - unit * Y) <= 0.01 * unit**2
    assert cp.Problem(cp.Minimize(cp.norm1(x)), [tight]).solve(solver=TFOCS()) == np.inf
    wide = cp.sum_squares(A[:3] @ x - unit * Y[:3]) <= unit**2
    assert cp.Problem(cp.Minimize(PRICES @ x), [wide]).solve(solver=TFOCS()) == -np.inf


@pytest.mark.parametrize("unit", [1.0, 1e8])
def test_a_tiny_constant_hides_no_scalar_unknown(unit):
    """Each (x − a)⁴ − 4x is least at a + 1."""
    centres, xs = [2.0, -3.0, 1e-12, 0.0], [cp.Variable() for _ in range(4)]
    terms = [(x - unit * a) ** 4 - 4 * unit**3 * x for x, a in zip(xs, centres, strict=True)]
    cp.Problem(cp.Minimize(sum(terms))).solve(solver=TFOCS())
    assert [x.value / unit - 1 for x in xs] == pytest.approx(centres, abs=3e-3)


def test_a_warm_start_serves_like_data_only():
    x, y = cp.Variable(12), cp.Parameter(30, value=1e8 * Y)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(A @ x - y) ** 3)))
    solver, (_, best) = TFOCS(), truth(cubes)
    problem.solve(solver=solver)
    problem.solve(solver=solver)
    assert problem.solver_stats.num_iters == 0
    for unit in 1e-8, 1.0, 2e8:
        y.value = unit * Y
        problem.solve(solver=solver)
        assert norm(x.value / unit - best) < 3e-3 * norm(best)


@pytest.mark.filterwarnings(*UNFINISHED)
def test_attempts_share_the_limits_and_the_callback():
    problem, _ = stated(fourth_powers_on_a_level, 1e8)
    steps = []
    problem.solve(solver=TFOCS(callback=lambda state: steps.append(state.iteration)))
    needed = problem.solver_stats.num_iters
    assert steps.count(1) > 1
    assert len(steps) == needed
    problem.solve(solver=TFOCS(max_iter=needed - 3))
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", needed - 3)
    problem.solve(solver=TFOCS(callback=lambda state: state.iteration == 5))
    assert (problem.solver_stats.extra_stats.status, problem.solver_stats.num_iters) == (
        pt.Status.INTERRUPTED,
        5,
    )


@pytest.mark.filterwarnings(*UNFINISHED)
@pytest.mark.parametrize("in_own_units", [False, True])
def test_a_checkpoint_resumes_in_the_units_that_it_holds(in_own_units, tmp_path, monkeypatch):
    (problem, x), (_, best) = stated(bounded_squares, 1e3), truth(bounded_squares)
    options = {"checkpoint": tmp_path / "state.npz", "warm_start": False}
    with monkeypatch.context() as patch:
        if in_own_units:
            patch.setattr(Program, "powers", lambda self: None)
        problem.solve(solver=TFOCS(), **options)
        whole = problem.solver_stats.num_iters
        options["checkpoint"].unlink()
        problem.solve(solver=TFOCS(), max_iter=5, **options)
    problem.solve(solver=TFOCS(), **options)
    assert problem.solver_stats.num_iters == whole - 5
    assert norm(x.value / 1e3 - best) < 3e-3 * norm(best)


@pytest.mark.parametrize("spread", [3e3, 1e5, 1e8])
def test_a_bound_on_a_vector_in_mixed_units(spread):
    x, units = cp.Variable(3), np.array([1 / spread, 1, spread])
    problem = cp.Problem(cp.Maximize(x @ (1 / units)), [cp.square(x) <= units**2])
    assert problem.solve(solver=TFOCS(), max_iter=1500) == pytest.approx(3, 1e-5)
    assert problem.status == "optimal"


def mixed(kind, seed, span):
    """A model in which the entries of x have units of their own."""
    rng = np.random.default_rng(seed)
    units, x = 10 ** (span * rng.uniform(-0.5, 0.5, 12)), cp.Variable(12)
    plain, inside = cp.multiply(1 / units, x), rng.uniform(0.1, 0.5, 12)
    if kind == "boxed":
        objective = PLANTED @ plain
        constraints = [cp.square(x) <= units**2, A[:5] @ (plain - inside) == 0]
    else:
        objective = (PRICES / units**3) @ cp.power(x, 3) + PLANTED @ plain
        constraints = [A[:5] @ (plain - inside) <= 0]
    return cp.Problem(cp.Minimize(objective), constraints)


@pytest.mark.parametrize("kind", ["boxed", "cubed"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 27])
def test_units_that_a_vector_shares_hide_no_entry(kind, seed):
    problem, best = mixed(kind, seed, 14), mixed(kind, seed, 0).solve(cp.CLARABEL)
    assert problem.solve(solver=TFOCS(), max_iter=2000) == pytest.approx(best, rel=1e-4)
    assert problem.status == "optimal"


@pytest.mark.parametrize("faint", [1e-8, 1e-12, 1e-17])
def test_a_faint_cost_hides_no_bound_on_its_scalar(faint):
    xs, ts = ([cp.Variable() for _ in range(3)] for _ in range(2))
    limits = [c for x, t in zip(xs, ts, strict=True) for c in (x**2 <= t, t <= 4, x >= 0.5)]
    problem = cp.Problem(cp.Minimize(ts[0] - xs[0] - xs[1] - faint * xs[2]), limits)
    assert problem.solve(solver=TFOCS()) == pytest.approx(-2.25, rel=1e-5)
    assert max(limit.violation() for limit in limits) < 1e-4


def test_roots_of_entries_that_vanish_have_a_value():
    x, weights = cp.Variable(300), 0.9 ** np.arange(300)
    problem = cp.Problem(cp.Maximize(weights @ cp.sqrt(x)), [cp.sum(x) <= 1])
    assert problem.solve(solver=TFOCS()) == pytest.approx(norm(weights), rel=1e-5)
