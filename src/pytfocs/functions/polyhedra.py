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
from .norms import water_level
from .pairs import Paired
from .roots import piecewise_linear_root
from .sets import Box, BoxSupport


class Simplex(Paired, ConvexSet):
    """The set x ≥ 0 with Σ xᵢ = total, or Σ xᵢ ≤ total if `at_most`."""

    real_only = True
    _uneven_steps = True

    def __init__(self, total: float = 1.0, *, at_most: bool = False) -> None:
        self.total = _checks.positive(total, "total")
        self.at_most = _checks.flag(at_most, "at_most")

    def project(self, x: Array) -> Array:
        if self.at_most and (positive := np.maximum(x, 0)).sum() <= self.total:
            return np.asarray(positive)
        # Measured from the largest entry, those that survive are no bigger than the total.
        depths = double(x) - x.max()
        level = water_level(depths.ravel(), np.ones(x.size), self.total)
        return np.asarray(np.maximum(depths - level, 0), x.dtype)

    def _prox(self, x: Array, step: Step) -> Array:
        if not is_uneven(step) or (self.at_most and np.maximum(x, 0).sum() <= self.total):
            return self.project(x)
        root = np.broadcast_to(double(step) ** 0.5, x.shape)
        depths = x / root
        for _ in range(2):  # the second pass mends what the first lost to cancellation
            depths = depths - water_level(depths.ravel(), root.ravel(), self.total) * root
        return np.asarray(np.maximum(depths, 0) * root, x.dtype)

    def contains(self, x: Array) -> bool:
        # Projecting again would spread the rounding of the sum over every zero entry.
        excess = float(double(x).sum()) - self.total
        off_plane = (excess if self.at_most else abs(excess)) / math.sqrt(x.size)
        return max(off_plane, norm(np.minimum(x, 0))) <= rounding(x)

    def gauge(self, x: Array) -> float:
        return max(float(x.sum()), 0.0) / self.total if self.at_most else 0.0

    def _conjugate_value(self, z: Array) -> float:
        return self.total * float(z.max(initial=0.0 if self.at_most else -math.inf))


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
