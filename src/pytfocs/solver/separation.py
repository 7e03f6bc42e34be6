"""Shows that two convex sets do not meet, or that they do.

Minimising the distance between them finds a common point or a separating direction.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.base import ORIGIN
from ..functions.calculus import Shifted
from ..methods import N83, Composite, Iterate, StepRule
from ..operators import Operator
from ..spaces import Blocks, Space, Vector, blockwise, epsilon, inner, norm
from ..spaces.arithmetic import without_faint

# A direction is a proof if it puts every feasible point 1/_PROOF times further away than the
# misfit suggests. A solvable problem would need a condition number above that to be mistaken.
_PROOF = 1e-10
# A factorisation does reach such condition numbers, so its direction must hold to rounding.
EXACT_PROOF = 1e-14
_POLISHING, _RESTART = 2000, 500  # accelerated steps that may bring it there, and to a restart
_NEAR_MISS = 1e-6  # the largest remainder that so many steps are likely to remove
_FAINT = 1e-4  # of a ray's largest entry
_FAR = 1e8  # either must also put them this far beyond the data
_ROUNDINGS = 100  # of its shifts, by which a set may be misplaced

Expired = Callable[[], bool]


@dataclass(frozen=True, eq=False)
class _SquaredDistance(Function):
    """½ Σ weights·|u − nearest point of a set|²."""

    region: Function
    weights: Any

    smooth = True

    @cached_property
    def _steps(self) -> Any:
        return 1 / self.weights

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        outside = x - self.region._prox(x, self._steps)
        slope = self.weights * outside
        return inner(outside, slope) / 2, slope

    def value(self, x: Vector) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Vector) -> Vector:
        return self.value_and_gradient(x)[1]


class Separation:
    """Seeks x in one set with A x + b in another, or a direction that shows there is none.

    Sets that are nearer than the `least` share of the data are never shown to be apart.
    """

    def __init__(
        self,
        sets: tuple[Function, Function],
        affine: tuple[Operator, Vector],
        scales: tuple[Any, Any],
        start: Vector,
        least: float,
    ) -> None:
        (self._columns, self._rows), self._least, self._operator = scales, least, affine[0]
        origin = doubled(start)
        # Shifts that cancel leave a set blurred by their rounding, though it shows no data.
        self._blur = _ROUNDINGS * epsilon(start) * _shifts(sets[0], origin, self._columns)
        distance = _SquaredDistance(sets[1], self._rows**2)
        self._sets, self._problem = (
            sets,
            Composite(distance, sets[0], *affine, step_scale=self._columns**2),
        )
        start = sets[0]._prox(Space(origin).zeros(), 1.0)
        self._iterates: Iterator[Iterate] = N83(self._problem, start, steps=StepRule(1.0))
        self.met = False
        self.point: Vector = start
        self.direction: Vector = None

    def run(self, steps: int, tol: float, expired: Expired) -> None:
        polished = False
        for count, iterate in enumerate(itertools.islice(self._iterates, steps)):
            if self.met or self.direction is not None or expired():
                return
            if count % 10 == 0 and (near := self.judge(iterate.x, tol)) and not polished:
                polished = True
                self.judge_direction(near[0], 0.0, expired, near[1])

    def judge(self, x: Vector, tol: float) -> tuple[Vector, float] | None:
        """Whether a point of the first set is common to both, or its misfit separates them.

        The rounding of a narrow miss can hide how far off it puts the common points. Then it is
        returned, with the size of the data.
        """
        problem = self._problem
        self.point = x
        image = problem.image(x)
        direction = problem.smooth.gradient(image)
        distance = norm(direction / self._rows)
        rows = self._rows * _binding(self._sets[1], direction)
        offset = 0.0 if problem.offset is None else norm(problem.offset * rows)
        binding = max(offset, norm(image * rows))
        data = max(binding, norm(x / self._columns) * 1e-3)
        if distance <= 1e-3 * tol * data:
            self.met = True
            return None
        # A small difference of large numbers can lie well outside a curved cone of normals.
        if (support := self._sets[1].conjugate()).evaluable:
            direction = support.domain()._prox(direction, 1.0)
        # Split −Aᴴ·direction into a normal of the first set, at `moved`, and a remainder.
        gradient = Space(x).cast(problem.pull_back(direction))
        reach = max(1.0, norm(x / self._columns) / distance)
        moved = problem.descend(x, gradient, reach)
        remainder = norm((moved - x) / self._columns) / reach
        margin = distance**2 + inner(gradient, moved - x)
        apart = margin > distance**2 / 2 and distance > max(self._least * data, self._blur)
        if not (remainder <= _PROOF * distance and apart):
            return None
        if not margin > _FAR * binding * remainder:
            return direction, binding
        self.direction = direction / norm(direction)
        return None

    def judge_ray(self, ray: Vector, share: float, expired: Expired) -> None:
        """That of an interior-point method, which spends nearly all its margin on slack rows."""
        self.judge_direction(ray, share, expired)
        if self.direction is None:
            self.judge_direction(without_faint(ray, self._rows, _FAINT), share, expired)

    def judge_direction(
        self, direction: Vector, share: float, expired: Expired, data: float = 0.0
    ) -> None:
        """Whether a direction separates the sets by this `share` of the `data`, by default all."""
        problem, (first, second) = self._problem, (region.conjugate() for region in self._sets)
        if self.met or not (first.evaluable and second.evaluable):
            return
        direction, slope, normal = self._polished(
            direction, first.domain(), second.domain(), expired
        )
        offset = problem.image(0 * self.point)
        parts = inner(direction, offset), -second.value(direction), -first.value(normal)
        # Every common point x has remainder·‖x‖ ≥ margin.
        margin, remainder = sum(parts), norm((slope - normal) * self._columns)
        length = norm(direction / self._rows)
        whole = max(norm(offset * self._rows), sum(map(abs, parts)) / length if length else 0.0)
        apart = margin > max(
            max(self._least, share) * length * whole, _FAR * remainder * (data or whole)
        )
        if remainder <= EXACT_PROOF * length and apart and margin > self._blur * length:
            self.direction = direction / norm(direction)

    def _polished(
        self, direction: Vector, normals: Function, directions: Function, expired: Expired
    ) -> tuple[Vector, Vector, Vector]:
        """It, −Aᴴ·it and the nearest normal to that, after gradient steps on any near miss."""
        last = direction
        for count in range(_POLISHING):
            own = directions._prox(direction, 1.0)
            slope = -Space(self.point).cast(self._operator.adjoint(own))
            miss = (slope - (normal := normals._prox(slope, 1.0))) * self._columns
            length = norm(own / self._rows)
            if not EXACT_PROOF / 10 * length < norm(miss) < _NEAR_MISS * length or expired():
                break
            moved = own + self._rows**2 * self._operator.forward(self._columns * miss)
            moved, age = directions._prox(moved, 1.0), count % _RESTART
            direction, last = moved + age / (age + 3) * (moved - last), moved
        return own, slope, normal


def _binding(region: Function, outside: Vector) -> Vector:
    """1 for each entry that has a say in the distance from a set, and 0 for each slack row."""
    if isinstance(region, SeparableSum):
        return Blocks(map(_binding, region.functions, outside))
    if region.separable and region != ORIGIN:
        return blockwise(lambda part: (part != 0).astype(float), outside)
    return 1.0


def _shifts(region: Function, origin: Vector, scale: Any) -> float:
    """The summed lengths of the centres by which a set is shifted, in this scale."""
    if isinstance(region, SeparableSum):
        return sum(_shifts(*block) for block in region._with_steps(origin, scale))
    if not isinstance(region, Shifted):
        return 0.0
    center = origin + region.center  # a number shifts every entry
    return norm(center / scale) + _shifts(region.function, origin, scale)


def doubled(origin: Vector) -> Vector:
    """The origin of the same space in double precision."""
    return blockwise(lambda a: Space.of(a.shape, np.result_type(a.dtype, float)).origin, origin)
