"""Expressions against NumPy, atoms against CVXPY, and what the modelling layer refuses."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import CAP, clarabel, distance, gaussian, planted, total_variation_of

import pytfocs as pt
from pytfocs import functions as fn

rng = np.random.default_rng(0)
LEFT, RIGHT, LIKE, SQUARE = (gaussian(rng, shape) for shape in [(2, 3), (4, 5), (3, 4), (3, 3)])
ROW = np.array([1.0, -2.0, 0.5, 3.0])

# Each works on a 3×4 array as it does on a 3×4 variable.
EXPRESSIONS = {
    "affine": lambda X: 1 - (2 * X + LIKE) / 4,
    "repeated": lambda X: X - 3 * (X + 1),
    "entrywise": lambda X: LIKE * (X - ROW) / ROW,
    "complex_factor": lambda X: (1 + 2j) * X - 1j,
    "left": lambda X: LEFT @ (X + 1),
    "sparse_left": lambda X: sp.csr_array(LEFT) @ X,
    "sparse_matrix_left": lambda X: sp.csr_matrix(LEFT) @ X,
    "right": lambda X: (X + ROW) @ RIGHT,
    "complex_right": lambda X: X @ (1j * RIGHT),
    "sparse_right": lambda X: X @ sp.csr_array(RIGHT),
    "vectors": lambda X: ROW[:3] @ X @ ROW,
    "transpose": lambda X: (X + LIKE).T,
    "slices": lambda X: X[1:, ::-2] - X[:-1, :2],
    "fancy": lambda X: (X + LIKE)[[0, 0, 2], [1, 1, 3]],
    "mask": lambda X: X[LIKE > 0],
    "entry": lambda X: X[1, 2] + 3,
    "broadcast": lambda X: X - X[0] + X[:, :1] + X[2, 2],
    "stretched": lambda X: X[0] * LIKE,
    "reshape": lambda X: X.T.reshape(2, -1).ravel(),
    "sums": lambda X: (X + 1).sum(axis=0) - X.sum(),
    "real": lambda X: ((1 + 2j) * X + 1j).real,
    "imag": lambda X: ((1 + 2j) * X + 1j).imag + X.imag,
    "conj": lambda X: (X + 1j * LIKE).conj() + 2 * X.conj(),
    "diagonal": lambda X: (X + LIKE).diagonal() - X.T.diagonal()[::-1],
    "means": lambda X: (X + 1).mean(axis=1) - np.mean(X),
    "numpy_differences": lambda X: np.diff(X + LIKE, 2) - np.diff(X[:, :2], axis=0)[0],
    "numpy_rearranges": lambda X: np.roll(X + LIKE, 1, axis=1) - np.rot90(np.transpose(X)),
    "numpy_repeats": lambda X: np.tile(X[0], 2) - np.repeat(np.take(X, [1, 7]), 4),
    "numpy_joins": lambda X: np.vstack([np.hstack([X, SQUARE]), np.concatenate([ROW, X[:, 0]])]),
    "numpy_stacks": lambda X: np.stack([X, 2 * X + 1], axis=1),
    "numpy_appends": lambda X: np.append(np.ravel(X, "F"), 2)[1:] + np.append(ROW, X[1:]),
    "numpy_blocks": lambda X: np.block([[X, SQUARE], [X[0, 0] * ROW, 7, X[1, 1], X[2, 2]]]),
    "numpy_diagonals": lambda X: np.diag(X[:, 0] + 1) - np.diag(X) + np.trace(X + LIKE, 1),
    "numpy_triangles": lambda X: np.tril(X + LIKE) - 2 * np.triu(X, 2),
    "numpy_kron": lambda X: np.kron(SQUARE, X[:2, :2] + 1) - np.kron(X[1:, 1:3], SQUARE),
    "scalars_in_an_array": lambda X: X[:2, :2] - np.array([[X[2, 3].real, 1], [X.sum().real, 0]]),
    "scalars_in_a_list": lambda X: np.hstack([X[0], [X[1, 1].real, 2], np.append(X[2, 2].real, 1)]),
    "numpy_outer": lambda X: np.outer(X[0], ROW[:3]) - np.outer(ROW, X[:, 1] + 1),
    "numpy_where": lambda X: np.where(np.tri(3, 4), X, 2) + np.where(np.eye(4)[1], LIKE, X[1]),
    "numpy_pads": lambda X: np.pad(X + LIKE, 1) - np.pad(X, [(2, 0), (1, 1)], mode="reflect"),
    "cubes": lambda X: np.dstack([X, X + 1]).transpose(2, 0, 1).swapaxes(0, 1) @ np.tri(4, 3),
    "cube_by_vector": lambda X: np.stack([X, 2 * X + 1]) @ ROW,
    "numpy_dot": lambda X: np.dot(LEFT, np.dot(X, ROW)) + np.dot(2, X[0, :2]),
    "ufuncs": lambda X: np.matmul(LEFT, np.multiply(np.conj(X), np.divide(np.add(1, LIKE), 2))),
    "kept_axes": lambda X: X - X.sum(1, keepdims=True) + np.mean(X, axis=0, keepdims=True),
    "methods": lambda X: X.diagonal(1) + X.diagonal(-2) + X.dot(ROW) + X.trace(2) + X.flatten()[:3],
}


def projection(X, target):
    return pt.minimize(pt.sum_squares(X - target), max_iter=CAP)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_expressions_and_their_adjoints_match_numpy(name, dtype):
    build, random = EXPRESSIONS[name], np.random.default_rng(1)
    X, target = pt.Variable((3, 4), complex=dtype is complex), gaussian(random, (3, 4), dtype)
    cost = pt.sum_squares(X - target) + pt.sum_squares(build(X))
    result = pt.minimize(cost, tol=1e-10, max_iter=CAP)
    assert build(X).shape == np.shape(build(target))
    assert_allclose(result[build(X)], build(result.x), atol=1e-12)

    def residual(V):
        stacked = np.concatenate([np.ravel(V - target), np.ravel(build(V))])
        return np.concatenate([stacked.real, stacked.imag])

    basis = np.concatenate([np.eye(12), 1j * np.eye(12)]) if dtype is complex else np.eye(12)
    origin = residual(0 * target)
    matrix = np.array([residual(e.reshape(3, 4)) - origin for e in basis]).T
    assert distance(result.x.ravel(), np.linalg.lstsq(matrix, -origin)[0] @ basis) <= 1e-4


@pytest.mark.parametrize("shape", [(12,), (12, 5)])
def test_a_matrix_is_flattened_in_row_order_on_either_side_of_a_product(shape):
    X, B = pt.Variable((3, 4)), gaussian(np.random.default_rng(0), shape)
    assert_allclose(projection(X, LIKE)[X @ B], LIKE.ravel() @ B)


def test_numpy_joins_scalars_into_an_array_that_both_python_and_atoms_take():
    t, u = pt.Variable(), pt.Variable()
    both = np.hstack([t, u])
    assert len(both) == 2 and np.isrealobj(pt.Variable(2))
    assert pt.minimize(sum(both), [e >= 1 for e in both]).objective == pytest.approx(2)
    result = pt.minimize(pt.inner([1, 4], both), [pt.psd(np.array([[t, 1], [1, u]]))])
    assert_allclose(result.x, [2, 0.5], rtol=5e-3)
    assert pt.minimize(pt.tv(both) + pt.norm1(both - [1, 3])).objective == pytest.approx(2)


def test_inner_trace_and_concatenate():
    X, Z = pt.Variable((3, 3), complex=True), SQUARE + 1j * SQUARE.T
    result = projection(X, Z)
    assert result[pt.inner(Z.T, X + 1)] == pytest.approx(np.vdot(Z.T, Z + 1).real)
    assert result[pt.trace(X)] == pytest.approx(np.trace(SQUARE))
    assert_allclose(result[pt.concatenate([X[0], 7.0, X.T])], [*Z[0], 7, *Z.T.ravel()])


SIGNS = np.where(LIKE > 0, 1.0, -1.0)
SIZES = np.abs(LIKE) + 0.5
FALLING = np.array([3.0, 2.0, 0.5, 0.5])
GRAM = RIGHT @ RIGHT.T


def symmetric(X):
    return (X[:, :3] + X[:, :3].T) / 2


# The atom, and the same in CVXPY, of a 3×4 expression.
NORMS = {
    "norm1": (pt.norm1, lambda X: cp.sum(cp.abs(X))),
    "weighted": (lambda X: pt.norm1(X, SIZES), lambda X: cp.sum(cp.multiply(SIZES, cp.abs(X)))),
    "norm2": (pt.norm2, lambda X: cp.norm(X, "fro")),
    "norm_inf": (pt.norm_inf, lambda X: cp.max(cp.abs(X))),
    "sum_squares": (pt.sum_squares, cp.sum_squares),
    "norm2_squared": (lambda X: (2 * pt.norm2(X)) ** 2, lambda X: 4 * cp.sum_squares(X)),
    "tv": (pt.tv, lambda X: total_variation_of(cp.vec(X, order="C"), (3, 4))),
    "norm_groups": (pt.norm_groups, lambda X: cp.sum(cp.norm(X, 2, axis=1))),
    "norm_groups_inf": (pt.norm_groups_inf, lambda X: cp.sum(cp.max(cp.abs(X), axis=1))),
    "max_group_norm": (lambda X: pt.max_group_norm(X, 0), lambda X: cp.max(cp.norm(X, 2, axis=0))),
    "norm_sorted": (
        lambda X: pt.norm_sorted(X[0], FALLING),
        lambda X: cp.dotsort(cp.abs(X[0]), FALLING),
    ),
    "norm_nuclear": (pt.norm_nuclear, cp.normNuc),
    "norm_spectral": (pt.norm_spectral, cp.sigma_max),
    "max_entry": (pt.max_entry, cp.max),
}
ATOMS = NORMS | {
    "hinge": (lambda X: pt.hinge(X, SIGNS), lambda X: cp.sum(cp.pos(1 - cp.multiply(SIGNS, X)))),
    "dead_zone": (lambda X: pt.dead_zone(X, 0.3), lambda X: cp.sum(cp.pos(cp.abs(X) - 0.3))),
    "lambda_max": (lambda X: pt.lambda_max(X[:, :3]), lambda X: cp.lambda_max(symmetric(X))),
    "quad_form": (lambda X: pt.quad_form(X[0], GRAM), lambda X: cp.quad_form(X[0], GRAM)),
    "huber": (lambda X: pt.huber(X, 0.4), lambda X: cp.sum(cp.huber(X, 0.4)) / 2),
    "logistic": (
        lambda X: pt.logistic(X, SIGNS),
        lambda X: cp.sum(cp.logistic(-cp.multiply(SIGNS, X))),
    ),
    "poisson": (
        lambda X: pt.poisson(X, SIZES),
        lambda X: cp.sum(X - cp.multiply(SIZES, cp.log(X))),
    ),
    "neg_entropy": (pt.neg_entropy, lambda X: -cp.sum(cp.entr(X))),
    "log_sum_exp": (pt.log_sum_exp, cp.log_sum_exp),
    "neg_log_det": (lambda X: pt.neg_log_det(X[:, :3]), lambda X: -cp.log_det(symmetric(X))),
    "inner": (lambda X: pt.inner(SIZES, X), lambda X: cp.sum(cp.multiply(SIZES, X))),
    "trace": (lambda X: pt.trace(X[:, :3]), lambda X: cp.trace(X[:, :3])),
}
MIXING = np.eye(3) + 0.3 * SQUARE
TARGET = 2 * gaussian(rng, (3, 4))
# The atom's argument and the misfit: these put the atom in f, in a term, or beside a second term.
PLACES = {
    "direct": (lambda X: X, lambda X: MIXING @ X - TARGET),
    "shifted": (lambda X: 0.1 - 2 * X, lambda X: X - TARGET),
    "composed": (lambda X: MIXING @ X + 0.1, lambda X: X - TARGET),
    "both_composed": (lambda X: MIXING @ X + 0.1, lambda X: MIXING.T @ X - TARGET),
}


def agree(result, unknown, best):
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert distance(result.x, unknown.value) <= 3e-3


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", ATOMS)
def test_every_atom_as_a_cost(name, place):
    (ours, theirs), (argument, misfit) = ATOMS[name], PLACES[place]
    X, Y = pt.Variable((3, 4)), cp.Variable((3, 4))
    result = pt.minimize(0.7 * ours(argument(X)) + pt.sum_squares(misfit(X)) + 2, max_iter=CAP)
    agree(result, Y, clarabel(0.7 * theirs(argument(Y)) + cp.sum_squares(misfit(Y)) + 2))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", NORMS)
def test_every_atom_that_can_be_bounded(name, place):
    (ours, theirs), (argument, misfit) = NORMS[name], PLACES[place]
    X, Y = pt.Variable((3, 4)), cp.Variable((3, 4))
    result = pt.minimize(pt.sum_squares(misfit(X)), [2 * ours(argument(X)) + 1 <= 4], max_iter=CAP)
    agree(result, Y, clarabel(cp.sum_squares(misfit(Y)), [theirs(argument(Y)) <= 1.5]))


CONSTRAINTS = {
    "bounds": lambda X: [X >= -0.5, 2 * X <= SIZES],
    "reflected": lambda X: [1 - 2 * X >= 0, -SIZES <= X],
    "equalities": lambda X: [X.sum() == 1, LEFT @ X == LEFT @ LIKE * 0.5 + 1],
    "inequalities": lambda X: [-SIZES[:2] >= LEFT @ X, X[0] >= X[1]],
    "entry": lambda X: [X[0, 0] == 2, X[1] >= 1],
}


@pytest.mark.parametrize("method", ["auto", "AT", "PDHG"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_affine_constraints(name, method):
    X, Y = pt.Variable((3, 4)), cp.Variable((3, 4))
    cost = pt.norm1(X) + pt.sum_squares(MIXING @ X - TARGET)
    result = pt.minimize(cost, CONSTRAINTS[name](X), method=method, max_iter=CAP)
    theirs = cp.sum(cp.abs(Y)) + cp.sum_squares(MIXING @ Y - TARGET)
    agree(result, Y, clarabel(theirs, CONSTRAINTS[name](Y)))


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_nearest_semidefinite_matrix(dtype):
    M = gaussian(np.random.default_rng(2), (4, 4), dtype)
    values, vectors = np.linalg.eigh((M + M.conj().T) / 2)
    X = pt.Variable((4, 4), hermitian=True)
    result = pt.minimize(pt.sum_squares(X - M), [pt.psd(X)], max_iter=CAP)
    assert_allclose(result.x, vectors * values.clip(0) @ vectors.conj().T, atol=1e-6)


def test_a_problem_that_is_one_prox_is_solved_exactly():
    x = pt.Variable(3)
    cost = pt.sum_squares(x - np.array([3, 0.5, -2])) / 2 + pt.norm1(x)
    assert_allclose(pt.minimize(cost, max_iter=CAP).x, [2, 0, -1], rtol=1e-12)


def test_sets_and_functions_from_the_catalogue():
    x = pt.Variable(3)
    cost = pt.atom(fn.SquaredL2(), x - np.array([1.0, 0.5, -1.0]))
    result = pt.minimize(cost, [pt.within(x, fn.Simplex())], max_iter=CAP)
    assert_allclose(result.x, [0.75, 0.25, 0], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "AT"])
def test_several_variables(method):
    A, _, y = planted(20, 30, 3)
    y = y + 2 + 5 * np.eye(20)[4]
    x, outliers, level = pt.Variable(30), pt.Variable((4, 5)), pt.Variable()
    fit = A @ x + outliers.ravel() + level == y
    cost = pt.norm1(x) + 0.8 * pt.norm1(outliers)
    result = pt.minimize(cost, [fit, outliers >= 0], method=method, max_iter=CAP)
    u, v, w = cp.Variable(30), cp.Variable(20), cp.Variable()
    best = clarabel(cp.norm1(u) + 0.8 * cp.norm1(v), [A @ u + v + w == y, v >= 0])
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert [part.shape for part in result.x] == [(30,), (4, 5), ()]
    for ours, theirs in ((x, u), (outliers, v), (level, w)):
        assert distance(result[ours].ravel(), theirs.value) <= 1e-4
    assert y @ result[fit] == pytest.approx(best, rel=1e-4)
    with pytest.raises(KeyError):
        result[pt.Variable(30)]


def test_real_and_complex_variables_together():
    t, z = pt.Variable(), pt.Variable(1, complex=True)
    result = pt.minimize(pt.norm1(z) + 0.6 * pt.norm1(t), [t + z == 5 + 4j], max_iter=CAP)
    assert not np.iscomplexobj(result[t])
    assert_allclose([result[t], *result[z]], [2, 3 + 4j], atol=1e-2)
    assert result.objective == pytest.approx(6.2, rel=2e-6)


def test_a_linear_program_and_a_feasibility_problem():
    x, G, h = pt.Variable(2), np.array([[1.0, 2], [3, 1]]), np.array([4.0, 7])
    result = pt.minimize(-x.sum(), [G @ x <= h, x >= 0], max_iter=CAP)
    assert_allclose(result.x, [2, 1], atol=1e-5)
    assert_allclose(pt.minimize(0, [G @ x == h], max_iter=CAP).x, [2, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda x: x * x, "not affine"),
        (lambda x: x @ x, "not affine"),
        (lambda x: 1 / x, "not affine"),
        (lambda x: x**2, "not affine"),
        (lambda x: abs(x), "norm1"),
        (lambda x: x / 0, "zero"),
        (lambda x: x + np.nan, "NaN|finite"),
        (lambda x: x - np.ones((3, 1)), "shape"),
        (lambda x: np.ones((2, 4)) @ x, "shape"),
        (lambda x: -pt.norm1(x), "not convex"),
        (lambda x: pt.norm1(x) - pt.norm2(x), "not convex"),
        (lambda x: x[0] - pt.norm2(x), "not convex"),
        (lambda x: pt.norm1(x) * pt.norm2(x), "not convex"),
        (lambda x: pt.norm1(x) >= 1, "not convex"),
        (lambda x: pt.norm1(x) == 1, "not convex"),
        (lambda x: pt.norm1(x) <= pt.norm2(x), "not convex"),
        (lambda x: pt.inner(x, x), "not convex"),
        (lambda x: pt.norm1(x) ** 2, "power"),
        (lambda x: pt.norm1(x) <= x[0], "number"),
        (lambda x: pt.norm1(x) <= -1, "bound"),
        (lambda x: pt.norm1(x) + pt.norm2(x) <= 1, "sum of atoms"),
        (lambda x: pt.huber(x) <= 1, "projection"),
        (lambda x: pt.norm1(pt.norm2(x)), "inside an atom"),
        (lambda x: pt.norm1(np.ones(3)), "Variable"),
        (lambda x: pt.norm1(x) <= pt.Variable(), "L1Cone"),
        (lambda x: pt.norm2(x) <= pt.Variable(), "SecondOrderCone"),
        (lambda x: pt.huber(x) <= pt.Variable(), "into the objective"),
        (lambda x: x @ np.eye(3) @ x, "quad_form"),
        (lambda x: pt.quad_form(x, pt.as_operator(np.eye(3))), "sum_squares"),
        (lambda x: np.array([x, x]) - x, "NumPy function"),
        (lambda x: np.atleast_1d([1, 2], x), "takes one expression"),
        (lambda x: x * np.array([x[0], x[1], x[2]]), "product of two expressions"),
        (lambda x: pt.minimize(pt.norm1(x), start={"x": 1}), "Variables as keys"),
        (lambda x: pt.norm1(np.hstack([1j * x[0], x[1]]).real), "complex expressions"),
        (np.average, "average cannot take an expression"),
        (lambda x: np.diff(x, prepend=0), "no prepend"),
        (lambda x: pt.norm1(np.r_[x, x]), "Join parts with numpy.concatenate"),
        (np.fft.fft, "fft cannot take an expression"),
        (np.linalg.norm, "norm cannot take an expression. Use atoms"),
        (lambda x: x < 1, "closed"),
        (lambda x: x >> 0, "pt.psd"),
        (sum, r"x\.sum"),
        (fn.L1(), "pt.atom"),
        (lambda x: pt.within(x, fn.Orthant), r"Orthant\(\)"),
        (lambda x: x.ravel("K"), "order"),
        (lambda x: fn.custom(np.sum, lambda v: v), "two arguments"),
        (lambda x: 0 <= x <= 1, "as two"),
        (lambda x: pt.minimize(x), "one number"),
        (lambda x: pt.minimize(x >= 0), "constraint"),
        (lambda x: pt.minimize(pt.norm1(x), [True]), "not a constraint"),
        (lambda x: pt.minimize(0), "no variable"),
        (lambda x: pt.minimize(pt.norm1(x), [1j * x >= 0]), "complex"),
        (lambda x: pt.minimize(0, [pt.Variable(3, complex=True) >= 0]), "complex"),
        (lambda x: pt.Variable((2, 3), hermitian=True), "square"),
    ],
)
def test_refusals_give_the_reason(build, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        build(pt.Variable(3))


@pytest.mark.parametrize(
    "form",
    [
        np.sum,
        lambda X: np.sum(X, axis=1),
        lambda X: X.transpose(),
        lambda X: X.ravel("F"),
        lambda X: X.reshape(2, 6, order="F"),
    ],
)
def test_numpy_spellings_mean_the_same(form):
    X = pt.Variable(LIKE.shape)
    result = pt.minimize(pt.sum_squares(X - LIKE))
    assert_allclose(result[form(X)], form(LIKE), atol=1e-9)


@pytest.mark.parametrize(("rank", "dtype"), [(12, float), (5, float), (12, complex)])
def test_a_bound_on_a_quadratic_form(rank, dtype):
    """Over x + d in the range of P, the greatest Re⟨Pc, x + d⟩ is √(bound·cᴴPc)."""
    random = np.random.default_rng(rank)
    F = gaussian(random, (12, rank), dtype) * np.logspace(-3, 3, 12)[:, None]
    P, c, d = F @ F.conj().T, gaussian(random, 12, dtype), gaussian(random, 12, dtype)
    x = pt.Variable(12, complex=dtype is complex)
    result = pt.minimize(-pt.inner(P @ c, x + d), [3 * pt.quad_form(x + d, P) + 1 <= 7])
    assert result.converged
    assert result.objective == pytest.approx(-np.sqrt(2 * np.vdot(c, P @ c).real), rel=1e-5)


def test_a_zero_form_bounds_nothing():
    x = pt.Variable(3)
    result = pt.minimize(pt.sum_squares(x - 5), [pt.quad_form(x, np.zeros((3, 3))) <= 1])
    assert_allclose(result.x, 5)


def test_a_pandas_series_may_stand_on_the_left():
    x, s = pt.Variable(3), pd.Series([1.0, -2, 3])
    assert_allclose(pt.minimize(pt.sum_squares(s - s * x), [s >= x]).x, [1, -2, 1], rtol=1e-4)
    assert projection(x, np.ones(3))[x @ s] == pytest.approx(2)


def test_a_table_may_mix_flags_and_nullable_numbers():
    table = pd.DataFrame({"a": pd.array([2, 0], "Float64"), "b": [False, True]})
    assert_allclose(pt.basis_pursuit(table, [4, 3]).x, [2, 3], rtol=1e-5)
    table.loc[0, "a"] = pd.NA
    with pytest.raises(ValueError, match="A contains NaN"):
        pt.basis_pursuit(table, [4, 3])


@pytest.mark.parametrize("beside_another", [False, True])
def test_an_entropy_gets_no_negative_entry(beside_another):
    """Sinkhorn's scaling solves the same transport problem."""
    times, (a, b) = np.linspace(0, 1, 40), np.random.default_rng(0).dirichlet([5] * 40, 2)
    C, X, v = (times[:, None] - times) ** 2, pt.Variable((40, 40)), np.ones(40)
    cost = pt.inner(C, X) + 0.01 * pt.neg_entropy(X)
    cost += pt.norm1(pt.Variable(2)) if beside_another else 0
    result = pt.minimize(cost, [X.sum(1) == a, X.sum(0) == b])
    for _ in range(3000):
        v = b / ((u := a / ((K := np.exp(-100 * C)) @ v)) @ K)
    plan = u[:, None] * K * v
    assert result.converged
    assert result[X].min() >= 0
    assert result.objective == pytest.approx(np.sum(plan * (C + 0.01 * np.log(plan))), rel=1e-5)


