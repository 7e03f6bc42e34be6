"""The sum of the largest moduli of rows, and its dual."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape
from .base import Function, Step, like
from .norms import Norm, clip_modulus, shrink_factor, soft_threshold
from .roots import convex_root, descending_sums


class _RowNorm(Norm):
    """A norm built from the rows that run along one axis."""

    absolute = True

    def __init__(self, axis: int = -1, weight: float = 1.0) -> None:
        self.axis = _checks.count(axis, "axis", least=-64)
        self.weight = _checks.positive(weight, "weight")

    def check(self, shape: Shape) -> None:
        _checks.axes(self.axis, len(shape), "axis")

    def _sums(self, x: Array) -> Array:
        return descending_sums(np.moveaxis(np.abs(x), self.axis, -1))

    def _spread(self, levels: Array, x: Array) -> Any:
        return like(np.expand_dims(levels, self.axis), x)

    def _times(self, factor: float) -> Function:
        return type(self)(self.axis, factor * self.weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(axis={self.axis}, weight={self.weight!r})"


class L1Linf(_RowNorm):
    """weight · Σ ‖row‖∞, over the rows that run along `axis`."""

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).max(axis=self.axis).sum())

    def dual(self) -> Norm:
        return LinfL1(self.axis, 1 / self.weight)

    def _prox(self, x: Array, step: Step) -> Array:
        return clip_modulus(x, self._spread(_levels(self._sums(x), step * self.weight)[0], x))

    def project(self, x: Array, radius: Step) -> Array:
        if self.value(x) <= radius:
            return x
        sums, budget = self._sums(x), radius / self.weight

        def excess_and_rate(cut: float) -> tuple[float, float]:
            levels, counts = _levels(sums, cut)
            return float(levels.sum()) - budget, float(np.sum((levels > 0) / counts))

        levels, _ = _levels(sums, convex_root(excess_and_rate, 0.0))
        levels = levels * shrink_factor(np.asarray(levels.sum()), budget)
        return clip_modulus(x, self._spread(levels, x))


class LinfL1(_RowNorm):
    """weight · max ‖row‖₁, over the rows that run along `axis`."""

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).sum(axis=self.axis).max())

    def dual(self) -> Norm:
        return L1Linf(self.axis, 1 / self.weight)

    def project(self, x: Array, radius: Step) -> Array:
        if self.value(x) <= radius:
            return x
        budget = radius / self.weight
        nearest = soft_threshold(x, self._spread(_levels(self._sums(x), budget)[0], x))
        # Thresholding a distant row loses digits, which can leave it just outside.
        return nearest * shrink_factor(np.abs(nearest).sum(self.axis, keepdims=True), budget)


def _levels(sums: Array, cut: float) -> tuple[Array, Array]:
    """For each row, the level ≥ 0 with a total of `cut` above it, and how many entries reach it."""
    candidates = (sums - cut) / np.arange(1, sums.shape[-1] + 1)
    return np.maximum(candidates.max(axis=-1), 0), candidates.argmax(axis=-1) + 1
