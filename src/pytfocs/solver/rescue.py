"""Hands a small problem to the interior-point method when the first method is slow on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from numpy.linalg import LinAlgError

from ..methods.carrying import carry
from ..methods.saddle import Point
from .factored import is_factored
from .monitor import logger
from .options import Options
from .problem import Problem
from .route import Offer, Plan
from .splitting import longest_step

_MOST_ENTRIES, _MOST_SIDES = 2**21, 6000  # of the operators' matrix, and its height plus width
_EARLIEST, _LATEST = 400, 9000  # iterations; the driver may give up at 10,000
_ROUNDS = 3  # each is scaled to suit the answer of the one before


def with_rescue(
    plan: Plan, problem: Problem, options: Options, resume: Callable[[Point], Iterator[Point]]
) -> Plan:
    """The plan, with a rescue if one is due. `resume` gives PDHG's points from a start."""
    if options.method != "auto" or options.tunes_a_template or is_factored(problem):
        return plan
    due = rescue_due(problem)
    return _Rescue(plan, problem, due, longest_step(options), resume) if due < math.inf else plan


def rescue_due(problem: Problem) -> float:
    """The iterations that repay forming and factorising the matrix; infinite if it is too large.

    They take about as long as the rescue would, and eight times its operator calls.
    """
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    if rows * columns > _MOST_ENTRIES or rows + columns > _MOST_SIDES:
        return math.inf
    return min(_EARLIEST + 4 * columns + 3e-6 * (rows + columns) ** 3, _LATEST)


class _Rescue(Plan):
    """A plan that takes on the traits of whichever method has the turn."""

    _taken: int  # first-order iterations

    def __init__(
        self,
        first: Plan,
        problem: Problem,
        due: float,
        limit: float,
        resume: Callable[[Point], Iterator[Point]],
    ) -> None:
        points = self._points(first, problem, due, limit, resume)
        super().__init__(first.method, points, first.blurs_zeros, first.check_cost)
        vars(self).update(_taken=0)
        carry("rescue", self, "_taken")

    def _follow(self, plan: Plan, count: float = math.inf) -> Iterator[Offer]:
        while (taken := self._taken) < count:
            offer = next(plan.points)
            # Checks are at most 200·√cost apart. They close up so as to miss no costly point.
            cost = min(plan.check_cost, ((count - taken) / 200) ** 2)
            vars(self).update(method=plan.method, blurs_zeros=plan.blurs_zeros, check_cost=cost)
            vars(self).update(_taken=taken + 1)
            yield offer

    def _points(
        self,
        plan: Plan,
        problem: Problem,
        due: float,
        limit: float,
        resume: Callable[[Point], Iterator[Point]],
    ) -> Iterator[Offer]:
        yield from self._follow(plan, due)
        offer = next(plan.points)
        guess = offer() if callable(offer) else offer
        yield guess

        from .interior.entries import Unsuitable
        from .interior.method import InteriorPoint

        try:
            for _ in range(_ROUNDS):
                interior = InteriorPoint(problem, limit, guess)
                vars(self).update(method="interior point", blurs_zeros=True, check_cost=0.0)
                yield from interior.points()
                if interior.best is None:
                    break
                yield (guess := interior.best)  # as it is, in case restoring its zeros spoilt it
                plan = Plan("PDHG", resume(guess))
        except (Unsuitable, MemoryError, LinAlgError) as reason:
            logger.debug("The interior-point method does not suit: %s", reason)
        yield from self._follow(plan)