@pytest.mark.parametrize(
    "state",
    [
        lambda x: np.asarray(x).sum() == 1,
        lambda x: pt.norm1(np.array(x).mean()),
        lambda x: pt.norm1(np.asarray(x)),
        lambda x: np.ones((3, 4)).dot(x),
        lambda x: np.r_[x, 1] >= 0,
    ],
)
def test_an_expression_that_numpy_has_swallowed_is_refused(state):
    with pytest.raises(TypeError, match="turned into a NumPy array"):
        state(pt.Variable(4))


@pytest.mark.parametrize(("ufunc", "advice"), [(np.exp, "Use atoms"), (np.abs, "pt.norm1")])
def test_a_nonlinear_ufunc_is_refused_with_advice(ufunc, advice):
    with pytest.raises(TypeError, match=advice):
        ufunc(pt.Variable(4))


def test_a_masked_array_with_nothing_masked_is_a_constant():
    X = pt.Variable((3, 4))
    result = pt.minimize(pt.sum_squares(np.ma.array(LIKE) - np.ma.array(ROW) * X))
    assert_allclose(ROW * result.x, LIKE, atol=1e-6)


def test_sparse_constants():
    X, t, S = pt.Variable((3, 3)), pt.Variable(), sp.eye_array(3)
    result = pt.minimize(pt.sum_squares(X - 2 * S) + pt.sum_squares(t * S - X), [X <= S])
    assert_allclose(result[X], np.eye(3), atol=1e-3)
    assert_allclose(result[np.array([[t, 2], [0, t]])], [[1, 2], [0, 1]], atol=1e-3)
    with pytest.raises(ValueError, match="too large"):
        pt.Variable((10**4, 10**4)) - sp.eye_array(10**4)


