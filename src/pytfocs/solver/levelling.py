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
from .searches import Levels, takes_differences

LEVEL_RATIO = 10  # how much less than the operators' norm a level is felt, if it is to be stretched
_LEAST_GAIN = 1e-6  # less may be meant as zero, so it waits until the certificate shows a fall
_FLAT = 1e-12  # the differences of a unit vector that is level but for rounding


class FreeLevels:
    """The levels of an x that has differences, if neither f nor an isometry has a hold on them."""

    def __init__(self, problem: Problem, metric: Metric, levels: Levels | None) -> None:
        self._problem, self._metric = problem, metric
        self._differences = [term.operator for term in problem.terms if takes_differences(term)]
        free = self._differences and problem.f == ZERO and type(metric.primal) is float
        self._levels = levels if free else None

    def weak(self) -> list[Array]:
        """Flat moves of each level, if the operators pass little of a constant.

        Left as it is, such a level swings ever wider as PDHG lengthens its steps to follow it.
        """
        if (levels := self._levels) is None:
            return []
        squares = np.diagonal(levels.grams, axis1=1, axis2=2) / self._metric.norms[:, None] ** 2
        # The channels are of one size, and each has a real and an imaginary level if x is complex.
        gains = np.sqrt(squares.max(axis=0) * len(levels.units) / self._problem.space.real_size)
        weak = (gains > _LEAST_GAIN) & (gains < 1 / LEVEL_RATIO)
        return [as_flat(levels.move(unit)) for unit in levels.units[weak]]

    def include(self, directions: Array) -> bool:
        """Whether these flat unit vectors change nothing else."""
        return self._levels is not None and all(
            norm(D.forward(move)) < _FLAT * (D.norm_bound or 1)
            for move in map(self._problem.space.views, directions)
            for D in self._differences
        )

    def plan(self, planner: Planner, start: Point, found: list[Array]) -> Plan:
        """The planner's, with the `found` directions longer by their ratios, and points in x."""
        problem, metric = self._problem, self._metric
        to_x = _Levelling(problem.space, *found)
        terms = (
            t if takes_differences(t) else t.changed(operator=Product(t.operator, to_x))
            for t in problem.terms
        )
        # This bounds the new norms, so no call is spent on estimating them.
        most = math.hypot(1, STRETCHED_GAIN)
        growth = np.array([1 if takes_differences(term) else most for term in problem.terms])
        metric = Metric(metric.primal, metric.dual, growth * metric.norms)
        plan = planner(problem.restated(terms, problem.space), metric, to_x.point_in_w(start))

        def in_x(offer: Offer) -> Point:
            point = taken(offer)
            return to_x.point_in_x(point, to_x.forward(point.x))

        plan = plan.mapped(lambda offer: partial(in_x, offer))
        plan.check_cost = 1.0
        return plan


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
        return self.slope_in_x(x)
