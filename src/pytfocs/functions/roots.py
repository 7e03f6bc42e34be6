"""The scalar equations that projections and proxes reduce to."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..spaces import Array
from .base import double


def piecewise_linear_root(excess: Callable[[float], float], knots: Array) -> float:
    """A zero of a nonincreasing function that is linear between `knots` and beyond them."""
    # With a knot at zero, a tiny root keeps its relative accuracy among distant knots.
    knots = np.unique(np.append(knots[np.isfinite(knots)], 0.0))
    reach = 2 * max(-knots[0], knots[-1], abs(excess(0.0)))
    knots = np.concatenate(([-reach], knots, [reach]))
    after = bisect.bisect_left(knots, True, 1, len(knots) - 1, key=lambda t: excess(t) <= 0)
    ends = [(excess(t), float(t)) for t in knots[after - 1 : after + 1]]
    (near, start), (far, end) = sorted(ends, key=lambda pair: abs(pair[0]))
    return start if near == far else start + (end - start) * (near / (near - far))


def convex_root(excess_and_rate: Callable[[float], tuple[float, float]], start: float) -> float:
    """The first zero after `start` of a convex decreasing g, from t ↦ (g(t), −g′(t)).

    Newton's method never overshoots such a zero, and meets it exactly if g is piecewise linear.
    """
    for _ in range(200):
        excess, rate = excess_and_rate(start)
        if not (excess > 0 and start + excess / rate > start):
            break
        start += excess / rate
    return start


def descending_sums(sizes: Array) -> Array:
    """Along the last axis, the sum of the k largest entries for each k."""
    return double(np.sort(sizes, axis=-1)[..., ::-1]).cumsum(axis=-1)


def exponential_root(v: Array, log_factor: Any) -> Array:
    """The u with u + exp(u + log_factor) = v, entry by entry, in double precision."""
    omega: Array = scipy.special.wrightomega(double(v) + log_factor)
    # u is both v − ω and log ω − log_factor; the first cancels when ω is large.
    return np.where(omega < 1, v - omega, np.log(np.maximum(omega, 1)) - log_factor)


def logistic_root(v: Array, factor: Any) -> Array:
    """The u with u + factor / (1 + exp(−u)) = v, entry by entry, in double precision."""
    v, factor = double(v), double(factor)
    mirrored = v > factor / 2
    v = np.where(mirrored, factor - v, v)
    # Now u ≤ 0, where the equation is convex. Putting exp(u)/2 for the sigmoid gives a start less
    # than log 2 above the root, from which Newton's method needs at most six steps.
    u = np.minimum(exponential_root(v, np.log(factor / 2)), 0)
    for _ in range(6):
        p = scipy.special.expit(u)
        u = u - (u + factor * p - v) / (1 + factor * p * (1 - p))
    return np.where(mirrored, -u, u)
