"""Costs that are known only by a value and a prox or a gradient, against independent optima."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.functions.calculus import Dilated
from pytfocs.solver.least import least_values
from pytfocs.solver.subgradients import fenchel_pair
from pytfocs.spaces import Blocks


def shrink(u, step):
    return np.sign(u) * np.maximum(abs(u) - step, 0)


ABSOLUTE = fn.custom(lambda u: abs(u).sum(), shrink)
SQUARE = fn.custom(lambda u: u @ u / 2, lambda u, step: u / (1 + step))
HINGE = fn.custom(lambda u: np.maximum(u, 0).sum(), lambda u, step: u - np.clip(u, 0, step))


def wide(seed, unit=1.0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((12, 30))
    return A, unit * (A[:, :3].sum(axis=1) + 0.05 * rng.standard_normal(12)), pt.Variable(30)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(2))
def test_a_loss_whose_residuals_all_rest_on_its_kink(seed, unit):
    A, y, x = wide(seed, unit)
    result = pt.minimize(pt.atom(ABSOLUTE, A @ x - y) + pt.norm1(x))
    split = np.c_[A, -A, np.eye(12), -np.eye(12)]
    assert result.converged
    assert result.objective / unit == pytest.approx(
        linprog(np.ones(84), A_eq=split, b_eq=y / unit).fun, rel=1e-5
    )


@pytest.mark.parametrize("loss", [ABSOLUTE, SQUARE], ids=["absolute", "square"])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_an_exact_fit_has_no_slope_to_be_judged_by(loss, unit):
    A, y, x = wide(0, unit)
    result = pt.minimize(pt.atom(loss, A @ x - y))
    assert result.converged
    assert_allclose(A @ result.x / unit, y / unit, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_an_idle_term_beside_a_working_one(seed):
    A, y, x = wide(seed)
    result = pt.minimize(pt.norm2(x) + pt.atom(HINGE, 0.3 * x - 10), [A @ x == y])
    assert result.converged
    assert_allclose(result.x, np.linalg.pinv(A) @ y, atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_square_with_a_linear_cost(seed):
    c, x = np.random.default_rng(seed).standard_normal(5), pt.Variable(5)
    result = pt.minimize(pt.atom(SQUARE, 3 * x) + c @ x)
    assert result.converged
    assert_allclose(result.x, -c / 9, atol=1e-3)


def least_of(function):
    return least_values(pt.Problem(fn.Zero(), [pt.Term(function, np.eye(3))]), seek=True).terms[0]


@pytest.mark.parametrize(("far", "weight"), [(1.0, 1.0), (1e10, 1e-8), (1e-10, 1e8)])
def test_the_least_value_is_not_that_of_a_point_which_rounding_holds_still(far, weight):
    y = far * np.array([1.0, -2.0, 3.0])
    loss = fn.custom(
        lambda u: 7 + weight * abs(u - y).sum(), lambda u, step: y + shrink(u - y, weight * step)
    )
    assert least_of(loss) == pytest.approx(7)


@pytest.mark.parametrize("function", [fn.Max(), fn.LogBarrier(), fn.L1().plus_linear(1.001)])
def test_a_function_that_falls_for_ever_has_none(function):
    assert least_of(fn.custom(function, function.prox)) == -np.inf


def test_nor_has_one_whose_prox_cannot_take_huge_steps():
    def prox(u, step):
        return np.linalg.solve(np.eye(3) + step * np.ones((3, 3)), u + step)

    assert least_of(fn.custom(lambda u: (u.sum() - 1) ** 2 / 2, prox)) in (
        -np.inf,
        pytest.approx(0),
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slope_of_zero_is_no_subgradient_where_x_has_outrun_every_usual_step(sign):
    line = fn.custom(lambda u: u.sum(), lambda u, step: u - step)
    subgradient = fenchel_pair(line, np.full(3, sign * 1e83), np.zeros(3), 0.0)[1]
    assert_allclose(subgradient, 1, rtol=0.01)


RNG = np.random.default_rng(0)
SMOOTH = {
    "huber": fn.Huber(0.01),
    "poisson": fn.Poisson(RNG.poisson(1, 50).astype(float)),
    "barrier": fn.LogBarrier(),
    "barrier on the left": Dilated(fn.LogBarrier(), -1.0),
    "entropy": fn.Entropy(),
    "log-sum-exp": fn.LogSumExp(),
}


@pytest.mark.parametrize("step", [0.1, 10, 1e4])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_prox_from_gradients_matches_the_formula(name, named, step):
    f, calls = SMOOTH[name], []
    x = np.random.default_rng(1).standard_normal(50) * (step / 100 if name == "huber" else 3)
    domain = f.domain() if named else fn.Zero()
    own = fn.custom(lambda u: calls.append(1) or f(u), gradient=f.gradient, domain=domain)
    exact = f.prox(x, step)
    assert_allclose(own.prox(x, step), exact, atol=1e-11 * (abs(x).max() + abs(exact).max()))
    assert len(calls) < 400


@pytest.mark.parametrize("named", [False, True])
def test_so_does_that_of_a_log_determinant(named):
    f, x = fn.NegLogDet(), np.random.default_rng(0).standard_normal((6, 6))
    own = fn.custom(f, gradient=f.gradient, domain=f.domain() if named else fn.Zero())
    assert_allclose(own.prox(x + x.T, 5.0), f.prox(x + x.T, 5.0), atol=1e-9)


def test_a_domain_that_cannot_be_found_is_asked_for():
    def value(u):
        return -np.log(u - [5, -9]).sum() - np.log([6, -8] - u).sum()

    with pytest.raises(ValueError, match="Give it a prox, or a domain"):
        fn.custom(value, gradient=lambda u: u).prox(np.zeros(2))


@pytest.mark.parametrize("background", [1.0, 0.0])
def test_a_likelihood_by_its_gradient_beside_total_variation(background):
    """With no background and no bound on x, the means of empty bins rest on the domain's edge."""
    K = scipy.linalg.toeplitz(0.3 ** np.arange(24))
    counts = np.random.default_rng(0).poisson(K @ np.repeat([0, 30, 0, 8], 6) + background)
    seen, x, v = counts > 0, pt.Variable(24), cp.Variable(24)
    loss = fn.custom(
        lambda u: u.sum() - counts[seen] @ np.log(u[seen]),
        gradient=lambda u: 1 - counts / np.where(seen, u, 1),
        domain=fn.Zero() if background else fn.Orthant(),
    )
    cost = pt.atom(loss, K @ x + background) + 0.2 * pt.tv(x)
    result = pt.minimize(cost, [x >= 0] if background else [])
    means = K @ v + background
    exact = cp.sum(means) - counts[seen] @ cp.log(means[seen]) + 0.2 * cp.tv(v)
    optimum = cp.Problem(cp.Minimize(exact), [v >= 0 if background else means >= 0])
    assert result.converged
    assert result.objective == pytest.approx(optimum.solve("CLARABEL"), rel=1e-5)


