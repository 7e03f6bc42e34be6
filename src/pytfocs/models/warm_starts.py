"""Where each solve along a path begins. A start proves nothing: the solve certifies it afresh."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ..methods.saddle import Point
from ..solver import Problem, Result
from ..solver.finish.least_squares import least_squares_rounds
from ..solver.finish.pivoting import Breakdown, Pivoter
from ..solver.finish.structure import LeastSquares, recognise
from ..solver.finish.working_set import WorkingSet
from ..solver.start import first_point
from ..spaces import Array

_LARGEST_SUPPORT = 400  # past this, pivoting on a matrix-free lasso takes longer than iterating
_CALLS_PER_POINT = 30  # about the least that iterating takes, and so what columns can save
_LONGEST_STRIDE = 2.0  # in units of the last one; a straight line is no guide beyond that


def extrapolated(levels: list[float], results: list[Result], level: float) -> Array:
    """x carried on along the line through the last two points, with no entry changing sign.

    For real data the path is piecewise linear, so this is exact until the support changes.
    """
    x: Array = results[-1].x
    if len(results) < 2 or levels[-1] == levels[-2] or not results[-2].converged:
        return x
    stride = min((level - levels[-1]) / (levels[-1] - levels[-2]), _LONGEST_STRIDE)
    ahead = x + stride * (x - results[-2].x)
    return np.where((ahead * x.conj()).real > 0, ahead, 0)


class LassoTracker:
    """Pivots from one real lasso solution to the next, on one working set for the whole path.

    A single solve takes out an operator's columns only as a last resort. Along a path each column
    serves every later point, so that pays from the outset.
    """

    def __init__(self, expired: Callable[[], bool]) -> None:
        self._expired = expired
        self._held: WorkingSet | None = None
        self._point: Point | None = None  # its multiplier is the residual, whatever lam is
        self._usable = True

    def advance(self, problem: Problem, last: Result, points_left: int) -> tuple[Result, int]:
        """A start for this problem, and the rounds that it took: none if pivoting does not suit."""
        fit = recognise(problem) if self._usable else None
        if not isinstance(fit, LeastSquares):
            return last, 0
        held = self._held = WorkingSet(fit) if self._held is None else self._held
        limit = min(_LARGEST_SUPPORT, len(held) + _CALLS_PER_POINT * points_left)

        def too_large(x: Array) -> bool:
            return not held.stored and int(np.count_nonzero(x)) > limit

        point, rounds, self._point = self._point, 0, None
        if too_large(last.x):
            return last, 0
        pivoter = Pivoter(fit.A.shape[0] * fit.A.shape[1] >= 2**17, self._expired)
        try:
            with np.errstate(all="ignore"):
                first = point = point or first_point(problem, last.x, None)
                for point in least_squares_rounds(fit, held, pivoter, first):
                    rounds += 1
                    if too_large(point.x) or self._expired():
                        break
                else:
                    self._point = point
        except (Breakdown, FloatingPointError, np.linalg.LinAlgError):
            self._usable, self._held = False, None  # the solve deals with it, and reports it
        if point is None or not rounds:
            return last, 0
        return dataclasses.replace(last, x=point.x, dual=-point.z[0]), rounds
