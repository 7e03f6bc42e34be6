"""Cone programs whose linear objective is zero at the solution, or nearly so."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm

import pytfocs as pt
from pytfocs.cvxpy import TFOCS

LOSSES = {
    "l1": cp.norm1,
    "l2": cp.norm2,
    "largest": cp.norm_inf,
    "l3": lambda r: cp.pnorm(r, 3),
    "nuclear": lambda r: cp.normNuc(cp.reshape(r, (4, -1), order="C")),
    "groups": lambda r: cp.sum(cp.norm(cp.reshape(r, (4, -1), order="C"), axis=0)),
}


def solved(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=TFOCS(), max_iter=300)
    assert problem.status == "optimal"
    return problem


@pytest.mark.parametrize(("shape", "unit"), [((8, 8), 1.0), ((40, 10), 1e-7), ((12, 30), 1e7)])
@pytest.mark.parametrize("loss", LOSSES)
def test_an_exact_fit(loss, shape, unit):
    rng, x = np.random.default_rng(0), cp.Variable(shape[1])
    A = rng.standard_normal(shape)
    y = A @ rng.standard_normal(shape[1]) * unit
    solved(LOSSES[loss](A @ x - y))
    assert norm(A @ x.value - y) < 1e-10 * norm(y)


@pytest.mark.parametrize("loss", ["l1", "l2", "largest"])
def test_a_nearly_exact_fit_is_not_taken_for_one(loss):
    rng, x = np.random.default_rng(1), cp.Variable(6)
    A, noise = rng.standard_normal((40, 6)), rng.standard_normal(40)
    least = cp.Problem(cp.Minimize(LOSSES[loss](A @ x - noise))).solve(cp.CLARABEL)
    y = A @ rng.standard_normal(6) + 1e-8 * noise
    assert solved(LOSSES[loss](A @ x - y), [x <= 1e9]).value == pytest.approx(1e-8 * least, 1e-4)


@pytest.mark.parametrize("loss", [cp.sum, cp.sum_squares, cp.norm2])
def test_a_hinge_loss_on_separable_data(loss):
    rng, w = np.random.default_rng(2), cp.Variable(5)
    features = rng.standard_normal((60, 5))
    signed = np.sign(features @ rng.standard_normal(5))[:, None] * features
    assert solved(loss(cp.pos(1 - signed @ w))).value <= 1e-12


def test_a_flat_signal_within_its_bounds():
    y, x = np.random.default_rng(3).uniform(4, 5, 50), cp.Variable(50)
    solved(cp.tv(x), [cp.abs(x - y) <= 0.6])
    assert np.ptp(x.value) < 1e-12


def test_the_first_phase_of_a_linear_program():
    rng = np.random.default_rng(4)
    A = rng.standard_normal((15, 10))
    b, costs = A @ rng.random(10), np.r_[np.zeros(10), np.ones(30)]
    result = pt.linear_program(costs, A_eq=np.c_[A, np.eye(15), -np.eye(15)], b_eq=b, max_iter=300)
    assert (result.status, result.objective) == ("solved", pytest.approx(0, abs=1e-12))
    assert norm(A @ result.x[:10] - b) < 1e-6 * norm(b)


@pytest.mark.parametrize("late", [60.0, 1.0, 0.0])
def test_a_schedule_in_unix_time_is_not_made_punctual_by_a_violation(late):
    """Two jobs of an hour each end at x[0] and x[1], and x[2] is the time past the deadline."""
    rows = [[-1, 0, 0], [1, -1, 0], [0, 1, -1]]
    result = pt.linear_program([0, 0, 1], rows, [-1.7e9 - 3600, -3600, 1.7e9 + 7200 - late])
    assert (result.status, result.objective) == ("solved", pytest.approx(late, abs=1e-4))


@pytest.mark.parametrize("cost", [pt.norm1, pt.norm2, pt.sum_squares])
def test_nor_under_another_cost_of_lateness(cost):
    x, rows = pt.Variable(3), np.array([[-1.0, 0, 0], [1, -1, 0], [0, 1, -1]])
    limits = [rows @ x <= np.array([-1.7e9 - 3600, -3600, 1.7e9 + 7140]), x >= 0]
    result = pt.minimize(cost(x[2:]), limits)
    assert (result.status, result.x[2]) == ("solved", pytest.approx(60, 1e-4))


@pytest.mark.parametrize("seed", range(4))
def test_equations_in_unix_time_need_not_hold_beyond_rounding(seed):
    rng = np.random.default_rng(seed)
    mixes = rng.dirichlet(np.ones(6), 10)
    rows, times = np.c_[mixes, np.eye(10), -np.eye(10)], mixes @ (1.7e9 + rng.random(6))
    result = pt.linear_program(np.r_[np.zeros(6), np.ones(20)], A_eq=rows, b_eq=times)
    assert (result.status, result.objective) == ("solved", pytest.approx(0, abs=1e-2))


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(("margin", "status"), [(1e-7, "unbounded"), (0, "solved")])
def test_a_thin_margin_on_a_trade_without_limit(margin, status):
    result = pt.linear_program([100, -100 * (1 + margin)], A_eq=[[1, -1]], b_eq=[0])
    assert result.status == status


def test_totals_that_agree_to_nine_digits_can_be_matched_at_no_cost():
    rows = np.r_[np.kron(np.eye(3), np.ones(2)), np.kron(np.ones(3), np.eye(2))]
    totals = [33.3333333] * 3 + [50, 50]
    result = pt.linear_program([0, 1, 0, 0, 1, 0], A_eq=rows, b_eq=totals, max_iter=300)
    assert (result.status, result.objective) == ("solved", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("overlap", [1e-5, 1e-8])
def test_a_tiny_squared_hinge_loss_is_not_taken_for_zero(overlap):
    """Halfway between the two bounds, each is missed by the overlap."""
    x = cp.Variable(3)
    misses = cp.hstack([cp.pos(x - (1 - overlap)), cp.pos(1 + overlap - x)])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misses)))
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=TFOCS(), max_iter=300)
    result = problem.solver_stats.extra_stats
    assert result.status == "limit" or result.objective == pytest.approx(6 * overlap**2, 1e-4, 0)


@pytest.mark.parametrize("large", [1e7, 1e8, 1e9])
def test_a_small_schur_complement_beside_a_large_entry_is_not_taken_for_zero(large):
    result = pt.lmi([1], [[0, 1], [1, large]], [np.diag([1.0, 0])], max_iter=1500)
    assert result.objective * large == pytest.approx(1, 1e-5)
    w = cp.Variable(2)
    cost = cp.Minimize(cp.matrix_frac(np.ones(2), cp.diag(w)))
    problem = cp.Problem(cost, [cp.sum(w) <= 2 * large])
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=TFOCS(), max_iter=300)
    if problem.status == "optimal":
        assert problem.value * large == pytest.approx(2, 1e-5)
    else:  # the diagonal spans more digits than there are, so the last ones decide
        assert (problem.status, large**2 > 1e17) == ("user_limit", True)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("large", [1e7, 2e11])
def test_nor_is_a_reciprocal_in_a_second_order_cone(large):
    t = pt.Variable()
    cone = pt.within(pt.concatenate([t + large, t - large, 2]), pt.functions.SecondOrderCone())
    result = pt.minimize(t, [cone], max_iter=300)
    assert result.status == "limit" or result.objective * large == pytest.approx(1, 1e-4)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_nor_is_a_stated_gap_between_two_large_unknowns():
    x = pt.Variable(2)
    limits = [x[1] - x[0] >= 1e-10, x.sum() >= 1e4, x <= 1e6]
    result = pt.minimize(x[1] - x[0], limits, max_iter=300)
    assert result.status == "limit" or result.objective == pytest.approx(1e-10, 1e-4, 0)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("dtype", "penalty", "tol"), [("f", 1e10, 1e-4), ("d", 1e12, 1e-2), ("d", 1e16, 1e-6)]
)
def test_a_huge_penalty_on_an_unused_variable_excuses_no_gap(dtype, penalty, tol):
    costs, row = np.array([penalty, 1, 2], dtype), -np.ones((1, 3), dtype)
    result = pt.linear_program(costs, row, -np.ones(1, dtype), tol=tol, max_iter=300)
    assert result.status == "limit" or result.objective == pytest.approx(1, 2 * tol)


def test_single_precision_keeps_a_small_total_beside_a_large_one():
    rows, totals = np.float32([[1, 1, 0, 0], [0, 0, 1, 1]]), np.float32([1, 1e7])
    result = pt.linear_program(np.float32([1, 2, 0, 0]), A_eq=rows, b_eq=totals, max_iter=400)
    assert result.objective == pytest.approx(1, 1e-3)


def test_a_loose_tol_does_not_widen_zero():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - np.array([1e11, 0]))), [x[1] >= 1])
    assert problem.solve(solver=TFOCS(), tol=1e-2, max_iter=400) == pytest.approx(1, 2e-2)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning", "ignore:Solution may be")
@pytest.mark.parametrize("slack", [0.75e-10, 1e-10, 1.25e-10, 1.75e-10, 3e-10])
def test_a_solve_that_rounding_has_brought_to_rest_does_not_overflow(slack):
    z, t = cp.Variable(3), cp.Variable()
    limits = [cp.sum(cp.inv_pos(z)) <= 3 - slack + t, cp.sum(z) == 3, t >= 0]
    cp.Problem(cp.Minimize(t), limits).solve(solver=TFOCS(), max_iter=4500)
    assert z.value == pytest.approx(np.ones(3), 1e-4)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift", [np.array([0.7, -1.3, 2.1]), 0.7])
def test_a_line_that_only_rounding_keeps_from_the_origin_is_not_proved_to_miss_it(shift, seed):
    rng, x = np.random.default_rng(seed), pt.Variable(3)
    A, cost = rng.standard_normal((2, 3)), pt.norm1(np.diff(x)) + x.sum()

    def status(miss):
        line = pt.functions.Affine(A, A @ (shift + np.zeros(3)) + miss)
        return pt.minimize(cost, [pt.within(x + shift, line), x == 0], max_iter=1000).status

    assert status(0) in ("solved", "limit")
    assert status(1e-3) == "infeasible"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("cone", [pt.functions.L1Cone(), pt.functions.LinfCone()], ids=repr)
@pytest.mark.parametrize("slack", [False, True])
def test_the_least_height_of_a_cone_with_no_constant_is_zero(cone, slack, seed):
    A, x = np.random.default_rng(seed).standard_normal((4, 4)), pt.Variable(4)
    limits = [pt.within(A @ x, cone), *[(A[::-1] + 1) @ x <= 10] * slack]
    result = pt.minimize(pt.inner(A[0], x), limits, max_iter=2500)
    assert result.converged
    assert norm(result.x) < 1e-12


@pytest.mark.parametrize("height", [1e-6, 1e-20])
def test_an_optimum_far_nearer_a_tip_than_the_start_is_not_taken_for_it(height):
    A, x = np.random.default_rng(0).standard_normal((4, 4)), pt.Variable(4)
    limits = [pt.within(A @ x, pt.functions.L1Cone()), A[:1] @ x <= height]
    result = pt.minimize(pt.inner(A[0] - 2 * A[1], x), limits, start=np.ones(4))
    assert result.objective / height == pytest.approx(-1, 1e-4)


@pytest.mark.parametrize("side", [4, 20])
@pytest.mark.parametrize("shift", [0, 1e-7])
def test_costs_that_cancel_over_a_curved_cone(side, shift):
    """The least eigenvalue of a Laplacian is zero, and a slight shift must not pass for that."""
    weights = np.random.default_rng(side).random((side, side))
    weights += weights.T
    laplacian = np.diag(weights.sum(axis=1) + shift) - weights
    X = cp.Variable((side, side), symmetric=True)
    problem = solved(cp.trace(laplacian @ X), [X >> 0, cp.trace(X) == 1])
    assert problem.value == pytest.approx(shift, abs=1e-12)
    assert X.value == pytest.approx(np.full((side, side), 1 / side), abs=1e-6)


@pytest.mark.parametrize(("offset", "least"), [(1e6, 1e-6), (1e9, 1e-3), (1e12, 1.0)])
@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_drift_along_a_ray_of_optima_does_not_make_a_cost_pass_for_zero(offset, least):
    t = pt.Variable(2)
    above = pt.concatenate([t[0] - t[1] - least + 5, np.array([3.0, 4.0])])
    constraints = [pt.within(above, pt.functions.SecondOrderCone()), t[1] >= offset]
    result = pt.minimize(t[0] - t[1], constraints, max_iter=1000)
    assert result.objective == pytest.approx(least, rel=1e-3)
