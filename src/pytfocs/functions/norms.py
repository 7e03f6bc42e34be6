"""Norms and their balls. A norm states its dual and how to project; the rest follows."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from ..spaces import Array, Shape, Vector, flat_real, norm
from .base import ORIGIN, ConvexSet, Function, Step, dot, double, is_uneven, like
from .roots import shrunk_groups, water_level


class Norm(Function):
    """A norm, whose conjugate is the unit ball of its dual."""

    @property
    def absolute(self) -> bool:
        """Whether it depends on the moduli of the entries alone."""
        return False

    @abstractmethod
    def dual(self) -> Norm:
        """The dual norm, sup of ⟨z, x⟩ over ‖x‖ ≤ 1."""

    @abstractmethod
    def project(self, x: Vector, radius: Step) -> Vector:
        """The nearest point whose norm is at most `radius`; x itself, exactly, if inside."""

    def ball(self, radius: float = 1.0) -> Function:
        """The indicator of ‖x‖ ≤ radius."""
        return Ball(self, _checks.nonnegative(radius, "radius"))

    def _prox(self, x: Vector, step: Step) -> Vector:
        if is_uneven(step):
            slope = x / step
            return step * (slope - self.dual()._project_unevenly(slope, 1.0, 1 / step))
        return x - self.dual().project(x, step)

    def _project_unevenly(self, x: Array, radius: float, step: Array) -> Array:
        """`project` in the distance Σ |·|²/stepᵢ, by Moreau's identity."""
        if not radius or self.value(x) <= radius:
            return np.asarray(self.project(x, radius))
        wide, step = double(x), double(step)
        nearest = wide - step * self.dual()._prox(wide / step, radius / step)
        return np.asarray(self.project(nearest.astype(x.dtype), radius))  # mends the rounding

    def conjugate(self) -> Function:
        return Ball(self.dual(), 1.0)


@dataclass(frozen=True, eq=False)
class Ball(ConvexSet):
    """The set ‖x‖ ≤ radius in any norm. Make one with `norm.ball(radius)`."""

    norm: Norm
    radius: float

    @property
    def separable(self) -> bool:
        return isinstance(self.norm, Linf)

    @property
    def real_only(self) -> bool:
        return self.norm.real_only

    @property
    def _uneven_steps(self) -> bool:
        return self.norm.dual()._uneven_steps

    def check(self, shape: Shape) -> None:
        self.norm.check(shape)

    def project(self, x: Vector) -> Vector:
        return self.norm.project(x, self.radius)

    def _prox(self, x: Vector, step: Step) -> Vector:
        if is_uneven(step) and not self.separable:
            return self.norm._project_unevenly(x, self.radius, step)
        return self.project(x)

    def gauge(self, x: Vector) -> float:
        return self.norm.value(x) / self.radius if self.radius else 0.0

    def conjugate(self) -> Function:
        return self.radius * self.norm.dual()


class L2(Norm):
    """weight · ‖x‖₂, over all entries."""

    absolute = True
    _uneven_steps = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = _checks.positive(weight, "weight")

    def value(self, x: Vector) -> float:
        return self.weight * norm(x)

    def dual(self) -> Norm:
        return L2(1 / self.weight)

    def project(self, x: Vector, radius: Step) -> Vector:
        size = self.value(x)
        return x if size <= radius else x * (float(radius) / size)

    def _prox(self, x: Vector, step: Step) -> Vector:
        if is_uneven(step):
            return shrunk_groups(x, double(step) * self.weight, 0)
        size, threshold = norm(x), float(step) * self.weight
        return x * (1 - threshold / size if size > threshold else 0.0)

    def _times(self, factor: float) -> Function:
        return L2(factor * self.weight)

    def __repr__(self) -> str:
        return f"L2({self.weight!r})"


