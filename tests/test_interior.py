"""The interior-point route: its pieces against their definitions, and planted optima."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import eigvalsh, norm
from problems import Counted, clarabel, distance, gaussian
from scipy.optimize import linprog

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs import operators as op
from pytfocs.modeling.lowering import Model
from pytfocs.solver.conic import constraints_alone
from pytfocs.solver.interior import (
    cones,
    elimination,
    entries,
    exponential,
    method,
    shifted,
    systems,
)
from pytfocs.solver.interior.gram import Gram
from pytfocs.solver.interior.triangle import Triangle

FEW = 40  # iterations


def check(result, objective, tol=1e-6):
    assert (result.status, result.method) == ("solved", "interior point")
    assert result.objective == pytest.approx(objective, rel=3 * tol)


class NeverBanded(systems.Whole):
    def __init__(self, program):
        super().__init__(program)
        self._factors = shifted.Shifted(self._pattern(), self._signs)


def use_only(system, monkeypatch):
    monkeypatch.setattr(method, "cheapest", lambda program, limit: system(program))


@pytest.fixture(params=[systems.ByColumns, systems.ByRows, systems.Whole, NeverBanded])
def each_system(request, monkeypatch):
    use_only(request.param, monkeypatch)


def planted_lp(seed, m=20, n=50, spread=0, degenerate=False, dependent=False, density=1.0):
    """A standard form built around complementary x and s, with its optimal value."""
    rng = np.random.default_rng(seed)
    A = gaussian(rng, (m, n)) * (rng.random((m, n)) < density)
    x = rng.random(n) * (np.arange(n) < (m // 2 if degenerate else m))
    s = rng.random(n) * (np.arange(n) >= (3 * m // 2 if degenerate else m))
    if dependent:
        A = np.r_[A, gaussian(rng, (m // 2, m)) @ A]
    c = A.T @ gaussian(rng, len(A)) + s
    rows, columns = (10 ** rng.uniform(-spread, spread, size) for size in A.shape)
    stored = scipy.sparse.csr_array if density < 1 else np.asarray
    lp = {"c": c * columns, "A_eq": stored(rows[:, None] * A * columns), "b_eq": rows * (A @ x)}
    return lp, c @ x


def planted_sdp(seed, dtype=float, n=7, m=12, rank=2, spread=0):
    rng = np.random.default_rng(seed)
    Q, G = np.linalg.qr(gaussian(rng, (n, n), dtype)).Q, gaussian(rng, (m, n, n), dtype)
    X, S = (V @ V.conj().T for V in (Q[:, :rank], Q[:, rank:]))
    A = G + G.conj().mT
    C, b = S + np.tensordot(gaussian(rng, m), A, 1), np.einsum("ijk,kj->i", A, X).real
    d = 10 ** rng.uniform(-spread, spread, n)
    return C * np.outer(d, d), A * np.outer(d, d), b, np.trace(C @ X).real


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"spread": 4},
        {"degenerate": True},
        {"dependent": True},
        {"spread": 3, "degenerate": True, "dependent": True, "density": 0.2},
    ],
    ids=str,
)
def test_lp(each_system, kind, seed):
    lp, value = planted_lp(seed, **kind)
    check(pt.linear_program(**lp, max_iter=FEW), value)


@pytest.mark.parametrize("spread", [0, 2])
@pytest.mark.parametrize("dtype", [float, complex])
def test_sdp_and_its_dual_lmi(each_system, dtype, spread):
    C, A, b, value = planted_sdp(0, dtype, spread=spread)
    result = pt.semidefinite_program(C, A, b, max_iter=FEW)
    check(result, value)
    assert eigvalsh(result.x)[0] >= -1e-12 * norm(result.x)
    check(pt.lmi(-b, C, -A, max_iter=FEW), -value)


def test_every_cone_at_once(each_system):
    """A complementary pair in each cone, as the two parts of Moreau's decomposition."""
    rng, n = np.random.default_rng(0), 12
    x, best = pt.Variable(n), gaussian(rng, n)
    c, constraints = np.zeros(n), []
    for cone, shape in [
        (fn.Origin(), (2,)),
        (fn.Orthant(), (9,)),
        (fn.SecondOrderCone(), (5, 3)),
        (fn.SecondOrderCone(), (8,)),
        (fn.ExponentialCone(), (6, 3)),
        (fn.PSD(), (3, 2, 2)),
        (fn.PSD(hermitian=False), (6, 6)),
    ]:
        v, A = gaussian(rng, shape), gaussian(rng, (*shape, n))
        if isinstance(cone, fn.PSD) and cone.hermitian:
            A = A + A.swapaxes(1, 2)
        A, s = A.reshape(-1, n), cone.project(v)
        c += (s - v).ravel() @ A
        constraints.append(pt.within((A @ x - A @ best).reshape(shape) + s, cone))
    result = pt.minimize(pt.inner(c, x), constraints, max_iter=FEW, tol=1e-8)
    check(result, c @ best, 1e-8)
    assert distance(result.x, best) < 1e-4


