"""Proofs that a problem is infeasible or unbounded.

Either says that two convex sets do not meet: the constraints of the primal problem, or those of
the dual. Minimising the distance between them finds a common point or a separating direction.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..functions import Function
from ..functions.base import ZERO, double
from ..methods import N83, Composite, Iterate, StepRule
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..spaces import Blocks, Vector, blockwise, inner, norm
from .certificate import Certificate
from .problem import Problem
from .result import Status

# A direction is a proof if it puts every feasible point 1/_PROOF times further away than the
# misfit suggests. A solvable problem would need a condition number above that to be mistaken.
_PROOF = 1e-10
_FIRST_LOOK, _LOOK_REGARDLESS = 100, 3000  # iterations


@dataclass(frozen=True, eq=False)
class _SquaredDistance(Function):
    """½ Σ weights·|u − nearest point of a set|²."""

    region: Function
    weights: Any

    smooth = True

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        outside = x - self.region._prox(x, 1.0)
        slope = self.weights * outside
        return inner(outside, slope) / 2, slope

    def value(self, x: Vector) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Vector) -> Vector:
        return self.value_and_gradient(x)[1]


class _Separation:
    """Seeks x in one set with A x + b in another, or a direction that shows there is none."""

    def __init__(
        self,
        sets: tuple[Function, Function],
        affine: tuple[Operator, Vector],
        scales: tuple[Any, Any],
        start: Vector,
    ) -> None:
        self._columns, self._rows = scales
        distance = _SquaredDistance(sets[1], self._rows**2)
        self._problem = Composite(distance, sets[0], *affine, step_scale=self._columns**2)
        start = sets[0]._prox(blockwise(lambda a: double(0 * a), start), 1.0)
        self._iterates: Iterator[Iterate] = N83(self._problem, start, steps=StepRule(1.0))
        self.met = False
        self.point: Vector = start
        self.direction: Vector = None

    def run(self, steps: int, tol: float, expired: Callable[[], bool]) -> None:
        for count, iterate in enumerate(itertools.islice(self._iterates, steps)):
            if self.met or self.direction is not None or expired():
                return
            if count % 10 == 0:
                self._judge(iterate, tol)

    def _judge(self, iterate: Iterate, tol: float) -> None:
        problem, x = self._problem, iterate.x
        self.point = x
        image = problem.image(x)
        direction = problem.smooth.gradient(image)
        distance = norm(direction / self._rows)
        offset = 0.0 if problem.offset is None else norm(problem.offset * self._rows)
        data = max(offset, norm(image * self._rows), norm(x / self._columns) * 1e-3)
        if distance <= 1e-3 * tol * data:
            self.met = True
            return
        # Split −Aᴴ·direction into a normal of the first set, at `moved`, and a remainder.
        gradient = blockwise(_matching, problem.pull_back(direction), x)
        reach = max(1.0, norm(x / self._columns) / distance)
        moved = problem.descend(x, gradient, reach)
        remainder = norm((moved - x) / self._columns) / reach
        margin = distance**2 + inner(gradient, moved - x)
        if remainder <= _PROOF * distance and margin > distance**2 / 2 and distance > 1e-9 * data:
            self.direction = direction / norm(direction)


def _matching(value: Vector, x: Vector) -> Vector:
    return value if x.dtype.kind == "c" else value.real


class _Transposed(Operator):
    """z ↦ −Aᴴz."""

    def __init__(self, problem: Problem) -> None:
        self.parts, self._origin = problem.operator.parts, problem.space.origin
        self.in_shape, self.out_shape = problem.dual_space.shape, problem.space.shape

    def _forward(self, x: Blocks) -> Vector:
        total = sum(part.adjoint(z) for part, z in zip(self.parts, x, strict=True))
        return -blockwise(_matching, total, self._origin)

    def _adjoint(self, y: Vector) -> Blocks:
        return Blocks(-part.forward(y) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Verdict:
    """A status with its proof: a dual direction, or a feasible point and a primal direction."""

    status: Status
    direction: Vector
    x: Vector


class Diagnosis:
    """Looks for a proof, in double precision, whenever an infeasibility has stopped falling."""

    def __init__(self, problem: Problem, metric: Metric, tol: float) -> None:
        self._problem, self._metric, self._tol = problem, metric, tol
        self._columns = metric.primal
        self._due, self._before, self._sizes = _FIRST_LOOK, (0.0, 0.0), (0.0, 0.0)
        self._primal: _Separation | None = None
        self._dual: _Separation | None = None

    @property
    def _rows(self) -> Blocks:
        norms = self._metric.norms
        return self._metric.dual / Blocks((norms * math.sqrt(len(norms))).tolist())

    def __call__(
        self, iteration: int, point: Point, now: Certificate, expired: Callable[[], bool]
    ) -> Verdict | None:
        if iteration < self._due:
            return None
        self._due = 2 * iteration
        before, self._before = self._before, (now.infeasibility, now.dual_infeasibility)
        sizes, self._sizes = self._sizes, (norm(point.z), norm(point.x))
        if not any(before):
            return None
        # Where one side is infeasible, the other's iterates run off, at first perhaps slowly.
        primal, dual = (
            self._before[side] > max(before[side] / 2, self._tol)
            and (self._sizes[side] > 1.1 * sizes[side] or iteration > _LOOK_REGARDLESS)
            for side in range(2)
        )
        return self.look(iteration // 2, primal, dual, expired) if primal or dual else None

    def look(
        self, steps: int, primal: bool, dual: bool, expired: Callable[[], bool]
    ) -> Verdict | None:
        """Spend up to `steps` on each side that is in doubt."""
        problem = self._problem
        affine: tuple[Operator, Vector]
        if dual and problem.f.conjugate().domain() != ZERO:
            if self._dual is None:
                sets = problem.h.conjugate().domain(), problem.f.conjugate().domain()
                affine, scales = (_Transposed(problem), None), (self._rows, self._columns)
                self._dual = _Separation(sets, affine, scales, problem.dual_space.origin)
            self._dual.run(steps, self._tol, expired)
        ray = None if self._dual is None else self._dual.direction
        if primal or ray is not None:
            if self._primal is None:
                sets = problem.f.domain(), problem.h.domain()
                offset = problem.arguments(problem.dual_space.origin)
                affine, scales = (_Transposed(problem).H * -1, offset), (self._columns, self._rows)
                self._primal = _Separation(sets, affine, scales, problem.space.origin)
            self._primal.run(steps, self._tol, expired)
            x = problem.space.cast(self._primal.point)
            if self._primal.direction is not None:
                return Verdict(
                    Status.INFEASIBLE, problem.dual_space.cast(self._primal.direction), x
                )
            # A function without a conjugate may have constraints that its `domain` does not show.
            known = problem.f.conjugate().evaluable and problem.h.conjugate().evaluable
            if ray is not None and self._primal.met and known:
                return Verdict(Status.UNBOUNDED, problem.space.cast(ray), x)
        return None
