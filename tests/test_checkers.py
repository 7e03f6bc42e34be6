"""Each checker accepts what is right and names what is wrong, at any scale and precision."""

import math

import numpy as np
import pytest

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.spaces import Blocks
from pytfocs.testing import check_adjoint, check_conjugate, check_gradient, check_prox

X = np.array([1.5, -0.4, 0.05, 3.0, -2.0])
everywhere = pytest.mark.parametrize("x", [X, X.astype("f"), X + 1j * X[::-1], 1e-8 * X, 1e8 * X])


def l1(threshold=lambda step: step, weight=1.0, **options):
    return fn.custom(
        lambda x: weight * np.abs(x).sum(),
        lambda x, step: np.sign(x) * np.maximum(np.abs(x) - weight * threshold(step), 0),
        **options,
    )


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_adjoint(scale):
    def running_sum(adjoint):
        return pt.operator(lambda x: scale * x.cumsum(), lambda y: scale * adjoint(y), 8, 8)

    check_adjoint(running_sum(lambda y: y[::-1].cumsum()[::-1]))
    with pytest.raises(AssertionError, match=r"adjoint .* is wrong"):
        check_adjoint(running_sum(np.cumsum))


def test_adjoint_needs_the_conjugate():
    check_adjoint(np.outer(X, X + 1j).astype("F"))
    with pytest.raises(AssertionError, match="missing conjugate"):
        check_adjoint(pt.operator(lambda x: 1j * x, lambda y: 1j * y, 4, 4, complex))


@everywhere
def test_gradient(x):
    def value(x):
        return np.sum(np.abs(x) ** 3)

    check_gradient(fn.custom(value, gradient=lambda x: 3 * np.abs(x) * x), x)
    with pytest.raises(AssertionError, match=r"gradient .* is wrong"):
        check_gradient(fn.custom(value, gradient=lambda x: 3.1 * np.abs(x) * x), x)


def test_gradient_needs_an_interior_point():
    check_gradient(fn.LogBarrier(), np.abs(X))
    check_gradient(fn.SquaredL2(), np.zeros(3))
    with pytest.raises(ValueError, match="outside the domain"):
        check_gradient(fn.LogBarrier(), X)
    with pytest.raises(ValueError, match="edge of the domain"):
        check_gradient(fn.Entropy(), np.arange(2.0))


@everywhere
@pytest.mark.parametrize("threshold", [lambda t: 1.0, lambda t: t / 2, lambda t: 2 * t])
def test_prox(x, threshold):
    weight = float(abs(x[0]))
    check_prox(l1(weight=weight), x)
    with pytest.raises(AssertionError, match=r"prox .* is wrong"):
        check_prox(l1(threshold, weight), x)


@pytest.mark.parametrize(("radius", "fault"), [(0.9, "optimality"), (1.1, "not finite")])
def test_projection_onto_the_wrong_set(radius, fault):
    box = fn.custom(
        lambda x: 0 if np.abs(x).max() <= 1 else math.inf, lambda x, _: x.clip(-radius, radius)
    )
    with pytest.raises(AssertionError, match=fault):
        check_prox(box, X)


@everywhere
def test_conjugate(x):
    check_conjugate(fn.Huber(), x)
    with pytest.raises(AssertionError, match="Moreau"):
        check_conjugate(fn.SquaredL2(2), x, fn.SquaredL2(2))


def test_conjugate_value():
    check_conjugate(l1(conjugate=lambda z: 0 if np.abs(z).max() <= 1 else math.inf), X)
    with pytest.raises(AssertionError, match="value is wrong"):
        check_conjugate(l1(conjugate=lambda z: z @ z), X)
    with pytest.raises(TypeError, match="with a value"):
        check_conjugate(l1(), X)


@pytest.mark.parametrize("check", [check_gradient, check_prox, check_conjugate])
def test_blocks_pass_and_bare_callables_are_refused(check):
    check(fn.SeparableSum(fn.Huber(), fn.LogSumExp()), Blocks([X + 1j, X[:2]]))
    with pytest.raises(TypeError, match="custom"):
        check(np.sum, X)
