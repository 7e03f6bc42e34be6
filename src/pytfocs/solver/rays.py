"""Proofs that a problem is infeasible or unbounded.

Either says that two convex sets do not meet: the constraints of the primal problem, or those of
the dual. Minimising the distance between them finds a common point or a separating direction.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.base import ORIGIN, ZERO, double
from ..functions.calculus import Shifted
from ..methods import N83, Composite, Iterate, StepRule
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..spaces import Blocks, Space, Vector, blockwise, epsilon, inner, leaves, norm
from .certificate import Certificate
from .conic import constraints_alone, with_functions
from .monitor import Monitor
from .problem import Problem
from .rescue import rescue_due
from .result import Status
from .route import Ray
from .searches import coarsest_rounding
from .unsuitable import unless_unsuitable

# A direction is a proof if it puts every feasible point 1/_PROOF times further away than the
# misfit suggests. A solvable problem would need a condition number above that to be mistaken.
_PROOF = 1e-10
# A factorisation does reach such condition numbers, so its direction must hold to rounding.
_EXACT_PROOF = 1e-14
_POLISHING, _RESTART = 2000, 500  # accelerated steps that may bring it there, and to a restart
_NEAR_MISS = 1e-6  # the largest remainder that so many steps are likely to remove
_FAINT = 1e-4  # of a ray's largest entry
_FAR = 1e8  # either must also put them this far beyond the data
_ROUNDINGS = 100  # of its shifts, by which a set may be misplaced
_FIRST_LOOK, _LOOK_REGARDLESS = 100, 3000  # iterations
_GRACE = 1000  # iterations in which a near miss may yet be solved to within tol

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


class _Separation:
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
        origin = _doubled(start)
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
            sizes = blockwise(lambda part, row: abs(part / row), ray, self._rows)
            least = _FAINT * max(part.max() for part in leaves(sizes))
            bare = blockwise(lambda part, size: part * (size > least), ray, sizes)
            self.judge_direction(bare, share, expired)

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
        if remainder <= _EXACT_PROOF * length and apart and margin > self._blur * length:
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
            if not _EXACT_PROOF / 10 * length < norm(miss) < _NEAR_MISS * length or expired():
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


def _doubled(origin: Vector) -> Vector:
    return blockwise(lambda a: Space.of(a.shape, np.result_type(a.dtype, float)).origin, origin)


class _Transposed(Operator):
    """z ↦ −Aᴴz."""

    def __init__(self, problem: Problem) -> None:
        self.parts, self._space = problem.operator.parts, Space(_doubled(problem.space.origin))
        self.in_shape, self.out_shape = problem.dual_space.shape, problem.space.shape

    def _forward(self, x: Blocks) -> Vector:
        return -self._space.cast(sum(A.adjoint(z) for A, z in zip(self.parts, x, strict=True)))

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
        # Rounding the data to single precision can part two sets that were meant to meet.
        self._least = max(1e-9, 30 * coarsest_rounding(problem))
        self._due, self._before, self._sizes = _FIRST_LOOK, (0.0, 0.0), (0.0, 0.0)
        self._last_resort = rescue_due(problem) + 100  # a rescue that succeeds takes fewer steps
        self._cleared = False, False  # whether each side has proved to be feasible
        self._near_miss: Blocks | None = None  # a direction, kept where there is no last resort
        carry("diagnosis", self, "_due", "_before", "_sizes", "_last_resort", "_cleared")

    @property
    def _rows(self) -> Blocks:
        norms = self._metric.norms
        return self._metric.dual / Blocks((norms * math.sqrt(len(norms))).tolist())

    def _from_ray(self, ray: Ray, expired: Expired) -> Verdict | None:
        """It must part the sets by tol, since a near miss may yet be solved to within that."""
        share = self._tol
        self._judge_separation(ray[1], share, expired)
        if self._primal.direction is not None:
            return self.look(0, True, False, expired)
        if self._problem.f.conjugate().domain() != ZERO:
            self._dual.judge_ray(ray[0], share, expired)
        return self._by_interior_point(share, expired)

    def _judge_separation(self, z: Blocks, share: float, expired: Expired) -> None:
        self._primal.run(_FIRST_LOOK, self._tol, expired)  # for an x that comes close
        self._primal.judge_ray(z, share, expired)

    def __call__(
        self, point: Point, now: Certificate, ray: Ray | None, monitor: Monitor
    ) -> Verdict | None:
        """Any proof that is to be had at this check, or from a `ray` that the method has met."""
        iteration, expired = monitor.iteration, monitor.expired
        if ray and (verdict := self._from_ray(ray, expired)):
            return verdict
        if ray and self._last_resort == math.inf:
            self._near_miss = ray[1]
        if self._near_miss is not None and iteration >= _GRACE:
            self._primal.judge_ray(self._near_miss, 0.0, expired)
            self._near_miss = None
            if self._primal.direction is not None:
                return self.look(0, True, False, expired)
        if iteration >= self._last_resort:
            self._last_resort = math.inf
            if verdict := self._by_interior_point(0.0, expired):
                return verdict
        if iteration < self._due:
            return None
        self._due = 2 * iteration
        before, self._before = self._before, (now.infeasibility, now.dual_infeasibility)
        sizes, self._sizes = self._sizes, (norm(point.z), norm(point.x))
        if not any(before):
            return None
        # Where one side is infeasible, the other's iterates run off, at first perhaps slowly.
        primal, dual = (
            not self._cleared[side]
            and self._before[side] > max(before[side] / 2, self._tol)
            and (self._sizes[side] > 1.1 * sizes[side] or iteration > _LOOK_REGARDLESS)
            for side in range(2)
        )
        if not (primal or dual):
            return None
        verdict = self.look(iteration // 2, primal, dual, expired)
        self._cleared = (
            self._cleared[0] or ("_primal" in vars(self) and self._primal.met),
            self._cleared[1] or ("_dual" in vars(self) and self._dual.met),
        )
        return verdict

    @cached_property
    def _primal(self) -> _Separation:
        problem = self._problem
        sets = problem.f.domain(), problem.h.domain()
        affine = _Transposed(problem).H * -1, problem.arguments(problem.dual_space.origin)
        return _Separation(
            sets, affine, (self._columns, self._rows), problem.space.origin, self._least
        )

    @cached_property
    def _dual(self) -> _Separation:
        problem = self._problem
        sets = problem.h.conjugate().domain(), problem.f.conjugate().domain()
        affine = _Transposed(problem), None
        return _Separation(
            sets, affine, (self._rows, self._columns), problem.dual_space.origin, self._least
        )

    def look(self, steps: int, primal: bool, dual: bool, expired: Expired) -> Verdict | None:
        """Spend up to `steps` on each side that is in doubt."""
        problem, ray = self._problem, None
        if dual and problem.f.conjugate().domain() != ZERO:
            self._dual.run(steps, self._tol, expired)
        if "_dual" in vars(self):
            ray = self._dual.direction
        if primal or ray is not None:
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

    def _by_interior_point(self, share: float, expired: Expired) -> Verdict | None:
        """Solve for the constraints alone, and then for the slopes at infinity alone."""
        problem = self._problem
        x, ray = _explore(constraints_alone(problem), expired)
        if ray is not None:
            self._judge_separation(ray[1], share, expired)
        elif problem.f.conjugate().domain() != ZERO:
            if x is not None:
                self._primal.judge(blockwise(double, x), self._tol)
            terms = [t.changed(function=_recession(t.function), offset=None) for t in problem.terms]
            slopes = with_functions(problem, _recession(problem.f), terms)
            if self._dual.direction is None and (ray := _explore(slopes, expired)[1]):
                self._dual.judge_ray(ray[0], share, expired)
        return self.look(_FIRST_LOOK, ray is not None, False, expired)


def _recession(function: Function) -> Function:
    """d ↦ the limit of f(x + t·d)/t, which is the support function of the conjugate's domain."""
    if isinstance(function, SeparableSum):
        return SeparableSum(*map(_recession, function.functions))
    return function.conjugate().domain().conjugate()


def _explore(problem: Problem, expired: Expired) -> tuple[Vector, Ray | None]:
    """The interior-point method's solution and ray. Either may be None."""
    from .interior.method import InteriorPoint
    from .interior.probing import Probes

    with unless_unsuitable():
        interior = InteriorPoint(problem, 1.0, last_resort=True, probes=Probes(problem.space))
        for _ in interior.points():
            if expired() or interior.error < _EXACT_PROOF:
                break
        return None if interior.best is None else interior.best.x, interior.ray
    return None, None
