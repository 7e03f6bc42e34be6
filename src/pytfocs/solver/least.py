"""The least value of each function on its own, which is the dual objective at z = 0.

Their sum proves an optimum at which every cost is at its own least, as in an exact fit.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

from ..functions import Function, SeparableSum
from ..functions.custom import has_own_prox
from ..functions.norms import Ball, Norm
from ..spaces import Vector, epsilon, norm
from ..spaces.factored import Factored
from .problem import Problem

_POWERS = range(-5, 6)  # of the square root of the rounding, which are the steps that are tried


class Least(NamedTuple):
    """That of f, and that of each term; −∞ where there is none, or none is known.

    `places` has the argument at which each term's was found, or None if it came from a formula.
    """

    f: float
    terms: list[float]
    places: list[Vector]

    @property
    def total(self) -> float:
        return sum(self.terms) + self.f


def least_values(problem: Problem, seek: bool = False) -> Least:
    """From the conjugates. Where one has no formula, `seek` asks the prox for extreme steps."""
    pairs = zip(problem.h.functions, problem.dual_space.origin, strict=True)
    terms, places = zip(*(_least(h, origin, seek) for h, origin in pairs), strict=True)
    return Least(_least(problem.f, problem.space.origin, seek)[0], list(terms), list(places))


def _least(function: Function, origin: Vector, seek: bool) -> tuple[float, Vector]:
    if isinstance(function, SeparableSum):
        pairs = zip(function.functions, origin, strict=True)
        return sum(_least(own, part, seek)[0] for own, part in pairs), None
    if isinstance(conjugate := function.conjugate(), Ball | Norm):
        return 0.0, None  # without a pass over a dual vector that may be huge
    if isinstance(origin, Factored):
        return -conjugate.value(origin), None
    if conjugate.evaluable:
        return -conjugate(origin), None
    place = _resting_place(function, origin) if seek else None
    return -math.inf if place is None else function.value(place), place


def _resting_place(function: Function, origin: Vector) -> Vector:
    """A point that no proximal step can move, however short or long; None if none is found.

    Neither kind is proof alone. Data inside the function can round a short one's move away, and a
    long one can cancel to a false rest, as (w + √(w² + 4c·step))/2 does at 0.
    """
    if function.indicator:
        return function._prox(origin, 1.0)
    if function.smooth and not has_own_prox(function):  # long steps would stall a descent
        value, slope = function.value_and_gradient(origin)
        return origin if value < math.inf and not norm(slope) else None
    u, rounding = origin, epsilon(origin)
    steps = [rounding ** (-power / 2) for power in _POWERS]
    with contextlib.suppress(Exception):  # a prox need not survive such steps
        least = function(u)
        for step in steps:
            least = min(least, function(u := function._prox(u, step)))
        moves = (norm(function._prox(u, step) - u) for step in steps)
        rests = all(move <= 4 * rounding * norm(u) < math.inf for move in moves)
        if rests and math.isfinite(value := function(u)) and value <= least + rounding * abs(least):
            return u
    return None
