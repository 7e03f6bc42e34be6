"""The interior-point method as the driver sees it: a forecast of its cost, and Points."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ...methods.saddle import Point
from ...spaces import Array, Blocks, Vector
from ..monitor import logger
from ..problem import Problem
from . import elimination
from .cones import Semidefinite
from .gram import FLOP
from .path import central_path
from .program import equilibrate
from .systems import cheapest
from .translation import Translation

_USUAL_STEPS = 16
_PROOF = 1e-11


class InteriorPoint:
    """One solve. Raises Unsuitable if the problem has no standard form.

    Attributes:
        cost: The nominal seconds of the whole solve; infinite if it would not fit in memory.
        longest_step: Those of its longest stretch without a point.
        projection: Those of one projection on the cones, beyond a pass over their entries.
        best: The most accurate point so far, if any is near a solution.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._translation = problem, Translation(problem)
        program, restore = equilibrate(self._translation.program)
        self._system, self._restores = cheapest(program), [restore]
        self.entries = program.G.nnz
        cubes = (c.count * c.triangle.side**3 for c in program.cones if isinstance(c, Semidefinite))
        self.projection = 20 * FLOP * sum(cubes)
        rest = 1e-3 * len(program.cones) + 3e-8 * self.entries + 8 * self.projection
        self.longest_step = self._system.cost + rest
        self.cost = _USUAL_STEPS * self.longest_step
        once, step = elimination.forecast(program)
        reduced = once + _USUAL_STEPS * (step + rest)
        self._eliminates = 2 * reduced + 0.2 < self.cost
        if self._eliminates:
            self.cost, self.longest_step = reduced, once + step + rest
        self.best: Point | None = None

    def points(self) -> Iterator[Point]:
        """A point for each step, until rounding stops them or there proves to be no solution."""
        if self._eliminates and (reduced := elimination.eliminate(self._system.program)):
            program, restore = equilibrate(reduced[0])
            self._system = cheapest(program)
            self._restores += [reduced[1], restore]
        if self._system.cost == math.inf:
            return
        least = 1e-3
        try:
            for (x, _, z, tau, kappa), error, infeasible, unbounded in central_path(self._system):
                if tau < kappa and min(infeasible, unbounded) < _PROOF:
                    self.best = None
                    return
                point = self._point(x / tau, z / tau)
                if error < least:
                    self.best, least = point, error
                # No interior point has exact zeros. The driver restores them before its last check.
                yield dataclasses.replace(point, fresh=False)
        except np.linalg.LinAlgError as reason:
            logger.debug("The interior-point method ended with %r", reason)

    def _restored(self, x: Array, z: Array, tau: float) -> tuple[Vector, Blocks]:
        for restore in reversed(self._restores):
            x, z = restore(x, z, tau)
        return self._translation.pair(x, z)

    def _point(self, x: Array, z: Array) -> Point:
        """The certificate takes it on trust that x and z lie in their functions' domains."""
        problem = self._problem
        primal, dual = self._restored(x, z, 1.0)
        return problem.point(
            problem.f.domain()._prox(problem.space.cast(primal), 1.0),
            problem.h.conjugate().domain()._prox(problem.dual_space.cast(dual), 1.0),
        )
