"""Decides when an exact finish costs less than the iterations that it would save."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from ...methods.pdhg import Point
from ...operators.matrix import Matrix
from ..monitor import Monitor, logger
from ..options import Options
from ..problem import Problem
from .pivoting import Breakdown, Pivoter
from .rounds import least_squares_rounds, polyhedral_rounds
from .structure import LeastSquares, Polyhedral, recognise
from .working_set import WorkingSet

# Nominal costs in seconds. They are compared with one another and never with a clock, so that a
# solve takes the same path on every run.
_STEP = 1e-4  # the interpreter's share of an iteration, or of a pivot
_ENTRY = 3e-10  # one stored entry in a matrix-vector product
_FLOP = 3e-11  # in a matrix-matrix product
_CALL = 5e-4  # the least that a call of an operator is assumed to be worth
_MOST_ENTRIES = 2**23  # in the working set, or a quarter of a stored matrix if that is more
_HEAD_START = 1000  # iterations that a method named by the user gets to itself


class Finisher:
    """Offers the driver exact points in place of a method's, when that is worthwhile."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        self._structure = None if options.finish is False else recognise(problem)
        self._monitor = monitor
        self._rounds: Iterator[Point] | None = None
        self._earliest = 0 if options.method == "auto" or options.finish else _HEAD_START
        self._polished = False
        self.rounds_taken = 0
        if self._structure is None:
            return
        A = self._structure.A
        self._held = WorkingSet(self._structure)
        self._stored = isinstance(A, Matrix) and len(A.in_shape) == 1
        entries = A.coefficients.size if isinstance(A, Matrix) else 0
        self._most_entries = max(_MOST_ENTRIES, entries // 4)
        self._call = _ENTRY * entries if self._stored else max(_CALL, 2e-8 * A.shape[1])
        self._pivoter = Pivoter(A.shape[0] * A.shape[1] >= 2**17, monitor.expired)
        calls = 2 if getattr(self._structure, "sources", None) is None else 4
        self._iteration = 2 * _STEP + calls * self._call + 1e-8 * sum(A.shape)

    @property
    def active(self) -> bool:
        """Whether the last point came from here."""
        return self._rounds is not None

    def _affordable(self, size: int) -> bool:
        assert self._structure is not None
        return size * (self._structure.A.shape[0] + size) <= self._most_entries

    def _cost(self, point: Point) -> float:
        """Of a finish from this point, in iterations; infinite if it would not fit in memory."""
        assert self._structure is not None
        rows = self._structure.A.shape[0]
        size = min(int(1.3 * np.count_nonzero(point.x)) + 20, 2 * rows, point.x.size)
        if not self._affordable(size):
            return np.inf
        height = size
        if isinstance(self._structure, Polyhedral) and self._structure.sources is None:
            height = rows
        fetching = 0 if self._stored else max(0, size - len(self._held)) * self._call
        algebra = _FLOP * size**2 * (2 * rows + 30 * height)
        return (fetching + algebra + _STEP * (size + 40)) / self._iteration

    def consider(self, point: Point) -> None:
        """Begin a finish from this point if the method is forecast to need longer."""
        monitor = self._monitor
        if self._structure is None or self.active or monitor.iteration < self._earliest:
            return
        cost = self._cost(point)
        # The lasso on a stored matrix is best solved on working sets from the outset.
        direct = isinstance(self._structure, LeastSquares) and self._structure.weight and self._stored
        direct = direct or (os.environ.get("DIRECT") and self._stored and getattr(self._structure, "sources", None) is not None)
        warm = monitor.iteration >= 10 + float(os.environ.get("WARM", 0.3)) * cost
        if (direct and monitor.iteration == 0) or (warm and monitor.iterations_left() > cost):
            self._begin(point)

    def polishes(self, point: Point) -> bool:
        """Begin a finish from a point that is solved already, if it is nearly free. Say if it did."""
        if self._structure is None or self.active or self._polished or not self._monitor.iteration:
            return False
        self._polished = True
        spare = self._monitor.iteration / 5 + (0.02 / self._iteration if self._stored else 0)
        if self._cost(point) <= spare:
            self._begin(point)
        return self.active

    def _begin(self, point: Point) -> None:
        structure, tools = self._structure, (self._held, point, self._affordable, self._pivoter)
        if isinstance(structure, Polyhedral):
            self._rounds = polyhedral_rounds(structure, *tools)
        elif structure is not None:
            self._rounds = least_squares_rounds(structure, *tools)

    def next_point(self) -> Point | None:
        """The next round's point, or None if no finish is under way."""
        if self._rounds is None:
            return None
        try:
            point = next(self._rounds)
        except (StopIteration, Breakdown, np.linalg.LinAlgError) as reason:
            logger.debug("The exact finish ended with %s", type(reason).__name__)
            self._rounds, self._earliest = None, 3 * self._monitor.iteration + 50
            return None
        self.rounds_taken += 1
        return point