def test_closed_forms_typed_by_hand(each_system):
    rng = np.random.default_rng(0)
    c, A = gaussian(rng, 5, complex), gaussian(rng, (5, 5), complex)
    z, x, t = pt.Variable(5, complex=True), pt.Variable(5), pt.Variable()
    ellipsoid = pt.minimize(pt.inner(c, z), [pt.norm2(A @ z) <= 2], max_iter=FEW)
    check(ellipsoid, -2 * norm(np.linalg.solve(A.conj().T, c)))
    c, A = c.real, A.real
    cube = pt.minimize(pt.inner(c, x), [pt.norm_inf(A @ x) <= 2], max_iter=FEW)
    check(cube, -2 * norm(np.linalg.solve(A.T, c), 1))
    cone = pt.within(pt.concatenate([t, x]), fn.SecondOrderCone())
    check(pt.minimize(t, [cone, pt.inner(c, x) == 1, t >= 0], max_iter=FEW), 1 / norm(c))
    X, C = pt.Variable((5, 5), hermitian=True), A + A.T
    above = pt.minimize(pt.trace(X), [pt.psd(2 * X - 2 * C), pt.psd(X)], max_iter=FEW)
    check(above, eigvalsh(C).clip(0).sum())
    simplex = pt.minimize(pt.inner(C, X), [X >= 0, X.sum() == 1], max_iter=FEW)
    check(simplex, C.min())


def test_a_matrix_in_the_semidefinite_cone_must_be_symmetric():
    x = pt.Variable(2)
    M = pt.concatenate([1, x[0], x[1], 1]).reshape(2, 2)
    check(pt.minimize(x[0] - 3 * x[1], [pt.psd(M)], max_iter=FEW), -2)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("name", ["c", "b_eq"])
def test_units_do_not_change_the_path(name, factor):
    lp, value = planted_lp(0)
    result = pt.linear_program(**lp | {name: factor * lp[name]}, max_iter=FEW)
    check(result, factor * value)
    assert result.iterations == pt.linear_program(**lp).iterations


@pytest.mark.parametrize("bound", [1e6, 1e20])
def test_a_huge_bound_stands_for_none(bound):
    lp, value = planted_lp(0)
    check(pt.linear_program(**lp, bounds=(0, bound), max_iter=FEW), value)


def test_lp_has_exact_zeros_and_takes_single_precision():
    lp, value = planted_lp(0)
    assert np.count_nonzero(pt.linear_program(**lp).x) == 20
    result = pt.linear_program(**{name: part.astype(np.float32) for name, part in lp.items()})
    check(result, value, 1e-4)
    assert result.x.dtype == np.float32


def test_a_large_sparse_lp_is_factorised_as_sparse():
    rng, n = np.random.default_rng(0), 8000
    A = scipy.sparse.diags_array([rng.random(n - k) + 0.1 for k in range(3)], offsets=range(3))
    lp = {"c": -rng.random(n), "A_ub": A, "b_ub": 1 + rng.random(n)}
    check(pt.linear_program(**lp, tol=1e-8, max_iter=400), linprog(**lp).fun, 1e-8)


