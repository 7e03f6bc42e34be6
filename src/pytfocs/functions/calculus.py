"""New functions from old ones. Each derives its traits, prox and conjugate from theirs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Blocks, Shape, Vector, inner, is_stacked, norm
from .base import ZERO, Function, Step, dot, like, rounding
from .sets import Box


@dataclass(frozen=True, eq=False)
class Derived(Function):
    """A function built on one other, with the same traits unless it says otherwise."""

    function: Function

    @property
    def separable(self) -> bool:
        return self.function.separable

    @property
    def smooth(self) -> bool:
        return self.function.smooth

    @property
    def indicator(self) -> bool:
        return self.function.indicator

    @property
    def strong_convexity(self) -> float:
        return self.function.strong_convexity

    @property
    def evaluable(self) -> bool:
        return self.function.evaluable

    @property
    def real_only(self) -> bool:
        return self.function.real_only

    @property
    def _units(self) -> Any:
        return self.function._units

    @property
    def _uneven_steps(self) -> bool:
        return self.function._uneven_steps

    def check(self, shape: Shape) -> None:
        self.function.check(shape)

    def domain(self) -> Function:
        return self.function.domain()


@dataclass(frozen=True, eq=False)
class Scaled(Derived):
    """factor · f(x), for a positive factor."""

    factor: float

    @property
    def strong_convexity(self) -> float:
        return self.factor * self.function.strong_convexity

    def value(self, x: Vector) -> float:
        return self.factor * self.function.value(x)

    def gradient(self, x: Vector) -> Vector:
        return self.factor * self.function.gradient(x)

    def _prox(self, x: Vector, step: Step) -> Vector:
        return self.function._prox(x, step * self.factor)

    def conjugate(self) -> Function:
        return self.factor * Dilated(self.function.conjugate(), 1 / self.factor)


def split_weight(f: Function) -> tuple[float, Function]:
    """(c, g) with f = c·g, where g is not Scaled."""
    weight = 1.0
    while isinstance(f, Scaled):
        weight, f = weight * f.factor, f.function
    return weight, f


@dataclass(frozen=True, eq=False)
class Dilated(Derived):
    """f(factor · x), for a nonzero real factor."""

    factor: float

    @property
    def strong_convexity(self) -> float:
        return self.factor**2 * self.function.strong_convexity

    def value(self, x: Vector) -> float:
        return self.function.value(self.factor * x)

    def gradient(self, x: Vector) -> Vector:
        return self.factor * self.function.gradient(self.factor * x)

    def _prox(self, x: Vector, step: Step) -> Vector:
        return self.function._prox(self.factor * x, step * self.factor**2) / self.factor

    def domain(self) -> Function:
        inside = self.function.domain()
        return ZERO if inside == ZERO else Dilated(inside, self.factor)

    def contains(self, x: Vector) -> bool:
        return self.function.contains(self.factor * x)

    def gauge(self, x: Vector) -> float:
        return self.function.gauge(self.factor * x)

    def conjugate(self) -> Function:
        conjugate = self.function.conjugate()
        if isinstance(conjugate, Dilated) and conjugate.factor == self.factor:
            return conjugate.function
        return Dilated(conjugate, 1 / self.factor)


@dataclass(frozen=True, eq=False)
class Shifted(Derived):
    """f(x − center)."""

    center: Any

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.center, shape, "center")
        self.function.check(shape)

    def value(self, x: Vector) -> float:
        return self.function.value(x - like(self.center, x))

    def gradient(self, x: Vector) -> Vector:
        return self.function.gradient(x - like(self.center, x))

    def _prox(self, x: Vector, step: Step) -> Vector:
        center = like(self.center, x)
        offset = self.function._prox(x - center, step)
        if self._has_pole and not isinstance(x, Blocks) and offset.dtype.kind == "f":
            # An offset lost in the sum would put the result on the pole of a logarithm.
            least = 4 * np.finfo(x.dtype).eps * np.abs(center, dtype=x.dtype)
            offset = np.sign(offset) * np.maximum(np.abs(offset), least)
        return center + offset

    @cached_property
    def _has_pole(self) -> bool:
        """Whether the function might be infinite on the edge of its domain."""
        return not self.indicator and self.function.domain() != ZERO

    def domain(self) -> Function:
        inside = self.function.domain()
        return ZERO if inside == ZERO else Shifted(inside, self.center)

    def contains(self, x: Vector) -> bool:
        slack = rounding(x) + rounding(x - like(self.center, x))
        return norm(x - self._prox(x, 1.0)) <= slack

    def gauge(self, x: Vector) -> float:
        inside, center = self.function, like(self.center, x)
        if isinstance(inside, Box):
            return Box(inside.lower + center, inside.upper + center).gauge(x)
        if not norm(x) or not self.contains(0 * x):
            return 0.0
        # From a distant multiple of x, move in to the plane that supports the set at the nearest
        # point. This is Newton's method on a convex function, so it never passes the boundary.
        t, gauge = 1e-4 * norm(x) / max(norm(x), norm(0 * x + center)), 0.0
        for _ in range(100):
            nearest = self._prox(x / t, 1.0)
            normal = x / t - nearest
            if norm(normal) <= rounding(nearest) + rounding(nearest - center):
                break
            clearance = inner(normal, nearest)
            if not clearance > 1e-5 * norm(normal) * norm(nearest):
                return 0.0  # the plane passes through 0, which is then not strictly inside
            t = gauge = inner(normal, x) / clearance
        return gauge

    def conjugate(self) -> Function:
        return Tilted(self.function.conjugate(), self.center)


@dataclass(frozen=True, eq=False)
class Tilted(Derived):
    """f(x) + Re ⟨slope, x⟩."""

    slope: Any

    indicator = False

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.slope, shape, "slope")
        self.function.check(shape)

    def value(self, x: Vector) -> float:
        return self.function.value(x) + dot(self.slope, x)

    def gradient(self, x: Vector) -> Vector:
        return self.function.gradient(x) + like(self.slope, x)

    def _prox(self, x: Vector, step: Step) -> Vector:
        return self.function._prox(x - step * like(self.slope, x), step)

    def conjugate(self) -> Function:
        return Shifted(self.function.conjugate(), self.slope)


class SeparableSum(Function):
    """f₁(x₁) + ⋯ + fₖ(xₖ) on a stacked value. Its prox takes one step, or one for each block."""

    def __init__(self, *functions: Function) -> None:
        if not functions:
            raise ValueError("A SeparableSum needs functions. Give one for each block.")
        for f in functions:
            if not isinstance(f, Function):
                raise TypeError(
                    f"Each of functions must be a Function, but got {type(f).__name__}. "
                    "Write SeparableSum(f, g), and wrap callables with custom()."
                )
        self.functions = functions

    def _blocks(self, x: Vector) -> Sequence[Vector]:
        if not isinstance(x, (tuple, list)) or len(x) != len(self.functions):
            raise ValueError(f"This sum takes {len(self.functions)} blocks. Give a tuple of them.")
        return x

    def _pairs(self, x: Vector) -> Iterator[tuple[Function, Vector]]:
        return zip(self.functions, self._blocks(x), strict=True)

    @property
    def separable(self) -> bool:
        return all(f.separable for f in self.functions)

    @property
    def smooth(self) -> bool:
        return all(f.smooth for f in self.functions)

    @property
    def indicator(self) -> bool:
        return all(f.indicator for f in self.functions)

    @property
    def strong_convexity(self) -> float:
        return min(f.strong_convexity for f in self.functions)

    @property
    def evaluable(self) -> bool:
        return all(f.evaluable for f in self.functions)

    @property
    def real_only(self) -> bool:
        return all(f.real_only for f in self.functions)

    @property
    def _uneven_steps(self) -> bool:
        return all(f._uneven_steps for f in self.functions)

    def check(self, shape: Shape) -> None:
        if not is_stacked(shape) or len(shape) != len(self.functions):
            raise ValueError(f"This sum takes {len(self.functions)} blocks, not shape {shape}.")
        for f, part in self._pairs(shape):
            f.check(part)

    def __call__(self, x: Any) -> float:
        return sum(f(block) for f, block in self._pairs(x))

    def value(self, x: Vector) -> float:
        return sum(f.value(block) for f, block in self._pairs(x))

    def gradient(self, x: Vector) -> Blocks:
        return Blocks([f.gradient(block) for f, block in self._pairs(x)])

    def prox(self, x: Any, step: Step = 1.0) -> Blocks:
        return Blocks([f.prox(block, t) for f, block, t in self._with_steps(x, step)])

    def _prox(self, x: Vector, step: Step) -> Blocks:
        return Blocks([f._prox(block, t) for f, block, t in self._with_steps(x, step)])

    def _with_steps(self, x: Any, step: Any) -> Iterator[tuple[Function, Any, Any]]:
        steps = step if isinstance(step, tuple) else [step] * len(self.functions)
        return zip(self.functions, self._blocks(x), self._blocks(steps), strict=True)

    def domain(self) -> Function:
        domains = [f.domain() for f in self.functions]
        return ZERO if all(domain == ZERO for domain in domains) else SeparableSum(*domains)

    def contains(self, x: Vector) -> bool:
        return all(f.contains(block) for f, block in self._pairs(x))

    def gauge(self, x: Vector) -> float:
        return max(f.gauge(block) for f, block in self._pairs(x))

    def conjugate(self) -> Function:
        return SeparableSum(*(f.conjugate() for f in self.functions))

    def _times(self, factor: float) -> Function:
        return SeparableSum(*(factor * f for f in self.functions))

    def shifted(self, center: Any) -> Function:
        return SeparableSum(*(f.shifted(block) for f, block in self._pairs(center)))

    def plus_linear(self, slope: Any) -> Function:
        return SeparableSum(*(f.plus_linear(block) for f, block in self._pairs(slope)))

    def __repr__(self) -> str:
        return f"SeparableSum{self.functions!r}"
