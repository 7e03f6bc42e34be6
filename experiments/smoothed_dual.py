"""The paper's algorithm as printed, built on the templates in `pytfocs.methods`.

The library's own continuation has another stopping rule and restarts its momentum, so the
experiments on continuation use this one. It also counts proxes, which in section 6.4 are SVDs.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.methods import AT, Composite, StepRule


@dataclass(frozen=True)
class Step:
    """The primal point after one iteration, and the work so far."""

    x: np.ndarray
    iterations: int
    proxes: int
    settled: bool = False  # whether it ends a step of continuation


class Envelope(fn.Function):
    """g(v) = max over x of ⟨v, x⟩ − f(x) − (μ/2)‖x − center‖². Its gradient is that x."""

    smooth = True

    def __init__(self, prox, mu, center):
        self.take_prox, self.mu, self.center = prox, mu, center
        self.proxes, self.last = 0, (None, None)

    def value_and_gradient(self, v):
        # A step without momentum begins at the point that its line search has just tested.
        if not np.array_equal(v, self.last[0]):
            x, cost = self.take_prox(self.center + v / self.mu, 1 / self.mu)
            value = np.vdot(v, x) - cost - self.mu / 2 * length(x - self.center) ** 2
            self.proxes, self.last = self.proxes + 1, (v, (float(value), x))
        return self.last[1]

    def value(self, v):
        return self.value_and_gradient(v)[0]

    def gradient(self, v):
        return self.value_and_gradient(v)[1]


@dataclass(frozen=True)
class SmoothedDual:
    """min f(x) + h(Kx + b), solved by way of min g(−Kᴴz) + h*(z) − ⟨b, z⟩ with g an `Envelope`.

    Attributes:
        prox: From (v, step) to the prox of f, and the value of f there.
        K: An operator or a stack of them, with a norm of about `norm`.
        conjugate: h*(z) − ⟨b, z⟩.
    """

    prox: Callable
    K: pt.Operator
    conjugate: fn.Function
    norm: float = 1.0

    def fixed(self, mu, template=AT, restart=False, backtracking=True):
        """Endless steps on one smoothed problem, centred at zero."""
        g = Envelope(self.prox, mu, np.zeros(self.K.in_shape))
        steps = StepRule(self.norm**2 / mu, backtracking)
        iterates = template(self._dual(g), self._zero(), steps=steps, restart=restart)
        for count, iterate in enumerate(iterates, 1):
            yield Step(iterate.slope, count, g.proxes)

    def continuation(self, mu, accelerated, tol, tightening=2.0):
        """Endless steps of AT from zero, under either listing of section 5.5.

        The centre moves when the multiplier's change is past its peak and, relatively, below
        `tol`, which is then divided by `tightening`.
        """
        x = center = np.zeros(self.K.in_shape)
        z, lipschitz, count, proxes = self._zero(), self.norm**2 / mu, itertools.count(1), 0
        for outer in itertools.count():
            g, longest = Envelope(self.prox, mu, center), 0.0
            for iterate in AT(self._dual(g), z, steps=StepRule(lipschitz), restart=False):
                # The first steps are short only because the momentum is still building up.
                change, z = length(iterate.x - z), iterate.x
                longest = max(longest, change)
                settled = change <= min(longest / 2, tol / tightening**outer * length(z))
                yield Step(iterate.slope, next(count), proxes + g.proxes, settled)
                if settled:
                    break
            momentum = outer / (outer + 3) if accelerated else 0
            center = iterate.slope + momentum * (iterate.slope - x)
            x, lipschitz, proxes = iterate.slope, iterate.lipschitz, proxes + g.proxes

    def _dual(self, g):
        return Composite(g, self.conjugate, -self.K.H)

    def _zero(self):
        shape = self.K.out_shape
        # A stack returns a tuple that has arithmetic.
        return (
            self.K @ np.zeros(self.K.in_shape) if isinstance(shape[0], tuple) else np.zeros(shape)
        )


def length(v):
    """The 2-norm of an array, or of a tuple of them."""
    return math.hypot(*map(np.linalg.norm, v if isinstance(v, tuple) else [v]))


def soft_threshold(v, step):
    x = v - v.clip(-step, step)
    return x, abs(x).sum()


def ball_fit(A, y, eps):
    """K and the conjugate for ‖Ax − y‖₂ ≤ eps."""
    return A, (fn.L2(eps) if eps else fn.Zero()).plus_linear(y)


def dantzig_fit(A, y, delta):
    """K and the conjugate for ‖Aᴴ(Ax − y)‖∞ ≤ delta."""
    return A.H @ A, fn.L1(delta).plus_linear(A.H @ y)


class Counter:
    """`operator` is A, and `calls` counts its applications and those of its adjoint."""

    def __init__(self, A):
        A, self.calls = pt.as_operator(A), 0
        self.operator = pt.operator(self._counted(A), self._counted(A.H), A.in_shape, A.out_shape)

    def _counted(self, A):
        def apply(x):
            self.calls += 1
            return A @ x

        return apply


def race_l1(race, label, A, fit, steps, norm=1.0):
    """The curve, in calls of A, of `steps(dual)` on min ‖x‖₁ under `fit(A)`."""
    counter = Counter(A)
    dual = SmoothedDual(soft_threshold, *fit(counter.operator), norm)
    return race.paper(label, steps(dual), lambda _: counter.calls)