@pytest.mark.parametrize("m", [26, 28, 40], ids=["few_left", "none_left", "dependent"])
def test_eliminating_the_equalities(m, monkeypatch):
    monkeypatch.setattr(elimination, "forecast", lambda program: (-1.0, 0.0))
    reduced, eliminate = [], elimination.eliminate
    monkeypatch.setattr(
        elimination, "eliminate", lambda *a: reduced.append(eliminate(*a)) or reduced[0]
    )
    C, A, b, value = planted_sdp(1, m=m, rank=6)
    check(pt.semidefinite_program(C, A, b, max_iter=FEW), value)
    assert len(reduced[0][0].c) == max(28 - m, 1)


def test_repeated_equations_are_still_eliminated(monkeypatch):
    """A Hermitian Toeplitz matrix states each of its equations twice."""
    reduced, eliminate = [], elimination.eliminate
    monkeypatch.setattr(
        elimination, "eliminate", lambda *a: reduced.append(eliminate(*a)) or reduced[0]
    )
    n, Z = 28, pt.Variable((29, 29), hermitian=True, complex=True)
    limits = [pt.psd(Z), Z[: n - 1, : n - 1] == Z[1:n, 1:n]]
    misfit = Z[:n, n] - 3 * np.exp(1j * np.r_[:n])
    cost = (pt.trace(Z[:n, :n]) / n + Z[n, n].real) / 2 + pt.sum_squares(misfit)
    # The atomic norm of one sinusoid is its amplitude, which the fit shrinks by 1/(2n).
    check(pt.minimize(cost, limits, max_iter=FEW), 3 - 1 / (4 * n))
    assert len(reduced[0][0].c) == 4 * n


@pytest.mark.parametrize("seed", range(8))
def test_a_dependent_row_is_dropped_whichever_way_its_pivot_rounds(seed):
    rng = np.random.default_rng(seed)
    A = gaussian(rng, (20, 24))
    A = np.vstack([A, gaussian(rng, 20) @ A])
    A /= norm(A, axis=1, keepdims=True)
    for rows in (A[:20], A):
        kept, lower = elimination._independent_rows(scipy.sparse.csr_array(rows))
        assert len(kept) == 20
        assert distance(np.tril(lower) @ np.tril(lower).T, A[kept] @ A[kept].T) < 1e-13


def test_pdhg_takes_over_after_a_breakdown(monkeypatch):
    steps = iter(range(2))

    class Failing(systems.ByRows):
        def factor(self):
            if next(steps, None) is None:
                raise np.linalg.LinAlgError
            super().factor()

    use_only(Failing, monkeypatch)
    lp, value = planted_lp(0, m=5, n=12)
    result = pt.linear_program(**lp)
    assert (result.status, result.method) == ("solved", "PDHG")
    assert result.objective == pytest.approx(value, rel=3e-6)


def test_other_problems_keep_their_methods():
    lp, _ = planted_lp(0, m=5, n=12)
    assert pt.linear_program(**lp, method="PDHG").method == "PDHG"
    assert pt.linear_program(**lp | {"A_eq": Counted(lp["A_eq"]).operator}).method == "PDHG"
    assert pt.basis_pursuit(lp["A_eq"], lp["b_eq"]).method != "interior point"


def test_a_stop_keeps_the_best_point_and_a_start_resumes():
    lp, _ = planted_lp(0)

    def press_ctrl_c(state):
        if state.iteration == 5:
            raise KeyboardInterrupt

    with pytest.warns(pt.ConvergenceWarning):
        stopped = pt.linear_program(**lp, callback=press_ctrl_c)
    assert stopped.status == "interrupted"
    assert stopped.infeasibility < stopped.history[0].infeasibility / 10
    with pytest.warns(pt.ConvergenceWarning, match="time_limit"):
        assert pt.linear_program(**lp, time_limit=1e-9).iterations == 1
    assert pt.linear_program(**lp, start=pt.linear_program(**lp, start=stopped)).iterations == 0


