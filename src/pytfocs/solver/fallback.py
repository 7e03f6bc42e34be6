"""Hands a problem from N83 to PDHG where gradient steps creep or are blocked.

Once the data are met, only the penalty moves x, by its weight over ‖A‖² a step. Under a small
weight that takes thousands of steps, whereas PDHG lengthens its primal step to suit. Steps on the
dual shrink likewise with the weight of a ridge. And where a user's function has an edge that it did
not name, gradient steps cannot slide along it, whereas a prox can.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from ..functions import Function, Huber, Nuclear, SquaredL2
from ..functions.custom import is_custom
from ..functions.quadratic import Regularized
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..spaces import distance, norm, scaled_norm
from .coordinates import Restated
from .problem import Problem
from .route import Offer, Plan, Resume, taken

_FIRST_LOOK, _INTERVAL = 20, 10  # iterations
_UNSEEN = 30  # how much less than the operators' norm a step is felt, if it creeps
_SLIGHT = 0.01  # a ridge's share of the costs
_BESIDE = 1e-3  # of an argument's typical entry, within which an edge counts as near

CreepTest = Callable[[Point, Point], bool]  # on one point and the next


class _Progress:
    """All that a checkpoint needs. `creeps` is set on giving way, for either reason."""

    def __init__(self) -> None:
        self.steps, self.creeps = 0, False


def with_fallback(plan: Plan, problem: Problem, metric: Metric, start: Point, pdhg: Resume) -> Plan:
    """The plan, which goes on with `pdhg` once its steps creep, or break down beside an edge."""
    creeps, may_block = _creep_test(problem, metric), problem.h.smooth and is_custom(problem.h)
    if not (creeps or may_block):
        return plan
    run = _Progress()
    carry("creeping", run, *vars(run))

    def points(own: Iterator[Offer], last: Point) -> Iterator[Offer]:
        try:
            while not run.creeps:
                point, run.steps = taken(next(own)), run.steps + 1
                if creeps and run.steps >= _FIRST_LOOK and run.steps % _INTERVAL == 0:
                    run.creeps = creeps(last, point)
                yield (last := point)
        except FloatingPointError:
            if not (may_block and _is_beside_edge(problem, last)):
                raise
            run.creeps = True
        plan.method, own = "PDHG", pdhg(last)
        yield from own

    plan.points = points(plan.points, start)
    return plan


def _creep_test(problem: Problem, metric: Metric) -> CreepTest | None:
    """What shows that N83 creeps on this problem, if it can."""
    f = problem.f
    if _is_penalised_fit(problem):
        return lambda old, new: _is_unseen(old, new, metric)
    if isinstance(f, Regularized) and not (problem.h.smooth or norm(f.center)):
        return lambda _, new: _is_slight(f, problem, new)
    return None


def _is_penalised_fit(problem: Problem) -> bool:
    """Whether it is a penalty beside squared or Huber misfits, on operators that are in memory."""
    kinked = any(not (g.smooth or g.indicator) for g in _parts(problem))
    fits = all(isinstance(h, SquaredL2 | Huber) for h in problem.h.functions)
    return kinked and fits and not problem._is_blocked


def surely_creeps(problem: Problem) -> bool:
    """Whether a nuclear norm is fitted entry by entry, so that one step meets the data."""
    entrywise = all(A.rank == 0 for A in problem.operator.walk() if not A.parts)
    nuclear = any(isinstance(g, Nuclear) for g in _parts(problem))
    return entrywise and nuclear and _is_penalised_fit(problem)


def _parts(problem: Problem) -> list[Function]:
    """The function of each variable, in its own coordinates and less any square."""
    if isinstance(problem.f, Restated):
        problem = problem.with_f(problem.f.function)
    return [g.function if isinstance(g, Regularized) else g for g in problem._own_functions]


def _is_unseen(old: Point, new: Point, metric: Metric) -> bool:
    """Whether the operators hardly feel the step. ‖Aᴴz‖/‖z‖ stands in for their costly norm."""
    moved, felt = distance(new.x, old.x, metric.primal), norm((new.image - old.image) * metric.dual)
    return moved * norm(new.back * metric.primal) > _UNSEEN * felt * scaled_norm(new.z, metric.dual)


def _is_slight(f: Regularized, problem: Problem, point: Point) -> bool:
    """Whether f's square is a slight part of the costs."""
    functions = f.function, *problem.h.functions
    pieces = zip(functions, (point.x, *problem.arguments(point.image)), strict=True)
    costs = sum(abs(g.value(u)) for g, u in pieces if g.evaluable and not g.indicator)
    return distance(point.x, f.center, f.mu**-0.5) ** 2 / 2 < _SLIGHT * costs < math.inf


def _is_beside_edge(problem: Problem, point: Point) -> bool:
    for h, u in zip(problem.h.functions, problem.arguments(point.image), strict=True):
        shift = _BESIDE * (norm(u) / math.sqrt(u.size) or 1.0)
        if math.inf in (h(u - shift), h(u + shift)):
            return True
    return False
