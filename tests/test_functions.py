"""One table of functions. Each row is held to every check, against CVXPY with Clarabel."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pytfocs import functions as fn
from pytfocs.functions.quadratic import Regularized
from pytfocs.functions.restriction import restrict
from pytfocs.spaces import Space, inner, norm

INF = math.inf
W = np.array([1.0, 2.0, 0.0, 0.5, 3.0])
C = np.array([0.3, -0.2, 0.1, 0.0, -0.4])
Y = np.array([1.0, -1.0, -1.0, 1.0, 1.0])
SLOPE = np.array([2.0, 1.5, 1.5, 0.5, 0.0])
LOWER, UPPER = np.array([-1, 0, -INF, -INF, -0.5]), np.array([1, INF, 2, INF, 0.5])
A = np.random.default_rng(0).standard_normal((3, 5))
Z = A + 1j * A[::-1, ::-1]
LABELS = np.array([7, 2, 7, 7, 4])


@dataclass
class Row:
    """`model` maps a CVXPY variable to an expression, a constraint, or a list of both."""

    f: fn.Function
    model: Callable
    shape: tuple = (5,)
    real: bool = True  # False if the function's own data are complex
    pole: bool = False  # True if it is infinite somewhere on the edge of its domain


def re(x):
    return cp.real(x) if x.is_complex() else x


def is_real(x):
    return [cp.imag(x) == 0] if x.is_complex() else []


def sym(x):
    return (x + x.H) / 2


def psd(x):
    return [x == x.H, x >> 0]


def boxed(x):
    low, high = np.isfinite(LOWER), np.isfinite(UPPER)
    return [x[low] >= LOWER[low], x[high] <= UPPER[high]]


def rows(x, p):
    return cp.hstack([cp.norm(x[i], p) for i in range(x.shape[0])])


def labelled(x):
    return cp.hstack([cp.norm(x[np.flatnonzero(k == LABELS)]) for k in (2, 4, 7)])


def top(x):
    return cp.hstack([cp.sum_largest(cp.abs(x), k) for k in range(1, 5)] + [cp.norm1(x)])


def matrix(x):
    return cp.reshape(x, (2, 3), order="C")


def epigraph(cone, primal, dual, shape):
    def model(size, real_height):
        return lambda x: [
            c for v in x for c in [size(v[1:]) <= re(v[0]), *(is_real(v[0]) if real_height else [])]
        ]

    name = type(cone).__name__
    return {
        name: Row(cone, model(primal, True), shape),
        f"{name} dual": Row(cone.dual(), model(dual, False), shape),
    }


def with_ball(name, f, model, shape=(5,)):
    ball = Row(f.ball(0.7), lambda x: model(x) <= 0.7, shape)
    return {name: Row(f, model, shape), f"{name} ball": ball}


def nuclear(x):
    return cp.normNuc(real_form(x)) / 2


def spectral(x):
    return cp.sigma_max(real_form(x))


def real_form(x):
    a, b = (cp.real(x), cp.imag(x)) if x.is_complex() else (x, np.zeros(x.shape))
    return cp.bmat([[a, -b], [b, a]])


def exp_cone(x, y, z):
    return cp.constraints.ExpCone(x, y, z)


SQUARE, WIDE = (3, 3), (3, 4)
TABLE = {
    **with_ball("L1", fn.L1(1.5), lambda x: 1.5 * cp.norm1(x)),
    **with_ball("weighted L1", fn.L1(W), lambda x: W @ cp.abs(x)),
    **with_ball("L2", fn.L2(2), lambda x: 2 * cp.norm(x)),
    **with_ball("Linf", fn.Linf(W + 1), lambda x: cp.max(cp.abs(x) / (W + 1))),
    **with_ball("L1L2", fn.L1L2(0, W[:4]), lambda x: W[:4] @ rows(x.T, 2), WIDE),
    **with_ball("LinfL2", fn.LinfL2(1, 2), lambda x: cp.max(rows(x, 2)) / 2, WIDE),
    **with_ball("one group", fn.L1L2((0, 1)), lambda x: cp.norm(cp.vec(x, "C")), WIDE),
    **with_ball("labels", fn.L1L2(weight=W[:3], labels=LABELS), lambda x: W[:3] @ labelled(x)),
    **with_ball("L1Linf", 2 * fn.L1Linf(), lambda x: 2 * cp.sum(rows(x, "inf")), WIDE),
    **with_ball("LinfL1", fn.LinfL1(0, 2), lambda x: 2 * cp.max(rows(x.T, 1)), WIDE),
    **with_ball("SortedL1", fn.SortedL1(SLOPE), lambda x: -np.diff(SLOPE, append=0) @ top(x)),
    **with_ball("SortedL1Dual", fn.SortedL1Dual(SLOPE), lambda x: cp.max(top(x) / SLOPE.cumsum())),
    **with_ball("Nuclear", fn.Nuclear(2), lambda x: 2 * nuclear(x), (2, 3)),
    **with_ball("Spectral", 2 * fn.Spectral(), lambda x: 2 * spectral(x), (3, 2)),
    "Hinge": Row(fn.Hinge(Y, 0.5), lambda x: cp.sum(cp.pos(0.5 - cp.multiply(Y, x)))),
    "DeadZone": Row(fn.DeadZone(W), lambda x: cp.sum(cp.pos(cp.abs(x) - W))),
    "Max": Row(fn.Max(), cp.max),
    "L1FixedSum": Row(fn.L1FixedSum(2), lambda x: [cp.norm1(x), cp.sum(x) == 2]),
    "L1FixedSum < 0": Row(fn.L1FixedSum(-1), lambda x: [cp.norm1(x), cp.sum(x) == -1]),
    "L1FixedSum 0": Row(fn.L1FixedSum(0), lambda x: [cp.norm1(x), cp.sum(x) == 0]),
    "LargestEigenvalue": Row(
        fn.LargestEigenvalue(), lambda x: cp.lambda_max(real_form(sym(x))), SQUARE
    ),
    "TracePSD": Row(fn.TracePSD(0.5), lambda x: [re(cp.trace(x)) / 2, *psd(x)], SQUARE),
    "Zero": Row(fn.Zero(), lambda x: []),
    "Origin": Row(fn.Origin(), lambda x: x == 0),
    "Orthant": Row(fn.Orthant(), lambda x: x >= 0),
    "Box": Row(fn.Box(LOWER, UPPER), boxed),
    "finite Box": Row(fn.Box(-0.5, 1), lambda x: [x >= -0.5, x <= 1]),
    "Simplex": Row(fn.Simplex(2), lambda x: [x >= 0, cp.sum(x) == 2]),
    "Simplex of each column": Row(
        fn.Simplex(2, axis=0), lambda x: [x >= 0, cp.sum(x, axis=0) == 2], (3, 4)
    ),
    "solid Simplex of each row": Row(
        fn.Simplex(0.5, at_most=True, axis=-1), lambda x: [x >= 0, cp.sum(x, axis=1) <= 0.5], (3, 4)
    ),
    "solid Simplex": Row(fn.Simplex(2, at_most=True), lambda x: [x >= 0, cp.sum(x) <= 2]),
    "HalfSpace": Row(fn.HalfSpace(W, 0.3), lambda x: re(W @ x) <= 0.3),
    "sum bound": Row(fn.HalfSpace(-1, -4), lambda x: re(cp.sum(x)) >= 4),
    "complex HalfSpace": Row(fn.HalfSpace(Z[0]), lambda x: re(Z[0].conj() @ x) <= 0, real=False),
    "Affine": Row(fn.Affine(A[[0, 1, 1]], [1, 2, 2]), lambda x: A[:2] @ x == [1, 2]),
    "complex Affine": Row(fn.Affine(Z, Z[:, 0]), lambda x: Z @ x == Z[:, 0], real=False),
    "BoxHyperplane": Row(
        fn.BoxHyperplane(LOWER, UPPER, C, 0.2), lambda x: [*boxed(x), C @ x == 0.2]
    ),
    "unbounded BoxHyperplane": Row(
        fn.BoxHyperplane(LOWER, UPPER, A[0], 0), lambda x: [*boxed(x), A[0] @ x == 0]
    ),
    "capped simplex": Row(
        fn.BoxHyperplane(0, 1, 1, 2.5), lambda x: [x >= 0, x <= 1, cp.sum(x) == 2.5]
    ),
    "Spectraplex": Row(fn.Spectraplex(2), lambda x: [*psd(x), re(cp.trace(x)) == 2], SQUARE),
    "solid Spectraplex": Row(
        fn.Spectraplex(2, at_most=True), lambda x: [*psd(x), re(cp.trace(x)) <= 2], SQUARE
    ),
    "Linear": Row(fn.Linear(C), lambda x: re(C @ x)),
    "SquaredL2": Row(3 * fn.SquaredL2(), lambda x: 1.5 * cp.sum_squares(x)),
    "Quadratic": Row(
        fn.Quadratic(A.T @ A + np.eye(5)), lambda x: (cp.sum_squares(A @ x) + cp.sum_squares(x)) / 2
    ),
    "singular Quadratic": Row(
        fn.Quadratic(Z.conj().T @ Z), lambda x: cp.sum_squares(Z @ x) / 2, real=False
    ),
    "Huber": Row(fn.Huber(0.5), lambda x: cp.sum(cp.huber(cp.abs(x), 0.5)) / 2),
    "Logistic": Row(fn.Logistic(Y), lambda x: cp.sum(cp.logistic(-cp.multiply(Y, x)))),
    "LogBarrier": Row(fn.LogBarrier(2), lambda x: -2 * cp.sum(cp.log(x)), pole=True),
    "Poisson": Row(
        fn.Poisson(W), lambda x: [cp.sum(x) - W[W > 0] @ cp.log(x[W > 0]), x >= 0], pole=True
    ),
    "Entropy": Row(fn.Entropy(), lambda x: -cp.sum(cp.entr(x))),
    "weighted Logistic": Row(fn.Logistic(Y, W), lambda x: W @ cp.logistic(-cp.multiply(Y, x))),
    "weighted Hinge": Row(fn.Hinge(Y, weights=W), lambda x: W @ cp.pos(1 - cp.multiply(Y, x))),
    "LogSumExp of each row": Row(
        fn.LogSumExp(1), lambda x: cp.sum(cp.log_sum_exp(x, axis=1)), (3, 4)
    ),
    "LogSumExp": Row(fn.LogSumExp(), cp.log_sum_exp),
    "NegLogDet": Row(
        fn.NegLogDet(), lambda x: -cp.log_det(real_form(sym(x))) / 2, SQUARE, pole=True
    ),
    **epigraph(fn.SecondOrderCone(), cp.norm, cp.norm, (4, 3)),
    **epigraph(fn.L1Cone(), cp.norm1, cp.norm_inf, (4, 3)),
    **epigraph(fn.LinfCone(), cp.norm_inf, cp.norm1, (4, 3)),
    **epigraph(
        fn.NuclearCone((2, 3)), lambda x: nuclear(matrix(x)), lambda x: spectral(matrix(x)), (2, 7)
    ),
    **epigraph(
        fn.SpectralCone((2, 3)), lambda x: spectral(matrix(x)), lambda x: nuclear(matrix(x)), (2, 7)
    ),
    "PSD": Row(fn.PSD(), psd, SQUARE),
    "PSD dual": Row(fn.PSD().dual(), lambda x: sym(x) >> 0, SQUARE),
    "ExponentialCone": Row(fn.ExponentialCone(), lambda x: exp_cone(*x.T), (12, 3)),
    "ExponentialCone dual": Row(
        fn.ExponentialCone().dual(),
        lambda x: exp_cone(x[:, 0] - x[:, 1], -x[:, 0], x[:, 2]),
        (12, 3),
    ),
    "scaled": Row(3 * fn.Poisson(2), lambda x: 3 * cp.sum(x - 2 * cp.log(x)), pole=True),
    "shifted": Row(fn.LogBarrier().shifted(C), lambda x: -cp.sum(cp.log(x - C)), pole=True),
    "shifted ball": Row(fn.L2().ball(0.8).shifted(C), lambda x: cp.norm(x - C) <= 0.8),
    "shifted simplex": Row(
        fn.Simplex(2, at_most=True).shifted(-0.1), lambda x: [x >= -0.1, cp.sum(x) <= 1.5]
    ),
    "tilted PSD": Row(
        fn.PSD().plus_linear(np.diag(W[:3] + 1)),
        lambda x: [re(cp.trace(np.diag(W[:3] + 1) @ x)), *psd(x)],
        SQUARE,
    ),
    "shifted Box": Row(fn.Orthant().shifted(-1), lambda x: x >= -1),
    "tilted": Row(fn.L1().plus_linear(C), lambda x: cp.norm1(x) + re(C @ x)),
    "complex chain": Row(
        2 * fn.SquaredL2().shifted(Z[0]).plus_linear(1j),
        lambda x: cp.sum_squares(x - Z[0]) + 2 * cp.sum(cp.imag(x)),
        real=False,
    ),
    "regularized": Row(
        Regularized(fn.L1(), 2.0, 0.5), lambda x: cp.norm1(x) + cp.sum_squares(x - 0.5)
    ),
    "nonnegative": Row(restrict(fn.L2(), fn.Orthant()), lambda x: [cp.norm(x), x >= 0]),
}

CASES = [
    pytest.param(row, np.dtype(field), id=f"{name}-{field.__name__}")
    for name, row in TABLE.items()
    for field in [float] * row.real + [complex] * (not row.f.real_only)
]
pytestmark = [
    pytest.mark.parametrize(("row", "dtype"), CASES),
    pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning"),
]


def points(row, dtype, count, decades=0):
    """Read-only random points, so that writing into an argument raises."""
    rng, space = np.random.default_rng(1), Space.of(row.shape, dtype)
    for _ in range(count):
        x = space.random(rng) * 10 ** rng.uniform(-decades, decades)
        x.flags.writeable = False
        yield x


def single(dtype):
    return np.dtype(dtype.char.replace("d", "f").replace("D", "F"))


def both(row):
    return row.f, row.f.conjugate()


def test_prox_and_value_match_a_conic_solver(row, dtype):
    u = cp.Variable(row.shape, complex=dtype.kind == "c")
    parts = row.model(u)
    parts = parts if isinstance(parts, list) else [parts]
    value = sum((p for p in parts if isinstance(p, cp.Expression)), cp.Constant(0))
    constraints = [p for p in parts if not isinstance(p, cp.Expression)]
    f, conjugate = both(row)
    for x, step in zip(points(row, dtype, 2), (0.1, 10), strict=True):
        x = x * (1 + step / 2)
        problem = cp.Problem(cp.Minimize(step * value + cp.sum_squares(u - x) / 2), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        atol = 2e-5 * norm(x)
        assert_allclose(f.prox(x, step), u.value, atol=atol)
        assert_allclose(conjugate.conjugate().prox(x, step), u.value, atol=atol)
        assert_allclose(step * conjugate.prox(x / step, 1 / step), x - u.value, atol=atol)
        assert f.value(u.value) == pytest.approx(np.real(value.value), abs=1e-6)
        assert conjugate.conjugate().value(u.value) == pytest.approx(f.value(u.value))


def test_fenchel_young_is_tight_at_prox_pairs(row, dtype):
    f, conjugate = both(row)
    assert conjugate.evaluable
    for x in points(row, dtype, 10, decades=1):
        u, z = f.prox(x, 0.7), conjugate.prox(x / 0.7, 1 / 0.7)
        assert f(u) + conjugate(z) == pytest.approx(inner(u, z), abs=1e-11 * (1 + norm(x) ** 2))


def test_moreau_identity_holds_at_every_scale(row, dtype):
    f, conjugate = both(row)
    for x in points(row, dtype, 12, decades=8):
        for step in (1e-8, 1.0, 1e8):
            u, z = f.prox(x, step), step * conjugate.prox(x / step, 1 / step)
            assert norm(u + z - x) <= 1e-10 * (norm(x) + norm(u) + 1e-4 * (1 + step))


def test_domain_is_where_the_value_is_finite(row, dtype):
    """Off the domain the value is infinite; on it, `value` is the limit along the prox."""
    for f in both(row):
        domain = f.domain()
        assert domain.indicator
        moved = False
        for x in points(row, dtype, 6):
            x = 5 * x
            nearest, close = domain.prox(x), f.prox(x, 1e-14)
            assert_allclose(close, nearest, atol=1e-5 * norm(x) * (1 + np.abs(x).max()))
            drop, slack = f.value(nearest) - f(close), 1e-4 * (norm(x) + abs(f(close)))
            assert -slack <= drop <= (INF if row.pole else slack)
            if norm(nearest - x) > 1e-9:
                moved = True
                assert f(x) == INF
        assert moved or domain == fn.Zero()


@pytest.mark.parametrize("precision", [single, np.dtype], ids=["single", "double"])
def test_prox_lands_inside_and_keeps_dtype(row, dtype, precision):
    dtype, rng = precision(dtype), np.random.default_rng(2)
    for f in both(row):
        for x in points(row, dtype, 25, decades=8):
            u = f.prox(x, np.float64(10 ** rng.uniform(-8, 8)))
            assert (u.dtype, u.shape) == (dtype, row.shape)
            assert math.isfinite(f(u))
            if f.smooth:
                assert f.gradient(u).dtype == dtype


def test_traits_keep_their_promises(row, dtype):
    x, y = points(row, dtype, 2)
    for f in both(row):
        assert_array_equal(pickle.loads(pickle.dumps(f)).prox(x), f.prox(x))
        assert " at 0x" not in repr(f)
        u, v = f.prox(x), f.prox(y)
        assert inner(x - y, u - v) >= (1 + f.strong_convexity) * norm(u - v) ** 2 - 1e-12
        if f.strong_convexity > 0:
            assert f.conjugate().smooth
        if f.smooth:
            interior = u != 0
            assert_allclose(f.gradient(u)[interior], (x - u)[interior], atol=1e-10)
        if f.indicator:
            assert f(u) == 0
            assert_allclose(f.prox(u, 9.0), u, atol=1e-13)
        if f.separable:
            odd = np.arange(x.size).reshape(x.shape) % 2 == 1
            expected = np.where(odd, f.prox(x, 0.1), f.prox(x, 10))
            assert_allclose(f.prox(x, np.where(odd, 0.1, 10)), expected, atol=1e-13)
            assert f.prox(x.astype(single(dtype)), odd + 1.0).dtype == single(dtype)
        if f.real_only:
            with pytest.raises(TypeError, match="complex"):
                f.prox(x + 1j)


def test_uneven_steps_meet_the_optimality_condition(row, dtype):
    """(x − u)/steps is a subgradient at u, as the prox with one step shows."""
    rng, promised = np.random.default_rng(3), row.f._uneven_steps
    family = [*both(row), *(f.domain() for f in both(row))]
    for f in (f for f in family if promised and not f.separable):
        for x in points(row, dtype, 10, decades=1):
            steps = 10 ** rng.uniform(-4, 4, x.shape)
            u = f._prox(x, steps)
            slope = (x - u) / steps
            assert norm(f.prox(u + slope) - u) <= 1e-9 * (norm(x) + norm(slope))
            narrow = f._prox(x.astype(single(dtype)), steps.astype(np.float32))
            assert narrow.dtype == single(dtype)
            assert math.isfinite(f(narrow))
            assert norm(narrow - u) <= 1e-3 * norm(x)


def test_gauge_finds_the_boundary(row, dtype):
    for f in both(row):
        domain = f.domain()
        samples = list(points(row, dtype, 20))
        if all(domain(1e-6 * x) == 0 for x in samples):
            for x in samples[:5]:
                t = domain.gauge(x)
                assert domain(x / (t * (1 + 1e-9)) if t else 1e9 * x) == 0
                assert t == 0 or domain(x / (t * (1 - 1e-6))) == INF
