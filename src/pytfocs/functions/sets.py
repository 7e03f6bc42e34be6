"""Sets given by bounds on single entries."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape
from .base import ZERO, Cone, ConvexSet, Function, Step, dot, like


def _bound(value: Any, name: str, forbidden: float) -> float | Array:
    bound = _checks.floating(-forbidden if value is None else value, name)
    if bound.dtype.kind == "c" or np.isnan(bound).any() or (bound == forbidden).any():
        raise ValueError(
            f"{name} must be real, and neither NaN nor {forbidden}. Use None for none."
        )
    return float(bound) if bound.ndim == 0 else bound


class Box(ConvexSet):
    """The set lower ≤ x ≤ upper. Either side may be an array, infinite, or None."""

    separable = True
    real_only = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self.lower = _bound(lower, "lower", math.inf)
        self.upper = _bound(upper, "upper", -math.inf)
        try:
            empty = np.any(self.lower > self.upper)
        except ValueError:
            raise ValueError("lower and upper do not broadcast. Give them one shape.") from None
        if empty:
            raise ValueError("lower exceeds upper, so the box is empty. Check their order.")

    @property
    def is_orthant(self) -> bool:
        """Whether this is x ≥ 0."""
        return bool(np.all(self.lower == 0) and np.all(self.upper == math.inf))

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.lower, shape, "the lower bound")
        _checks.require_broadcast(self.upper, shape, "the upper bound")

    def project(self, x: Array) -> Array:
        return np.asarray(x.clip(like(self.lower, x), like(self.upper, x)))

    def gauge(self, x: Array) -> float:
        if np.any(self.lower > 0) or np.any(self.upper < 0):
            return 0.0
        bound = np.where(x > 0, self.upper, self.lower)
        return float(np.divide(x, bound, out=np.zeros(x.shape), where=bound != 0).max())

    def conjugate(self) -> Function:
        support = BoxSupport(self)
        is_cone = not (np.any(support.lower) or np.any(support.upper))
        return support.domain() if is_cone else support

    def __repr__(self) -> str:
        return f"Box({self.lower!r}, {self.upper!r})"


class Orthant(Box, Cone):
    """The cone x ≥ 0, which is its own dual."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)

    def dual(self) -> Cone:
        return self


@dataclass(frozen=True, eq=False)
class BoxSupport(Function):
    """Σ max(lowerᵢ·zᵢ, upperᵢ·zᵢ), the conjugate of a box."""

    box: Box

    separable = True
    real_only = True

    @property
    def lower(self) -> Array:
        return np.where(np.isinf(self.box.lower), 0.0, self.box.lower)

    @property
    def upper(self) -> Array:
        return np.where(np.isinf(self.box.upper), 0.0, self.box.upper)

    def check(self, shape: Shape) -> None:
        self.box.check(shape)

    def value(self, x: Array) -> float:
        return dot(self.upper, np.maximum(x, 0)) + dot(self.lower, np.minimum(x, 0))

    def _prox(self, x: Array, step: Step) -> Array:
        return np.asarray(
            x - x.clip(step * like(self.box.lower, x), step * like(self.box.upper, x))
        )

    def domain(self) -> Function:
        if np.isfinite(self.box.lower).all() and np.isfinite(self.box.upper).all():
            return ZERO
        return Box(
            np.where(np.isinf(self.box.lower), 0.0, -math.inf),
            np.where(np.isinf(self.box.upper), 0.0, math.inf),
        )

    def conjugate(self) -> Function:
        return self.box
