"""Total-variation denoising by primal-dual steps, each one fused sweep over the image.

Reference:
    Chambolle and Pock (2011), algorithms 2 and 3.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..functions import Box
from ..kernels import loaded
from ..kernels.threads import in_parallel, side_by_side
from ..kernels.tiling import Tiling
from ..operators.differences import Differences
from ..spaces import Array, flat_real

_STAGGER = 13 * 64  # bytes; arrays a power of two apart would evict each other from the cache


@dataclass(frozen=True, eq=False)
class Variation:
    """weight·TV(x) on a box, where the differenced axes come first and the rest are channels."""

    differences: Differences
    weight: float
    isotropic: bool
    box: Box


class Denoiser:
    """Steps towards argmin ½‖x − y‖² + scale·variation(x), changing x and z in place.

    Steps are held back until several can share a pass over memory, so `settle` before reading.

    Attributes:
        z: The multiplier of the differences, whose groups are no longer than scale·weight.
        tau: The next primal step.
    """

    def __init__(self, variation: Variation, z: Array, factor: float, dtype: Any = None) -> None:
        """Start from factor·z, in its own number type or in `dtype`."""
        self.variation, dtype = variation, np.dtype(dtype or z.dtype)
        length, strides, sides = variation.differences.lines(z.dtype.kind == "c")
        self._layout = length, strides, sides, int(strides[-1]), variation.isotropic
        real, plane = np.finfo(dtype).dtype, max(int(strides[0]), length)
        size = z[0].size * dtype.itemsize // real.itemsize
        self._padded = np.zeros((len(z), _STAGGER // real.itemsize + plane + size), real)
        self.z: Array = self._padded[:, -size:].view(dtype).reshape(z.shape)
        if z.any():
            np.multiply(z, factor, out=self.z)
            for axis, part in enumerate(self.z):
                np.moveaxis(part, axis, 0)[-1] = 0  # no difference lies there
        entry_bytes = (3 + len(z)) * real.itemsize
        self._tiling = Tiling.of(size, plane if len(z) > 2 else None, length, entry_bytes)
        self._waiting: list[tuple[Any, ...]] = []
        self._state: tuple[Array, ...] = ()
        self.tau = 1.0

    def primal(self, y: Array) -> Array:
        """The x that goes with z."""
        x, box = np.empty(y.shape, y.dtype), self.variation.box
        state = flat_real(x), flat_real(x), self._padded, flat_real(y)
        bounds = np.array([box.lower, box.upper], self._padded.dtype)
        self._over_lines(loaded("sweeps").denoising_primal, state, bounds)
        return x

    def _over_lines(self, loop: Any, state: tuple[Array, ...], numbers: Array) -> list[Any]:
        size, run = state[0].size, self._tiling.cuts[2]
        return in_parallel(loop, size // self._layout[0], size, state, self._layout, numbers, run)

    def run(self, x: Array, y: Array, scale: float, tau: float, count: int) -> None:
        """Take `count` steps, and keep nothing but z."""
        for _ in itertools.islice(self.steps(x, y, scale, tau), count):
            pass
        self.settle()
        self._state = ()

    def steps(self, x: Array, y: Array, scale: float, tau: float) -> Iterator[None]:
        """Take a step on a C-ordered x for each item. From its first value, τ shrinks."""
        self._state = flat_real(x), flat_real(x.copy()), self._padded, flat_real(y)
        box, radius = self.variation.box, scale * self.variation.weight
        squared_norm = (self.variation.differences.norm_bound or 1.0) ** 2
        self.tau = tau
        while True:
            tau = self.tau
            momentum = 1 / math.sqrt(1 + tau)  # counting on half the strong convexity is fastest
            sigma, pull = 1 / (tau * squared_norm), tau / (1 + tau)
            self._waiting.append((sigma, radius, pull, momentum, box.lower, box.upper))
            if len(self._waiting) == self._tiling.depth:
                self.settle()
            self.tau *= momentum
            yield

    def settle(self) -> None:
        """Take the steps that are waiting."""
        if not self._waiting:
            return
        self._numbers, self._waiting = np.array(self._waiting, self._state[0].dtype), []
        arguments = self._state, self._layout, self._numbers, self._tiling.cuts
        for stage in self._tiling.stages(len(self._numbers)):
            tasks = [partial(loaded("sweeps").denoising_sweep, span, *arguments) for span in stage]
            side_by_side(tasks, [index > 0 for index in range(len(tasks))])

    def objectives(self) -> tuple[float, float]:
        """The primal and dual values after at least one step, for about the cost of another."""
        self.settle()
        loop = loaded("sweeps").denoising_objectives
        primal, dual = np.sum(self._over_lines(loop, self._state, self._numbers[0]), axis=0)
        return float(primal), float(dual)
