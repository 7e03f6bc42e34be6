"""The route for stored cone programs: PDHG while it is the cheaper bet, then an interior point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from ..methods.saddle import Point
from .conic import is_conic
from .monitor import logger
from .options import Options
from .problem import Problem
from .route import Plan

# Nominal seconds, which are compared with one another and never with a clock.
_UNNOTICED = 0.3  # a solve this short is not worth trying to avoid
_LONGEST_STEP = 10.0  # neither Ctrl-C nor time_limit can cut a factorisation short

_SMALL = 20_000  # stored entries, past which an LP is tried before its standard form is built,
_FIRST_LOOK = 200  # for these iterations, which take about as long as building it does
_FEWEST = 100  # PDHG seldom ends within fewer
_WARM = 20  # iterations in which to profit from an earlier result


def splitting_plan(
    problem: Problem,
    options: Options,
    start: Point,
    first_order: Callable[[Point], Iterator[Point]],
) -> Plan | None:
    """None where the route does not suit. `first_order` gives PDHG's points from a start."""
    automatic = options.method == "auto" and not options.tunes_a_template
    if not automatic or problem.is_f_alone or not is_conic(problem):
        return None
    return _Relay(problem, options, start, first_order)


def longest_step(options: Options) -> float:
    """The nominal seconds that one step of the interior-point method may take."""
    return min(_LONGEST_STEP, (options.time_limit or math.inf) / 2)


class _Relay(Plan):
    """A plan whose method, and so the cost of a check beside a step, changes on the way."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        start: Point,
        first_order: Callable[[Point], Iterator[Point]],
    ) -> None:
        points = self._points(problem, options, start, first_order)
        super().__init__("PDHG", points, blurs_zeros=True, check_cost=0.0)

    def _announce(self, method: str, check_cost: float) -> None:
        vars(self).update(method=method, check_cost=check_cost)

    def _head_start(self, points: Iterator[Point], count: int) -> Iterator[Point]:
        for left in range(count, 0, -1):
            # Checks are at most 200·√cost apart. They close up so as to miss no costly point.
            self._announce("PDHG", min(Plan.check_cost, (left / 200) ** 2))
            yield next(points)

    def _points(
        self,
        problem: Problem,
        options: Options,
        start: Point,
        first_order: Callable[[Point], Iterator[Point]],
    ) -> Iterator[Point]:
        points = first_order(start)
        cheap_steps = (
            problem._stored_entries > _SMALL and problem.f.separable and problem.h.separable
        )
        taken = _FIRST_LOOK if cheap_steps else _WARM * (options.start is not None)
        yield from self._head_start(points, taken)

        from .interior.entries import Unsuitable
        from .interior.method import InteriorPoint

        try:
            interior = InteriorPoint(problem, longest_step(options))
            # PDHG often reaches three or four digits first, and seldom six.
            share = 0.6 if options.tolerance(problem.precision) >= 1e-4 else 0.15
            count = round(share * interior.cost / interior.first_order_step)
            if interior.cost > _UNNOTICED and count >= _FEWEST:
                yield from self._head_start(points, count - taken)
            self._announce("interior point", 0.0)
            yield from interior.points()
            if interior.best is not None:
                points = first_order(interior.best)
            del interior
        except (Unsuitable, MemoryError) as reason:
            logger.debug("The interior-point method does not suit: %s", reason)
        self._announce("PDHG", Plan.check_cost)
        yield from points