def test_a_result_gives_the_value_of_an_atom():
    x, y = pt.Variable(4), np.array([3.0, -0.2, 1.0, -2.0])
    loss, penalty = pt.sum_squares(x - y) / 2, pt.norm1(x)
    result = pt.minimize(loss + penalty + 1)
    assert result[penalty] == pytest.approx(3) and result[loss] == pytest.approx(1.52)
    assert result[loss + penalty + 1] == pytest.approx(result.objective)
    with pytest.raises(KeyError, match="its variables"):
        result[pt.norm1(pt.Variable(2))]


@pytest.mark.parametrize(("axes", "spacing"), [((1, 2), None), (None, (3, 1, 0.5)), (-1, 2)])
def test_variation_along_some_axes_of_an_uneven_grid(axes, spacing):
    y, x = np.random.default_rng(0).standard_normal((3, 4, 5)), pt.Variable((3, 4, 5))
    variation = pt.tv(x, axes=axes, spacing=spacing)
    result = pt.minimize(pt.sum_squares(x - y) + variation / 3)
    along = np.atleast_1d(range(3) if axes is None else axes)
    pairs = zip(along, np.broadcast_to(spacing or 1, along.shape), strict=True)
    slopes = [np.diff(result.x, axis=a, append=result.x.take([-1], a)) / step for a, step in pairs]
    assert result.converged
    assert result[variation] == pytest.approx(np.linalg.norm(slopes, axis=0).sum())


