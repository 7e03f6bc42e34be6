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
from ..spaces import Array, Blocks, Vector, norm
from ..spaces.combination import as_flat
from .coordinates import Coordinates, Planner, Restated, plan_in
from .problem import Problem
from .route import Offer, Plan, taken

_MOST_VALLEYS = 16
_LEAST_RATIO = 1e3  # a direction that is felt more than this is no valley, only a slow one


class Stretching:
    """Takes in the flat moves that are added to `valleys`, and has `planner` start afresh."""

    def __init__(
        self, planner: Planner, problem: Problem, metric: Metric, valleys: list[Array]
    ) -> None:
        self._planner, self._problem, self._metric = planner, problem, metric
        self._valleys = valleys
        self.found: list[Any] = []  # empty, or the directions and their ratios
        carry("stretching", self, "found")

    def plan(self, plain: Callable[[Point], Plan], start: Point) -> Plan:
        """The `plain` plan from this start, until a valley is known."""

        def points(own: Iterator[Offer]) -> Iterator[Offer]:
            while True:
                if self._valleys and self._take_in(self._valleys.pop()):
                    better = self._stretched(taken(next(own)))
                    plan.method, own = better.method, better.points
                yield next(own)

        plan = self._stretched(start) if self.found else plain(start)
        plan.points = points(plan.points)
        return plan

    def _stretched(self, start: Point) -> Plan:
        to_x = Coordinates(self._problem.space, self._metric.primal, *self.found)
        f = _Stretched(self._problem.f, to_x, self._linear_part()[1])
        return plan_in(f, self._planner, self._problem, start)

    def _linear_part(self) -> tuple[Array, Vector]:
        """The flat places where f is linear, since f* admits one value there; and its slope."""
        space, slopes = self._problem.space, self._problem.f.conjugate().domain()
        far = np.finfo(space.precision).max ** 0.25 * space.random(np.random.default_rng(0))
        one, other = (as_flat(slopes._prox(space.cast(end), 1.0)) for end in (far, -far))
        near = as_flat(slopes._prox(space.zeros(), 1.0))
        return one == other, space.views(near * (one == other))

    def _take_in(self, move: Array) -> bool:
        """Add the move's direction to those found, unless stretching it would gain little."""
        space, scale = self._problem.space, self._metric.primal
        known = self.found[0] if self.found else np.zeros((0, len(move)))
        direction = as_flat(space.views(move * self._linear_part()[0]) / scale)
        if len(known) == _MOST_VALLEYS or not norm(direction):
            return False
        support = known.any(axis=0) | (direction != 0)  # f's other entries must stay exact
        basis = np.linalg.qr(np.c_[known.T, direction])[0].T * support
        rows = self._metric.dual / Blocks(self._metric.norms.tolist())
        images = (self._problem.operator.forward(space.cast(scale * space.views(v))) for v in basis)
        columns = np.array([as_flat(rows * image) for image in images]).T
        _, values, rotation = np.linalg.svd(np.linalg.qr(columns, mode="r"))
        if len(values) < len(basis) or not 0 < values[-1] <= values[0] < 1 / _LEAST_RATIO:
            return False
        self.found = [rotation @ basis, 0.5 / values]
        return True


class _Stretched(Restated):
    """For directions along which f is linear, with this slope."""

    def __init__(self, function: Function, to_x: Coordinates, slope: Vector) -> None:
        super().__init__(function, to_x)
        plain = as_flat(to_x.scale * slope)
        self._tilt = to_x.stretch(plain) - plain

    def _prox(self, x: Array, step: Step) -> Array:
        to_x, space = self.to_x, self.to_x.space
        argument = space.cast(to_x.scale * space.views(x - step * self._tilt))
        unstretched = self.function._prox(argument, step * to_x.scale**2)
        w = as_flat(unstretched / to_x.scale)
        extra = ((to_x.ratios - 1) * (to_x.directions @ w)) @ to_x.directions
        self.x = space.cast(unstretched + to_x.scale * space.views(extra))
        return np.asarray(to_x.own.cast(w))