def composite_operators(dtype):
    rng = np.random.default_rng(0)
    A, B = (pt.as_operator(gaussian(rng, shape, dtype)) for shape in ((3, 4), (4, 4)))
    X = pt.Variable((4, 2), complex=dtype is complex)
    expressions = [
        (A @ X).T[1] * gaussian(rng, 3, dtype),
        (A @ B + 2 * A) @ X,
        (dtype(1) * 3 * X).real.sum(axis=0),
        pt.inner(gaussian(rng, (4, 2), dtype), X),
    ]
    stacks = [op.hstack([A, A @ B.H]), op.block_diagonal([A, B])]
    return [expression._maps[X] for expression in expressions] + stacks


@pytest.mark.parametrize("dtype", [float, complex])
def test_entries_act_as_the_operator_does(dtype):
    for A in composite_operators(dtype):
        x = gaussian(np.random.default_rng(1), A.in_shape, dtype)
        image = entries.entries(A, dtype is complex) @ x.ravel().view(float)
        assert distance(image.view(dtype), A.forward(x).ravel()) < 1e-14


@pytest.mark.parametrize(
    "group",
    [
        cones.Inequalities(4),
        cones.SecondOrder(3, 4),
        cones.Semidefinite(2, Triangle(3, False)),
        cones.Semidefinite(2, Triangle(7, False)),
        cones.Semidefinite(1, Triangle(12, True)),
        exponential.Exponential(3),
    ],
    ids=lambda group: f"{type(group).__name__}{group.width}",
)
def test_scalings(group):
    rng = np.random.default_rng(0)
    s, z = group.center() + 0.08 * gaussian(rng, (2, group.size))
    group.update(s, z)
    assert distance(group.times(z), s) < 1e-12
    assert distance(group.times(s, inverse=True), z) < 1e-12
    for density in (0.02, 1.0):
        rows = scipy.sparse.random_array((group.size, 40), density=density, rng=rng, format="csr")
        truth = rows.T @ np.array([group.times(column, True) for column in rows.toarray().T]).T
        assert distance(Gram([(group, rows)], 40, inverse=True)(), truth) < 1e-12


def test_the_exponential_barrier_against_differences():
    rng = np.random.default_rng(0)
    z = exponential.Exponential(4).center().reshape(4, 3) + 0.1 * gaussian(rng, (4, 3))
    p, q = gaussian(rng, (2, 4, 3))
    shadow, L, h = exponential._shadow_of_multiplier, exponential._L, 1e-4
    assert distance(exponential._shadow_of_slack(shadow(z)), z) < 1e-12
    corners = sum(i * j * shadow(z + h * (i * p + j * q)) for i in (1, -1) for j in (1, -1))
    third = exponential._third_derivative(z @ L, p @ L, q @ L) @ L
    assert distance(third, -corners / (4 * h**2)) < 1e-4


@pytest.mark.parametrize(("stated", "offset"), [("sparse", 0), ("slices", 1e4), ("differences", 0)])
def test_long_trend_filters_are_rescued(stated, offset):
    size, rng = 4000, np.random.default_rng(0)
    y = abs(np.linspace(-1, 2, size)) + 0.1 * rng.standard_normal(size)
    x, u, first = pt.Variable(size), cp.Variable(size), op.differences(size)
    bends = {
        "sparse": scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(size - 2, size))
        @ x,
        "slices": x[2:] - 2 * x[1:-1] + x[:-2],
        "differences": (first @ (first @ x)[0])[0, :-2],
    }[stated]
    result = pt.minimize(pt.sum_squares(x - (y + offset)) + 100 * pt.norm1(bends), max_iter=1200)
    peer = cp.Problem(cp.Minimize(cp.sum_squares(u - y) + 100 * cp.norm1(cp.diff(u, 2))))
    assert result.method == "interior point"
    assert result.objective == pytest.approx(peer.solve(cp.CLARABEL), 1e-5)


