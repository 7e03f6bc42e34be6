"""Follows a lasso path by conjugate gradients, to starts that the solves then certify."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ..methods.carrying import carry
from ..methods.orthant import Fitted, orthant_steps
from ..operators import Operator
from ..solver import Problem, Result
from ..solver.finish.structure import LeastSquares, as_real, recognise
from ..solver.finish.working_set import WorkingSet
from ..spaces import Array, Space, Vector
from .warm_starts import extrapolated

_MOST_DESCENTS = 16  # steps for one point, past which pivoting is the cheaper way to go on
_NEARLY = 10  # times tol: a gap from which the next step may well be the last


class Descender:
    """Conjugate gradients from a guess at a real, matrix-free lasso, while they converge quickly.

    The support grows along a path and its conditioning worsens, so one slow point ends their turn.
    """

    def __init__(self, A: Operator, expired: Callable[[], bool]) -> None:
        self._A, self._expired = A, expired  # without the path's memory, as few arguments recur
        self._usable = True
        self._trail: list[
            Fitted
        ] = []  # the last points that it reached, while the solves kept them
        carry("descender", self, "_usable")

    def advance(
        self, problem: Problem, results: list[Result], stride: float, tol: float
    ) -> tuple[Result, int]:
        """A start for this problem, and the steps to it: none if the method does not suit."""
        fit, last = recognise(problem) if self._usable else None, results[-1]
        self._usable = False
        if not isinstance(fit, LeastSquares) or WorkingSet(fit).stored or not fit.limits[1].all():
            return last, 0
        maps = _FlatMaps(fit, self._A)
        with np.errstate(all="ignore"):
            start = self._start(maps, results, stride)
            steps = orthant_steps(maps.forward, maps.adjoint, fit.y, fit.limits, start)
            for count, step in enumerate(steps, 1):
                point, gap = step
                # Short of tol, so that rounding in the certificate does not undo it.
                self._usable = gap <= 0.9 * tol
                if self._usable or count > _MOST_DESCENTS or self._expired():
                    break
                maps.remembers = gap < _NEARLY * tol  # the certificate will ask for the last one
        if not self._usable:
            return last, 0
        self._trail = [*self._trail[-1:], point]
        x, z = maps.unknown(point.x), maps.multiplier(point.residual)
        return dataclasses.replace(last, x=x, dual=-z), count

    def _start(self, maps: _FlatMaps, results: list[Result], stride: float) -> Fitted:
        """The extrapolated point. Unless an entry has left the line, its images cost no call."""
        if self._trail and not np.array_equal(self._trail[-1].x, as_real(results[-1].x)):
            self._trail = []  # the solve moved on, or x is in a precision in which images drift
        if len(self._trail) == 2:
            line = Fitted(*(b + stride * (b - a) for a, b in zip(*self._trail, strict=True)))
            if np.array_equal(np.sign(line.x), np.sign(self._trail[-1].x)):
                return line
        x = as_real(extrapolated(results, stride))
        residual = maps.forward(x) - maps.y
        return Fitted(x, residual, maps.adjoint(residual))


class _FlatMaps:
    """A fit's operator on flat real vectors. It uses the path's memory only if it `remembers`."""

    def __init__(self, fit: LeastSquares, plain: Operator) -> None:
        self._fit, self._plain, self.y, self.remembers = fit, plain, fit.y, False
        self._space, self._dual_space = fit.problem.space, Space(fit.problem.dual_space.origin[0])

    def unknown(self, x: Array) -> Vector:
        return self._space.cast(x.reshape(self._space.shape))

    def multiplier(self, residual: Array) -> Vector:
        z = residual.view(complex if self._dual_space.origin.dtype.kind == "c" else float)
        return self._dual_space.cast(z.reshape(self._plain.out_shape))

    def forward(self, x: Array) -> Array:
        return self._fit.as_rows(self._plain.forward(self.unknown(x).reshape(self._plain.in_shape)))

    def adjoint(self, residual: Array) -> Array:
        A = self._fit.A if self.remembers else self._plain
        return as_real(self._space.cast(A.adjoint(self.multiplier(residual))))
