"""The problem that the first-order templates solve (the paper's equation 5.1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..functions import Function
from ..functions.base import ZERO
from ..operators import Operator
from ..spaces import Vector, inner


@dataclass(frozen=True, eq=False)
class Composite:
    """minimise smooth(operator·x + offset) + nonsmooth(x).

    Attributes:
        smooth: A function with a gradient.
        nonsmooth: A function with a prox.
        operator: An Operator, or None for the identity.
        offset: An array, or None for zero.
        step_scale: Multiplies the step of each block of x (as Blocks of numbers), or of each
            entry if `nonsmooth` is separable. It sets the norm in which L is measured.
    """

    smooth: Function
    nonsmooth: Function = ZERO
    operator: Operator | None = None
    offset: Vector = None
    step_scale: Any = None

    def __post_init__(self) -> None:
        for name, function in (("smooth", self.smooth), ("nonsmooth", self.nonsmooth)):
            if not isinstance(function, Function):
                raise TypeError(
                    f"{name} must be a Function, but got {type(function).__name__}. "
                    "Take one from pytfocs.functions, or wrap your own with functions.custom."
                )
        if not self.smooth.smooth:
            raise TypeError(f"smooth={self.smooth!r} has no gradient. Pass it as nonsmooth=.")
        if self.operator is not None and not isinstance(self.operator, Operator):
            raise TypeError("operator must be an Operator. Adapt it with pt.as_operator.")

    def image(self, x: Vector) -> Vector:
        """operator·x + offset."""
        image = x if self.operator is None else self.operator.forward(x)
        return image if self.offset is None else image + self.offset

    def pull_back(self, slope: Vector) -> Vector:
        """The gradient in x, from the smooth function's own gradient."""
        return slope if self.operator is None else self.operator.adjoint(slope)

    def descend(self, x: Vector, gradient: Vector, step: float) -> Vector:
        """The generalized projection: a gradient step from x, then the prox."""
        steps = step if self.step_scale is None else step * self.step_scale
        return self.nonsmooth._prox(x - steps * gradient, steps)

    def inner(self, x: Vector, y: Vector) -> float:
        """The inner product that goes with `step_scale`."""
        return inner(x, y if self.step_scale is None else y / self.step_scale)
