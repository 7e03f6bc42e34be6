"""What iterating and each kind of finish would take, and how that finish is begun."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...methods.saddle import Point
from ...operators.matrix import Matrix
from ..problem import Problem
from .least_squares import least_squares_rounds
from .pivoting import Pivoter
from .polyhedral import Basis, polyhedral_rounds
from .sections import Sections, batch_size, has_sections
from .structure import LeastSquares, Polyhedral, recognise
from .working_set import WorkingSet

# Nominal costs in seconds. They are compared with one another and never with a clock, so that a
# solve takes the same path on every run.
_STEP = 1e-4  # the interpreter's share of an iteration, or of a pivot
_ENTRY = 3e-10  # one stored entry in a matrix-vector product
_FLOP = 3e-11  # in a matrix-matrix product
_CALL = 5e-4  # the least that a call of an operator is assumed to be worth
_PASSES = 10  # over a matrix in blocks, in the few rounds of a finish
_INTERIOR_STEP = 4e-3  # the interpreter's share of one
_INTERIOR_STEPS = 200  # in all the rounds of a finish; with fewer, it delays solves at a loose tol


def costs_of(problem: Problem, tol: float) -> Costs | None:
    """None if no finish suits the problem."""
    # Past this size not even a small working set fits, so its description is not worth storing.
    if problem.space.size > 2**18 and not any(
        isinstance(A, Matrix) or A.blocked for A in problem.operator.walk()
    ):
        return None
    if structure := recognise(problem):
        return PivotingCosts(structure)
    return SectionCosts(problem, tol) if has_sections(problem) else None


def _call_cost(columns: int) -> float:
    """That of an operator which is not stored."""
    return max(_CALL, 2e-8 * columns)


def _iteration_cost(in_operators: float, entries: int) -> float:
    return 2 * _STEP + in_operators + 1e-8 * entries


class PivotingCosts:
    """For a real problem."""

    def __init__(self, structure: Polyhedral | LeastSquares) -> None:
        self.structure, self.held = structure, WorkingSet(structure)
        rows, columns = structure.A.shape
        self.may_outgrow = isinstance(structure, LeastSquares)  # its support, a hundredfold
        self._compiled = rows * columns >= 2**17
        self._dantzig = isinstance(structure, Polyhedral) and structure.sources is not None
        stored = _ENTRY * self.held.stored_entries
        self._call = stored if self.held.stored else _call_cost(columns)
        if self.held.blocked is not None:
            self._call = self.held.blocked.grid.latency + _ENTRY * rows * columns
        calls = 4 if self._dantzig else 2
        self._iteration = _iteration_cost(calls * self._call, rows + columns)

    def rounds(self, point: Point, expired: Callable[[], bool]) -> Iterator[Point]:
        structure, pivoter = self.structure, Pivoter(self._compiled, expired)
        if isinstance(structure, Polyhedral):
            return polyhedral_rounds(structure, self.held, pivoter, point, Basis(structure))
        return least_squares_rounds(structure, self.held, pivoter, point)

    def is_nearly_free(self, point: Point, iterations: int) -> bool:
        """Beside a solve that has taken so many."""
        unnoticed = 0.02 / self._iteration if self.held.stored else 0
        return self.iterations(point) <= iterations / 5 + unnoticed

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
        return (fetching + algebra + _STEP * pivots) / self._iteration


class SectionCosts:
    """For a complex problem, whose finish is never cheap enough to begin with or to polish."""

    may_outgrow = True

    def __init__(self, problem: Problem, tol: float) -> None:
        self.held = Sections(problem, tol)
        self.rounds = self.held.rounds
        rows, columns = problem.dual_space.real_size, problem.space.real_size
        stored = 4 * _ENTRY * problem._stored_entries
        self._call = stored or _call_cost(columns)
        self._iteration = _iteration_cost(2 * self._call, rows + columns)

    def is_nearly_free(self, point: Point, iterations: int) -> bool:
        return False

    def best_from_the_outset(self) -> bool:
        return False

    def iterations(self, point: Point) -> float:
        """The cost of a finish from this point, in iterations; infinite if it would not pay."""
        support, held = int(np.count_nonzero(point.x)), len(self.held.columns)
        size = max(support, held) + 2 * batch_size(support)
        if not self.held.fits(size) or size > point.x.size / 2:  # a rescue would take the whole
            return math.inf
        algebra = _INTERIOR_STEPS * (_INTERIOR_STEP + 4 * _FLOP * (3 * size) ** 3)
        return ((size - held) * self._call + algebra) / self._iteration


Costs = PivotingCosts | SectionCosts
