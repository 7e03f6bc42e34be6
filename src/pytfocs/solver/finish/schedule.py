"""Decides when an exact finish costs less than the iterations that it would save."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...methods.saddle import Point
from ...operators.matrix import Matrix
from ..monitor import Monitor, logger
from ..options import Options
from ..problem import Problem
from .least_squares import least_squares_rounds
from .pivoting import Breakdown, Pivoter
from .polyhedral import Basis, polyhedral_rounds
from .structure import LeastSquares, Polyhedral, recognise
from .working_set import WorkingSet

# Nominal costs in seconds. They are compared with one another and never with a clock, so that a
# solve takes the same path on every run.
_STEP = 1e-4  # the interpreter's share of an iteration, or of a pivot
_ENTRY = 3e-10  # one stored entry in a matrix-vector product
_FLOP = 3e-11  # in a matrix-matrix product
_CALL = 5e-4  # the least that a call of an operator is assumed to be worth
_PASSES = 10  # over a matrix in blocks, in the few rounds of a finish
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
    def _costs(self) -> _Costs | None:
        problem = self._problem
        # Past this size not even a small working set fits, so its description is not worth storing.
        vast = problem.space.size > 2**18 and not any(
            isinstance(A, Matrix) or A.blocked for A in problem.operator.walk()
        )
        structure = recognise(problem) if self._allowed and not vast else None
        return None if structure is None else _Costs(structure)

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
            if isinstance(costs.structure, LeastSquares):  # its support may yet grow a hundredfold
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
        unnoticed = 0.02 / costs.iteration if costs.held.stored else 0
        if costs.iterations(point) <= monitor.iteration / 5 + unnoticed:
            self._begin(costs, point)
        return self.active

    def _begin(self, costs: _Costs, point: Point, budget: float = math.inf) -> None:
        self._budget = budget
        structure, pivoter = costs.structure, Pivoter(costs.compiled, self._monitor.expired)
        if isinstance(structure, Polyhedral):
            self._rounds = polyhedral_rounds(
                structure, costs.held, pivoter, point, Basis(structure)
            )
        else:
            self._rounds = least_squares_rounds(structure, costs.held, pivoter, point)

    def next_point(self) -> Point | None:
        """The next round's point, or None if no finish is under way."""
        if self._rounds is None:
            return None
        try:
            point = next(self._rounds)
        except (StopIteration, Breakdown, np.linalg.LinAlgError) as reason:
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


class _Costs:
    """What iterating and finishing would take, for one problem."""

    def __init__(self, structure: Polyhedral | LeastSquares) -> None:
        self.structure, self.held = structure, WorkingSet(structure)
        rows, columns = structure.A.shape
        self.compiled = rows * columns >= 2**17
        self._dantzig = isinstance(structure, Polyhedral) and structure.sources is not None
        stored = _ENTRY * self.held.stored_entries
        self._call = stored if self.held.stored else max(_CALL, 2e-8 * columns)
        if self.held.blocked is not None:
            self._call = self.held.blocked.grid.latency + _ENTRY * rows * columns
        calls = 4 if self._dantzig else 2
        self.iteration = 2 * _STEP + calls * self._call + 1e-8 * (rows + columns)

    def best_from_the_outset(self) -> bool:
        """True for the Dantzig selector, where iterating is slow, and for a stored lasso.

        Where passes over blocks are the cost, it is also true under a bound on the residual.
        """
        if self._dantzig:
            return self.held.fits(min(200, len(self.structure.limits[0])))
        is_lasso = getattr(self.structure, "weight", None) is not None
        return self.held.remote or (self.held.stored and is_lasso)

    def iterations(self, point: Point) -> float:
        """The cost of a finish from this point, in iterations; infinite if it would not fit."""
        held, support = self.held, int(np.count_nonzero(point.x))
        size = min(int(1.3 * support) + 20, 2 * held.height, point.x.size)
        if not held.fits(size):
            return math.inf
        height, pivots, fetched = size, size + 40, size
        if isinstance(self.structure, Polyhedral) and not self._dantzig:
            # Every row takes part, and each that the support leaves spare is a degenerate one.
            height, pivots = held.height, pivots + 3 * max(0, held.height - support)
            # However sparse x is, it takes about a column for each row to pin the multiplier down.
            fetched = max(size, min(int(1.3 * height) + 20, point.x.size))
        fetching = 0 if held.stored else max(0, fetched - len(held)) * self._call
        if held.blocked is not None:
            fetching = _PASSES * self._call
        algebra = _FLOP * size * (2 * size * held.height + (20 * size + 4 * pivots) * height)
        return (fetching + algebra + _STEP * pivots) / self.iteration
