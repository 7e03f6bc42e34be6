"""The CVXPY solver against Clarabel: values, variables, multipliers and statuses."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy
from numpy.linalg import eigvalsh, norm
from problems import gaussian

import pytfocs as pt
from pytfocs.cvxpy import TFOCS


def linear(rng):
    x, A, E = cp.Variable(6), gaussian(rng, (15, 6)), gaussian(rng, (2, 6))
    return cp.Maximize(rng.random(15) @ A @ x + 7), [A @ x <= rng.random(15), E @ x == 0, x >= -1]


def quadratic(rng):
    x, F = cp.Variable(8), gaussian(rng, (8, 8))
    risk = cp.quad_form(x, F @ F.T + np.eye(8))
    return cp.Minimize(risk - 5 * rng.random(8) @ x), [cp.sum(x) == 1, x >= 0]


def second_order(rng):
    x = cp.Variable(5)
    cones = [cp.SOC(2 + x[k % 5], gaussian(rng, (k, 5)) @ x) for k in (3, 1, 6, 3, 2)]
    return cp.Minimize(gaussian(rng, 5) @ x), cones


def many_small_cones(rng):
    X = cp.Variable((40, 2))
    lengths = cp.norm(X[1:] - X[:-1], axis=1)
    return cp.Minimize(cp.sum_squares(X - gaussian(rng, (40, 2)))), [lengths <= 0.5]


def semidefinite(rng):
    X, Y, Z = (cp.Variable((n, n), symmetric=True) for n in (4, 3, 4))
    cost = sum(cp.trace(gaussian(rng, V.shape) @ V) for V in (X, Y, Z))
    return cp.Minimize(cost), [X >> 0, Y >> 0, Z >> X, cp.diag(Z) == 1, cp.trace(Y) == X[0, 0] + 1]


def hermitian(rng):
    X = cp.Variable((3, 3), hermitian=True)
    cost = cp.real(cp.trace(gaussian(rng, (3, 3), complex) @ X))
    return cp.Minimize(cost), [X >> 0, cp.real(cp.trace(X)) == 1]


def exponential(rng):
    x, t = cp.Variable(4), cp.Variable(4)
    cones = cp.ExpCone(x, 1 + rng.random(4), t)
    return cp.Minimize(cp.sum(t) - rng.random(4) @ x), [cones, cp.sum(x) == 1]


def logistic(rng):
    x = cp.Variable(5)
    return cp.Minimize(cp.sum(cp.logistic(gaussian(rng, (30, 5)) @ x)) + cp.norm1(x) / 2), []


def every_cone(rng):
    X, S = cp.Variable((3, 3), symmetric=True), np.cov(gaussian(rng, (3, 9)))
    return cp.Minimize(cp.trace(S @ X) - cp.log_det(X)), [cp.norm(X[0]) <= 0.5, X[1, 2] >= 0.2]


def fit(rng):
    x, y = cp.Variable(6), gaussian(rng, 20)
    cost = cp.sum(cp.huber(gaussian(rng, (20, 6)) @ x - y)) + cp.sum_squares(x - 1) / 3
    return cp.Minimize(cost + cp.quad_form(x[:3] - x[3:], np.ones((3, 3)))), [x[0] + x[1] == 2]


def defined(rng):
    x, t = cp.Variable(3), cp.Variable(5)
    cost = cp.sum_squares(t) + rng.random(5) @ t
    return cp.Minimize(cost), [gaussian(rng, (5, 3)) @ x - t == gaussian(rng, 5), x <= 0.1]


def all_defined(rng):
    x = cp.Variable(3)
    return cp.Minimize(cp.sum_squares(x)), [x == gaussian(rng, 3)]


MODELS = [linear, quadratic, second_order, many_small_cones, semidefinite, hermitian]
MODELS += [exponential, logistic, every_cone, fit, defined, all_defined]


def solution(problem):
    parts = [x.value for x in problem.variables()]
    parts += [dual.value for c in problem.constraints for dual in c.dual_variables]
    return np.concatenate([np.ravel(part) for part in parts if part is not None])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_clarabel(model, seed):
    problem = cp.Problem(*model(np.random.default_rng(seed)))
    value, truth = problem.solve(solver=cp.CLARABEL), solution(problem)
    assert problem.solve(solver=TFOCS(), max_iter=40) == pytest.approx(value, rel=3e-6)
    assert problem.status == "optimal"
    assert problem.solution.opt_val == pytest.approx(value, rel=3e-6)
    problem.solve(solver=TFOCS(), tol=1e-8, warm_start=False)
    assert norm(solution(problem) - truth) < 5e-4 * norm(truth)


@pytest.mark.parametrize("model", [linear, second_order, semidefinite, exponential])
def test_first_order_route_agrees_too(model):
    problem = cp.Problem(*model(np.random.default_rng(0)))
    value, truth = problem.solve(solver=cp.CLARABEL), solution(problem)
    assert problem.solve(solver=TFOCS(method="PDHG")) == pytest.approx(value, rel=3e-6)
    assert problem.solver_stats.extra_stats.method == "PDHG"
    assert norm(solution(problem) - truth) < 1e-3 * norm(truth)


@pytest.mark.parametrize("rank", [3, 25])
@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_a_quadratic_form_do_not_matter(seed, rank):
    rng = np.random.default_rng(seed)
    F, gains, x = gaussian(rng, (rank, 6)), rng.random(6), cp.Variable(6)

    def portfolio(units):
        risk = cp.quad_form(x, (F * units).T @ (F * units), assume_PSD=True)
        return cp.Problem(cp.Minimize(risk - gains * units @ x), [x >= 0, units @ x == 1])

    truth = portfolio(np.ones(6)).solve(solver=cp.CLARABEL)
    assert portfolio(np.logspace(-5, 5, 6)).solve(solver=TFOCS()) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_least_squares_far_from_unit_size(scale):
    rng = np.random.default_rng(0)
    A, y, x = gaussian(rng, (30, 8)), scale * gaussian(rng, 30), cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y)), [x >= 0])
    truth = scipy.optimize.nnls(A, y / scale)[1] * scale
    assert problem.solve(solver=TFOCS()) == pytest.approx(truth**2, rel=3e-6, abs=0)


def test_a_large_sparse_singular_form():
    D = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(1499, 1500))
    x = cp.Variable(1500)
    energy = cp.quad_form(x, (D.T @ D).tocsc(), assume_PSD=True)
    problem = cp.Problem(cp.Minimize(energy), [x[0] == 0, x[-1] >= 1])
    assert problem.solve(solver=TFOCS()) == pytest.approx(1 / 1499, rel=3e-6)


def test_rounding_in_a_form_is_allowed_but_a_negative_curvature_is_not():
    x, noisy = cp.Variable(2), np.array([[1e-40, 1e-17], [1e-17, 1]])
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, noisy)), [x >= 1, x <= 2])
    assert problem.solve(solver=TFOCS()) == pytest.approx(1, rel=3e-6)
    for P in (np.array([[1.0, 2], [2, 1]]), np.diag([1.0, -1])):
        problem = cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True)), [x >= 1])
        with pytest.raises(ValueError, match="not semidefinite"):
            problem.solve(solver=TFOCS())


@pytest.mark.filterwarnings("error")
def test_quadratic_programs_without_a_solution():
    x = cp.Variable(2)
    cost = cp.Minimize(cp.sum_squares(x[0] - 3) - x[1])
    problem = cp.Problem(cost, [x >= 1, cap := cp.sum(x) <= 1])
    assert (problem.solve(solver=TFOCS()), problem.status) == (np.inf, "infeasible")
    assert cap.dual_value > 0
    problem = cp.Problem(cost, [x >= 1])
    assert (problem.solve(solver=TFOCS()), problem.status) == (-np.inf, "unbounded")


@pytest.mark.parametrize("seed", range(3))
def test_a_circulation_that_is_best_left_idle(seed):
    rng = np.random.default_rng(seed)
    ends = np.eye(12)[:, rng.integers(12, size=(2, 40))]
    x = cp.Variable(40)
    constraints = [(ends[:, 0] - ends[:, 1]) @ x == 0, x >= 0, x <= 10]
    problem = cp.Problem(cp.Minimize((1 + rng.random(40)) @ x), constraints)
    assert problem.solve(solver=TFOCS(), max_iter=100) == pytest.approx(0, abs=1e-9)


def test_the_gap_is_relative_to_the_objective_with_its_constant():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x) - 2999), [x >= 1000])
    problem.solve(solver=TFOCS())
    assert problem.value == pytest.approx(1, rel=2e-6)


def test_an_infinite_bound_is_no_bound():
    x = cp.Variable(2)
    cap = x <= np.array([np.inf, 1])
    problem = cp.Problem(cp.Minimize(x[0] - x[1]), [cap, x >= 0])
    assert problem.solve(solver=TFOCS()) == pytest.approx(-1, rel=2e-6)
    assert cap.dual_value == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_infeasible_with_its_proof_and_unbounded():
    x, X = cp.Variable(2), cp.Variable((2, 2), symmetric=True)
    A, b = np.array([[1, 1], [-1, 0], [0, -2]]), np.array([-1, 0, 0])
    problem = cp.Problem(cp.Minimize(x[0]), [rows := A @ x <= b])
    assert (problem.solve(solver=TFOCS()), problem.status, x.value) == (np.inf, "infeasible", None)
    y = rows.dual_value
    assert y.min() >= 0 > y @ b
    assert norm(y @ A) < 1e-8 * -(y @ b)
    problem = cp.Problem(cp.Minimize(0), [cone := X >> 0, cp.trace(X) == -1])
    problem.solve(solver=TFOCS())
    assert problem.status == "infeasible"
    assert eigvalsh(cone.dual_value)[0] > 0
    for constraints in ([], [cp.norm(x) <= 2 * x[0]]):
        problem = cp.Problem(cp.Maximize(x[0]), constraints)
        assert (problem.solve(solver=TFOCS()), problem.status) == (np.inf, "unbounded")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_options_and_limits(capsys):
    problem = cp.Problem(*linear(np.random.default_rng(0)))
    with pytest.warns(pt.ConvergenceWarning, match="max_iter=2"):
        problem.solve(solver=TFOCS(max_iter=9), max_iter=2)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)
    assert problem.variables()[0].value is not None
    assert not capsys.readouterr().out
    problem.solve(solver=TFOCS(tol=1e-9), verbose=True, use_quad_obj=False)
    assert problem.solver_stats.extra_stats.gap <= 1e-9
    assert problem.solver_stats.solver_name == "TFOCS"
    assert "Result: solved" in capsys.readouterr().out
    with pytest.raises(TypeError, match="Did you mean max_iter"):
        problem.solve(solver=TFOCS(), max_iters=5)


def test_warm_starts():
    rng = np.random.default_rng(0)
    x, y = cp.Variable(20), cp.Parameter(10, value=gaussian(rng, 10))
    problem = cp.Problem(cp.Minimize(cp.norm(gaussian(rng, (10, 20)) @ x - y) + cp.norm1(x)))

    def iterations(method, warm_start):
        problem.solve(solver=TFOCS(method=method), warm_start=warm_start)  # a new solver each time
        return problem.solver_stats.num_iters

    assert iterations("auto", False) > iterations("auto", True) == 0
    cold = iterations("PDHG", False)
    y.value = y.value + 1e-4
    assert 0 < iterations("PDHG", True) < 0.75 * cold
    y.value = gaussian(rng, 10)
    assert problem.solve(solver=TFOCS()) == pytest.approx(problem.solve(cp.CLARABEL), rel=3e-6)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning", "ignore:Solution may be")
def test_an_unfinished_solve_is_carried_on_only_with_the_same_data():
    rng = np.random.default_rng(0)
    x, y = cp.Variable(20), cp.Parameter(10, value=gaussian(rng, 10))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(gaussian(rng, (10, 20)) @ x - y)), [x >= 0])

    def briefly(warm_start):
        problem.solve(solver=TFOCS(method="PDHG", max_iter=5), warm_start=warm_start)
        assert problem.status == "user_limit"
        return x.value.copy()

    assert norm(briefly(False) - briefly(True)) > 0
    y.value = gaussian(rng, 10)
    assert norm(briefly(True) - briefly(False)) == 0


def test_integers_are_refused():
    x = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(x), [x >= 0.5]).solve(solver=TFOCS())


def test_a_missing_cvxpy_names_the_extra():
    script = "import sys; sys.modules['cvxpy'] = None; import pytfocs.cvxpy"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install "pytfocs[cvxpy]"' in done.stderr


@pytest.mark.parametrize("decades", [6, 8])
def test_small_totals_are_not_met_by_negative_flows(decades):
    rng, flows = np.random.default_rng(2), cp.Variable((30, 40))
    costs, totals = rng.uniform(1, 10, (30, 40)), 10 ** rng.uniform(0, decades, 70)
    supply, demand = totals[:30], totals[30:] * totals[:30].sum() / totals[30:].sum()
    margins = [flows >= 0, flows.sum(axis=1) == supply, flows.sum(axis=0) == demand]
    cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, flows))), margins).solve(solver=TFOCS())
    shipped = np.maximum(flows.value, 0)
    assert np.r_[shipped.sum(axis=1), shipped.sum(axis=0)] == pytest.approx(
        np.r_[supply, demand], 2e-3
    )


@pytest.mark.parametrize("repeated", [0, 2])
def test_a_density_with_vanishing_tails_has_an_entropy(repeated):
    """The moments are those of a density of the form that maximises entropy."""
    t, x = np.linspace(-1, 1, 1500), cp.Variable(1500)
    A, density = np.polynomial.chebyshev.chebvander(t, 19).T, np.exp(-60 * t**2)
    density /= density.sum()
    A = np.r_[A, np.random.default_rng(0).random((repeated, 20)) @ A]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [A @ x == A @ density])
    value = problem.solve(solver=TFOCS(), max_iter=200)
    assert problem.status == "optimal"
    assert value == pytest.approx(-density @ np.log(density), rel=1e-4)


def beside_clarabel(problem, **options):
    best = problem.solve(cp.CLARABEL)
    assert problem.solve(solver=TFOCS(), **options) == pytest.approx(best, rel=1e-5)
    return problem.status


@pytest.mark.parametrize("loss", [cp.norm1, lambda r: cp.sum(cp.huber(r))], ids=["l1", "huber"])
@pytest.mark.parametrize("seed", range(2))
def test_a_fit_under_many_constraints_on_its_few_coefficients(loss, seed):
    rng, w = np.random.default_rng(seed), cp.Variable(7)
    t, grid = np.linspace(0, 1, 300), np.linspace(0, 1, 1200)
    misfit = np.vander(t, 7) @ w - np.tanh(8 * t - 4) - 0.1 * gaussian(rng, 300)
    problem = cp.Problem(cp.Minimize(loss(misfit)), [cp.diff(np.vander(grid, 7) @ w) >= 0])
    assert beside_clarabel(problem, max_iter=300) == "optimal"


def test_quantile_curves_that_may_not_cross():
    rng, W = np.random.default_rng(0), cp.Variable((7, 3))
    A = np.c_[np.ones(400), gaussian(rng, (400, 6))]
    R = (A @ gaussian(rng, 7) + gaussian(rng, 400))[:, None] - A @ W
    pinball = cp.sum(cp.abs(R)) / 2 + cp.sum(R @ np.array([-0.4, 0, 0.4]))
    problem = cp.Problem(cp.Minimize(pinball), [cp.diff(A @ W, axis=1) >= 0])
    assert beside_clarabel(problem, max_iter=300) == "optimal"


@pytest.mark.parametrize("brightness", [1e2, 1e4, 1e6])
def test_a_dim_column_is_fitted_as_well_as_a_bright_one(brightness):
    rng, X = np.random.default_rng(0), cp.Variable((20, 3))
    A, Y = gaussian(rng, (30, 20)), gaussian(rng, (30, 3)) * [1, 1, brightness]
    cp.Problem(cp.Minimize(cp.sum_squares(A @ X - Y)), [X >= 0]).solve(solver=TFOCS())
    for x, y in zip(X.value.T, Y.T, strict=True):
        truth = scipy.optimize.nnls(A, y)[0]
        assert norm(x - truth) < 5e-3 * norm(truth)


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.parametrize("exponential", [False, True])
def test_a_cost_that_falls_where_no_row_feels_it_is_unbounded(seed, exponential):
    rng, x, t = np.random.default_rng(seed), cp.Variable(20), cp.Variable(3)
    A, y, c = rng.standard_normal((12, 20)), rng.standard_normal(12), rng.standard_normal(20)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) + cp.sum(t)), [x >= 0, t[0] == 1])
    if exponential:
        problem = cp.Problem(cp.Minimize(cp.log_sum_exp(A @ x) + c @ x))
    problem.solve(solver=TFOCS(), max_iter=600 if exponential else 300)
    assert problem.status == "unbounded"


def mixture(rng, unit):
    y, w = gaussian(rng, 400) + 3 * (rng.random(400) < 0.3), cp.Variable(80, nonneg=True)
    densities = unit * np.exp(-((y[:, None] - np.linspace(-3, 6, 80)) ** 2) / 2)
    likelihood = cp.sum(cp.log(densities @ w)) - 400 * np.log(unit)
    return cp.Problem(cp.Maximize(likelihood), [cp.sum(w) == 1])


def reciprocals(rng, unit):
    x = cp.Variable(60)
    limits = rng.random((150, 60)) ** 4 @ x <= unit
    return cp.Problem(cp.Minimize(unit * cp.sum(cp.inv_pos(x))), [limits])


@pytest.mark.parametrize(("model", "unit"), [(mixture, 1e-5), (reciprocals, 1e-4)])
def test_cones_that_hold_a_constant_beside_data_in_other_units(model, unit):
    best = model(np.random.default_rng(0), 1.0).solve(cp.CLARABEL)
    problem = model(np.random.default_rng(0), unit)
    assert problem.solve(solver=TFOCS(), max_iter=250) == pytest.approx(best, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning", "ignore:Solution may be")
def test_a_checkpoint_goes_on_through_a_path_with_evened_cones(tmp_path):
    problem = mixture(np.random.default_rng(0), 1e-5)
    problem.solve(solver=TFOCS(), max_iter=250)
    for _ in range(problem.solver_stats.num_iters // 8 + 1):
        problem.solve(solver=TFOCS(), warm_start=False, max_iter=8, checkpoint=tmp_path / "c.npz")
    assert problem.status == "optimal"


def test_a_large_program_with_a_faint_proof_is_infeasible():
    steps, units = 200, np.repeat([1e-3, 1e-1], 4)
    springs = np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)
    rates = np.zeros((10, 10))
    rates[:4, 4:8], rates[4:8, :4], rates[[4, 6], [8, 9]] = np.eye(4), springs, 1
    step = units[:, None] * scipy.linalg.expm(0.2 * rates)[:8]
    X, thrust = cp.Variable((8, steps + 1)), cp.Variable((2, steps))
    motion = X[:, 1:] == step[:, :8] / units @ X[:, :-1] + step[:, 8:] / 1e4 @ thrust
    ends = [X[:, 0] == units * gaussian(np.random.default_rng(0), 8), X[:, steps] == 0]
    bounds = [thrust <= 100, thrust >= -100]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(thrust))), [motion, *ends, *bounds])
    problem.solve(cp.CLARABEL)
    assert problem.status == "infeasible"
    problem.solve(solver=TFOCS(), max_iter=1300)
    assert problem.status == "infeasible"