@pytest.mark.parametrize("grid", ["full", "interior"])
def test_the_matrix_of_differences(grid):
    D = op.differences((4, 3, 5), (0, 2), grid)
    x = np.random.default_rng(0).standard_normal(D.in_shape)
    assert np.allclose(D._matrix() @ x.ravel(), (D @ x).ravel())


@pytest.mark.parametrize("steps", [100, 1500])
def test_least_energy_control_of_a_double_integrator(steps):
    """The first iterations leave the force near zero, which is no guide to its size."""
    place, speed, force = pt.Variable(steps + 1), pt.Variable(steps + 1), pt.Variable(steps)
    motion = [place[1:] - place[:-1] == speed[:-1] / 100, speed[1:] - speed[:-1] == force / 100]
    ends = [place[[0, steps]] == np.array([0, 10.0]), speed[[0, steps]] == 0]
    result = pt.minimize(pt.sum_squares(force), motion + ends, max_iter=400)
    assert result.objective == pytest.approx(1200e8 / (steps * (steps**2 - 1)), 1e-5)


def test_pivots_that_rounding_would_cancel_swap_no_rows(monkeypatch):
    swaps, splu = [], shifted.splu

    def counting(*given, **options):
        factors = splu(*given, **options)
        swaps.append(np.count_nonzero(factors.perm_r != factors.perm_c))
        return factors

    monkeypatch.setattr(shifted, "splu", counting)
    use_only(NeverBanded, monkeypatch)
    x, y = pt.Variable(400), np.random.default_rng(0).standard_normal(400) + 2
    blur = scipy.sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(400, 400))
    problem = Model(pt.sum_squares(blur @ x - y) + 1e8 * pt.tv(x), []).problem
    list(method.InteriorPoint(problem, 1.0, False, np.full(400, 2.0)).points())
    assert len(swaps) > 10
    assert not any(swaps)


def test_a_stored_fused_lasso_in_uneven_units_is_rescued_early():
    rng = np.random.default_rng(0)
    A = gaussian(rng, (150, 600)) * 10 ** rng.uniform(-2, 2, 600)
    y = A[:, 100:150].sum(axis=1) + rng.standard_normal(150) + 50
    v, w, x, c = cp.Variable(600), cp.Variable(), pt.Variable(600), pt.Variable()
    truth = clarabel(cp.sum_squares(A @ v + w - y) + cp.norm1(v) + 10 * cp.tv(v))
    result = pt.minimize(pt.sum_squares(A @ x + c - y) + pt.norm1(x) + 10 * pt.tv(x), max_iter=4000)
    check(result, truth)


def test_constraints_alone_on_several_free_variables_have_a_standard_form():
    x, y = pt.Variable(2), pt.Variable(2)
    limits = [x + y >= 1, x - y >= 2, x + 2 * y <= 5]
    problem = constraints_alone(Model(pt.norm1(x) + pt.norm2(y), limits).problem)
    interior = method.InteriorPoint(problem, 1.0, last_resort=True)
    list(interior.points())
    assert problem.h(problem.arguments(interior.best.image)) == 0


def chain(steps, transition, gain, first):
    """A, B and b for A x − B u = b, which is x[k] = transition·x[k − 1] + gain·u[k]."""
    eye, kron = scipy.sparse.eye_array, scipy.sparse.kron
    A = eye(2 * steps) - kron(eye(steps, k=-1), np.array(transition))
    b = np.r_[np.array(transition) @ first, np.zeros(2 * steps - 2)]
    return A.tocsr(), kron(eye(steps), np.c_[gain]).tocsr(), b


