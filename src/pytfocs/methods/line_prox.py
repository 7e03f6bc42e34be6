"""The total variation of a real signal, as a function with an exact prox."""

from __future__ import annotations

import numpy as np

from ..functions import Function
from ..functions.base import Step
from ..kernels import loaded, taut_string
from ..spaces import Array

_WORTH_COMPILING = 2**17  # samples that the interpreter denoises while the compiler would load
_USUAL_CALLS = 64


def denoise_line(y: Array, weights: Array, compiled: bool) -> Array:
    """argmin ½‖x − y‖² + Σ weightsᵢ·|xᵢ₊₁ − xᵢ|, in double precision."""
    loops = loaded("compiled_string") if compiled else taut_string
    mean = y.mean()  # taken out, so that an offset does not swamp the knots' digits
    return np.asarray(loops.denoise_line(y - mean, weights) + mean)


class LineProx(Function):
    """each(x) + Σ weightsᵢ·|xᵢ₊₁ − xᵢ|. It remembers its last prox, so it belongs to one solve.

    `each` treats all samples alike. Its prox then keeps the order of neighbours, and so can follow
    that of the variation (Friedman, Hastie, Höfling and Tibshirani 2007).

    Attributes:
        multiplier: The z with Dᴴz in the variation's subdifferential at the last prox.
    """

    def __init__(self, each: Function, weights: Array, multiplier: Array) -> None:
        self._each, self._weights, self.multiplier = each, weights, multiplier
        self._calls = 0

    def move(self) -> float:
        """See `Saddle.inner_move`. An exact prox has none."""
        return 0.0

    def value(self, x: Array) -> float:
        return self._each.value(x) + float(self._weights[:-1] @ np.abs(np.diff(x)))

    def _prox(self, x: Array, step: Step) -> Array:
        y, weights = np.asarray(x, float), self._weights
        self._calls += 1
        compiled = len(y) * max(self._calls, _USUAL_CALLS) >= _WORTH_COMPILING
        denoised = denoise_line(y, step * weights, compiled)
        z = np.clip(np.cumsum(denoised - y) / step, -weights, weights)
        z[-1] = 0  # no difference lies there
        self.multiplier = z[None].astype(x.dtype, copy=False)
        return np.asarray(self._each._prox(denoised.astype(x.dtype, copy=False), step))
