"""Small changes to a point that has passed, which is then checked again."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..functions.base import ZERO
from ..methods.saddle import Point
from ..operators.routing import BlockRow
from ..spaces import Vector, blockwise, norm
from .problem import Problem, Term


def sharpened(problem: Problem, point: Point, scale: Any) -> Vector:
    """x with the exact zeros that a proximal gradient step would give it."""
    if not (length := point.natural_step(scale)):
        return point.x
    step = scale**2 * length
    stepped = problem.f._prox(point.x - step * point.back, step)
    x = blockwise(lambda old, new: np.where(new == 0, new, old), point.x, stepped)
    return x if problem.f.domain().contains(x) else point.x


def inside_costs(problem: Problem, x: Vector) -> Vector:
    """x with no entry outside a cost that reads it directly, as an entropy's −1e-9 would be."""
    for term in filter(_bounds_entries, problem.terms):
        argument = term.argument(term.operator.forward(x))
        if norm(miss := term.function.domain()._prox(argument, 1.0) - argument):
            moved = problem.space.cast(x + term.operator.adjoint(miss))
            x = moved if problem.f.domain().contains(moved) else x
    return x


def _bounds_entries(term: Term) -> bool:
    """Whether it is a cost with a domain, of some of x's entries that are at most rearranged."""
    h = term.function
    if h.indicator or not h.separable or h.domain() == ZERO:
        return False
    A = term.operator
    if isinstance(A, BlockRow) and len(A.parts) == 1:
        A = A.parts[0]
    return A.coisometry and all(part.rank == 0 for part in A.walk() if not part.parts)