@pytest.mark.parametrize(
    ("transition", "gain", "first", "goal", "effort", "most"),
    [
        ([[0.99, 0.009], [0.001, 0.999]], [1e-5, 0], [285, 285], 293, 1e-7, 5000),
        ([[1, 0.05], [0, 1]], [0.00125, 0.05], [1e4, 0], 1e4 + 100, 1, 1),
    ],
)
def test_tracking_over_a_long_horizon_in_raw_units(transition, gain, first, goal, effort, most):
    A, B, b = chain(1000, transition, gain, first)

    def stated(lib):
        x, u = lib.Variable(2000), lib.Variable(1000)
        cost = lib.sum_squares(x[::2] - goal) + effort * lib.sum_squares(u)
        return cost, [A @ x - B @ u == b, u >= -most, u <= most]

    check(pt.minimize(*stated(pt), max_iter=200 + FEW), clarabel(*stated(cp)))


@pytest.mark.parametrize("noise", [0, 0.1])
def test_convex_regression(noise):
    count = 600
    y = np.sin(np.linspace(-3, 3, count)) + noise * gaussian(np.random.default_rng(0), count)
    x, v = pt.Variable(count), cp.Variable(count)
    result = pt.minimize(pt.sum_squares(x - y), [x[2:] - 2 * x[1:-1] + x[:-2] >= 0], max_iter=300)
    check(result, clarabel(cp.sum_squares(v - y), [cp.diff(v, 2) >= 0]))


@pytest.mark.parametrize("weight", [1e-6, 1.0, 1e6])
def test_squares_on_variables_and_on_rows_in_each_system(each_system, weight):
    rng = np.random.default_rng(0)
    A, B, y = gaussian(rng, (30, 20)), gaussian(rng, (5, 20)), gaussian(rng, 30)

    def stated(lib, weight):
        x, v = lib.Variable(20), lib.Variable(5)
        cost = lib.sum_squares(A @ x - y) + 3 * lib.sum_squares(v - 1)
        return weight * cost, [B @ x == v, x >= 0, v <= 0.5]

    check(pt.minimize(*stated(pt, weight), max_iter=FEW), weight * clarabel(*stated(cp, 1)))


def test_unknowns_that_no_equation_holds_keep_their_scale():
    rng, x, u = np.random.default_rng(0), pt.Variable(800), cp.Variable(800)
    A = rng.standard_normal((20, 800)) * (rng.random((20, 800)) < 0.15)
    A[0] *= 1e4
    b, target = A @ rng.random(800), 1 + rng.standard_normal(800)
    assert not A.any(axis=0).all()
    result = pt.minimize(pt.sum_squares(x - target), [A @ x == b, x >= 0], max_iter=250)
    truth = cp.Problem(cp.Minimize(cp.sum_squares(u - target)), [A @ u == b, u >= 0])
    assert result.objective == pytest.approx(truth.solve("CLARABEL"), 1e-5)
    assert result.converged


def test_a_pivot_that_rounds_to_zero_does_not_end_the_path(monkeypatch):
    use_only(systems.Whole, monkeypatch)
    for seed in range(100):
        lp, value = planted_lp(seed, dependent=True)
        check(pt.linear_program(**lp, max_iter=FEW), value)


def test_many_small_constraints_are_rescued_early():
    """The smallest ellipse around a stretched regular polygon is its circle, stretched alike."""
    A, b, angles = pt.Variable((2, 2), hermitian=True), pt.Variable(2), np.arange(60) * np.pi / 30
    corners = np.c_[50 + np.cos(angles), 3 * np.sin(angles)]
    constraints = [pt.norm2(A @ corner + b) <= 1 for corner in corners]
    check(pt.minimize(pt.neg_log_det(A), constraints, max_iter=100), np.log(3))


def test_a_sparse_factorisation_goes_before_a_dearer_newtons_method():
    shares = np.histogram(np.random.default_rng(0).standard_normal(5000), 300, (-6, 6))[0] / 5000
    x, v, D = pt.Variable(300), cp.Variable(300), np.diff(np.eye(300), 2, axis=0)
    cost = pt.log_sum_exp(x) - pt.inner(shares, x) + 0.1 * pt.norm1(scipy.sparse.csr_array(D) @ x)
    truth = clarabel(cp.log_sum_exp(v) - shares @ v + 0.1 * cp.norm1(D @ v))
    check(pt.minimize(cost, max_iter=1100), truth)
