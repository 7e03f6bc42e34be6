"""Hands a penalised fit from N83 to PDHG where gradient steps would creep.

Once the data are met, only the penalty moves x, by its weight over ‖A‖² a step. Under a small
weight that takes thousands of steps, whereas PDHG lengthens its primal step to suit.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..functions import Function, Huber, Nuclear, SeparableSum, SquaredL2
from ..functions.quadratic import Regularized
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..spaces import distance, norm, scaled_norm
from .coordinates import Restated
from .problem import Problem
from .route import Offer, Plan, Resume, taken

_FIRST_LOOK, _INTERVAL = 20, 10  # iterations
_UNSEEN = 30  # how much less than the operators' norm a step is felt, if it creeps


def may_creep(problem: Problem) -> bool:
    """Whether it is a penalty beside squared or Huber misfits, on operators that are in memory."""
    kinked = any(not (g.smooth or g.indicator or isinstance(g, Restated)) for g in _parts(problem))
    fits = all(isinstance(h, SquaredL2 | Huber) for h in problem.h.functions)
    return kinked and fits and not any(A.blocked for A in problem.operator.walk())


def surely_creeps(problem: Problem) -> bool:
    """Whether a nuclear norm is fitted entry by entry, so that one step meets the data."""
    entrywise = all(A.rank == 0 for A in problem.operator.walk() if not A.parts)
    return entrywise and any(isinstance(g, Nuclear) for g in _parts(problem)) and may_creep(problem)


def _parts(problem: Problem) -> list[Function]:
    """The function of each variable, less any square."""
    parts = problem.f.functions if isinstance(problem.f, SeparableSum) else (problem.f,)
    return [g.function if isinstance(g, Regularized) else g for g in parts]


class _Progress:
    """All that a checkpoint needs."""

    def __init__(self) -> None:
        self.steps, self.creeps = 0, False


def until_creeping(plan: Plan, metric: Metric, start: Point, pdhg: Resume) -> Plan:
    """The plan, which goes on with `pdhg` once the operators hardly feel its steps."""
    run = _Progress()
    carry("creeping", run, *vars(run))

    def points(own: Iterator[Offer], last: Point) -> Iterator[Offer]:
        while not run.creeps:
            point, run.steps = taken(next(own)), run.steps + 1
            if run.steps >= _FIRST_LOOK and run.steps % _INTERVAL == 0:
                run.creeps = _is_unseen(last, point, metric)
            yield (last := point)
        plan.method, own = "PDHG", pdhg(last)
        yield from own

    plan.points = points(plan.points, start)
    return plan


def _is_unseen(old: Point, new: Point, metric: Metric) -> bool:
    """‖Aᴴz‖/‖z‖ stands in for the operators' norm, which would cost calls."""
    moved, felt = distance(new.x, old.x, metric.primal), norm((new.image - old.image) * metric.dual)
    return moved * norm(new.back * metric.primal) > _UNSEEN * felt * scaled_norm(new.z, metric.dual)
