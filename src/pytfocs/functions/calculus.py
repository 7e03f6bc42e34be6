"""New functions from old ones. Each derives its traits, prox and conjugate from theirs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .. import _checks
from ..spaces import Blocks, Shape, Vector, is_stacked, norm
from .base import ZERO, Function, Step, dot, like, rounding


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
        return Dilated(self.function.conjugate(), 1 / self.factor)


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
        return center + self.function._prox(x - center, step)

    def domain(self) -> Function:
        inside = self.function.domain()
        return ZERO if inside == ZERO else Shifted(inside, self.center)

    def contains(self, x: Vector) -> bool:
        slack = rounding(x) + rounding(x - like(self.center, x))
        return norm(x - self._prox(x, 1.0)) <= slack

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
        self.functions = functions

    def _pairs(self, x: Vector) -> Iterator[tuple[Function, Vector]]:
        return zip(self.functions, x, strict=True)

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
        steps = step if isinstance(step, Blocks) else [step] * len(x)
        return Blocks([f.prox(b, t) for (f, b), t in zip(self._pairs(x), steps, strict=True)])

    _prox = prox

    def domain(self) -> Function:
        domains = [f.domain() for f in self.functions]
        return ZERO if all(domain == ZERO for domain in domains) else SeparableSum(*domains)

    def contains(self, x: Vector) -> bool:
        return all(f.contains(block) for f, block in self._pairs(x))

    def gauge(self, x: Vector) -> float:
        return max(f.gauge(block) for f, block in self._pairs(x))

    def conjugate(self) -> Function:
        return SeparableSum(*(f.conjugate() for f in self.functions))

    def __repr__(self) -> str:
        return f"SeparableSum{self.functions!r}"
