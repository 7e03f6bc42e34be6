"""Total-variation denoising by primal-dual steps, each one fused sweep over the image.

Reference:
    Chambolle and Pock (2011), algorithms 2 and 3.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..functions import Box, Function
from ..functions.base import Step
from ..kernels.threads import in_parallel, ranges
from ..operators.differences import Differences
from ..spaces import Array, flat_real, squared_modulus

_FEWEST_INNER_STEPS, _MOST_INNER_STEPS = 6, 60


@dataclass(frozen=True, eq=False)
class Variation:
    """weight·TV(x) on a box, where the differenced axes come first and the rest are channels."""

    differences: Differences
    weight: float
    isotropic: bool
    box: Box


class Denoiser:
    """Steps towards argmin ½‖x − y‖² + scale·variation(x), changing x and z in place.

    Attributes:
        x: The image.
        z: The multiplier of the differences, whose groups are no longer than scale·weight.
    """

    def __init__(self, variation: Variation, x: Array, z: Array) -> None:
        self.variation = variation
        self.x: Array = np.array(x, order="C")
        self.z: Array = np.array(z, order="C")
        self._x_bar = self.x.copy()
        length, strides, sides = variation.differences.lines(x.dtype.kind == "c")
        self._layout = length, strides, sides, int(strides[-1]), variation.isotropic
        self._size = flat_real(self.x).size
        self._planes = self._size // max(int(strides[0]), length)
        self._flat = (
            flat_real(self.x),
            flat_real(self._x_bar),
            flat_real(self.z).reshape(len(z), -1),
        )

    def restart(self, x: Array) -> None:
        self.x[...] = self._x_bar[...] = x

    def steps(self, y: Array, scale: float, tau: float) -> Iterator[None]:
        """Take a step for each item. From its first value, τ shrinks as σ grows."""
        from ..kernels.stencils import denoising_sweep

        variation, box = self.variation, self.variation.box
        state = *self._flat, flat_real(y)
        squared_norm = (variation.differences.norm_bound or 1.0) ** 2
        edges = ranges(self._planes, self._size)[:-1]
        while True:
            momentum = 1 / math.sqrt(1 + tau)  # counting on half the strong convexity is fastest
            values = 1 / (tau * squared_norm), scale * variation.weight, tau / (1 + tau), momentum
            numbers = np.array([*values, box.lower, box.upper], state[0].dtype)
            for start, stop in edges:
                denoising_sweep(start, stop, state, self._layout, numbers, True)
            in_parallel(
                denoising_sweep, self._planes, self._size, state, self._layout, numbers, False
            )
            tau *= momentum
            yield


class WarmProx(Function):
    """A Variation whose prox is a few steps of denoising, resumed from the last call's multiplier.

    It has state, so it belongs to one solve. The steps cost no call of the user's operator, and
    grow in number as the solve goes on, so that their error does not hold it back.
    """

    def __init__(self, variation: Variation, x: Array, z: Array) -> None:
        self._denoiser = Denoiser(variation, x, z)
        self._scale, self._calls = 1.0, 0

    @property
    def multiplier(self) -> Array:
        """The z with Dᴴz in the subdifferential at the last prox, as nearly as it was solved."""
        return self._denoiser.z / self._scale

    def value(self, x: Array) -> float:
        variation = self._denoiser.variation
        steps = variation.differences.forward(x)
        grouped = (0,) * variation.isotropic + tuple(range(1 + len(steps), steps.ndim))
        return variation.weight * float(np.sqrt(squared_modulus(steps).sum(axis=grouped)).sum())

    def _prox(self, x: Array, step: Step) -> Array:
        denoiser = self._denoiser
        if step != self._scale:
            denoiser.z *= step / self._scale
            self._scale = step
        denoiser.restart(self._primal(x))
        count = min(_FEWEST_INNER_STEPS + self._calls // 8, _MOST_INNER_STEPS)
        self._calls += 1
        for _ in itertools.islice(denoiser.steps(x, step, tau=0.5), count):
            pass
        return denoiser.x.copy()

    def _primal(self, y: Array) -> Array:
        """The x that goes with the multiplier."""
        variation = self._denoiser.variation
        x = variation.differences.adjoint(self._denoiser.z)
        np.subtract(y, x, out=x)
        unbounded = variation.box.lower == -math.inf and variation.box.upper == math.inf
        return x if unbounded else variation.box.project(x)
