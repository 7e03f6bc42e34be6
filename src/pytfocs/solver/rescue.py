"""Hands a small or narrow problem to a second-order method when the first method is slow on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator

from numpy.linalg import LinAlgError

from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from .factored import is_factored
from .monitor import logger
from .narrow import newton_due, newton_points
from .options import Options
from .problem import Problem
from .route import Offer, Plan, taken
from .splitting import longest_step

_MOST_ENTRIES, _MOST_SIDES = 2**21, 6000  # of the operators' matrix, and its height plus width
_EARLIEST, _LATEST = 400, 9000  # iterations; the driver may give up at 10,000
_ROUNDS = 3  # each is scaled to suit the answer of the one before

Resume = Callable[[Point], Iterator[Point]]
# From a guess and the first-order plan: a method's points, and then the plan to go on with.
Turn = Callable[[Point, Plan], Generator[Point, None, Plan]]


def with_rescue(
    plan: Plan, problem: Problem, metric: Metric, options: Options, resume: Resume
) -> Plan:
    """The plan, with a rescue if one is due. `resume` gives PDHG's points from a start."""
    if options.method != "auto" or options.tunes_a_template or is_factored(problem):
        return plan
    limit = longest_step(options)
    dues = rescue_due(problem), newton_due(problem, limit)
    return _Rescue(plan, problem, metric, dues, limit, resume) if min(dues) < math.inf else plan


def rescue_due(problem: Problem) -> float:
    """The iterations that repay the interior-point method; infinite if the problem is too large.

    They take about as long as the rescue would, and eight times its operator calls.
    """
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    if rows * columns > _MOST_ENTRIES or rows + columns > _MOST_SIDES:
        return math.inf
    return min(_EARLIEST + 4 * columns + 3e-6 * (rows + columns) ** 3, _LATEST)


class _Rescue(Plan):
    """A plan that takes on the traits of whichever method has the turn."""

    _taken: int  # first-order iterations
    _problem: Problem
    _metric: Metric
    _limit: float
    _resume: Resume

    def __init__(
        self,
        first: Plan,
        problem: Problem,
        metric: Metric,
        dues: tuple[float, float],
        limit: float,
        resume: Resume,
    ) -> None:
        interior, newton = dues
        # The interior-point method is the surer, so it goes first unless it is far the dearer.
        if interior <= 2 * (_EARLIEST + 4 * problem.space.real_size):
            newton = max(newton, interior)
        turns = [(interior, self._interior), (newton, self._newton)]
        points = self._points(first, sorted(turns, key=lambda turn: turn[0]))
        super().__init__(first.method, points, first.blurs_zeros, first.check_cost)
        vars(self).update(_taken=0, _problem=problem, _metric=metric, _limit=limit, _resume=resume)
        carry("rescue", self, "_taken")

    def _follow(self, plan: Plan, count: float = math.inf) -> Iterator[Offer]:
        while (done := self._taken) < count:
            offer = next(plan.points)
            # Checks are at most 200·√cost apart. They close up so as to miss no costly point.
            cost = min(plan.check_cost, ((count - done) / 200) ** 2)
            vars(self).update(method=plan.method, blurs_zeros=plan.blurs_zeros, check_cost=cost)
            vars(self).update(_taken=done + 1)
            yield offer

    def _points(self, plan: Plan, turns: list[tuple[float, Turn]]) -> Iterator[Offer]:
        for due, turn in turns:
            yield from self._follow(plan, due if due == math.inf else min(due, _LATEST))
            yield (guess := taken(next(plan.points)))
            plan = yield from turn(guess, plan)
        yield from self._follow(plan)

    def _interior(self, guess: Point, plan: Plan) -> Generator[Point, None, Plan]:
        from .interior.entries import Unsuitable
        from .interior.method import InteriorPoint

        try:
            for _ in range(_ROUNDS):
                interior = InteriorPoint(self._problem, self._limit, guess)
                vars(self).update(method="interior point", blurs_zeros=True, check_cost=0.0)
                yield from interior.points()
                if interior.best is None:
                    break
                yield (guess := interior.best)  # as it is, in case restoring its zeros spoilt it
                plan = Plan("PDHG", self._resume(guess))
        except (Unsuitable, MemoryError, LinAlgError) as reason:
            logger.debug("The interior-point method does not suit: %s", reason)
        return plan

    def _newton(self, guess: Point, plan: Plan) -> Generator[Point, None, Plan]:
        vars(self).update(method="Newton", blurs_zeros=False, check_cost=0.0)
        try:
            yield from newton_points(self._problem, self._metric, guess)
        except (MemoryError, LinAlgError) as reason:
            logger.debug("Newton's method does not suit: %s", reason)
        return plan