class L1(Norm):
    """Σ weightᵢ·|xᵢ|. The weight is one number or an array, and may hold zeros."""

    separable = True
    absolute = True

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = _checks.weights(weight, "weights")

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.weight, shape, "weights")

    def value(self, x: Array) -> float:
        if isinstance(self.weight, float):
            return self.weight * _sum_of_moduli(x)
        return dot(self.weight, np.abs(x))

    def dual(self) -> Norm:
        return Linf(self.weight)

    def _prox(self, x: Array, step: Step) -> Array:
        return soft_threshold(x, step * like(self.weight, x))

    def project(self, x: Array, radius: Step) -> Array:
        return self._project_unevenly(x, radius, 1.0)

    def _project_unevenly(self, x: Array, radius: float, step: Step) -> Array:
        if self.value(x) <= radius:
            return x
        root = double(step) ** 0.5 if is_uneven(step) else 1.0
        weight = np.broadcast_to(self.weight * root, x.shape)
        charged = weight > 0
        level = water_level((np.abs(x) / root)[charged], weight[charged], radius)
        nearest = self._prox(x, level * like(step, x))
        # Thresholding a distant point loses digits, which can leave it just outside.
        size = self.value(nearest)
        return (
            np.where(charged, nearest * (float(radius) / size), nearest)
            if size > radius
            else nearest
        )

    def _times(self, factor: float) -> Function:
        return L1(factor * self.weight)

    def __repr__(self) -> str:
        return f"L1({self.weight!r})"


class Linf(Norm):
    """max |xᵢ| / scaleᵢ, the dual of `L1(scale)`. A zero scale confines its entry to zero."""

    absolute = True
    _uneven_steps = True

    def __init__(self, scale: Any = 1.0) -> None:
        self.scale = _checks.weights(scale, "scale")

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.scale, shape, "scale")

    def value(self, x: Array) -> float:
        if isinstance(self.scale, float):
            return _largest_modulus(x) / self.scale if self.scale else 0.0
        return float((np.abs(x) / np.where(self.scale > 0, self.scale, math.inf)).max())

    def domain(self) -> Function:
        if np.asarray(self.scale > 0).all():
            return super().domain()
        return L1(np.asarray(self.scale == 0)).ball(0.0) if np.any(self.scale) else ORIGIN

    def dual(self) -> Norm:
        return L1(self.scale)

    def project(self, x: Array, radius: Step) -> Array:
        return clip_modulus(x, radius * like(self.scale, x))

    def _times(self, factor: float) -> Function:
        return Linf(self.scale / factor)

    def __repr__(self) -> str:
        return f"Linf({self.scale!r})"


def _sum_of_moduli(x: Array) -> float:
    if x.size < LARGE or x.dtype.kind != "f":
        return float(np.abs(x).sum())
    return float(sum(in_parallel(loaded("vectors").absolute_sum, x.size, x.size, flat_real(x))))


def _largest_modulus(x: Array) -> float:
    if x.size < LARGE or x.dtype.kind != "f":
        return float(np.abs(x).max())
    return abs(float(np.maximum(x.max(), -x.min())))  # two reads cost less than a new array


def clip_modulus(x: Array, limit: Any) -> Array:
    """x with each modulus cut down to `limit`, and each phase kept."""
    if x.dtype.kind != "c":
        return np.asarray(x.clip(-limit, limit))
    if (fused := shorten_columns(x[None], limit)) is not None:
        return np.asarray(fused[0])
    return x * shrink_factor(np.abs(x), limit)


def soft_threshold(x: Array, level: Any) -> Array:
    """x with each modulus lowered by `level`, or exactly zero, and each phase kept."""
    if x.size < LARGE or x.dtype.kind == "c" or not isinstance(level, float):
        return np.asarray(x - clip_modulus(x, level))
    out = np.empty(x.shape, x.dtype)
    arrays = out.ravel(), flat_real(x), np.array([level], x.dtype)
    in_parallel(loaded("vectors").soft_threshold, x.size, x.size, *arrays)
    return out


def shorten_columns(x: Array, limit: Any) -> Array | None:
    """x with each 2-norm along axis 0 cut down to `limit`; None unless a kernel suits."""
    if x[0].size < LARGE or np.ndim(limit) or not limit > np.finfo(x.dtype).tiny:
        return None
    from ..kernels import stencils

    out = np.array(x, order="C")
    rows = flat_real(out).reshape(len(x), -1)
    width, radius = rows.size // x.size, np.array([limit], rows.dtype)
    in_parallel(stencils.shorten_columns, x[0].size, rows.size, rows, width, radius)
    return out


def shrink_factor(sizes: Array, limit: Any) -> Array:
    """min(1, limit / sizes), which is exactly 1 wherever the limit holds."""
    if np.ndim(limit) == 0 and limit > np.finfo(sizes.dtype).tiny:
        return np.asarray(float(limit) / np.maximum(sizes, float(limit)))
    return np.asarray(np.divide(limit, sizes, out=np.ones_like(sizes), where=sizes > limit))
