"""The conjugate of a nuclear norm as the certificate needs it, without a decomposition."""

from __future__ import annotations

from dataclasses import dataclass

from ..functions import Function, Nuclear, SeparableSum
from ..functions.base import ConvexSet
from ..functions.quadratic import Regularized
from ..spaces import Vector, inner
from ..spaces.factored import Factored
from ..spaces.spectrum import spectral_bound


def conjugate_near(f: Function, x: Vector, tol: float) -> Function:
    """A function no less than f*, and within tol of it at subgradients of f at a factored x."""
    if isinstance(f, SeparableSum):
        parts = zip(f.functions, x, strict=True)
        return SeparableSum(*(conjugate_near(g, part, tol) for g, part in parts))
    if isinstance(x, Factored) and isinstance(f, Nuclear):
        return _SpectralBall(f.weight, x, tol)
    if isinstance(x, Factored) and isinstance(f, Regularized) and isinstance(f.function, Nuclear):
        return _Smoothed(_SpectralBall(f.function.weight, x, tol), f)
    return f.conjugate()


@dataclass(frozen=True, eq=False)
class _SpectralBall(ConvexSet):
    """‖·‖₂ ≤ radius, for a caller that divides by the gauge first and so has nothing to project."""

    radius: float
    x: Factored
    tol: float

    def gauge(self, x: Vector) -> float:
        return spectral_bound(x, self.x._V, self.radius, self.tol) / self.radius

    def project(self, x: Vector) -> Vector:
        return x


@dataclass(frozen=True, eq=False)
class _Smoothed(Function):
    """f*(W) is the least ‖D‖²/(2μ) + ⟨D, center⟩ with W − D in the ball; any such D bounds it."""

    ball: _SpectralBall
    f: Regularized

    def value(self, x: Vector) -> float:
        pull = self.f.mu * (self.ball.x - self.f.center)
        shrink = 1 / max(self.ball.gauge(x - pull), 1.0)
        rest = (1 - shrink) * x + shrink * pull
        return inner(rest, rest) / (2 * float(self.f.mu)) + inner(rest, self.f.center)
