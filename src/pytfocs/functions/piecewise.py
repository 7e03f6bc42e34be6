"""Nonsmooth losses and penalties that are not norms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .. import _checks
from ..spaces import Array, Shape
from .base import ConvexSet, Function, Step, dot, double, like, settled
from .calculus import Shifted
from .norms import Linf, clip_modulus, soft_threshold
from .pairs import Paired, PairedConjugate
from .polyhedra import BoxHyperplane, Simplex
from .roots import piecewise_linear_root
from .sets import Box, BoxSupport


def signs(labels: Any) -> Array:
    """Class labels, which are all +1 or −1."""
    array = _checks.finite_array(labels, "labels", real=True)
    if (np.abs(array) != 1).any():
        raise ValueError("labels must be +1 or -1. For labels of 0 and 1, pass 2 * labels - 1.")
    return array.astype(float)


def sample_weights(weights: Any, labels: Array) -> Any:
    """Nonnegative weights in double precision, for samples with these labels."""
    checked: Any = _checks.weights(weights, "weights")
    if labels.ndim and np.ndim(checked):
        _checks.require_broadcast(checked, labels.shape, "weights")
    return double(checked).copy() if np.ndim(checked) else checked


def margin_slopes(labels: Array, weights: Any) -> Box:
    """The slopes that a loss on the margins can have: from zero to −weights·labels."""
    ends = -weights * labels
    return Box(np.minimum(ends, 0), np.maximum(ends, 0))


class Hinge(Shifted):
    """Σ weightsᵢ·max(margin − labelsᵢ·xᵢ, 0), for labels of ±1."""

    def __init__(self, labels: Any = 1.0, margin: float = 1.0, weights: Any = None) -> None:
        y = signs(labels)
        slopes = margin_slopes(y, 1.0 if weights is None else sample_weights(weights, y))
        super().__init__(BoxSupport(slopes), np.asarray(_checks.number(margin, "margin") * y))

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.center, shape, "labels")
        _checks.require_broadcast(cast(BoxSupport, self.function).box.lower, shape, "weights")


class DeadZone(Paired):
    """Σ max(|xᵢ| − widthᵢ, 0), the ε-insensitive loss."""

    separable = True

    def __init__(self, width: Any = 1.0) -> None:
        self.width = _checks.weights(width, "width")

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.width, shape, "width")

    def value(self, x: Array) -> float:
        return float(np.maximum(np.abs(x) - self.width, 0).sum())

    def _prox(self, x: Array, step: Step) -> Array:
        return clip_modulus(x, np.maximum(np.abs(x) - step, like(self.width, x)))

    def _conjugate_value(self, z: Array) -> float:
        return dot(self.width, np.abs(z))

    def _conjugate_domain(self) -> Function:
        return Linf().ball()

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return clip_modulus(soft_threshold(z, step * like(self.width, z)), 1.0)


class Max(PairedConjugate):
    """max xᵢ, the support function of the simplex."""

    def __init__(self) -> None:
        super().__init__(Simplex())


class L1FixedSum(Paired):
    """‖x‖₁ on the plane Σ xᵢ = total."""

    real_only = True

    def __init__(self, total: float = 1.0) -> None:
        self.total = _checks.number(total, "total")

    def value(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def domain(self) -> Function:
        return BoxHyperplane(None, None, 1.0, self.total)

    def _prox(self, x: Array, step: Step) -> Array:
        wide = double(x)
        u = soft_threshold(wide - _center(wide, step, self.total), step)
        # Restore the digits of the sum that thresholding lost, without disturbing the zeros.
        kept = u != 0 if u.any() else x == (x.max() if self.total > 0 else x.min())
        if kept.any():
            u[kept] = settled(lambda v: v + (self.total - v.sum()) / v.size, u[kept])
        return u.astype(x.dtype, copy=False)

    def _conjugate_value(self, z: Array) -> float:
        return self.total * (float(z.max()) - 1 if self.total > 0 else float(z.min()) + 1)

    def _conjugate_domain(self) -> Function:
        return _NarrowRange()


@dataclass(frozen=True)
class _NarrowRange(ConvexSet):
    """The set max zᵢ − min zᵢ ≤ 2."""

    real_only = True

    def project(self, x: Array) -> Array:
        if self.gauge(x) <= 1:
            return x
        center = _center(double(x), 1.0, 0.0)
        return np.asarray(x.clip(center - 1, center + 1))

    def gauge(self, x: Array) -> float:
        return float(np.ptp(x)) / 2


def _center(x: Array, level: float, total: float) -> float:
    """The c for which x − c, soft-thresholded at `level`, sums to `total`."""
    return piecewise_linear_root(
        lambda c: float(soft_threshold(x - c, level).sum()) - total,
        np.stack([x - level, x + level]),
    )
