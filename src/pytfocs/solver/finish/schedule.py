"""Decides when an exact finish costs less than the iterations that it would save."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...methods.saddle import Point
from ..monitor import Monitor, logger
from ..options import Options
from ..problem import Problem
from ..unsuitable import Unsuitable
from .costs import Costs, costs_of
from .pivoting import Breakdown

_OVERRUN = 4  # times its forecast, or the solve so far, at which a finish is dropped
_HEAD_START = 1000  # iterations that a method named by the user gets to itself


class Finisher:
    """Offers the driver exact points in place of a method's, when that is worthwhile."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        self._problem, self._monitor, self._allowed = problem, monitor, options.finish is not False
        self._rounds: Iterator[Point] | None = None
        self._earliest = 0 if options.method == "auto" or options.finish else _HEAD_START
        self._polished = False
        self._budget = math.inf  # in iterations, for what is left of a finish under way
        self.rounds_taken = 0

    @cached_property
    def _costs(self) -> Costs | None:
        return costs_of(self._problem, self._monitor.tol) if self._allowed else None

    @property
    def active(self) -> bool:
        """Whether a finish is under way."""
        return self._rounds is not None

    def credited(self, method: str) -> str:
        """The name to report beside a plan of this `method`, which may have taken no step."""
        return "working set" if 0 < self.rounds_taken == self._monitor.iteration else method

    def consider(self, point: Point) -> None:
        """Begin a finish from this point if the method is forecast to need longer."""
        monitor, costs = self._monitor, self._costs
        if costs is None or self.active or monitor.iteration < self._earliest or monitor.solved:
            return
        budget = math.inf
        if monitor.iteration == 0:
            worthwhile = costs.best_from_the_outset()
        else:
            # An early point is a poor guess, and its rate a poor forecast.
            cost = costs.iterations(point)
            # Forecasts run short, so the more has been spent, the less of one is needed.
            enough = cost / 4 if monitor.iteration > cost / 2 else cost
            worthwhile = monitor.iteration >= 10 + 0.3 * cost and monitor.iterations_left() > enough
            if costs.may_outgrow:
                budget = _OVERRUN * max(cost, monitor.iteration)
        if worthwhile:
            self._begin(costs, point, budget)

    def polishes(self, point: Point, error: float) -> bool:
        """Whether to go on after a success, because an exact answer is nearly free."""
        monitor = self._monitor
        if self.active:
            return error > monitor.tol  # a polish that has yet to match what it began from
        if self._polished or not monitor.iteration or (costs := self._costs) is None:
            return False
        self._polished = True
        if costs.is_nearly_free(point, monitor.iteration):
            self._begin(costs, point)
        return self.active

    def _begin(self, costs: Costs, point: Point, budget: float = math.inf) -> None:
        self._budget, self._rounds = budget, costs.rounds(point, self._monitor.expired)

    def next_point(self) -> Point | None:
        """The next round's point, or None if no finish is under way."""
        if self._rounds is None:
            return None
        try:
            point = next(self._rounds)
        except (StopIteration, Breakdown, Unsuitable, np.linalg.LinAlgError) as reason:
            logger.debug("The exact finish ended with %r", reason)
            self._give_up()
            return None
        self.rounds_taken += 1
        if self._budget < math.inf and self._costs and self._costs.iterations(point) > self._budget:
            logger.debug("The exact finish has outgrown its forecast")
            self._give_up()
        return point

    def _give_up(self) -> None:
        self._rounds, self._earliest = None, 3 * self._monitor.iteration + 50
