"""Watches a solve: its history, its best point, its rate, and what the user sees of it."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..methods.saddle import Point
from ..methods.thresholding import Thresholding
from ..operators.ledger import Ledger
from ..spaces import Vector, blockwise
from .certificate import Certificate
from .options import Options
from .result import Record

logger = logging.getLogger("pytfocs")

_QUIET_SECONDS = 2.0  # a solve shorter than this shows no progress bar unless asked
_TELLS_NOTHING = 0.1  # past this error, feasible points are better ranked by their objectives
_HOPELESS = 0.5  # and past this one, any feasible point is worth more than one that is not,
_EARLY = 100  # after these iterations: sooner, a feasible start would hide all progress


class State:
    """What a callback sees after each iteration. Measures are computed only if they are read.

    Attributes:
        iteration: How many iterations have been taken.
        operator_calls: Applications of A plus Aᴴ so far.
        seconds: Time since the solve began.
        decompositions: Singular value thresholdings that the method has taken so far.
        method: The method that took the latest step.
    """

    def __init__(
        self, monitor: Monitor, point: Point, certify: Callable[[Point], Certificate], method: str
    ) -> None:
        self.iteration, self.seconds, self.method = monitor.taken, monitor.seconds, method
        self.operator_calls, self.decompositions = monitor.ledger.calls, monitor.decompositions
        self._point, self._certify, self._present = point, certify, monitor.present

    @cached_property
    def _certificate(self) -> Certificate:
        return self._certify(self._point)

    @property
    def x(self) -> Vector:
        """A copy of the current point."""
        return self._present(blockwise(lambda part: part.copy(), self._point.x))

    @property
    def objective(self) -> float:
        return self._certificate.objective

    @property
    def gap(self) -> float:
        return self._certificate.gap

    @property
    def infeasibility(self) -> float:
        return self._certificate.infeasibility

    @property
    def dual_infeasibility(self) -> float:
        return self._certificate.dual_infeasibility


class Monitor:
    """The record of one solve."""

    def __init__(
        self, options: Options, tol: float, ledger: Ledger, present: Callable[[Vector], Vector]
    ) -> None:
        self.options, self.tol, self.ledger, self.present = options, tol, ledger, present
        self.iteration = 0
        self.resumed = 0  # how many of those iterations a checkpoint supplied
        self.history: list[Record] = []
        self._largest_objective = 0.0  # in size, of the finite ones in the history
        self.thresholdings: list[Thresholding] = []
        self.best: tuple[Vector, Vector, Certificate] | None = None
        self.floor = 0.0  # a bound on the objective, the excess over which may set the gap's scale
        self.last_gain = 0  # the iteration at which the least error last halved
        self._least: list[tuple[int, float]] = []  # the least error so far, at each check
        self._halved = math.inf
        self._bar: Any = None

    @property
    def taken(self) -> int:
        """The iterations of this call, which are those that the user sees and limits."""
        return self.iteration - self.resumed

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.ledger.opened

    @property
    def decompositions(self) -> int:
        return sum(thresholding.count for thresholding in self.thresholdings)

    @property
    def solved(self) -> bool:
        """Whether the best point is certified."""
        return self.best is not None and self.best[2].error <= self.tol

    def expired(self) -> bool:
        return self.options.time_limit is not None and self.seconds >= self.options.time_limit

    def note(self, point: Point | None, certificate: Certificate) -> None:
        """Record a check, and keep the point, if one was made and it is the best yet."""
        c = certificate
        measures = (c.objective, c.gap, c.infeasibility, c.dual_infeasibility)
        record = Record(self.taken, self.ledger.calls, self.seconds, *map(float, measures))
        self.history.append(record)
        if math.isfinite(record.objective):
            self._largest_objective = max(self._largest_objective, abs(record.objective))
        logger.debug("%s", record)
        if point is not None and (self.best is None or self._is_better(c, self.best[2])):
            self.best = point.x, point.z, c
        least = min(c.error, self._least[-1][1]) if self._least else c.error
        self._least.append((self.iteration, least))
        if least < self._halved / 2:
            self._halved, self.last_gain = least, self.iteration
        self._show(least)

    def _is_better(self, new: Certificate, old: Certificate) -> bool:
        if self._outdoes(new, old) or self._outdoes(old, new):
            return new.infeasibility <= self.tol
        if self._disproves(new, old) or self._disproves(old, new):
            return new.objective < old.objective
        if min(new.error, old.error) > max(_TELLS_NOTHING, self.tol):
            feasible = [c.infeasibility <= self.tol for c in (new, old)]
            finite = math.isfinite(new.objective + old.objective)
            if finite and all(feasible):
                return new.objective <= old.objective
            hopeless = self.taken > _EARLY and min(new.error, old.error) > _HOPELESS
            if finite and any(feasible) and hopeless:
                return feasible[0]
        return new.error <= old.error

    def _disproves(self, one: Certificate, other: Certificate) -> bool:
        """Whether one is feasible, and far lower than another's unfinished certificate allows."""
        if one.infeasibility or not self.tol < other.error < _TELLS_NOTHING:
            return False
        size = min(abs(other.objective), abs(other.objective - self.floor))
        return one.objective < other.objective - 5 * other.error * size

    def _outdoes(self, one: Certificate, other: Certificate) -> bool:
        """Whether one is feasible, and as low as another that is neither feasible nor nearly done.

        At an optimum of zero the relative gap can stay near 1, and would rank the answer last.
        """
        if not one.infeasibility <= self.tol < other.infeasibility or other.error <= self.tol**0.5:
            return False
        slack = self.tol**2 * self._largest_objective
        return math.isfinite(one.error) and one.objective <= other.objective + slack

    def iterations_left(self) -> float:
        """A forecast from the rate over the last third of the iterations."""
        now, error = self._least[-1]
        if error <= self.tol:
            return 0.0
        then, before = next(
            (check for check in reversed(self._least) if check[0] <= 2 * now / 3), (0, 0.0)
        )
        if not error < before < math.inf:
            return math.inf
        return (now - then) * math.log(error / self.tol) / math.log(before / error)

    def check_interval(self, cost: float) -> int:
        """Iterations until the next check, which costs as much as `cost` of them.

        Checks are rare until the forecast says that the end is near.
        """
        done = self.iteration
        longest = min(4 + done // 2, 12 + done // 10, 200) * math.sqrt(cost)
        shortest = cost / 2 + done / 50
        return max(1, round(min(longest, max(shortest, 0.8 * self.iterations_left()))))

    def _show(self, error: float) -> None:
        if self._bar is None:
            wanted = self.options.progress
            if wanted is None:
                wanted = self.seconds > _QUIET_SECONDS and bool(sys.stderr and sys.stderr.isatty())
            if not wanted:
                return
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0)
        # The bar counts digits: it is half full when the error is the square root of tol.
        done = math.log(min(max(error, self.tol), 1.0)) / math.log(self.tol)
        note = f"iteration {self.taken}, error {error:.1e} of {self.tol:.0e}"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(abs(done) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
