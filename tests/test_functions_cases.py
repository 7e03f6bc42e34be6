"""Known answers, awkward points, users' own functions and bad input."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pytfocs import functions as fn
from pytfocs.functions.restriction import restrict
from pytfocs.spaces import Blocks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X = np.array([1.5, -0.4, 0.05, 3.0, -2.0])
NORMS = [
    *(norm() for norm in (fn.L1, fn.L2, fn.Linf, fn.L1L2, fn.LinfL2, fn.L1Linf, fn.LinfL1)),
    fn.Nuclear(),
    fn.Spectral(),
    fn.SortedL1([1, 0.5]),
    fn.SortedL1Dual([1, 0.5]),
]
BATCHED_CONES = [
    (fn.SecondOrderCone(), (4,)),
    (fn.L1Cone(), (4,)),
    (fn.LinfCone(), (4,)),
    (fn.NuclearCone((2, 2)), (5,)),
    (fn.SpectralCone((2, 2)), (5,)),
    (fn.ExponentialCone(), (3,)),
    (fn.PSD(), (3, 3)),
]


def test_known_answers():
    assert fn.L1([1, 2, 3])([1, -1, 1]) == 6
    assert_array_equal(fn.L1([1, 2, 3]).prox([2, 2, 2]), [1, 0, 0])
    assert_array_equal(fn.L1().prox([3, 0.5, -2]), [2, 0, -1])
    assert_allclose(fn.L1().prox([3 + 4j]), [2.4 + 3.2j])
    assert_allclose(restrict(fn.L1L2(), fn.Orthant()).prox([3, -4]), [2, 0])
    assert_allclose(restrict(fn.L1(), fn.Box(-0.5, 1)).prox(X), [0.5, 0, 0, 1, -0.5])
    assert fn.PSD()([[2, 1], [0, 2]]) == math.inf
    assert fn.PSD().dual()([[2, 1], [0, 2]]) == 0


@pytest.mark.parametrize("norm", NORMS, ids=repr)
def test_balls_keep_inner_points_and_proxes_give_exact_zeros(norm):
    for x in (np.array([[0.1, 0.2]]), np.array([[0.1j, 0.2 - 0.1j]]), np.zeros((1, 2))):
        assert_array_equal(norm.ball().prox(x), x)
        assert not norm.prox(x, 0.9).any()
        assert_allclose(norm.ball(0).prox(x), 0, atol=0)


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize(
    "convex_set",
    [
        *(norm.ball(0.3) for norm in NORMS),
        fn.Box(0.1, 0.3),
        fn.Simplex(0.3),
        fn.HalfSpace([1, 3], 0.1),
        fn.BoxHyperplane(0, 1, [1, 3], 0.7),
        fn.L2().ball(1e-3).shifted([10, 20]),
    ],
    ids=repr,
)
def test_a_thousand_projections_land_inside(convex_set, dtype):
    rng = np.random.default_rng(0)
    for x in rng.standard_normal((1000, 1, 2)) * 10 ** rng.uniform(-2, 8, (1000, 1, 1)):
        assert convex_set.contains(convex_set.prox(x.astype(dtype)))


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize(("cone", "shape"), BATCHED_CONES, ids=repr)
def test_a_batch_splits_into_orthogonal_parts_in_the_cone_and_its_polar(cone, shape, dtype):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1000, *shape)) * 10 ** rng.uniform(-8, 8, (1000, *shape))
    x *= rng.random(x.shape) < 0.9
    lengths = np.linalg.norm(x.reshape(1000, -1), axis=1).reshape(-1, *[1] * len(shape))
    x = (x / np.where(lengths > 0, lengths, 1)).astype(dtype)
    u, z = cone.prox(x), cone.conjugate().prox(x)
    atol = 200 * np.finfo(dtype).eps
    assert_allclose(u + z, x, atol=atol)
    assert_allclose((u * z).reshape(1000, -1).sum(axis=1), 0, atol=atol)
    assert_allclose(cone.prox(u), u, atol=atol)
    assert_allclose(cone.prox(z), 0, atol=atol)
    assert_allclose(cone.prox(x[7]), u[7], atol=atol)


@pytest.mark.parametrize(
    "convex_set", [fn.HalfSpace(0.1), fn.Affine([[0.1] * 3], 0), fn.BoxHyperplane(-9, 9, 0.1, 0)]
)
def test_a_projection_that_cancels_entirely_lands_inside(convex_set):
    for entry in np.linspace(0.1, 3, 30):
        assert convex_set(convex_set.prox(np.full(3, entry))) == 0


@pytest.mark.parametrize("step", 10.0 ** np.arange(-8, 9, 4))
@pytest.mark.parametrize("f", [fn.Logistic(), fn.LogBarrier(), fn.Entropy(), fn.Huber()], ids=repr)
def test_smooth_proxes_are_accurate_entry_by_entry(f, step):
    x = np.outer([-1, 1], np.logspace(-8, 8, 33)).ravel()
    u = f.prox(x, step)
    # The optimality condition changes sign within a relative 1e-10 of the answer.
    margin = 1e-10 * np.abs(u) + (1e-15 * np.abs(x) if isinstance(f, fn.Logistic) else 0)
    below, above = (v + step * f.gradient(v) - x for v in (u - margin, u + margin))
    assert np.all((below <= 0) & (above >= 0) | (np.abs(u) < 1e-300))


def test_a_long_sparse_projection_is_in_the_simplex():
    x = np.random.default_rng(0).standard_normal(10**6)
    assert fn.Simplex()(fn.Simplex().prox(x)) == 0


def test_a_zero_scale_confines_its_entries():
    x = np.array([[3.0, 4.0], [1.0, 0.0]])
    for f in (fn.LinfL2(scale=[2.5, 0]), fn.Linf([[2], [0]])):
        assert f(x) == math.inf
        assert f(f.domain().prox(x)) == 2


@pytest.mark.parametrize("f", [fn.Nuclear(), fn.Spectral().ball(), fn.PSD()], ids=repr)
def test_decompositions_pass_nan_on(f):
    assert np.isnan(f.prox(np.full((3, 3), np.nan))).all()


def test_separable_sum_works_block_by_block():
    f = (2 * fn.SeparableSum(fn.L1(), fn.Box(-1, 2))).shifted((1, 0)).plus_linear((0, 0))
    assert f(([3, 1], [0.5])) == 4
    assert f(([3, 1], [2.5])) == math.inf
    u = f.prox(([4, 1], [7]), Blocks([0.5, 9.0]))
    assert [block.tolist() for block in u] == [[3, 1], [2]]
    assert f.conjugate()(([2, -1], [3])) == 7
    assert f.domain().gauge(Blocks([X, X])) == 2


@pytest.mark.parametrize("center", [[1, 0], [2, 0]])
def test_no_gauge_unless_the_origin_is_strictly_inside(center):
    for x in np.array([[0.0, 1.0], [-1.0, 1.0]]):
        assert fn.L2().ball().shifted(center).gauge(x) == 0


def test_zero_times_a_function_keeps_its_domain():
    f = 0 * fn.Entropy()
    assert (f([2.0]), f([-2.0])) == (0, math.inf)


@pytest.mark.parametrize("step", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("f", [fn.Logistic(), fn.Huber(0.1), fn.LogSumExp()], ids=repr)
def test_a_custom_gradient_gives_the_prox(f, step):
    own = fn.custom(f.value, gradient=f.gradient)
    assert_allclose(own.prox(X, step), f.prox(X, step), rtol=1e-7)


@pytest.mark.parametrize("step", [1e-3, 1.0, 1e3])
def test_a_custom_gradient_may_be_steep(step):
    own = fn.custom(lambda x: np.exp(x - 1).sum(), gradient=lambda x: np.exp(x - 1))
    assert_allclose(own.prox(10 * X, step), fn.Entropy().conjugate().prox(10 * X, step), rtol=1e-7)


def test_custom_callables_cannot_harm_the_caller():
    buffer = np.empty(5)

    def prox(x, step):
        x /= 1 + step
        buffer[:] = x
        return buffer

    f, x = fn.custom(lambda x: x @ x / 2, prox), X.astype("f")
    first, second = f.prox(x, 1), f.prox(X, 3)
    f.prox(0 * X)
    assert_array_equal(first, x / 2, strict=True)
    assert_array_equal(second, X / 4)
    assert_allclose(f.conjugate().prox(X), X / 2)
    assert not f.conjugate().evaluable


def test_a_custom_nan_means_outside_the_domain():
    f = fn.custom(lambda x: -np.log(x).sum(), gradient=lambda x: -1 / x)
    assert f.value_and_gradient(X) == (math.inf, None)


def identity(x, step):
    return x


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fn.custom(np.sum), ValueError, "prox= or gradient="),
        (lambda: fn.custom(1.0, identity), TypeError, "value must be callable"),
        (lambda: fn.custom(np.sum, identity, domain=fn.L1()), TypeError, "domain"),
        (lambda: fn.custom(np.abs, identity)(X), ValueError, "Sum it"),
        (lambda: fn.custom(np.all, identity)(X), TypeError, "0 inside a set"),
        (lambda: fn.custom(np.sum, lambda x, t: None).prox(X), TypeError, "NoneType"),
        (lambda: fn.custom(np.sum, lambda x, t: x[1:]).prox(X), ValueError, "shape"),
        (lambda: fn.custom(np.sum, lambda x, t: 1j * x).prox(X), TypeError, "complex"),
        (lambda: fn.custom(np.sum, lambda x, t: x * np.nan).prox(X), ValueError, "NaN"),
        (lambda: -1 * fn.L1(), ValueError, "factor"),
        (lambda: fn.L1().prox(X, 0), ValueError, "step"),
        (lambda: fn.L2().prox(X, np.ones(5)), ValueError, "not separable"),
        (lambda: fn.L1(np.ones((5, 1)))(X), ValueError, "weights"),
        (lambda: fn.L1().shifted([1, np.nan]), ValueError, "center"),
        (lambda: fn.Entropy().plus_linear(1j), TypeError, "slope"),
        (lambda: fn.L1L2(axis=1)(X), ValueError, "axis"),
        (lambda: fn.L1L2(labels=[0, 1])(X), ValueError, "labels"),
        (lambda: fn.SortedL1([1, 2]), ValueError, "nonincreasing"),
        (lambda: fn.Nuclear()(X), ValueError, "matrix"),
        (lambda: fn.PSD()(np.ones((2, 3))), ValueError, "square"),
        (lambda: fn.NuclearCone((2, 3))(X), ValueError, "last axis of 7"),
        (lambda: fn.ExponentialCone()(X), ValueError, "last axis of 3"),
        (lambda: fn.Logistic([0, 1]), ValueError, r"2 \* labels - 1"),
        (lambda: fn.Poisson([-1]), ValueError, "counts"),
        (lambda: fn.Quadratic([[1, 2], [2, 1]]), ValueError, "semidefinite"),
        (lambda: fn.Quadratic([[1, 1], [0, 1]]), ValueError, "symmetric"),
        (lambda: fn.Affine([[1], [1]], [0, 1e-9]), ValueError, "no solution"),
        (lambda: fn.HalfSpace([0, 0]), ValueError, "normal"),
        (lambda: fn.Box([0, 0], [1, 1, 1]), ValueError, "lower and upper"),
        (lambda: fn.BoxHyperplane(0, 1, 1, 6).prox(X), ValueError, "empty"),
        (lambda: fn.SeparableSum([fn.L1()]), TypeError, "Function"),
        (lambda: fn.SeparableSum(fn.L1(), fn.L1()).prox(X), ValueError, "2 blocks"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(("size", "step"), [(3e18, 8e25), (90.0, 1400.0), (2.0, 0.1)])
def test_the_prox_of_a_steep_function_is_found_from_far_away(size, step):
    calls = []
    cosh = fn.custom(lambda u: np.cosh(u).sum(), gradient=lambda u: calls.append(0) or np.sinh(u))
    x = size * np.array([1, -0.9, 0.05])
    u = cosh.prox(x, step)
    np.testing.assert_allclose(u + step * np.sinh(u), x, rtol=1e-10)
    assert len(calls) < 80
