"""A better dual point for the certificate, when a few entries spoil an otherwise good one.

Shrinking z until −Aᴴz fits f*'s bounds costs the worst entry's excess on the whole objective. On a
large degenerate problem that entry can lag for thousands of iterations after x is good. Moving z
to mend just the entries in excess costs almost nothing, and the gap stays a true bound.
"""

from __future__ import annotations

from ..methods.saddle import Metric, Point
from ..spaces import Blocks, inner, leaves
from .certificate import Certificate
from .problem import Problem

_FIRST_TRY = 100  # iterations; a solve that ends sooner was converging well
_MOST_STEPS = 8


class DualRepair:
    """Tries a repair now and then, if shrinking is all that keeps a point from being solved."""

    def __init__(self, problem: Problem, metric: Metric, tol: float) -> None:
        self._problem, self._metric, self._tol = problem, metric, tol
        self._due = float(_FIRST_TRY)

    def __call__(self, iteration: int, point: Point, now: Certificate) -> Point | None:
        loss = 1 - min(leaves(now.shrink))
        spoilt = now.infeasibility <= self._tol < now.gap < 2 * loss < 0.1
        if iteration < self._due or not spoilt:
            return None
        self._due = 1.25 * iteration
        problem, metric = self._problem, self._metric
        bounds, z, back = problem.f.conjugate().domain(), point.z, point.back
        steps = metric.dual**2 / Blocks((metric.norms**2).tolist())
        for _ in range(_MOST_STEPS):
            if bounds.gauge(-back) <= 1 + self._tol / 4:
                break
            # Project z on the half-space that the excess defines, which holds every feasible z.
            excess = -back - bounds._prox(-back, 1.0)
            normal = problem.operator.forward(metric.primal**2 * excess)
            squared = inner(normal, steps * normal)
            if not squared > 0:
                return None
            z = z + inner(excess, metric.primal**2 * excess) / squared * steps * normal
            del excess, normal
            z = problem.h.conjugate().domain()._prox(z, 1.0)
            back = problem.operator.adjoint(z)
        return Point(point.x, z, point.image, back, point.fresh)
