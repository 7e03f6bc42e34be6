"""The interior-point method as the driver sees it: a forecast of its cost, and Points."""

from __future__ import annotations

import dataclasses
from collections.abc import Generator, Iterator

import numpy as np

from ...methods.carrying import carry
from ...methods.saddle import Point
from ...spaces import Array, Blocks, Vector, epsilon
from ..monitor import logger
from ..problem import Problem
from ..unsuitable import Unsuitable
from . import elimination
from .cones import Semidefinite
from .exponential import Exponential
from .gram import FLOP, TOUCH
from .magnifying import magnify_parts
from .orthogonal import Orthogonal
from .path import central_path
from .probing import Probes
from .program import Program, Restore, equilibrate, remove_units, whiten
from .rebalancing import rebalance
from .systems import cheapest
from .translation import Translation

_USUAL_STEPS = 16
_CAREFUL_STEP = 0.1  # nominal seconds that a step may take for the sake of accuracy
_NEAR, _SHARP, _PROOF, _ROUNDING = 1e-3, 1e-6, 1e-11, 1e-15
_HONING = 4  # steps that may sharpen a proof; past its rounding, the iterate merely shrinks


class InteriorPoint:
    """One solve, no step of which is to take more than `limit` nominal seconds.

    It raises Unsuitable if that cannot be, or if the problem has no standard form. Its unknowns are
    measured from any `center`, and `probes` form operators that are not stored. As a `last_resort`
    it puts accuracy before speed.

    Attributes:
        cost: The nominal seconds of the whole solve.
        first_order_step: Those of one step of PDHG.
        best: The most accurate point so far, if any is near a solution.
        error: Its relative error in the cone program.
        ray: The x and z that come nearest to proving that there is none.
    """

    def __init__(
        self,
        problem: Problem,
        limit: float,
        last_resort: bool,
        center: Vector = None,
        probes: Probes | None = None,
    ) -> None:
        self._problem, self._limit, self._last_resort = problem, limit, last_resort
        self._translation = Translation(problem, center, probes)
        program, self._restores = self._translation.program, []
        for rescale in [remove_units, equilibrate] if last_resort else [equilibrate]:
            program, restore = rescale(program)
            self._restores.append(restore)
        if problem.precision == np.float64 and (whitened := whiten(program)):
            program, restore = equilibrate(whitened[0])
            self._restores += [whitened[1], restore]
        if not last_resort and (magnified := magnify_parts(program)):
            program, restore = magnified
            self._restores.append(restore)
        careful = last_resort and Orthogonal.forecast(program) < min(limit, _CAREFUL_STEP)
        precision = epsilon(problem.space.origin)
        self._system = Orthogonal(program, precision) if careful else cheapest(program, limit)
        self.best: Point | None = None
        self.error = _NEAR
        self.ray: tuple[Vector, Blocks] | None = None
        self.first_order_step = _first_order_step(program)
        rest = 1e-3 * len(program.cones) + 15 * self.first_order_step
        self.cost = _USUAL_STEPS * (self._system.cost + rest)
        once, step = elimination.forecast(program)
        reduced = once + _USUAL_STEPS * (step + rest)
        # Eliminating costs some accuracy, so it has to be clearly quicker.
        self._eliminates = not careful and 2 * reduced + 0.2 < self.cost and once + step < limit
        if self._eliminates:
            self.cost = reduced
        else:
            self._require_short_steps()

    def _require_short_steps(self) -> None:
        if self._system.cost > self._limit:
            raise Unsuitable("a factorisation would take too long, or too much memory")

    def points(self, name: str | None = None) -> Iterator[Point]:
        """A point for each step, until rounding stops them or there proves to be no solution.

        A checkpoint holds the path under any `name`.
        """
        rival = self._system.cost
        if self._eliminates and (reduced := elimination.eliminate(self._system.program, rival)):
            self._restate(*reduced)
        self._require_short_steps()
        self._slacks = np.zeros_like(self._system.program.h)
        if name:
            carry(f"{name}_slacks", self, "_slacks")
        stepped = yield from self._follow(name, first=True)
        if not self._last_resort and (rebalanced := rebalance(self._system.program, self._slacks)):
            self._restate(*rebalanced)
            self._require_short_steps()
            self.error = _NEAR if stepped else self.error  # it is now measured in other units
            ray = self.ray if self.best is None else None
            yield from self._follow(name and f"{name}_rebalanced", first=False)
            # Uneven cones can make a far solution pass for none. Only a sharp one refutes that.
            if ray and self.error > _SHARP:
                self.best, self.ray = None, ray

    def _restate(self, program: Program, restore: Restore) -> None:
        program, rescale = equilibrate(program)
        self._system = cheapest(program, self._limit)
        self._restores += [restore, rescale]

    def _follow(self, name: str | None, first: bool) -> Generator[Point, None, bool]:
        """The points of one path, and whether it had any left. The `first` leaves its slacks."""
        sharpest, honed, stepped = 1e-6, 0, False
        path = central_path(self._system, name)
        try:
            for (x, s, z, tau, kappa), error, infeasible, unbounded in path:
                stepped = True
                if first:
                    self._slacks = s
                if tau < kappa and min(infeasible, unbounded) < sharpest:
                    self.ray, sharpest = self._restored(x, z, 0.0), min(infeasible, unbounded)
                if sharpest < _PROOF:
                    self.best, honed = None, honed + 1
                    if sharpest < _ROUNDING or honed > _HONING:
                        break
                    continue
                point = self._problem._point_inside(*self._restored(x / tau, z / tau, 1.0))
                if error < self.error:
                    self.best, self.error = point, error
                # No interior point has exact zeros. The driver restores them before its last check.
                yield dataclasses.replace(point, fresh=False)
        except np.linalg.LinAlgError as reason:
            logger.debug("The interior-point method ended with %r", reason)
        if stepped and self.best is not None:
            yield self.best  # as it is, in case restoring its zeros spoilt it
        return stepped

    def _restored(self, x: Array, z: Array, tau: float) -> tuple[Vector, Blocks]:
        for restore in reversed(self._restores):
            x, z = restore(x, z, tau)
        return self._translation.pair(x, z, tau)


def _first_order_step(program: Program) -> float:
    """Two products with G and a projection on the cones, in nominal seconds."""
    cost = 1.5e-4 + 1.5e-9 * program.G.nnz + 1e-8 * sum(program.G.shape)
    for cones in program.cones:
        if isinstance(cones, Semidefinite):
            # Below a side of 500 the tridiagonal stage of an eigendecomposition dominates.
            side = cones.triangle.side
            cost += cones.count * side**2 * (8 * FLOP * side + 30 * TOUCH)
        elif isinstance(cones, Exponential):
            cost += 1e-3 + 2e-6 * cones.count
    return float(cost)
