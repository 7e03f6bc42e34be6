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
from ..spaces import Array, Space, Vector, norm
from ..spaces.combination import as_flat
from .coordinates import STRETCHED_GAIN, Coordinates, Planner
from .problem import Problem
from .route import Offer, Plan, taken
from .searches import Levels, has_level, takes_differences

LEVEL_RATIO = 10  # how much less than the operators' norm a level is felt, if it is to be stretched
_LEAST_GAIN = 1e-6  # less may be meant as zero, so it waits until the certificate shows a fall
_FLAT = 1e-12  # the differences of a unit vector that is level but for rounding


def weak_levels(problem: Problem, metric: Metric, levels: Levels | None) -> list[Array]:
    """Flat moves of each level, if the operators pass little of a constant.

    Left as it is, such a level swings ever wider as PDHG lengthens its steps to follow it.
    """
    if levels is None or not _is_free(problem, metric):
        return []
    squares = np.diagonal(levels.grams, axis1=1, axis2=2) / metric.norms[:, None] ** 2
    # The channels are of one size, and each has a real and an imaginary level if x is complex.
    gains = np.sqrt(squares.max(axis=0) * len(levels.units) / problem.space.real_size)
    weak = (gains > _LEAST_GAIN) & (gains < 1 / LEVEL_RATIO)
    return [as_flat(levels.move(unit)) for unit in levels.units[weak]]


def _is_free(problem: Problem, metric: Metric) -> bool:
    """Whether x has differences, and neither f nor an isometry has a hold on its level."""
    plain = problem.f == ZERO and type(metric.primal) is float
    return plain and any(map(takes_differences, problem.terms)) and has_level(problem)


def are_levels(problem: Problem, metric: Metric, directions: Array) -> bool:
    """Whether these flat unit vectors change only the level of an x that f leaves free."""
    if not _is_free(problem, metric):
        return False
    operators = [term.operator for term in problem.terms if takes_differences(term)]
    moves = map(problem.space.views, directions)
    return all(
        norm(D.forward(move)) < _FLAT * (D.norm_bound or 1) for move in moves for D in operators
    )


def levelled_plan(
    planner: Planner, problem: Problem, metric: Metric, start: Point, found: list[Array]
) -> Plan:
    """The planner's plan with the `found` directions longer by their ratios, and points in x."""
    to_x = _Levelling(problem.space, *found)
    terms = (
        term if takes_differences(term) else term.changed(operator=Product(term.operator, to_x))
        for term in problem.terms
    )
    restated = problem.restated(terms, problem.space)
    start = Point(to_x.inverse(start.x), start.z, start.image, to_x.adjoint(start.back))
    # This bounds the new norms, so no call is spent on estimating them.
    most = math.hypot(1, STRETCHED_GAIN)
    growth = np.array([1 if takes_differences(term) else most for term in problem.terms])
    plan = planner(restated, Metric(metric.primal, metric.dual, growth * metric.norms), start)

    def in_x(offer: Offer) -> Point:
        point = taken(offer)
        x, back = to_x.forward(point.x), to_x.inverse(point.back)
        return Point(x, point.z, point.image, back, fresh=False)

    return Plan(plan.method, (partial(in_x, offer) for offer in plan.points), check_cost=1.0)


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
