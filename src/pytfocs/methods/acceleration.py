"""Two ways to speed up a fixed-point iteration u ↦ T(u) that starts from u = 0.

Both work on the displacement from an anchor, which single precision holds well enough: the anchor
keeps the leading digits, and moves at every restart.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from ..spaces import Array, Space, Vector, norm

_SKETCH = 2048  # entries; the best mix of ten sketches is within about 1% of the best mix


class Halpern:
    """u ← k/(k+1)·(2T(u) − u), optimal in the worst case (Lieder 2021; Lu and Yang 2024)."""

    STATE: tuple[str, ...] = ("point", "age")

    def __init__(self, size: int) -> None:
        self.point = np.zeros(size, np.float32)
        self.image = np.empty(size, np.float32)
        self.age = 0
        self._loops: Any = loaded("mixing") if size >= LARGE else None
        self._views: tuple[Vector, Vector] | None = None

    def restart(self) -> None:
        self.point.fill(0)
        self.age = 0

    def views(self, like: Vector) -> tuple[Vector, Vector]:
        """`point` and `image`, laid out like a vector whose layout is the same at every call."""
        if self._views is None:
            layout = Space.like(like)
            self._views = layout.views(self.point), layout.views(self.image)
        return self._views

    def _run(self, loop: Any, *arguments: Any) -> Any:
        return in_parallel(loop, self.point.size, self.point.size, *arguments)

    def advance(self) -> float:
        """Move `point` once `image` holds T(point), and return ‖T(point) − point‖."""
        self.age += 1
        weight = np.float32(self.age / (self.age + 1))
        if self._loops:
            squares = self._run(self._loops.halpern_step, self.point, self.image, weight)
            return math.sqrt(sum(squares))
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

    @property
    def _slot(self) -> int:
        return self.age % len(self._gram)

    def advance(self) -> float:
        if self._loops:
            size = self.admit(self._run(self._loops.reflect_and_sketch, self.image, *self.sink()))
            self._run(self._loops.mix, *self.source())
            return size
        slot = self._slot
        residual = np.subtract(self.image, self.point, out=self._residuals[slot])
        np.add(self.image, residual, out=self._reflections[slot])
        size, held = self._extend_gram(norm(residual)), min(self.age, len(self._gram))
        if not 0 < size < math.inf:
            return size
        if held == 1:
            self.point[:] = self._reflections[0]
        else:
            weights = np.linalg.solve(self._gram[:held, :held], self._ones[:held])
            weights = (weights / weights.sum()).astype(np.float32)
            np.dot(weights, self._reflections[:held], out=self.point)
        return size

    def _extend_gram(self, size: float) -> float:
        """Take in the newest residual, which has this norm. Returns the norm."""
        slot, self.age = self._slot, self.age + 1
        residuals = self._residuals[: self.age]
        products = residuals @ residuals[slot]
        squared = float(products[slot])
        if not 0 < squared < math.inf:  # a fixed point, or an overflow; either ends the epoch
            return squared
        self._gram[slot, : len(products)] = self._gram[: len(products), slot] = products
        # The ridge stands above the rounding of the single-precision products.
        self._gram[slot, slot] = (1 + 1e-5) * squared
        return size

    # For long vectors, `advance` is also offered in three parts that a caller's kernels can join.

    def sink(self) -> tuple[Array, Array, Array]:
        """The point, the place for its reflection, and the signs of the sketch."""
        return self.point, self._reflections[self._slot], _signs()

    def admit(self, parts: list[tuple[Array, float]]) -> float:
        """Take in the residual's sketches and squared norms, piece by piece. Returns its norm."""
        self._residuals[self._slot] = functools.reduce(np.add, [sketch for sketch, _ in parts])
        return self._extend_gram(math.sqrt(sum(squares for _, squares in parts)))

    def source(self) -> tuple[Array, Array, Array]:
        """The place for the next point, and the weights and the reflections that it mixes."""
        weights = self._loops.least_weights(self._gram, min(self.age, len(self._gram)))
        return self.point, weights, self._reflections


@functools.cache
def _signs() -> Array:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), 2 * _SKETCH)
