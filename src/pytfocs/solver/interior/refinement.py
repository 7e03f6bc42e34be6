"""Refines a solution from inexact factors.

Plain refinement makes each row accurate for its own size, but a shift or rounding can spoil the
factors along a few directions, in which it hardly moves. Generalised conjugate residuals
(Eisenstat, Elman and Schultz, 1983) see to those in a few steps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...spaces import Array, norm

_PLAIN_STEPS, _CONJUGATE_STEPS = 5, 12
_BEARABLE = 1e3  # times what is enough; such a residual is not worth the dearer steps
_ROUNDINGS = 4 * np.finfo(float).eps


class Solution(NamedTuple):
    """x, the size of its residual, and whether a step can do with that."""

    x: Array
    error: float
    bearable: bool


class Equations(NamedTuple):
    """product(x) = right, for a matrix with entries of order 1 that `rough` roughly inverts."""

    product: Callable[[Array], Array]
    rough: Callable[[Array], Array]
    right: Array

    def refined(self, x: Array, residual: Array, enough: float) -> Solution:
        """A better x, whose residual is `enough` or no longer falls."""
        for _ in range(_PLAIN_STEPS):
            better = x + self.rough(residual)
            before, error = norm(residual), norm(left := self.right - self.product(better))
            if error < before:
                x, residual = better, left
            if not enough < error < before / 2:
                break
        if norm(residual) <= (bearable := max(_BEARABLE * enough, _ROUNDINGS * norm(x))):
            return Solution(x, norm(residual), True)
        return self._by_conjugate_residuals(x, residual, bearable)

    def _by_conjugate_residuals(self, x: Array, residual: Array, enough: float) -> Solution:
        best, least = x, norm(residual)
        earlier: list[tuple[Array, Array]] = []  # moves, and their orthonormal images
        while len(earlier) < _CONJUGATE_STEPS and least > enough:
            image = self.product(move := self.rough(residual))
            noise = _ROUNDINGS * norm(move)
            for other, its_image in earlier:
                share = its_image @ image
                move, image = move - share * other, image - share * its_image
            if not (length := norm(image)) > noise:
                break  # the move is one that a singular matrix does not feel
            earlier.append((move := move / length, image := image / length))
            x = x + (image @ residual) * move
            if (error := norm(residual := self.right - self.product(x))) < least:
                best, least = x, error
        return Solution(best, least, least <= enough)