def test_an_endless_fall_is_named_as_the_likely_cause():
    x = pt.Variable(3)
    with pytest.warns(pt.ConvergenceWarning, match=r"may be unbounded.*from custom\(\)"):
        assert pt.minimize(pt.atom(ABSOLUTE, x) + 2 * x.sum()).status == "limit"


def textbook_poisson(counts):
    """Its prox cancels to exactly 0 at huge steps, where the guard keeps the value finite."""
    return fn.custom(
        lambda u: (u - counts * np.log(u + 1e-300)).sum() if u.min() >= 0 else np.inf,
        lambda u, step: (u - step + np.sqrt((u - step) ** 2 + 4 * step * counts)) / 2,
    )


def test_a_prox_that_cancels_at_huge_steps_gives_no_false_least_value():
    counts = np.array([0.5, 1.0, 2.0])
    least = (counts - counts * np.log(counts)).sum()
    assert least_of(textbook_poisson(counts)) in (-np.inf, pytest.approx(least))


@pytest.mark.parametrize("seed", range(12))
def test_nor_a_false_solution(seed):
    rng, x, v = np.random.default_rng(seed), pt.Variable(10), cp.Variable(10)
    counts = rng.uniform(0.5, 2, 10)
    U, _, Vh = np.linalg.svd(rng.standard_normal((5, 10)), full_matrices=False)
    A = U * np.logspace(0, -3, 5) @ Vh
    b = A @ (counts**2 * rng.uniform(0.3, 1.7, 10))
    result = pt.minimize(pt.atom(textbook_poisson(counts), x), [pt.norm2(A @ x - b) <= 0.003])
    exact = cp.Problem(cp.Minimize(cp.sum(v) - counts @ cp.log(v)), [cp.norm(A @ v - b) <= 0.003])
    assert result.converged
    assert result.objective == pytest.approx(exact.solve("CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("domain", [fn.Zero(), fn.PSD()], ids=["unnamed", "named"])
def test_a_gradient_that_raises_on_a_pole(domain):
    def value(X):
        eigenvalues = np.linalg.eigvalsh((X + X.T) / 2)
        return -np.log(eigenvalues).sum() if eigenvalues[0] > 0 else np.inf

    barrier = fn.custom(value, gradient=lambda X: -np.linalg.inv((X + X.T) / 2), domain=domain)
    S, X = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]]), pt.Variable((3, 3), hermitian=True)
    result = pt.minimize(pt.atom(barrier, X) + pt.inner(S, X) + 0.1 * pt.norm1(X))
    V = cp.Variable((3, 3), symmetric=True)
    exact = cp.Minimize(-cp.log_det(V) + cp.trace(S @ V) + 0.1 * cp.sum(cp.abs(V)))
    assert result.converged
    assert result.objective == pytest.approx(cp.Problem(exact).solve("CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("miss", [0, 1e-7])
def test_an_exact_fit_to_data_that_the_function_holds(seed, miss):
    """The last row repeats the first, so a miss between their data is the optimum."""
    rng, x = np.random.default_rng(seed), pt.Variable(10)
    A, C = rng.standard_normal((4, 10))[[0, 1, 2, 3, 0]], rng.standard_normal((2, 10))
    y = A @ (planted := rng.random(10)) + np.r_[np.zeros(4), miss]
    loss = fn.custom(lambda u: abs(u - y).sum(), lambda u, step: y + shrink(u - y, step))
    result = pt.minimize(pt.atom(loss, A @ x), [C @ x == C @ planted], tol=1e-4)
    assert result.converged
    assert result.objective == pytest.approx(miss, rel=1e-3, abs=1e-13)


def test_a_smooth_function_of_stacked_blocks_has_a_prox():
    class Coupling(fn.Function):
        smooth = True

        def value(self, x):
            return float(np.sum((x[0] - x[1]) ** 2)) / 2

        def gradient(self, x):
            return Blocks((x[0] - x[1], x[1] - x[0]))

    u, v = Coupling().prox(Blocks((np.array([1.0, 2.0]), np.array([3.0, 0.0]))), 0.5)
    assert u == pytest.approx([1.5, 1.5]) and v == pytest.approx([2.5, 0.5])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("held_by", ["its domain", "a constraint"])
def test_a_likelihood_by_its_gradient_with_empty_bins_at_zero(held_by, seed):
    rng = np.random.default_rng(seed)
    A = rng.random((60, 20)) * (rng.random((60, 20)) < 0.2) + 1e-3 * (held_by == "its domain")
    y = rng.poisson(A @ (rng.random(20) * (rng.random(20) < 0.5) * 3))
    seen = y > 0
    likelihood = fn.custom(
        lambda u: u.sum() - y[seen] @ np.log(u[seen]) if (u >= 0).all() else np.inf,
        gradient=lambda u: 1 - np.divide(y, u, out=np.zeros(60), where=seen),
        **({"domain": fn.Box(lower=0)} if held_by == "its domain" else {}),
    )
    x, v, bounded = pt.Variable(20), cp.Variable(20), held_by == "a constraint"
    cost = pt.atom(likelihood, A @ x) + 0.1 * pt.norm1(x)
    result = pt.minimize(cost, [x >= 0] * bounded, max_iter=1500)
    same = cp.sum(A @ v) - y[seen] @ cp.log(A[seen] @ v) + 0.1 * cp.norm1(v)
    truth = cp.Problem(cp.Minimize(same), [(v if bounded else A @ v) >= 0]).solve("CLARABEL")
    assert result.converged and result.objective == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_a_barrier_that_falls_for_ever_is_not_solved_far_out(seed):
    def prox(v, step):
        root = np.sqrt(v * v + 4 * step)
        return np.where(v >= 0, (v + root) / 2, 2 * step / (root - v))

    barrier = fn.custom(lambda u: -np.log(u).sum(), prox, gradient=lambda u: -1 / u)
    A = np.random.default_rng(seed).random((60, 30)) + 0.1
    assert pt.minimize(pt.atom(barrier, A @ pt.Variable(30) + 1), max_iter=1200).status == "limit"
    _, slope, _ = fenchel_pair(barrier, np.full(3, 1e165), np.zeros(3), 1.0)
    assert (slope < 0).all()


def test_a_gradient_beside_a_prox_does_not_stop_a_solve_on_an_unnamed_edge():
    def prox(v, step):
        return (2 * v.clip(0) / (step + np.sqrt(step**2 + 4 * v.clip(0)))) ** 2

    power = fn.custom(lambda u: 2 / 3 * (u**1.5).sum(), prox, gradient=np.sqrt)
    B, c = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0], np.array([-1.0, 1, 2])
    x = pt.Variable(3)
    result = pt.minimize(pt.atom(power, B @ x) + pt.sum_squares(B @ x - c))
    assert result.converged
    assert_allclose(B @ result.x, prox(c, 0.5), atol=1e-4)
