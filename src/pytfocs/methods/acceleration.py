"""Two ways to speed up a fixed-point iteration u ↦ T(u) that starts from u = 0.

Both work on the displacement from an anchor, which single precision holds well enough: the anchor
keeps the leading digits, and moves at every restart.
"""

from __future__ import annotations

import math

import numpy as np

from ..spaces import Array, norm


class Halpern:
    """u ← k/(k+1)·(2T(u) − u), optimal in the worst case (Lieder 2021; Lu and Yang 2024)."""

    def __init__(self, size: int) -> None:
        self.point = np.zeros(size, np.float32)
        self.image = np.empty(size, np.float32)
        self.age = 0

    def restart(self) -> None:
        self.point.fill(0)
        self.age = 0

    def advance(self) -> float:
        """Move `point` once `image` holds T(point), and return ‖T(point) − point‖."""
        self.age += 1
        residual = np.subtract(self.image, self.point, out=self.image)
        size = norm(residual)
        residual *= 2
        self.point += residual
        self.point *= self.age / (self.age + 1)
        return size


class Anderson(Halpern):
    """u ← the mix of recent reflected points whose residuals cancel best (Anderson 1965).

    It is fast where T is nearly affine and promises nothing elsewhere, so its user must watch it.
    """

    def __init__(self, size: int, memory: int) -> None:
        super().__init__(size)
        self._residuals = np.empty((memory, size), np.float32)
        self._reflections = np.empty((memory, size), np.float32)
        self._gram = np.zeros((memory, memory))

    def advance(self) -> float:
        memory = len(self._gram)
        slot, self.age = self.age % memory, self.age + 1
        held = min(self.age, memory)
        residual = np.subtract(self.image, self.point, out=self._residuals[slot])
        np.add(self.image, residual, out=self._reflections[slot])
        products: Array = self._residuals[:held] @ residual
        self._gram[slot, :held] = self._gram[:held, slot] = products
        gram = self._gram[:held, :held]
        if not 0 < gram.diagonal().min() <= gram.diagonal().max() < math.inf:
            self.point[:] = self.image
            return norm(residual)
        # The ridge stands above the rounding of the single-precision products.
        weights = np.linalg.solve(gram + np.diag(1e-5 * gram.diagonal()), np.ones(held))
        weights = (weights / weights.sum()).astype(np.float32)
        np.dot(weights, self._reflections[:held], out=self.point)
        return math.sqrt(products[slot])
