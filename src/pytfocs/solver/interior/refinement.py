"""Refines a solution from inexact factors by generalised conjugate residuals.

A shift or rounding spoils the factors along a few directions, in which plain refinement hardly
moves. Here each step is the best over all the corrections so far, so a few steps see to them.

Reference:
    Eisenstat, Elman and Schultz (1983).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...spaces import Array, norm

_MOST_STEPS = 12
_BEARABLE = 1e3  # times what is enough; such a residual is not worth waiting out a plateau for
_ROUNDINGS = 4 * np.finfo(float).eps

Map = Callable[[Array], Array]


def refined(
    product: Map, rough: Map, right: Array, start: tuple[Array, Array], enough: float
) -> Array:
    """The best x found for product(x) = right, from a `start` and its residual.

    `rough` solves that equation roughly, and the matrix has entries of order 1.
    """
    x, residual = start
    best, least = x, norm(residual)
    earlier: list[tuple[Array, Array]] = []  # moves, and their orthonormal images
    for _ in range(_MOST_STEPS):
        image = product(move := rough(residual))
        noise = _ROUNDINGS * norm(move)
        for other, its_image in earlier:
            share = its_image @ image
            move, image = move - share * other, image - share * its_image
        if not (length := norm(image)) > noise:
            break  # the move is one that a singular matrix does not feel
        earlier.append((move := move / length, image := image / length))
        x = x + (image @ residual) * move
        residual = right - product(x)
        stalled = not (error := norm(residual)) < least / 2
        if error < least:
            best, least = x, error
        if least <= (max(_BEARABLE * enough, _ROUNDINGS * norm(best)) if stalled else enough):
            break
    return best
