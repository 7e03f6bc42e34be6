"""Evaluates a conjugate that has no formula, exactly, at a slope near the one asked for."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.base import ZERO
from ..functions.custom import has_own_prox
from ..spaces import Blocks, Vector, epsilon, inner, norm

_ROUNDINGS = 100  # by which a value may err
_SHORTENINGS = 4  # each by the square root of the rounding
_CLIMBS = 3
_BESIDE = 1e-3  # of an argument's length, within which an edge counts as near

# A point, a subgradient near it, and f* of that or a bound on it.
Pair = tuple[Vector, Vector, float]


def fenchel_pair(function: Function, x: Vector, slope: Vector, worth: float) -> Pair:
    """A point u near x, a subgradient g there near `slope`, and f*(g) = ⟨g, u⟩ − f(u).

    The step to u must suit the problem's units, or rounding in the prox passes any slope off as a
    subgradient. So it is as long as x, or from zero, such that the slope changes the objective by
    `worth`. A variable for which those give no unit has its step sought.
    """
    by_gradient = function.smooth and not (has_own_prox(function) and _presses(function, x, slope))
    return (_smooth_pair if by_gradient else _proximal_pair)(function, x, slope, worth)


def _presses(function: Function, x: Vector, slope: Vector) -> bool:
    """Whether the slope holds x against an edge. A prox then says more than a gradient."""
    push = slope - _gradient(function, x)
    if not 0 < (strength := norm(push)) < math.inf:
        return strength != 0
    return function(x + _BESIDE * (norm(x) or 1.0) * (push / strength)) == math.inf


def sharper_pair(
    function: Function, pair: Pair, slope: Vector, worth: float, tol: float
) -> tuple[Vector, float]:
    """From a `fenchel_pair`, a subgradient within `tol` of `slope` if one can be had, and f* there.

    At a kink, x is all rounding and its length is no measure of a step. So proximal steps of
    growing length climb ⟨slope, u⟩ − f(u), and any slope that is left lies outside f*'s domain.
    """
    (u, g, value), steepness = pair, norm(slope)
    if function.smooth or not 0 < steepness < math.inf:
        return g, value
    step = max(norm(u), worth / steepness) / steepness
    slack = max(tol / 10, _ROUNDINGS * epsilon(u))
    for _ in range(_CLIMBS if step else 0):
        if not norm(slope - g) > tol * steepness:
            break
        step *= epsilon(u) ** -0.1  # the rounding of f* grows in step
        last, u = u, function._prox(moved := u + step * slope, step)
        cost = function.value(u)
        gains = function.value(last), -cost, inner(slope, u), -inner(slope, last)
        if not sum(gains) >= -slack * sum(map(abs, (*gains, worth))):
            break  # an exact prox never descends
        g = (moved - u) / step
        value = inner(g, u) - cost
    return g, value


def _proximal_pair(function: Function, x: Vector, slope: Vector, worth: float) -> Pair:
    steepness = norm(slope)
    shared = steepness and (norm(x) or worth / steepness) / steepness
    pair = partial(_pair_in_own_units, shared, worth)
    if isinstance(function, SeparableSum):
        u, g = map(Blocks, zip(*map(pair, function.functions, x, slope), strict=True))
    else:
        u, g = pair(function, x, slope)
    return u, g, inner(g, u) - function.value(u)


def _smooth_pair(function: Function, x: Vector, slope: Vector, worth: float) -> Pair:
    """The gradient, with whatever normal of the domain's edge brings it nearest to `slope`.

    The normal adds at most its product with the edge to f*, so no gradient is needed on the edge.
    """
    u = (domain := function.domain())._prox(x, 1.0)
    g = _gradient(function, u)
    value = inner(g, u) - function.value(u)
    if domain == ZERO or not 0 < (steepness := max(norm(g), norm(slope))) < math.inf:
        return u, g, value
    step = (norm(u) or worth / steepness) / steepness or 1.0
    edge = domain._prox(moved := u + step * (slope - g), 1.0)
    normal = (moved - edge) / step
    return u, g + normal, value + inner(normal, edge)


def _gradient(function: Function, x: Vector) -> Vector:
    """NaN where the function is infinite. A user's gradient may well raise there."""
    slope = function.value_and_gradient(x)[1]
    return x * math.nan if slope is None else slope


def _pair_in_own_units(
    shared: float, worth: float, function: Function, x: Vector, slope: Vector
) -> tuple[Vector, Vector]:
    """One variable's u and g, by the shared step, or else by one that lowers f − ⟨slope, ·⟩."""
    rounding, length, steepness = epsilon(x), norm(x), norm(slope)
    stride = rounding**-0.5  # so that a step that was lost in rounding does not overshoot

    def pair(step: float) -> tuple[Vector, Vector]:
        u = function._prox(moved := x + step * slope, step)
        return u, (moved - u) / step

    suits = shared and length and steepness
    # Beside a variable in other units, the shared step could be lost in this one's rounding.
    natural = length / steepness if suits else 0.0
    first = pair(step := min(max(shared, natural), stride * natural) if suits else shared or 1.0)
    cost = 0.0 if function.indicator else function(x)
    # Where x has run far down an endless slope, only a step of its own scale moves it.
    own = length * (length / abs(cost)) if abs(cost) > worth else 0.0
    outrun = cost < 0 and own > stride * step
    if outrun and own == math.inf:
        return x, x * math.nan
    if suits and not outrun:
        return first
    if function.indicator:  # a set far smaller than the step is lost in its rounding
        stuck = steepness and not (length or norm(first[0]))
        shorter = (pair(step / stride**k) for k in range(1, _SHORTENINGS + 1) if stuck)
        return next((found for found in shorter if norm(found[0])), first)
    if not math.isfinite(cost) or not (cost or length):
        return first
    found, longest = first, 2 * max(max(step, 1.0) / rounding**2, stride * own)
    with np.errstate(all="ignore"):
        if outrun:
            found = pair(step := own / stride)
        while step < longest:
            fall = cost - function.value(found[0]) + inner(slope, found[0] - x)
            if not fall <= rounding * (_ROUNDINGS * abs(cost) + worth):
                return found if fall > 0 else first
            found = pair(step := step * stride)
    return first
