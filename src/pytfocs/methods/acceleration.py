"""Two ways to speed up a fixed-point iteration u ↦ T(u) that starts from u = 0.

Both work on the displacement from an anchor, which single precision holds well enough: the anchor
keeps the leading digits, and moves at every restart.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..kernels.threads import in_parallel
from ..spaces import Array, norm

_SKETCH = 2048  # entries; the best mix of ten sketches is within about 1% of the best mix


class Halpern:
    """u ← k/(k+1)·(2T(u) − u), optimal in the worst case (Lieder 2021; Lu and Yang 2024)."""

    STATE: tuple[str, ...] = ("point", "age")

    def __init__(self, size: int) -> None:
        self.point = np.zeros(size, np.float32)
        self.image = np.empty(size, np.float32)
        self.age = 0
        self._loops: Any = None
        if size >= LARGE:
            from ..kernels import vectors

            self._loops = vectors

    def restart(self) -> None:
        self.point.fill(0)
        self.age = 0

    def _run(self, loop: Any, *arguments: Any) -> Any:
        return in_parallel(loop, self.point.size, self.point.size, self.point, *arguments)

    def advance(self) -> float:
        """Move `point` once `image` holds T(point), and return ‖T(point) − point‖."""
        self.age += 1
        weight = np.float32(self.age / (self.age + 1))
        if self._loops:
            return math.sqrt(sum(self._run(self._loops.halpern_step, self.image, weight)))
        residual = self.image - self.point
        np.multiply(self.image + residual, weight, out=self.point)
        return norm(residual)


class Anderson(Halpern):
    """u ← the mix of recent reflected points whose residuals cancel best (Anderson 1965).

    It is fast where T is nearly affine and promises nothing elsewhere, so its user must watch it.
    Long residuals are kept only as sketches (Clarkson and Woodruff 2013), which stay in the cache.
    """

    STATE = (*Halpern.STATE, "_residuals", "_reflections", "_gram")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        # More history saves iterations, but once it leaves the cache it costs more than it saves.
        memory = 10 if size < 2**16 else 5
        self._residuals = np.zeros((memory, _SKETCH if self._loops else size), np.float32)
        self._reflections = np.zeros((memory, size), np.float32)
        self._gram, self._ones = np.zeros((memory, memory)), np.ones(memory)

    def _record(self, slot: int) -> float:
        """Store the reflection and the residual, or its sketch; return the residual's norm."""
        residual, reflection = self._residuals[slot], self._reflections[slot]
        if not self._loops:
            np.subtract(self.image, self.point, out=residual)
            np.add(self.image, residual, out=reflection)
            return norm(residual)
        parts = self._run(self._loops.reflect_and_sketch, self.image, reflection, _signs())
        residual[:] = functools.reduce(np.add, [sketch for sketch, _ in parts])
        return math.sqrt(sum(squares for _, squares in parts))

    def advance(self) -> float:
        memory = len(self._gram)
        slot, self.age = self.age % memory, self.age + 1
        held, size = min(self.age, memory), self._record(slot)
        residuals, reflections = self._residuals[:held], self._reflections[:held]
        products = np.einsum("ki,i->k", residuals, residuals[slot])
        squared = float(products[slot])
        if not 0 < squared < math.inf:  # a fixed point, or an overflow; either ends the epoch
            return squared
        self._gram[slot, :held] = self._gram[:held, slot] = products
        # The ridge stands above the rounding of the single-precision products.
        self._gram[slot, slot] = (1 + 1e-5) * squared
        if self._loops:
            self._run(self._loops.least_mix, self._gram, reflections)
        else:
            weights = np.linalg.solve(self._gram[:held, :held], self._ones[:held])
            weights = (weights / weights.sum()).astype(np.float32)
            np.einsum("k,ki->i", weights, reflections, out=self.point)
        return size


@functools.cache
def _signs() -> Array:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), 2 * _SKETCH)
