"""The solves of a path in turn, each started from those before it."""

from __future__ import annotations

import dataclasses
import sys
import time
from collections.abc import Callable, Iterable

from ..modeling.lowering import Model
from ..operators import Operator
from ..operators.ledger import Ledger
from ..solver import Problem, Result, Status
from ..solver.monitor import logger
from ..solver.options import Options
from ..solver.scaling import Scaling, find_scaling
from ..spaces import Array
from .descent import Descender
from .warm_starts import Tracker, extrapolated, stride_to


class Walk:
    """The solves of one path, from the largest value down."""

    def __init__(self, name: str, A: Operator, options: Options, ledger: Ledger) -> None:
        self.results: list[Result] = []
        self._name, self._options, self._ledger = name, options, ledger
        self._spent = 0, 0.0  # operator calls and seconds, up to the last point
        self._scaling: Scaling | None = None
        # Pivoting between solves would bypass anything that steers or watches the iterations.
        steered = not options._automatic or options.mu is not None
        watched = options.callback is not None or options.max_iter is not None
        pivots = options.finish is not False and not (steered or watched)
        self._tracker = Tracker(self._expired) if pivots else None
        self._descender = Descender(A, self._expired) if pivots else None

    def _shared_scaling(self, problem: Problem) -> Scaling:
        self._scaling = self._scaling or find_scaling(problem)
        return self._scaling

    def _expired(self) -> bool:
        limit = self._options.time_limit
        return limit is not None and time.perf_counter() - self._ledger.opened >= limit

    def run(
        self, model: Callable[[float], Model], levels: list[float]
    ) -> tuple[Status, str] | None:
        """Fill `results`. If that is cut short, return the status and the reason in words."""
        try:
            for level in _with_progress(levels, self._options.progress):
                self.results.append(self._solve(model(level), levels))
                logger.debug("%s=%g: %s", self._name, level, self.results[-1].message)
                done = f"after {len(self.results)} of {len(levels)} points."
                if self.results[-1].status in (Status.INTERRUPTED, Status.NUMERICAL_ERROR):
                    return self.results[-1].status, f"Stopped {done}"
                if self.results[-1].status == Status.INFEASIBLE:
                    return Status.INFEASIBLE, f"Stopped {done} No smaller value is feasible."
                if self._expired() and len(self.results) < len(levels):
                    return Status.LIMIT, f"Reached time_limit {done} Raise it, or ask for fewer."
        except KeyboardInterrupt:  # a solve handles its own, so this one came between two
            if not self.results:
                raise
            return Status.INTERRUPTED, f"Stopped after {len(self.results)} of {len(levels)} points."
        return None

    def _approach(self, problem: Problem, levels: list[float]) -> tuple[Result | Array, int, str]:
        """A start from the points so far, the steps taken to it, and the method that took them."""
        index, last = len(self.results), self.results[-1]
        # The Dantzig selector pivots faster from the last vertex than from a point nearby.
        guess: Result | Array = last
        if self._name == "lam":
            stride = stride_to(levels[index], levels[:index], self.results)
            if self._descender is not None:
                tol = self._options.tolerance(problem.precision)
                start, steps = self._descender.advance(problem, self.results, stride, tol)
                if steps:
                    return start, steps, "conjugate gradients"
            guess = extrapolated(self.results, stride)
        if self._tracker is not None:
            start, rounds = self._tracker.advance(problem, last, len(levels) - index)
            if rounds:
                return start, rounds, "working set"
        return guess, 0, ""

    def _solve(self, model: Model, levels: list[float]) -> Result:
        start, rounds, method, index = self._options.start, 0, "", len(self.results)
        journal = self._options.checkpoint
        if index and not (journal is not None and journal.holds_next):
            start, rounds, method = self._approach(model.problem, levels)
        elif index:
            start = None
        options = dataclasses.replace(self._options, start=start, progress=False)
        # At zero a norm's ball becomes an equation, whose rows are scaled in another way.
        result = model.solve(options, scale=self._shared_scaling if levels[index] else find_scaling)
        (calls, seconds), self._spent = self._spent, (result.operator_calls, result.seconds)
        history = tuple(
            record._replace(
                iteration=record.iteration + rounds,
                operator_calls=record.operator_calls - calls,
                seconds=record.seconds - seconds,
            )
            for record in result.history
        )
        return dataclasses.replace(
            result,
            method=method if rounds and not result.iterations else result.method,
            iterations=result.iterations + rounds,
            operator_calls=result.operator_calls - calls,
            seconds=result.seconds - seconds,
            history=history,
            _lookup=None,  # it would keep the operator's memory alive
        )


def _with_progress(levels: list[float], wanted: bool | None) -> Iterable[float]:
    if not (bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted):
        return levels
    from tqdm import tqdm

    return tqdm(levels, unit="point", leave=False, delay=0 if wanted else 2)
