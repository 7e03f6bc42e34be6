"""Moves a problem to coordinates in which the valleys that its certificate has found are gone.

A first-order step hardly moves x along one. But where f is linear, a direction can be lengthened
until the operators feel it like any other, and f keeps its prox.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..functions import Function
from ..functions.base import Step
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..operators.base import Product
from ..spaces import Array, Blocks, Vector, norm
from ..spaces.combination import as_flat
from .coordinates import STRETCHED_GAIN, Coordinates, Planner, Restated, plan_in
from .levelling import LEVEL_RATIO, FreeLevels
from .problem import Problem, output_space
from .route import Offer, Plan, taken
from .searches import Valleys, coarsest_rounding, linear_part

_FEW, _MOST = 16, 64  # valleys; beyond a few, they must fit in the entries below
_MOST_ENTRIES = 2**21
# How much less than the operators' norm a valley is felt. Only the first has to repay the change.
_FIRST_RATIO, _LATER_RATIO = 1e3, 30


class Stretching:
    """Takes in the flat moves that are added to `valleys`, and has `planner` start afresh."""

    def __init__(
        self,
        planner: Planner,
        problem: Problem,
        metric: Metric,
        valleys: Valleys,
        levels_only: bool,
    ) -> None:
        self._planner, self._problem, self._metric = planner, problem, metric
        self._valleys, self._levels_only = valleys, levels_only
        self._levels = FreeLevels(problem, metric, valleys.levels)
        self.found: list[Any] = []  # empty, or the directions and their ratios
        carry("stretching", self, "found")
        for move in [] if self.found else self._levels.weak():
            self._take_in(move)

    def plan(self, plain: Callable[[Point], Plan], start: Point) -> Plan:
        """The `plain` plan from this start, until a valley is known."""

        def points(own: Iterator[Offer]) -> Iterator[Offer]:
            while True:
                if self._valleys.waiting and self._take_in(self._valleys.waiting.pop()):
                    self._valleys.taken += 1
                    own = plan.go_on_with(self._stretched(taken(next(own))))
                yield next(own)

        plan = self._stretched(start) if self.found else plain(start)
        plan.points = points(plan.points)
        return plan

    def _stretched(self, start: Point) -> Plan:
        if self._levels.include(self.found[0]):
            return self._levels.plan(self._planner, start, self.found)
        to_x = Coordinates(self._problem.space, self._metric.primal, *self.found)
        f = _Stretched(self._problem.f, to_x, linear_part(self._problem)[1])
        return plan_in(f, self._planner, self._problem, start)

    def _take_in(self, move: Array) -> bool:
        """Add the move's direction to those found, unless stretching it would gain little."""
        space, scale = self._problem.space, self._metric.primal
        known = self.found[0] if self.found else np.zeros((0, len(move)))
        direction = as_flat(space.views(move * linear_part(self._problem)[0]) / scale)
        room = np.clip(_MOST_ENTRIES // (len(move) + self._problem.dual_space.size), _FEW, _MOST)
        if len(known) >= room or not norm(direction):
            return False
        support = known.any(axis=0) | (direction != 0)  # f's other entries must stay exact
        basis = np.ascontiguousarray(np.linalg.qr(np.c_[known.T, direction])[0].T * support)
        levels = self._levels.include(basis)
        if self._levels_only and not levels:
            return False
        rows = self._metric.dual / Blocks(self._metric.norms.tolist())
        images = (self._problem.operator.forward(space.cast(scale * space.views(v))) for v in basis)
        columns = np.array([as_flat(rows * image) for image in images]).T
        _, values, rotation = np.linalg.svd(np.linalg.qr(columns, mode="r"))
        unseen = 100 * coarsest_rounding(self._problem)  # a smaller singular value counts as zero
        least = LEVEL_RATIO if levels else _LATER_RATIO if self.found else _FIRST_RATIO
        if len(values) < len(basis) or not unseen < values[-1] <= values[0] < 1 / least:
            return False
        self.found = [rotation @ basis, STRETCHED_GAIN / values]
        return True


class _Stretched(Restated):
    """For directions along which f is linear, with this slope."""

    def __init__(self, function: Function, to_x: Coordinates, slope: Vector) -> None:
        super().__init__(function, to_x)
        plain = as_flat(to_x.scale * slope)
        self._tilt = to_x.stretch(plain) - plain

    def operator(self, A: Operator) -> Operator:
        return _OnStretched(A, self.to_x)

    def _prox(self, x: Array, step: Step) -> Array:
        to_x, space = self.to_x, self.to_x.space
        argument = space.cast(to_x.scale * space.views(x - step * self._tilt))
        unstretched = self.function._prox(argument, step * to_x.scale**2)
        w = as_flat(unstretched / to_x.scale)
        extra = ((to_x.ratios - 1) * (to_x.directions @ w)) @ to_x.directions
        self.x = space.cast(unstretched + to_x.scale * space.views(extra))
        return np.asarray(to_x.own.cast(w))


class _OnStretched(Product):
    """A in such coordinates, with the images of the long directions taken once and kept.

    They are what is left when huge terms cancel. Taken afresh at each call, their rounding would
    pass for curvature and shorten the steps.
    """

    def __init__(self, A: Operator, to_x: Coordinates) -> None:
        super().__init__(A, to_x)
        self._A, self._to_x, self._range = A, to_x, output_space(A, to_x.space)
        images = [as_flat(self._unstretched(direction)) for direction in to_x.directions]
        self._extra = (to_x.ratios - 1)[:, None] * np.array(images)

    def _unstretched(self, w: Array) -> Vector:
        space = self._to_x.space
        return self._range.cast(self._A.forward(space.cast(self._to_x.scale * space.views(w))))

    def _forward(self, x: Vector) -> Vector:
        extra = self._range.views((self._to_x.directions @ x) @ self._extra)
        return self._range.cast(self._unstretched(x) + extra)

    def _adjoint(self, y: Vector) -> Vector:
        to_x = self._to_x
        plain = as_flat(to_x.scale * to_x.space.cast(self._A.adjoint(y)))
        extra = (self._extra @ as_flat(self._range.cast(y))) @ to_x.directions
        return to_x.own.cast(plain + extra)