@pytest.mark.parametrize(
    ("build", "says"),
    [
        (lambda X: pt.tv(X, axes=1, channel_axis=1), "includes channel_axis"),
        (lambda X: pt.tv(X, spacing=(1, 2, 3)), "spacing must be"),
        (lambda X: pt.tv(X, spacing=(1, 0)), "spacing must be"),
        (lambda X: pt.log_sum_exp(X, axis=2), "axis must be"),
        (lambda X: pt.logistic(X[0], weights=[1, 2]), "weights"),
        (lambda X: pt.hinge(X[0], weights=[1, 2]), "weights"),
        (lambda X: np.pad(X, 1, constant_values=2), "only a width"),
        (lambda X: np.where(X >= 0, X, 0), "fixed mask"),
        (lambda X: X[:, :1] + X[:1], r"broadcast_to\(e, \(3, 4\)\)"),
    ],
)
def test_a_bad_axis_weight_or_mode_is_named(build, says):
    with pytest.raises((TypeError, ValueError), match=says):
        build(pt.Variable((3, 4)))


def test_an_inner_product_with_complex_data_makes_a_hermitian_variable_complex():
    S, T = np.array([[2, 1j], [-1j, 2]]), pt.Variable((2, 2), hermitian=True)
    assert pt.minimize(pt.inner(S, T), [pt.psd(T), pt.trace(T) == 1]).objective == pytest.approx(1)
    assert_allclose(pt.minimize(pt.neg_log_det(T) + pt.inner(S, T)).x @ S, np.eye(2), atol=1e-2)
    assert pt.minimize(pt.neg_log_det(T) + pt.inner(S.real, T)).x.dtype == float
    assert pt.minimize(pt.inner(S, T), [T >= 0, pt.trace(T) == 1]).objective == pytest.approx(2)
