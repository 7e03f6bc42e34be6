"""Moves a slow problem to coordinates in which its few huge singular values are gone.

Columns with a common mean give one, and shared factors a few. The steps must suit the largest, so
everything else moves that many times more slowly.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..methods.carrying import carry
from ..methods.saddle import Point
from .coordinates import Coordinates, Planner, plan_in
from .low_rank_prox import InCoordinates
from .problem import Problem
from .route import Offer, Plan, taken
from .scaling import Scaling
from .spikes import Spikes, spiked_terms

_WIDTHS = 4, 32  # of the searches, each of which costs three iterations for each vector
_FIRST_WAIT, _SHORT_WAIT, _LONG_WAIT = 40, 60, 150  # iterations; then after a failure or a success


class _Progress:
    """All that a checkpoint needs. `found` is empty, or the arguments of the Coordinates."""

    def __init__(self) -> None:
        self.wait, self.searches = _FIRST_WAIT, 0
        self.found: list[Any] = []


def with_deflation(planner: Planner, problem: Problem, scaling: Scaling, start: Point) -> Plan:
    """The planner's plan, which starts afresh whenever a search finds better coordinates."""
    run, metric = _Progress(), scaling.metric
    carry("deflation", run, *vars(run))

    def planned(start: Point) -> Plan:
        if not run.found:
            return planner(problem, metric, start)
        f = InCoordinates(problem.f, Coordinates(problem.space, *run.found))
        carry("coordinates", f, *f.STATE)
        return plan_in(f, planner, problem, start)

    def points(own: Iterator[Offer]) -> Iterator[Offer]:
        rows = None
        while run.searches < len(_WIDTHS):
            while run.wait:
                run.wait -= 1
                yield next(own)
            rows = spiked_terms(problem, scaling) if rows is None else rows
            width, run.searches, run.wait = _WIDTHS[run.searches], run.searches + 1, _SHORT_WAIT
            scale, held = (run.found[0], len(run.found[2])) if run.found else (metric.primal, 0)
            if rows and (found := Spikes(problem, rows).seek(scale, width, held)):
                start, run.found, run.wait = taken(next(own)), list(found), _LONG_WAIT
                own = plan.go_on_with(planned(start))
                del start
        yield from own

    def guarded(own: Iterator[Offer]) -> Iterator[Offer]:
        try:
            yield from own
        except FloatingPointError:
            if not run.found:
                raise
        # The long steps overflow where the cost falls forever. Plain ones leave time for a proof.
        run.found, run.searches = [], len(_WIDTHS)
        origin = problem._point_inside(problem.space.zeros(), problem.dual_space.zeros())
        yield from plan.go_on_with(planned(origin))

    plan = planned(start)
    plan.points = guarded(points(plan.points))
    return plan
