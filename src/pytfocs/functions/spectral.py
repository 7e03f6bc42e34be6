"""Norms of the singular values of a matrix, dense or factored."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, Vector, is_stacked
from ..spaces.factored import Factored
from .base import Function, Step
from .norms import L1, Linf, Norm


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
        return self.weight * self._unit.value(np.linalg.svdvals(x))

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

    def dual(self) -> Norm:
        return Spectral(1 / self.weight)


class Spectral(_SingularValueNorm):
    """weight · ‖X‖₂, the largest singular value."""

    _unit = Linf()

    def dual(self) -> Norm:
        return Nuclear(1 / self.weight)
