"""Total variation as a function with a prox, for methods that also call other operators."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..functions import Box, Function
from ..functions.base import Step
from ..spaces import Array, flat_real, norm, squared_modulus
from ..spaces.combination import distance
from .carrying import carry
from .denoising import Denoiser, Variation
from .flattening import flattening

_FEWEST_STEPS, _MOST_STEPS = 6, 60
_CALLS_PER_STEP = 8  # after this many, a call takes one step more and its precision is reviewed
_LEAST_MOVE = 3e-6  # of x in a call, below which the rounding of single precision would show
_SAFE_SIZES = 1e-10, 1e10  # whose squares, and those of their roundings, fit single precision
_CAUTION = 5  # with 2, sensing that misses low frequencies can diverge; with 10, others are slow


class WarmProx(Function):
    """A Variation whose prox is a few steps of denoising, resumed from the last call's multiplier.

    It has state, so it belongs to one solve. The steps cost no call of the user's operator, and
    grow in number as the solve goes on, so that their error does not hold it back. While that
    error is far above its rounding they are taken in single precision, which is twice as fast.
    """

    def __init__(self, variation: Variation, z: Array, factor: float) -> None:
        self._variation, self._dtype = variation, z.dtype
        self._scale, self._calls, self._rough = 1.0, 0, z.real.dtype == np.float64
        self._asked: Array | None = None
        self._flat = False
        carry("variation", self, "_calls")
        carry("variation's precision", self, "_rough")
        self._rough &= _is_safe(variation.weight)
        if self._rough:
            single = np.complex64 if z.dtype.kind == "c" else np.float32
            self._denoiser = Denoiser(_widened(variation), z, factor, single)
        else:
            self._denoiser = Denoiser(variation, z, factor)

    @property
    def multiplier(self) -> Array:
        """The z with Dᴴz in the subdifferential at the last prox, as nearly as it was solved."""
        z = self._denoiser.z.astype(self._dtype, order="C")
        parts = flat_real(z)  # a complex product would take four times the work
        parts *= 1 / self._scale
        return z

    def move(self) -> float:
        """See `Saddle.inner_move`. As in `Balance`, drift of z that x cannot feel is discounted."""
        change, self._asked = self._asked, self._denoiser.z / self._scale
        if change is None or self._flat:
            return 0.0
        change -= self._asked
        D = self._variation.differences
        whole, felt = (D.norm_bound or 1.0) * norm(change), norm(D.adjoint(change))
        return _CAUTION * math.sqrt(whole) * math.sqrt(felt) / self._steps()

    def _steps(self) -> int:
        return min(_FEWEST_STEPS + self._calls // _CALLS_PER_STEP, _MOST_STEPS)

    def value(self, x: Array) -> float:
        variation = self._variation
        steps = variation.differences.forward(x)
        grouped = (0,) * variation.isotropic + tuple(range(1 + len(steps), steps.ndim))
        return variation.weight * float(np.sqrt(squared_modulus(steps).sum(axis=grouped)).sum())

    def _prox(self, x: Array, step: Step) -> Array:
        count, review = self._steps(), not self._calls % _CALLS_PER_STEP or step != self._scale
        self._calls += 1
        size = norm(x) if review and self._rough else None
        if size is not None and not _is_safe(
            step * self._variation.weight, size / x.size**0.5 or 1.0
        ):
            self._refine()
        if step != self._scale:
            self._denoiser.z *= step / self._scale
            self._scale = step
        if (review or self._flat) and (flat := self._flattened(x)) is not None:
            return flat
        denoiser, y = self._denoiser, x.astype(self._denoiser.z.dtype, copy=False)
        denoised = denoiser.primal(y)
        before = None if size is None else denoised.copy()
        denoiser.run(denoised, y, step, 0.5, count)
        if not self._rough:
            return denoised
        if size and distance(denoised, before) < _LEAST_MOVE * size:
            self._refine()
        return self._bounded(denoised.astype(self._dtype))

    def _flattened(self, y: Array) -> Array | None:
        """The exact prox, if it is provably flat. Steps would only creep up on that."""
        variation, axes = self._variation, self._variation.differences.axes
        members = len(axes) * math.prod(y.shape[len(axes) :])  # in a group, at most
        flat = flattening(y, axes, self._scale * variation.weight / members**0.5)
        self._flat = flat is not None
        if flat is None:
            return None
        if self._rough and flat[1].any():
            self._refine()
        mean, self._denoiser.z[:] = flat
        return self._bounded(np.broadcast_to(mean, y.shape).astype(self._dtype, order="C"))

    def _bounded(self, x: Array) -> Array:
        box = self._variation.box
        return x if box.lower == -np.inf == -box.upper else box.project(x)

    def _refine(self) -> None:
        """Go on in full precision."""
        self._rough = False
        self._denoiser = Denoiser(self._variation, self._denoiser.z, 1.0, self._dtype)


def _is_safe(*sizes: float) -> bool:
    return all(_SAFE_SIZES[0] < size < _SAFE_SIZES[1] for size in sizes)


def _widened(variation: Variation) -> Variation:
    """With bounds that rounding cannot move inwards, so that clipping meets the true ones."""
    lower, upper = float(variation.box.lower), float(variation.box.upper)
    slack = float(np.finfo(np.float32).eps)
    return replace(variation, box=Box(lower - slack * abs(lower), upper + slack * abs(upper)))
