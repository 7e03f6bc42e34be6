"""Exact total-variation denoising in one dimension, in linear time.

It runs as it stands on short signals, and compiled on long ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def denoise_line(y: Array, weights: Array) -> Array:
    """argmin ½‖x − y‖² + Σ weightsᵢ·|xᵢ₊₁ − xᵢ|, by dynamic programming (Johnson 2013).

    The least cost of the samples up to i, as a function of xᵢ, has a derivative that is piecewise
    linear and increasing. Passing on to i + 1 clips it to ±weightᵢ, which removes knots from both
    ends of a queue and adds one to each. The best xᵢ is then xᵢ₊₁, clipped to those two knots.
    """
    n = len(y)
    knots, bends = np.empty(2 * n), np.empty(2 * n)  # positions, and changes of slope
    lowest, highest, x = np.empty(n), np.empty(n), np.empty(n)
    first, last, carried = n, n - 1, 0.0
    for i in range(n):
        weight = weights[i] if i < n - 1 else 0.0
        # Beyond the knots the derivative is x − y[i] ∓ carried. Walk in from each side.
        slope, at, height = 1.0, y[i], -carried
        while first <= last and height + slope * (knots[first] - at) < -weight:
            height, at = height + slope * (knots[first] - at), knots[first]
            slope, first = slope + bends[first], first + 1
        lowest[i], low_slope = at - (weight + height) / slope, slope
        slope, at, height = 1.0, y[i], carried
        while first <= last and height + slope * (knots[last] - at) > weight:
            height, at = height + slope * (knots[last] - at), knots[last]
            slope, last = slope - bends[last], last - 1
        highest[i] = max(lowest[i], at + (weight - height) / slope)
        first, last, carried = first - 1, last + 1, weight
        knots[first], bends[first] = lowest[i], low_slope
        knots[last], bends[last] = highest[i], -slope
    x[n - 1] = lowest[n - 1]
    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], lowest[i]), highest[i])
    return x
