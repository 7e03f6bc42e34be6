"""Squared distances, alone and added to another function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Shape, Vector, distance, inner, leaves, shape_of
from ..spaces.implicit import Implicit
from .base import ZERO, Function, Step
from .calculus import Derived


class SquaredL2(Function):
    """(weight/2)·‖x‖₂²."""

    separable = True
    smooth = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = _checks.positive(weight, "weight")

    @property
    def strong_convexity(self) -> float:
        return self.weight

    def value(self, x: Vector) -> float:
        return 0.5 * self.weight * inner(x, x)

    def gradient(self, x: Vector) -> Vector:
        return self.weight * x

    def _prox(self, x: Vector, step: Step) -> Vector:
        return x / (1 + step * self.weight)

    def conjugate(self) -> Function:
        return SquaredL2(1 / self.weight)

    def _times(self, factor: float) -> Function:
        return SquaredL2(factor * self.weight)

    def __repr__(self) -> str:
        return f"SquaredL2({self.weight!r})"


@dataclass(frozen=True, eq=False)
class Regularized(Derived):
    """f(x) + ½ Σ muᵢ·|xᵢ − centerᵢ|², the paper's smoothing of f.

    `mu` is positive: one number, or one for each entry if f is separable.
    """

    mu: Any
    center: Vector

    indicator = False
    evaluable = True

    @property
    def strong_convexity(self) -> float:
        return self.function.strong_convexity + min(float(np.min(m)) for m in leaves(self.mu))

    def value(self, x: Vector) -> float:
        if isinstance(x, Implicit):
            return self.function.value(x) + 0.5 * float(self.mu) * x._distance(self.center) ** 2
        return self.function.value(x) + 0.5 * distance(x, self.center, self.mu**-0.5) ** 2

    def gradient(self, x: Vector) -> Vector:
        return self.function.gradient(x) + self.mu * (x - self.center)

    def _prox(self, x: Vector, step: Step) -> Vector:
        damping = 1 + step * self.mu
        return self.function._prox(self.center + (x - self.center) / damping, step / damping)

    def conjugate(self) -> Function:
        return SmoothedConjugate(self)


@dataclass(frozen=True, eq=False)
class SmoothedConjugate(Function):
    """The conjugate of a Regularized function. Its gradient is one prox of the original f."""

    primal: Regularized

    smooth = True

    @property
    def separable(self) -> bool:
        return self.primal.separable

    @property
    def real_only(self) -> bool:
        return self.primal.real_only

    def check(self, shape: Shape) -> None:
        self.primal.check(shape)

    def gradient(self, x: Vector) -> Vector:
        primal = self.primal
        step = 1 / primal.mu
        return primal.function._prox(primal.center + step * x, step)

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        maximiser = self.gradient(x)
        return inner(x, maximiser) - self.primal.value(maximiser), maximiser

    def value(self, x: Vector) -> float:
        f = self.primal
        if f.function == ZERO and type(f.mu) is float and shape_of(f.center) == shape_of(x):
            return inner(x, f.center) + inner(x, x) / (2 * f.mu)  # with no vector to make
        return self.value_and_gradient(x)[0]

    def _prox(self, x: Vector, step: Step) -> Vector:
        return x - step * self.primal._prox(x / step, 1 / step)

    def conjugate(self) -> Function:
        return self.primal
