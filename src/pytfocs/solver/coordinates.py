"""Coordinates w with x = scale·(I − V(1 − ρ)Vᵀ)·w, which scale a few directions V by ratios ρ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..functions import Function
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..operators.base import Product
from ..spaces import Array, Space, Vector
from ..spaces.combination import as_flat
from .problem import Problem
from .route import Plan, taken
from .scaling import find_scaling

STRETCHED_GAIN = 0.5  # of the operators' norm, which a stretched direction is given

Planner = Callable[[Problem, Metric, Point], Plan]


class Coordinates(Operator):
    """w ↦ x. The orthonormal `directions` are rows, and w is flat and real."""

    rank = 0

    def __init__(self, space: Space, scale: Any, directions: Array, ratios: Array) -> None:
        self.space, self.scale, self.directions, self.ratios = space, scale, directions, ratios
        self.in_shape, self.out_shape = (space.real_size,), space.shape
        self.own = Space.of(self.in_shape, space.precision)

    def stretch(self, flat: Array, power: float = 1.0) -> Array:
        """The directions' shares of a flat vector, multiplied by the ratios to this power."""
        along = self.directions @ flat
        rest = flat - along @ self.directions
        # What rounding leaves of a long share would swamp the shortened one, so it is taken out.
        shares = along * self.ratios**power - self.directions @ rest
        return np.asarray(rest + shares @ self.directions)

    def _forward(self, x: Array) -> Vector:
        return self.space.cast(self.scale * self.space.views(self.stretch(x)))

    def _adjoint(self, y: Vector) -> Vector:
        return self.own.cast(self.stretch(as_flat(self.scale * self.space.cast(y))))

    def inverse(self, x: Vector) -> Vector:
        """The w of this x."""
        return self.own.cast(self.stretch(as_flat(x / self.scale), -1))

    def slope_in_x(self, slope: Vector) -> Vector:
        """The inverse of the adjoint."""
        return self.space.cast(self.space.views(self.stretch(as_flat(slope), -1)) / self.scale)

    def point_in_w(self, point: Point) -> Point:
        """The same pair in these coordinates. Its multipliers and image stay as they are."""
        return Point(self.inverse(point.x), point.z, point.image, self.adjoint(point.back))

    def point_in_x(self, point: Point, x: Vector) -> Point:
        """The reverse, given the x of its w."""
        return Point(x, point.z, point.image, self.slope_in_x(point.back), fresh=False)


class Restated(Function):
    """f as a function of w. It remembers its last prox, so it belongs to one solve.

    Attributes:
        x: The last prox as a value of x, with f's own exact zeros and bounds.
    """

    def __init__(self, function: Function, to_x: Coordinates) -> None:
        self.function, self.to_x = function, to_x
        self.x: Vector = None

    def operator(self, A: Operator) -> Operator:
        """A term's operator as one on w."""
        return Product(A, self.to_x)

    def value(self, x: Array) -> float:
        return self.function.value(self.function.domain()._prox(self.to_x.forward(x), 1.0))


def plan_in(f: Restated, planner: Planner, problem: Problem, start: Point) -> Plan:
    """The planner's plan for the problem in f's coordinates, with its points mapped back to x."""
    to_x = f.to_x
    terms = (term.changed(operator=f.operator(term.operator)) for term in problem.terms)
    restated = problem.restated(terms, to_x.own).with_f(f)
    start = to_x.point_in_w(start)
    plan = planner(restated, find_scaling(restated).metric, start)
    return plan.mapped(lambda offer: to_x.point_in_x(taken(offer), f.x))
