"""Evaluates a conjugate that has no formula, exactly, at a slope near the one asked for."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..spaces import Blocks, Vector, epsilon, inner, norm

_ROUNDINGS = 100  # by which a value may err


def fenchel_pair(
    function: Function, x: Vector, slope: Vector, worth: float
) -> tuple[Vector, Vector, float]:
    """A point u near x, a subgradient g there near `slope`, and f*(g) = ⟨g, u⟩ − f(u).

    The step to u must suit the problem's units, or rounding in the prox passes any slope off as a
    subgradient. So it is as long as x, or from zero, such that the slope changes the objective by
    `worth`. A variable for which those give no unit has its step sought.
    """
    if function.smooth:
        u, g = x, function.gradient(x)
    else:
        steepness = norm(slope)
        step: Any = steepness and (norm(x) or worth / steepness) / steepness
        if isinstance(function, SeparableSum):
            step = Blocks(map(partial(_own_step, step, worth), function.functions, x, slope))
        else:
            step = _own_step(step, worth, function, x, slope)
        moved = x + step * slope
        u = function._prox(moved, step)
        g = (moved - u) / step
    return u, g, inner(g, u) - function.value(u)


def _own_step(shared: float, worth: float, function: Function, x: Vector, slope: Vector) -> float:
    """The shared step if it has this variable's units, or else one that lowers f − ⟨slope, ·⟩."""
    first, rounding = shared or 1.0, epsilon(x)
    if (shared and norm(slope) and norm(x)) or function.indicator:
        return first
    if not math.isfinite(cost := function(x)) or not (cost or norm(x)):
        return first
    step = first
    while step < 2 * max(first, 1.0) / rounding**2:
        with np.errstate(all="ignore"):
            u = function._prox(x + step * slope, step)
            fall = cost - function.value(u) + inner(slope, u - x)
        if not fall <= rounding * (_ROUNDINGS * abs(cost) + worth):
            return step if fall > 0 else first
        step /= math.sqrt(rounding)  # so that one that was lost in rounding does not overshoot
    return first
