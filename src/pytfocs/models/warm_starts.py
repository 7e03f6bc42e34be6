"""Where each solve along a path begins. A start proves nothing: the solve certifies it afresh."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..methods.carrying import carry
from ..methods.saddle import Point
from ..solver import Problem, Result
from ..solver.finish.least_squares import least_squares_rounds
from ..solver.finish.pivoting import Breakdown, Pivoter
from ..solver.finish.polyhedral import Basis, polyhedral_rounds
from ..solver.finish.structure import LeastSquares, Polyhedral, recognise
from ..solver.finish.working_set import WorkingSet
from ..solver.start import first_point, starting_pair
from ..spaces import Array

_FEWEST_ITERATIONS = 15  # about the least that a warm-started point takes without pivoting
_BREAK_EVEN = 130  # pivoting on k nonzeros takes about as long as (k/this)³ matrix-free iterations
_DENSE_GRID = 20  # points, from which on few columns come or go between one and the next
_LONGEST_STRIDE = 2.0  # in units of the last one; a straight line is no guide beyond that


def stride_to(level: float, levels: list[float], results: list[Result]) -> float:
    """How far to carry on along the line through the last two points, in units of their distance.

    For real data the path is piecewise linear, so this is exact until the support changes.
    """
    if len(results) < 2 or levels[-1] == levels[-2] or not results[-2].converged:
        return 0.0
    return min((level - levels[-1]) / (levels[-1] - levels[-2]), _LONGEST_STRIDE)


def extrapolated(results: list[Result], stride: float) -> Array:
    """The last x carried on by this stride, with no entry changing sign."""
    x: Array = results[-1].x
    if not stride:
        return x
    ahead: Array = x + stride * (x - results[-2].x)
    ahead[(ahead * x.conj()).real <= 0] = 0
    return ahead


class Tracker:
    """Pivots from one real solution to the next, on one working set for the whole path.

    A single lasso takes out an operator's columns only as a last resort. Along a path each column
    serves every later point, so that pays from the outset.
    """

    def __init__(self, expired: Callable[[], bool]) -> None:
        self._expired = expired
        self._held: WorkingSet | None = None
        self._basis: Basis | None = None
        self._point: Point | None = None  # its images do not depend on lam or delta
        self._iterations = _FEWEST_ITERATIONS  # of the latest point that was not pivoted to
        self._usable = True

    def advance(self, problem: Problem, last: Result, points_left: int) -> tuple[Result, int]:
        """A start for this problem, and the rounds that it took: none if pivoting does not suit."""
        fit = recognise(problem) if self._usable else None
        if fit is None:
            return last, 0
        if self._held is None:
            self._held = WorkingSet(fit)
            if isinstance(fit, Polyhedral) and points_left >= _DENSE_GRID:
                # Where columns are free, a round takes in many on spec, and here most would idle.
                self._held.stored = False
            carry("columns", self._held, "stored", *WorkingSet.STATE)
        held, point, self._point = self._held, self._point, None
        if point is None:
            self._iterations = max(last.iterations, _FEWEST_ITERATIONS)
        limit = math.inf
        if isinstance(fit, LeastSquares) and not held.stored:
            repaid = len(held) + 2 * self._iterations * points_left  # a column costs a call
            limit = min(_BREAK_EVEN * self._iterations ** (1 / 3), repaid)
        if np.count_nonzero(last.x) > limit:
            return last, 0
        pivoter, count = Pivoter(math.prod(fit.A.shape) >= 2**17, self._expired), 0
        try:
            with np.errstate(all="ignore"):
                point = point or first_point(problem, *starting_pair(problem, last))
                if isinstance(fit, LeastSquares):
                    rounds = least_squares_rounds(fit, held, pivoter, point)
                else:
                    self._basis = self._basis or Basis(fit)
                    rounds = polyhedral_rounds(fit, held, pivoter, point, self._basis)
                for point in rounds:
                    count += 1
                    if np.count_nonzero(point.x) > limit or self._expired():
                        break
                else:
                    self._point = point
        except (Breakdown, FloatingPointError, np.linalg.LinAlgError):
            self._usable, self._held = False, None  # the solve deals with it, and reports it
        if point is None or not count:
            return last, 0
        return dataclasses.replace(last, x=point.x, dual=-point.z[0]), count
