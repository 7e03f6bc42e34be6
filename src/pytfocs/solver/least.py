"""The least value of each function on its own, which is the dual objective at z = 0.

Their sum proves an optimum at which every cost is at its own least, as in an exact fit.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

from ..functions import Function, SeparableSum
from ..functions.norms import Ball, Norm
from ..spaces import Vector, epsilon, norm
from ..spaces.factored import Factored
from .problem import Problem

_DESCENTS = 6  # proximal steps, each longer by the square root of the rounding


class Least(NamedTuple):
    """That of f, and that of each term; −∞ where there is none, or none is known."""

    f: float
    terms: list[float]

    @property
    def total(self) -> float:
        return sum(self.terms) + self.f


def least_values(problem: Problem, seek: bool = False) -> Least:
    """From the conjugates. Where one has no formula, `seek` asks the prox for extreme steps."""
    pairs = zip(problem.h.functions, problem.dual_space.origin, strict=True)
    terms = [_least(h, origin, seek) for h, origin in pairs]
    return Least(_least(problem.f, problem.space.origin, seek), terms)


def _least(function: Function, origin: Vector, seek: bool) -> float:
    if isinstance(function, SeparableSum):
        pairs = zip(function.functions, origin, strict=True)
        return sum(_least(own, part, seek) for own, part in pairs)
    if isinstance(conjugate := function.conjugate(), Ball | Norm):
        return 0.0  # without a pass over a dual vector that may be huge
    if isinstance(origin, Factored):
        return -conjugate.value(origin)
    if conjugate.evaluable:
        return -conjugate(origin)
    return _sought(function, origin) if seek else -math.inf


def _sought(function: Function, origin: Vector) -> float:
    """The value at a point that ever longer proximal steps cannot move.

    A short step proves nothing, since data inside the function could round its move away.
    """
    if function.indicator:
        return 0.0
    if function.smooth:  # its prox may be a descent, which long steps would stall
        value, slope = function.value_and_gradient(origin)
        return value if value < math.inf and not norm(slope) else -math.inf
    u, rounding = origin, epsilon(origin)
    with contextlib.suppress(ArithmeticError, ValueError):  # a prox need not survive such steps
        for power in range(_DESCENTS):
            moved = norm(u - (u := function._prox(u, rounding ** (-power / 2))))
        if moved <= 4 * rounding * norm(u) < math.inf and math.isfinite(value := function(u)):
            return value
    return -math.inf
