"""The prox of a smooth function that has no formula for it."""

from __future__ import annotations

import math

import numpy as np

from ..spaces import Vector, blockwise, inner, norm
from .base import Function, Step, rounding

_MOST_STEPS = 1000
_MOST_HALVINGS = 100


def _first_point(function: Function, x: Vector, step: Step) -> Vector:
    """The best of x, x/2, x/4, …. At x a steep function may overflow, or take long to descend."""

    def cost(u: Vector) -> float:  # less ‖x‖²/(2·step), which could swamp the rest
        return function.value(u) + inner(u, (u / 2 - x) / step)

    domain = function.domain()
    least = cost(u := domain.prox(x))
    for _ in range(_MOST_HALVINGS):
        if (lower := cost(half := domain.prox(u / 2))) >= least and least < math.inf:
            break
        u, least = half, lower
    return u


def prox_by_descent(function: Function, x: Vector, step: Step) -> Vector:
    """Minimise f(u) + ‖u − x‖²/(2·step) by gradient steps of Barzilai–Borwein length.

    The objective is strongly convex, so ‖step·gradient‖ bounds the distance to the answer.
    """
    u = _first_point(function, x, step)
    value, slope = function.value_and_gradient(u)
    if not value < math.inf:
        raise ValueError(f"{function!r} is infinite where its prox is needed. Give it a prox.")
    if math.isinf(norm(slope)):  # on the edge of the domain, as an entropy is at zero
        inward = blockwise(lambda part: np.where(np.isinf(part), -np.sign(part), 0), slope)
        u = u + rounding(x) * inward
        slope = function.gradient(u)
    if math.isfinite(norm(x)) and not math.isfinite(norm(slope)):
        raise FloatingPointError(f"the gradient of {function!r} is not finite")
    residual = u - x + step * slope
    length, noise = 1.0, rounding(x)
    for _ in range(_MOST_STEPS):
        if norm(residual) <= (rounding(u) + noise) / 32:
            break
        trial = u - length * residual
        value, slope = function.value_and_gradient(trial)
        if value < math.inf:
            following = trial - x + step * slope
            # Gradients, unlike values, still tell steps apart next to the minimum.
            curvature = inner(residual, (residual - following) / step)
            descent = inner(residual, residual / step)
            if curvature <= 0:
                break
            if curvature < 2 * descent:
                u, residual, length = trial, following, min(1.0, length * descent / curvature)
                continue
        length /= 4
    return u
