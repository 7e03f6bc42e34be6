"""Recognises the problems that can be finished exactly: a real ℓ1 norm and one fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...functions import L1, L2, Box, Function, Linf, SquaredL2
from ...functions.base import ORIGIN
from ...functions.norms import Ball
from ...functions.restriction import NonNegative
from ...methods.saddle import Point
from ...operators import Operator
from ...operators.gram import as_rows_of_gram
from ...spaces import Array, Blocks
from ...spaces.space import cast_like
from ..problem import Problem


@dataclass(frozen=True, eq=False)
class Sparse:
    """What the ℓ1 norm allows of −Aᴴz, entry by entry, and the operator with the columns."""

    problem: Problem
    limits: tuple[Array, Array]
    A: Operator

    def point(self, x: Array, z: Array, image: Array | None = None) -> Point:
        """The problem's own point, from flat real vectors. An `image` must be a fresh one of x."""
        problem = self.problem
        x, dual = problem.space.cast(x.reshape(problem.space.shape)), self._as_dual(z)
        if image is None:
            return problem.point(x, dual)
        return Point(x, dual, self._as_dual(image), problem.operator.adjoint(dual))

    def as_rows(self, image: Array) -> Array:
        """An image as a flat real vector, with two places an entry if the data are complex."""
        return as_real(cast_like(self.problem.dual_space.origin[0], image))

    def _as_dual(self, values: Array) -> Blocks:
        space = self.problem.dual_space
        origin = space.origin[0]
        values = values.view(complex if origin.dtype.kind == "c" else float).reshape(origin.shape)
        return space.cast(Blocks([values]))  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Polyhedral(Sparse):
    """The fit is that G x lies within `row_limits`.

    Row i of G is factors[i] times row sources[i] of AᴴA, as in the Dantzig selector. If `sources`
    is None, G is A.
    """

    row_limits: tuple[Array, Array]
    sources: Any = None
    factors: Any = None


@dataclass(frozen=True, eq=False)
class LeastSquares(Sparse):
    """The fit is (weight/2)·‖A x − y‖², or if the weight is None, ‖A x − y‖ ≤ radius."""

    y: Array
    weight: float | None
    radius: float = 0.0


def as_real(values: Array) -> Array:
    """A flat vector of doubles, in which each complex entry takes two places."""
    return np.ascontiguousarray(values, np.result_type(values, float)).reshape(-1).view(float)


def recognise(problem: Problem) -> Polyhedral | LeastSquares | None:
    """The structure of the problem, if it has one that pivoting can use."""
    f, origin = problem.f, problem.space.origin
    norm = f.function if isinstance(f, NonNegative) else f
    if len(problem.terms) > 1 or not isinstance(norm, L1) or origin.dtype.kind == "c":
        return None
    upper = np.broadcast_to(norm.weight, origin.shape).reshape(-1).astype(float, copy=False)
    lower = -upper if f is norm else np.broadcast_to(-math.inf, upper.shape)
    term, zero = problem.terms[0], problem.dual_space.origin[0]
    h, A, y = term.function, term.operator, -as_real(term.argument(zero))
    if isinstance(h, SquaredL2):
        return LeastSquares(problem, (lower, upper), A, y, h.weight)
    if isinstance(h, Ball) and isinstance(h.norm, L2) and h.radius:
        return LeastSquares(problem, (lower, upper), A, y, None, h.radius / h.norm.weight)
    if h == ORIGIN or (isinstance(h, Ball) and isinstance(h.norm, L2)):
        return Polyhedral(problem, (lower, upper), A, (y, y))
    ends = _interval(h)
    if ends is None or zero.dtype.kind == "c":
        return None
    row_lower, row_upper = (np.broadcast_to(end, zero.shape).reshape(-1) + y for end in ends)
    A, sources, factors = as_rows_of_gram(A) or (A, None, None)
    return Polyhedral(problem, (lower, upper), A, (row_lower, row_upper), sources, factors)


def _interval(h: Function) -> tuple[Any, Any] | None:
    if isinstance(h, Box):
        return h.lower, h.upper
    if isinstance(h, Ball) and isinstance(h.norm, Linf):
        return -h.radius * h.norm.scale, h.radius * h.norm.scale
    return None
