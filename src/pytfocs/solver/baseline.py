"""Keeps a common offset in x, as timestamps and map coordinates have, from excusing a violation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..spaces import Vector, blockwise, epsilon, leaves, scaled_norm

_LEAST_SHARE = 1e-4  # an x that is truly constant has no other scale than its size
_OUTWEIGHS = 1e3  # summands that cancel count for at most this multiple of a row's constant


def least_share(x: Vector, tol: float) -> float:
    """The most that a size may be discounted by, if tol of it is to stay above rounding."""
    return min(1.0, max(_LEAST_SHARE, 10 * epsilon(x) / tol)) if tol else 1.0


def varying_share(x: Vector, scale: Any, tol: float) -> float:
    """The share of x's size that counts: 1, unless its entries are within a tenth of their mean."""
    if not all(type(part) is np.ndarray for part in leaves(x)):
        return 1.0
    spread = 10 * scaled_norm(blockwise(lambda part: part - part.mean(), x), scale)
    size = scaled_norm(x, scale)
    return max(spread / size, least_share(x, tol)) if spread < size else 1.0


def beside_constant(summands: Any, constant: Any, least: float) -> Any:
    """The size of what a constraint sums, as far as it counts beside its constant, if any."""
    capped = np.clip(_OUTWEIGHS * constant, least * summands, summands)
    return np.where(constant > 0, capped, summands)
