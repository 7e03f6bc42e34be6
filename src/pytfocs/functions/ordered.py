"""The sorted ℓ1 norm of SLOPE, and its dual."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, Shape, size_of
from .base import Function, Step, double, is_uneven, like
from .norms import Norm
from .roots import convex_root, descending_sums


class _OrderedNorm(Norm):
    """A norm that pairs the k-th largest modulus with the k-th weight."""

    absolute = True

    def __init__(self, weights: Any) -> None:
        self.weights = np.array(_checks.weights(weights, "weights"), float)
        if self.weights.ndim != 1 or not self.weights[0] or (np.diff(self.weights) > 0).any():
            raise ValueError(
                "weights must be a nonincreasing vector that starts above zero. "
                "Give one for each entry, largest first."
            )

    def check(self, shape: Shape) -> None:
        if size_of(shape) != self.weights.size:
            raise ValueError(f"weights has {self.weights.size} entries. Give {size_of(shape)}.")

    def _pulled_in(self, x: Array, radius: float) -> Array:
        """Thresholding a distant point loses digits, which can leave it just outside."""
        size = self.value(x)
        return x * (float(radius) / size) if size > radius else x

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.weights!r})"


class SortedL1(_OrderedNorm):
    """Σ weightsₖ·|x|₍ₖ₎, where |x|₍₁₎ ≥ |x|₍₂₎ ≥ ⋯ and the weights do not increase."""

    _uneven_steps = True

    def value(self, x: Array) -> float:
        return float(np.sort(np.abs(x), axis=None)[::-1] @ self.weights)

    def dual(self) -> Norm:
        return SortedL1Dual(self.weights)

    def _fit(self, descending: Array, step: float) -> Any:
        lowered = double(descending) - step * self.weights
        return scipy.optimize.isotonic_regression(lowered, increasing=False)

    def _prox(self, x: Array, step: Step) -> Array:
        sizes = np.abs(x).ravel()
        if is_uneven(step):
            stiffness = 1 / np.broadcast_to(double(step), x.shape).ravel()
            sizes = _pooled_sizes(double(sizes), stiffness, self.weights)
        else:
            order = np.argsort(-sizes)
            sizes[order] = np.maximum(self._fit(sizes[order], step).x, 0)
        return np.asarray(np.sign(x) * like(sizes.reshape(x.shape), x))

    def project(self, x: Array, radius: Step) -> Array:
        if self.value(x) <= radius:
            return x
        descending = np.sort(np.abs(x), axis=None)[::-1]

        # Pools only merge or vanish as the step grows, so the norm of the prox is convex in it.
        def excess_and_rate(step: float) -> tuple[float, float]:
            fit = self._fit(descending, step)
            starts = fit.blocks[:-1]
            levels = np.maximum(fit.x[starts], 0)
            pooled = np.add.reduceat(self.weights, starts)
            return levels @ pooled - radius, (pooled**2 / np.diff(fit.blocks)) @ (levels > 0)

        return self._pulled_in(self._prox(x, convex_root(excess_and_rate, 0.0)), radius)

    def _times(self, factor: float) -> Function:
        return SortedL1(factor * self.weights)


def _pooled_sizes(sizes: Array, stiffness: Array, weights: Array) -> Array:
    """The u ≥ 0 that minimises Σ weightsₖ·u₍ₖ₎ + ½ Σ stiffnessᵢ·(uᵢ − sizesᵢ)².

    The order of u is not that of the sizes. But the entries that end above any level are those
    whose pulls at that level most exceed the weights, so each pool is split at its own best level
    until none can be (Groenevelt, 1991). The first level is zero.
    """
    order = np.argsort(-stiffness * sizes)
    count = np.argmax(np.r_[0, np.cumsum((stiffness * sizes)[order] - weights)])
    order, weights, pooled = order[:count], weights[:count], np.zeros(len(sizes))
    begins = np.arange(count) == 0
    while count:
        starts, pool = np.flatnonzero(begins), np.cumsum(begins) - 1
        own, target = stiffness[order], sizes[order]
        levels = np.add.reduceat(own * target - weights, starts) / np.add.reduceat(own, starts)
        pulls = own * (target - levels[pool])
        ranks = np.lexsort((-pulls, pool))
        order, surplus = order[ranks], np.r_[0, np.cumsum(pulls[ranks] - weights)[:-1]]
        surplus -= surplus[starts][pool]
        splits = (surplus > 0) & (surplus == np.maximum.reduceat(surplus, starts)[pool])
        if not splits.any():
            pooled[order] = np.maximum(levels[pool], 0)
            break
        begins |= splits
    return pooled


class SortedL1Dual(_OrderedNorm):
    """max over k of (|x|₍₁₎ + ⋯ + |x|₍ₖ₎) / (weights₁ + ⋯ + weightsₖ)."""

    def value(self, x: Array) -> float:
        return float((descending_sums(np.abs(x).ravel()) / np.cumsum(self.weights)).max())

    def dual(self) -> Norm:
        return SortedL1(self.weights)

    def project(self, x: Array, radius: Step) -> Array:
        if self.value(x) <= radius:
            return x
        return self._pulled_in(x - self.dual()._prox(x, radius), radius)

    def _times(self, factor: float) -> Function:
        return SortedL1Dual(self.weights / factor)
