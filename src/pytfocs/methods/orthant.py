"""Conjugate gradients for a real lasso whose signs are nearly known.

With the signs of x fixed, (weight/2)·‖A x − y‖² + Σ wⱼ|xⱼ| is a quadratic, and conjugate
gradients need half the steps of a proximal method. An entry joins when its slope passes its limit,
and leaves when it reaches zero. That is quick from a nearby solution on a well-conditioned support
and promises nothing elsewhere, so the caller must bound the steps and certify the result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..spaces import Array

Map = Callable[[Array], Array]


class Fitted(NamedTuple):
    """A point, its residual A x − y, and Aᵀ of that. Both are affine in x."""

    x: Array
    residual: Array
    gradient: Array


def orthant_steps(
    forward: Map, adjoint: Map, y: Array, limits: tuple[Array, Array], start: Fitted
) -> Iterator[tuple[Fitted, float]]:
    """Iterate on ½‖A x − y‖² + Σ max(lowerⱼ·xⱼ, upperⱼ·xⱼ), for flat vectors and lower < 0 < upper.

    Each point comes with an estimate of its relative duality gap, and its x is overwritten by the
    next step. The points end at a stationary one, or where the support's columns are dependent.
    """
    lower, upper = limits
    least, most = -upper, -lower  # the gradients at which an entry stays at zero
    x, residual, gradient = start.x.copy(), start.residual, start.gradient
    direction, last_descent = np.zeros(len(x)), np.zeros(len(x))
    last_squared, free = np.inf, (x != 0).nonzero()[0]
    values = x[free]
    while True:
        moving, last_free = gradient < least, free
        moving |= gradient > most
        moving[free[values != 0]] = True
        free = moving.nonzero()[0]
        values, slope = x[free], -gradient[free]
        joining = values == 0
        signs = np.sign(np.where(joining, slope, values))
        prices = np.where(signs > 0, upper[free], lower[free])
        yield Fitted(x, residual, gradient), _relative_gap(values, slope, prices, residual)

        descent = slope - prices
        squared = descent @ descent
        # Polak and Ribière's weight fades when the support changes, which restarts the method.
        weight = max(0.0, (squared - descent @ last_descent[free]) / last_squared)
        along = descent + weight * direction[free]
        along[joining & (along * signs < 0)] = 0
        direction[last_free] = last_descent[last_free] = 0
        direction[free], last_descent[free] = along, descent
        image = forward(direction)
        if not (curvature := image @ image) > 0:
            return
        step, last_squared = (descent @ along) / curvature, squared
        values += step * along
        values[crossed := values * signs < 0] = 0
        x[free] = values
        residual = forward(x) - y if crossed.any() else residual + step * image
        gradient = adjoint(residual)


def _relative_gap(values: Array, slope: Array, prices: Array, residual: Array) -> float:
    """The gap to the dual point that is the residual, shrunk until every slope is in its limits."""
    shrink = 1 / (slope / prices).max(initial=1.0)
    penalty, misfit = prices @ values, residual @ residual / 2
    gap = penalty - shrink * (slope @ values) + (1 - shrink) ** 2 * misfit
    return float(gap / (penalty + misfit)) if gap else 0.0
