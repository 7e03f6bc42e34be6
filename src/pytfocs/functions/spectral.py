"""Norms of the singular values of a matrix, dense or factored."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, Vector, epsilon, is_stacked, norm
from ..spaces.factored import Factored
from .base import Function, Step, double, rounding
from .norms import L1, Linf, Norm

_GRAM_FROM = 32  # the shorter side, below which an SVD takes no longer
_SKETCH_SHARE, _NARROWEST_SKETCH = 6, 16  # a sketch of a sixth takes a fifth of an SVD's time


def map_singular_values(change: Callable[[Array], Array], x: Vector) -> Vector:
    """U·diag(change(s))·Vᴴ for each matrix in x; x itself if nothing changes."""
    if isinstance(x, Factored):
        changed = change(x.s) if x.rank else x.s
        rank = np.count_nonzero(changed)
        return Factored._of(x.U[:, :rank], changed[:rank], x._V[:, :rank])
    if not np.isfinite(x).all():  # LAPACK may raise or hang, where a solver expects NaN
        return np.full_like(x, math.nan)
    left, values, right = np.linalg.svd(x, full_matrices=False)
    changed = change(values)
    if np.array_equal(changed, values):
        return x
    rank = np.max(np.count_nonzero(changed, axis=-1))
    return np.asarray((left[..., :rank] * changed[..., None, :rank]) @ right[..., :rank, :])


class _SingularValueNorm(Norm):
    """weight · outer(singular values of x)."""

    _unit: Norm

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = _checks.positive(weight, "weight")

    def check(self, shape: Shape) -> None:
        if len(shape) != 2 or is_stacked(shape):
            raise ValueError(f"{self!r} takes a matrix, not shape {shape}. Reshape the argument.")

    def value(self, x: Vector) -> float:
        if isinstance(x, Factored):
            return self.weight * self._unit.value(x.s) if x.rank else 0.0
        if not np.isfinite(x).all():
            return math.nan
        return self.weight * self._unit.value(self._values(x))

    def _values(self, x: Array) -> Array:
        """Those singular values of x that the norm depends on."""
        return np.linalg.svdvals(x)

    def _prox(self, x: Vector, step: Step) -> Vector:
        return map_singular_values(lambda s: self._unit._prox(s, step * self.weight), x)

    def project(self, x: Vector, radius: Step) -> Vector:
        return map_singular_values(lambda s: self._unit.project(s, radius / self.weight), x)

    def _times(self, factor: float) -> Function:
        return type(self)(factor * self.weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.weight!r})"


class Nuclear(_SingularValueNorm):
    """weight · ‖X‖*, the sum of the singular values."""

    _unit = L1()

    def _values(self, x: Array) -> Array:
        return super()._values(_compressed(x))

    def dual(self) -> Norm:
        return Spectral(1 / self.weight)


class Spectral(_SingularValueNorm):
    """weight · ‖X‖₂, the largest singular value."""

    _unit = Linf()

    def _values(self, x: Array) -> Array:
        if min(x.shape) < _GRAM_FROM or not 1e-290 < (size := norm(x)) < math.inf:
            return super()._values(x)
        # A Gram matrix loses the small values, but keeps the largest to rounding.
        tall = double(x if x.shape[0] >= x.shape[1] else x.T) / size
        return np.asarray(size * np.sqrt(np.linalg.eigvalsh(tall.conj().T @ tall)[-1:]))

    def dual(self) -> Norm:
        return Nuclear(1 / self.weight)


def _compressed(x: Array) -> Array:
    """Qᴴx for a few orthonormal columns that span x to rounding, if it has so low a rank; or x."""
    width = min(x.shape) // _SKETCH_SHARE
    if width < _NARROWEST_SKETCH or epsilon(x) > 1e-10:  # a single's rounding could hide a tail
        return x
    basis, triangle = np.linalg.qr(
        x @ np.random.default_rng(0).standard_normal((x.shape[1], width))
    )
    if not abs(triangle[-1, -1]) <= rounding(triangle):
        return x
    rows = basis.conj().T @ x
    return rows if norm(x - basis @ rows) <= rounding(x) / 8 else x
