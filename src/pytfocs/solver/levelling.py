"""Stretches the level of x, for operators that hardly pass a constant.

Differences do not feel the level, so they stay as they are, and total variation keeps its kernels.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..functions.base import ZERO
from ..methods.saddle import Metric, Point
from ..operators.base import Product
from ..operators.differences import Differences
from ..spaces import Array, Space, Vector, norm
from ..spaces.combination import as_flat
from .coordinates import Coordinates, Planner
from .problem import Problem, Term
from .route import Offer, Plan, taken
from .searches import MOST_LEVELS, has_level, level_axes, unscaled

LEVEL_RATIO = 10  # how much less than the operators' norm a level is felt, if it is to be stretched
_LEAST_GAIN = 1e-6  # less may be meant as zero, so it waits until the certificate shows a fall
_FLAT = 1e-12  # the differences of a unit vector that is level but for rounding


def weak_levels(problem: Problem, metric: Metric) -> list[Array]:
    """Flat moves of each level, if the operators pass little of a constant.

    Left as it is, such a level swings ever wider as PDHG lengthens its steps to follow it.
    """
    if (axes := _free_level_axes(problem, metric)) is None:
        return []
    space = problem.space
    ones = space.cast(space.origin + 1)
    gains = [
        norm(rows * term.operator.forward(ones)) / largest
        for term, rows, largest in zip(problem.terms, metric.dual, metric.norms, strict=True)
        if not _takes_differences(term)
    ]
    if not _LEAST_GAIN < max(gains, default=0) / norm(ones) < 1 / LEVEL_RATIO:
        return []
    levels = Space(ones.mean(axes, keepdims=True))
    units = (np.eye(1, levels.real_size, j)[0] for j in range(min(levels.real_size, MOST_LEVELS)))
    return [as_flat(ones * levels.views(unit)) for unit in units]


def _free_level_axes(problem: Problem, metric: Metric) -> tuple[int, ...] | None:
    free = problem.f == ZERO and type(metric.primal) is float and has_level(problem)
    return level_axes(problem) if free else None


def are_levels(problem: Problem, metric: Metric, directions: Array) -> bool:
    """Whether these flat unit vectors change only the level of an x that f leaves free."""
    if _free_level_axes(problem, metric) is None:
        return False
    operators = [term.operator for term in problem.terms if _takes_differences(term)]
    moves = map(problem.space.views, directions)
    return all(norm(unscaled(D).forward(move)) < _FLAT for move in moves for D in operators)


def levelled_plan(
    planner: Planner, problem: Problem, metric: Metric, start: Point, found: list[Array]
) -> Plan:
    """The planner's plan with the `found` directions longer by their ratios, and points in x."""
    to_x = _Levelling(problem.space, *found)
    terms = (
        term if _takes_differences(term) else term.changed(operator=Product(term.operator, to_x))
        for term in problem.terms
    )
    restated = problem.restated(terms, problem.space)
    start = Point(to_x.inverse(start.x), start.z, start.image, to_x.adjoint(start.back))
    # A stretched direction has at most half the gain of the operator's strongest.
    growth = np.where(list(map(_takes_differences, problem.terms)), 1, math.hypot(1, 0.5))
    plan = planner(restated, Metric(metric.primal, metric.dual, growth * metric.norms), start)

    def in_x(offer: Offer) -> Point:
        point = taken(offer)
        x, back = to_x.forward(point.x), to_x.inverse(point.back)
        return Point(x, point.z, point.image, back, fresh=False)

    return Plan(plan.method, (partial(in_x, offer) for offer in plan.points), False, 1.0)


def _takes_differences(term: Term) -> bool:
    return isinstance(unscaled(term.operator), Differences)


class _Levelling(Coordinates):
    """Such coordinates with w in the shape of x. The map is its own adjoint."""

    def __init__(self, space: Space, directions: Array, ratios: Array) -> None:
        super().__init__(space, 1.0, directions, ratios)
        self.in_shape, self.own = space.shape, space

    def _forward(self, x: Vector) -> Vector:
        return super()._forward(as_flat(self.space.cast(x)))

    def _adjoint(self, y: Vector) -> Vector:
        return self._forward(y)

    def inverse(self, x: Vector) -> Vector:
        return self.slope_in_x(as_flat(x))
