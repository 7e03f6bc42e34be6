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


class Candidate(NamedTuple):
    """A point, its residual A x − y, and an estimate of its relative duality gap."""

    x: Array
    residual: Array
    gap: float


def orthant_steps(
    forward: Map, adjoint: Map, y: Array, limits: tuple[Array, Array], x: Array
) -> Iterator[Candidate]:
    """Iterate on ½‖A x − y‖² + Σ max(lowerⱼ·xⱼ, upperⱼ·xⱼ), for flat vectors and lower < 0 < upper.

    The iterator ends at a stationary point, or where the support's columns are dependent.
    """
    lower, upper = map(np.ascontiguousarray, limits)  # a broadcast one is slow to compare with
    residual = forward(x) - y
    direction, last_descent = np.zeros(len(x)), np.zeros(len(x))
    last_squared, free = np.inf, np.flatnonzero(x)
    while True:
        slope = -adjoint(residual)
        moving, last_free = (slope > upper) | (slope < lower), free
        moving[free] |= x[free] != 0
        free = np.flatnonzero(moving)
        values, slope = x[free], slope[free]
        signs = np.sign(np.where(values != 0, values, slope))
        prices = np.where(signs > 0, upper[free], lower[free])
        yield Candidate(x, residual, _relative_gap(values, slope, prices, residual))

        descent = slope - prices
        squared = descent @ descent
        # Polak and Ribière's weight fades when the support changes, which restarts the method.
        weight = max(0.0, (squared - descent @ last_descent[free]) / last_squared)
        along = descent + weight * direction[free]
        along = np.where((values == 0) & (along * signs < 0), 0.0, along)
        direction[last_free] = last_descent[last_free] = 0
        direction[free], last_descent[free] = along, descent
        image = forward(direction)
        if not image @ image > 0:
            return
        step, last_squared = (descent @ along) / (image @ image), squared
        values = values + step * along
        crossed = values * signs < 0
        x = _spread(np.where(crossed, 0.0, values), free, len(x))
        residual = forward(x) - y if crossed.any() else residual + step * image


def _spread(values: Array, places: Array, size: int) -> Array:
    vector = np.zeros(size)
    vector[places] = values
    return vector


def _relative_gap(values: Array, slope: Array, prices: Array, residual: Array) -> float:
    """The gap to the dual point that is the residual, shrunk until every slope is in its limits."""
    shrink = 1 / np.max(slope / prices, initial=1.0)
    penalty, misfit = prices @ values, residual @ residual / 2
    gap = penalty - shrink * (slope @ values) + (1 - shrink) ** 2 * misfit
    return float(gap / (penalty + misfit)) if gap else 0.0
