"""A function confined to a box, where the pair still has a simple prox."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..spaces import Array, Shape
from .base import ZERO, ConvexSet, Function, Step
from .calculus import Derived
from .norms import Norm
from .sets import Box


@dataclass(frozen=True, eq=False)
class NonNegative(Derived):
    """An absolute norm on x ≥ 0."""

    function: Norm

    real_only = True

    def value(self, x: Array) -> float:
        return self.function.value(x)

    def _prox(self, x: Array, step: Step) -> Array:
        return np.asarray(self.function._prox(np.maximum(x, 0), step))

    def _times(self, factor: float) -> Function:
        return NonNegative(cast(Norm, factor * self.function))

    def domain(self) -> Function:
        return Box(lower=0.0)

    def conjugate(self) -> Function:
        return PositivePartBall(self.function, self.function.conjugate())


@dataclass(frozen=True, eq=False)
class PositivePartBall(ConvexSet):
    """The z whose positive part is in a norm's dual ball: the conjugate of NonNegative."""

    norm: Norm
    ball: Function

    real_only = True

    @property
    def separable(self) -> bool:
        return self.ball.separable

    def check(self, shape: Shape) -> None:
        self.ball.check(shape)

    def project(self, x: Array) -> Array:
        return self._prox(x, 1.0)

    def _prox(self, x: Array, step: Step) -> Array:
        return np.asarray(np.minimum(x, 0) + self.ball._prox(np.maximum(x, 0), step))

    def gauge(self, x: Array) -> float:
        return self.ball.gauge(np.maximum(x, 0))

    def conjugate(self) -> Function:
        return NonNegative(self.norm)


@dataclass(frozen=True, eq=False)
class Clipped(Derived):
    """A finite separable function on a box. In one dimension, a constrained minimum is clipped."""

    box: Box

    smooth = False
    strong_convexity = 0.0
    real_only = True

    def check(self, shape: Shape) -> None:
        self.function.check(shape)
        self.box.check(shape)

    def value(self, x: Array) -> float:
        return self.function.value(x)

    def _prox(self, x: Array, step: Step) -> Array:
        return self.box.project(self.function._prox(x, step))

    def domain(self) -> Function:
        return self.box


def restrict(function: Function, box: Box) -> Function | None:
    """f plus the indicator of the box, or None if their sum has no simple prox."""
    if function == ZERO:
        return box
    if function.domain() != ZERO:
        return None
    if isinstance(function, Norm) and function.absolute and box.is_orthant:
        return NonNegative(function)
    return Clipped(function, box) if function.separable else None
