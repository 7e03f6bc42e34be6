"""Sets with one linear constraint besides bounds on entries."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, inner, norm
from .base import (
    ZERO,
    Cone,
    ConvexSet,
    Function,
    Step,
    dot,
    double,
    is_uneven,
    like,
    rounding,
    settled,
)
from .pairs import Paired
from .roots import piecewise_linear_root, water_level, water_levels
from .sets import Box, BoxSupport


class Simplex(Paired, ConvexSet):
    """The set x ≥ 0 with Σ xᵢ = total, or Σ xᵢ ≤ total if `at_most`.

    The sum is over all entries, or else each sum along `axis` is held to the total.
    """

    real_only = True
    _uneven_steps = True
    axis: int | None = None

    def __init__(
        self, total: float = 1.0, *, at_most: bool = False, axis: int | None = None
    ) -> None:
        self.total = _checks.positive(total, "total")
        self.at_most = _checks.flag(at_most, "at_most")
        if axis is not None:
            self.axis = _checks.count(axis, "axis", least=-64)

    def check(self, shape: Shape) -> None:
        _checks.axes(self.axis, len(shape), "axis")

    def project(self, x: Array) -> Array:
        return self._prox(x, 1.0)

    def _prox(self, x: Array, step: Step) -> Array:
        if not self.at_most:
            return self._with_full_total(x, step)
        positive = np.maximum(x, 0)
        within = positive.sum(self.axis, keepdims=True) <= self.total
        if within.all():
            return np.asarray(positive)
        return np.where(within, positive, self._with_full_total(x, step))

    def _with_full_total(self, x: Array, step: Step) -> Array:
        if is_uneven(step):
            root = np.broadcast_to(double(step) ** 0.5, x.shape)
            depths = x / root
            for _ in range(2):  # the second pass mends what the first lost to cancellation
                depths = depths - self._levels(depths, root) * root
            nearest = np.maximum(depths, 0) * root
        else:
            # Measured from the largest entry, those that survive are no bigger than the total.
            depths = double(x) - x.max(self.axis, keepdims=True)
            nearest = np.maximum(depths - self._levels(depths, np.broadcast_to(1.0, x.shape)), 0)
        return np.asarray(nearest, x.dtype)

    def _levels(self, depths: Array, weights: Array) -> Any:
        if self.axis is None:
            return water_level(depths.ravel(), weights.ravel(), self.total)
        return water_levels(depths, weights, self.total, self.axis)

    def contains(self, x: Array) -> bool:
        # Projecting again would spread the rounding of the sum over every zero entry.
        excess = double(x).sum(self.axis, keepdims=True) - self.total
        misses = excess.clip(min=0) if self.at_most else excess
        off_plane = norm(misses) * math.sqrt(excess.size / x.size)
        return max(off_plane, norm(np.minimum(x, 0))) <= rounding(x)

    def gauge(self, x: Array) -> float:
        return max(float(x.sum(self.axis).max()), 0.0) / self.total if self.at_most else 0.0

    def _conjugate_value(self, z: Array) -> float:
        peaks = z.max(self.axis, initial=0.0 if self.at_most else -math.inf)
        return self.total * float(peaks.sum(dtype=float))


def _normal(value: Any, *, real: bool) -> Array:
    normal = _checks.finite_array(value, "normal", real=real)
    if not normal.any():
        raise ValueError("normal is zero, so it constrains nothing. Give a nonzero entry.")
    return double(normal).copy()


@dataclass(frozen=True, eq=False)
class Ray(Cone):
    """The nonnegative multiples of `direction`."""

    direction: Array

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.direction, shape, "normal")

    def multiple(self, x: Array, offset: float = 0.0) -> float:
        """The least s ≥ 0 with ⟨direction, x − s·direction⟩ ≤ offset."""
        squared_length = inner(self.direction, self.direction) * (x.size // self.direction.size)
        return max(dot(self.direction, x) - offset, 0.0) / squared_length

    def project(self, x: Array) -> Array:
        return np.asarray(np.zeros_like(x) + self.multiple(x) * like(self.direction, x))


class HalfSpace(Paired, ConvexSet):
    """The set Re ⟨normal, x⟩ ≤ offset."""

    def __init__(self, normal: Any, offset: float = 0.0) -> None:
        self.normal = _normal(normal, real=False)
        self.offset = _checks.number(offset, "offset")
        self._ray = Ray(self.normal)

    def check(self, shape: Shape) -> None:
        self._ray.check(shape)

    def project(self, x: Array) -> Array:
        normal = like(self.normal, x)
        return settled(lambda v: v - self._ray.multiple(v, self.offset) * normal, x)

    def gauge(self, x: Array) -> float:
        return max(dot(self.normal, x), 0.0) / self.offset if self.offset > 0 else 0.0

    def _conjugate_value(self, z: Array) -> float:
        return self.offset * self._ray.multiple(z)

    def _conjugate_domain(self) -> Function:
        return self._ray


class BoxHyperplane(Paired, ConvexSet):
    """The set lower ≤ x ≤ upper with ⟨normal, x⟩ = offset. Bounds are as for `Box`."""

    real_only = True

    def __init__(self, lower: Any, upper: Any, normal: Any, offset: float) -> None:
        self.box = Box(lower, upper)
        self.normal = _normal(normal, real=True)
        self.offset = _checks.number(offset, "offset")

    def _terms(self, shape: Shape) -> tuple[Array, Array, Array]:
        """Where the normal is nonzero, and there the least and the most of normalᵢ·xᵢ."""
        normal = np.broadcast_to(self.normal, shape)
        used = normal != 0
        bounds = (self.box.lower, self.box.upper)
        first, second = (normal[used] * np.broadcast_to(b, shape)[used] for b in bounds)
        return used, np.minimum(first, second), np.maximum(first, second)

    def check(self, shape: Shape) -> None:
        self.box.check(shape)
        _checks.require_broadcast(self.normal, shape, "normal")
        _, least, most = self._terms(shape)
        if not least.sum() - rounding(least) <= self.offset <= most.sum() + rounding(most):
            raise ValueError(
                f"offset={self.offset:g} makes the set empty. "
                f"Choose it between {least.sum():g} and {most.sum():g}."
            )

    def project(self, x: Array) -> Array:
        return settled(self._project_once, double(x)).astype(x.dtype, copy=False)

    def _project_once(self, x: Array) -> Array:
        scale = float(np.abs(self.normal).max())
        normal = np.broadcast_to(self.normal / scale, x.shape)
        with np.errstate(all="ignore"):  # entries that never meet a bound give no finite knot
            knots = np.stack([(x - self.box.lower) / normal, (x - self.box.upper) / normal])
        shift = piecewise_linear_root(
            lambda t: inner(normal, self.box.project(x - t * normal)) - self.offset / scale, knots
        )
        return self.box.project(x - shift * normal)

    def _conjugate_value(self, z: Array) -> float:
        """The least, over the equation's multiplier t, of t·offset + support(box, z − t·normal)."""
        used, least, most = self._terms(z.shape)
        ratios = z[used] / np.broadcast_to(self.normal, z.shape)[used]
        # An infinite bound confines t to one side of its ratio, where only the other bound counts.
        no_floor, no_cap = np.isinf(least), np.isinf(most)
        least = np.where(no_floor, np.where(no_cap, 0, most), least)
        most = np.where(no_cap, least, most)
        order = np.argsort(-ratios)
        filled = least.sum() + np.cumsum((most - least)[order])
        t = ratios[order[np.searchsorted(filled[:-1], self.offset)]]
        t = min(ratios[no_cap].max(initial=t), ratios[no_floor].min(initial=math.inf))
        return float(t * self.offset + BoxSupport(self.box).value(z - t * self.normal))

    def _conjugate_domain(self) -> Function:
        lower, upper, normal = np.broadcast_arrays(self.box.lower, self.box.upper, self.normal)
        used, least, most = self._terms(normal.shape)
        down, up = np.isinf(lower), np.isinf(upper)
        if not ((down | up)[~used].any() or (np.isinf(least).any() and np.isinf(most).any())):
            return ZERO
        # The polar of the directions in which the set is unbounded is the dual of their negatives.
        return _Recession(np.where(up, -upper, 0), np.where(down, -lower, 0), normal, 0.0).dual()


class _Recession(BoxHyperplane, Cone):
    """A BoxHyperplane whose offset and finite bounds are all zero."""

    conjugate = Cone.conjugate
