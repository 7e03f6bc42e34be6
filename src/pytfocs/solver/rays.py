"""Proofs that a problem is infeasible or unbounded.

Either says that two convex sets do not meet: the constraints of the primal problem, or those of
the dual.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from ..functions import Function, SeparableSum
from ..functions.base import ZERO, double
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..spaces import Blocks, Space, Vector, blockwise, norm
from .certificate import Certificate
from .conic import constraints_alone, with_functions
from .monitor import Monitor
from .problem import Problem
from .rescue import rescue_due
from .result import Status
from .route import Ray
from .searches import coarsest_rounding
from .separation import EXACT_PROOF, Expired, Separation, doubled
from .unsuitable import unless_unsuitable

_FIRST_LOOK, _LOOK_REGARDLESS = 100, 3000  # iterations
_GRACE = 1000  # iterations in which a near miss may yet be solved to within tol


class _Transposed(Operator):
    """z ↦ −Aᴴz."""

    def __init__(self, problem: Problem) -> None:
        self.parts, self._space = problem.operator.parts, Space(doubled(problem.space.origin))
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
    def _primal(self) -> Separation:
        problem = self._problem
        sets = problem.f.domain(), problem.h.domain()
        affine = _Transposed(problem).H * -1, problem.arguments(problem.dual_space.origin)
        return Separation(
            sets, affine, (self._columns, self._rows), problem.space.origin, self._least
        )

    @cached_property
    def _dual(self) -> Separation:
        problem = self._problem
        sets = problem.h.conjugate().domain(), problem.f.conjugate().domain()
        affine = _Transposed(problem), None
        return Separation(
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
            if expired() or interior.error < EXACT_PROOF:
                break
        return None if interior.best is None else interior.best.x, interior.ray
    return None, None
