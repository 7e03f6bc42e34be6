"""The scalar equations that projections and proxes reduce to."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..spaces import Array
from .base import double, like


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


def water_level(values: Array, weights: Array, total: float) -> float:
    """The t with Σ wᵢ·max(vᵢ − t·wᵢ, 0) = total, for positive weights and total ≥ 0.

    Each pass discards entries that must lie under the level, so no sort is needed (Michelot).
    """
    values, weights = values.astype(float), weights.astype(float)
    while True:
        level = (float(values @ weights) - total) / float(weights @ weights)
        above = values > level * weights
        if above.all() or not above.any():
            return level if total else float(np.nextafter(np.max(values / weights), math.inf))
        values, weights = values[above], weights[above]


def water_levels(values: Array, weights: Array, total: float, axis: int) -> Array:
    """The same for each line along an axis, which is kept with length 1. The total is positive."""
    moments, squares, above = values * weights, weights**2, np.ones(values.shape, bool)
    while True:
        sums = [(part * above).sum(axis, keepdims=True) for part in (moments, squares)]
        levels = (sums[0] - total) / sums[1]
        still = above & (values > levels * weights)
        still |= above & ~still.any(axis, keepdims=True)  # the total was lost in rounding
        if np.array_equal(still, above):
            return np.asarray(levels)
        above = still


def shrunk_groups(x: Array, levels: Array, labels: Any) -> Array:
    """The prox of a sum of 2-norms where each entry has its own threshold: xᵢ·r/(r + levelᵢ).

    A group's new length r solves Σ |xᵢ|²/(r + levelᵢ)² = 1, or is 0. The sum's power −½ is concave
    in r, so Newton's method rises to the root from below (Moré and Sorensen, 1983).
    """
    levels, labels = (np.broadcast_to(a, x.shape).ravel() for a in (levels, labels))
    sizes, factors = double(np.abs(x)).ravel(), (levels == 0).astype(float)
    pulls = np.divide(sizes, levels, out=np.zeros(x.size), where=levels > 0)
    survives = np.bincount(labels, pulls**2) > 1
    (kept,) = np.nonzero(survives[labels])
    sizes, levels, labels = sizes[kept], levels[kept], (np.cumsum(survives) - 1)[labels[kept]]
    lengths = np.zeros(np.count_nonzero(survives))
    np.maximum.at(lengths, labels, sizes - levels)
    for _ in range(100):
        reaches = lengths[labels] + levels
        squares = (sizes / reaches) ** 2
        sums = np.bincount(labels, squares)
        lengths += np.maximum(np.sqrt(sums) - 1, 0) * sums / np.bincount(labels, squares / reaches)
        if not (sums > 1 + 1e-13).any():
            break
    factors[kept] = lengths[labels] / (lengths[labels] + levels)
    return np.asarray(x * like(factors.reshape(x.shape), x))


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
