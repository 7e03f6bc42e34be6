"""Where each solve along a path begins. A start proves nothing: the solve certifies it afresh."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..methods.carrying import carry
from ..methods.orthant import orthant_steps
from ..methods.saddle import Point
from ..operators import Operator
from ..solver import Problem, Result
from ..solver.finish.least_squares import least_squares_rounds
from ..solver.finish.pivoting import Breakdown, Pivoter
from ..solver.finish.polyhedral import Basis, polyhedral_rounds
from ..solver.finish.structure import LeastSquares, Polyhedral, as_real, recognise
from ..solver.finish.working_set import WorkingSet
from ..solver.start import first_point, starting_pair
from ..spaces import Array, Space, Vector

_FEWEST_ITERATIONS = 15  # about the least that a warm-started point takes without pivoting
_BREAK_EVEN = 130  # pivoting on k nonzeros takes about as long as (k/this)³ matrix-free iterations
_DENSE_GRID = 20  # points, from which on few columns come or go between one and the next
_MOST_DESCENTS = 16  # steps for one point, past which pivoting is the cheaper way to go on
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


class Descender:
    """Conjugate gradients from a guess at a real, matrix-free lasso, while they converge quickly.

    The support grows along a path and its conditioning worsens, so one slow point ends their turn.
    """

    def __init__(self, A: Operator, expired: Callable[[], bool]) -> None:
        self._A, self._expired = A, expired  # without the path's memory, as no argument recurs
        self._usable = True
        carry("descender", self, "_usable")

    def advance(
        self, problem: Problem, last: Result, guess: Array, tol: float
    ) -> tuple[Result, int]:
        """A start for this problem, and the steps to it: none if the method does not suit."""
        fit = recognise(problem) if self._usable else None
        if not isinstance(fit, LeastSquares) or WorkingSet(fit).stored or not fit.limits[1].all():
            self._usable = False
            return last, 0
        A, space, dual_space = self._A, problem.space, Space(problem.dual_space.origin[0])

        def forward(x: Array) -> Array:
            return fit.as_rows(A.forward(space.cast(x.reshape(A.in_shape))))

        def multiplier(residual: Array) -> Vector:
            z = residual.view(complex if dual_space.origin.dtype.kind == "c" else float)
            return dual_space.cast(z.reshape(A.out_shape))

        def adjoint(residual: Array) -> Array:
            return as_real(space.cast(A.adjoint(multiplier(residual))))

        with np.errstate(all="ignore"):
            steps = orthant_steps(forward, adjoint, fit.y, fit.limits, as_real(guess))
            for count, candidate in enumerate(steps, 1):
                # Short of tol, so that rounding in the certificate does not undo it.
                close = candidate.gap <= 0.9 * tol
                if close or count > _MOST_DESCENTS or self._expired():
                    break
        if not close:
            self._usable = False
            return last, 0
        x = space.cast(candidate.x.reshape(space.shape))
        return dataclasses.replace(last, x=x, dual=-multiplier(candidate.residual)), count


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
