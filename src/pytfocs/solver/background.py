"""Starts an intercept, or the few coefficients of a baseline, where they explain most of the data.

From zero, the penalised unknowns take up a large background first, and only their penalty's slight
slope ever hands it back.
"""

from __future__ import annotations

import numpy as np

from ..functions import SeparableSum
from ..functions.base import ZERO
from ..spaces import Blocks, Space, Vector, norm
from ..spaces.combination import as_flat
from .problem import Problem

_MOST = 16  # real unknowns, at one call each
_LEFT = 0.1  # of the data; a lesser background does not hold a solve up


def with_background(problem: Problem, x: Vector) -> Vector:
    """x with its small unpenalised variables fitted to the data, if they fit nearly all of it."""
    if not (isinstance(x, Blocks) and isinstance(problem.f, SeparableSum)):
        return x
    sizes = [Space(origin).real_size for origin in problem.space.origin]
    free = [f == ZERO and size <= _MOST for f, size in zip(problem.f.functions, sizes, strict=True)]
    places = np.flatnonzero(np.repeat(free, sizes))
    if not (0 < len(places) <= min(_MOST, sum(sizes) // _MOST) and _is_one_fit(problem)):
        return x
    data = as_flat(problem.arguments(problem.dual_space.zeros()))
    columns = np.array([problem._column(place) for place in places.tolist()]).T
    lengths = np.linalg.norm(columns, axis=0)
    if not np.isfinite(lengths).all():
        raise FloatingPointError("an operator gave NaN or infinity")
    lengths[lengths == 0] = 1.0
    values = -np.linalg.lstsq(columns / lengths, data, rcond=1e-6)[0] / lengths
    if not norm(data + columns @ values) < _LEFT * norm(data):
        return x
    flat = as_flat(x)
    flat[places] = values
    return problem.space.cast(problem.space.views(flat))


def _is_one_fit(problem: Problem) -> bool:
    """Whether one term has data, and is least where it matches them, unlike a Poisson fit."""
    pairs = zip(problem.terms, problem.dual_space.zeros(), strict=True)
    fits = [(term.function, zero) for term, zero in pairs if term._data_size]
    return len(fits) == 1 and all(not norm(h._prox(zero, 1.0)) for h, zero in fits)
