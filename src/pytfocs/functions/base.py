"""The interface of a convex function, and the few functions that its defaults need."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from ..operators.base import at_precision
from ..spaces import Array, Blocks, Shape, Vector, blockwise, inner, leaves, norm

# A positive number; for a function with `_uneven_steps`, also an array with one for each entry.
Step: TypeAlias = Any

# A projection is trusted to this many units in the last place.
_ULPS = 256


def rounding(x: Vector) -> float:
    """How far rounding alone can move a computed projection x."""
    return _ULPS * max(float(np.finfo(part.dtype).eps) for part in leaves(x)) * norm(x)


def settled(project: Callable[[Array], Array], x: Array) -> Array:
    """A projection by subtraction, repeated until its error is small beside its result.

    One pass errs by a rounding of x, which swamps a result that is much shorter than x.
    """
    for _ in range(8):
        before, x = norm(x), project(x)
        if not norm(x) < before / 4:
            return x
    return np.zeros_like(x)  # every pass left nothing but rounding


def is_uneven(step: Step) -> bool:
    """Whether it is an array of steps."""
    return isinstance(step, np.ndarray) and step.ndim > 0


def as_vector(x: Any) -> Vector:
    """A user's argument as a floating-point array, or as Blocks of them."""
    if hasattr(x, "_maps"):
        raise TypeError("A function is called on arrays. For an expression, use pt.atom(f, x).")
    return (
        blockwise(_checks.floating, x, "x") if isinstance(x, Blocks) else _checks.floating(x, "x")
    )


class Function(ABC):
    """A closed convex function: a small immutable value that knows its conjugate.

    `f(x)` is its value, and is infinite outside its domain. `2 * f` is a function too.

    An implementation defines `value`, and `_prox` or `gradient` or both. It never writes into its
    argument and keeps its argument's dtype. Gradients are taken under Re ⟨·, ·⟩.
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a function reaches __rmul__

    @property
    def separable(self) -> bool:
        """Whether it is a sum over entries, so that its prox takes a step for each."""
        return False

    @property
    def smooth(self) -> bool:
        """Whether it has a gradient inside its domain."""
        return False

    @property
    def indicator(self) -> bool:
        """Whether it is 0 on a set and infinite elsewhere, so that its prox is a projection."""
        return False

    @property
    def strong_convexity(self) -> float:
        """An m for which f − (m/2)‖x‖² is convex. If positive, the conjugate is smooth."""
        return 0.0

    @property
    def evaluable(self) -> bool:
        """False only for a conjugate that has a prox but no formula for its value."""
        return True

    @property
    def real_only(self) -> bool:
        """Whether it is defined for real arguments only."""
        return False

    @property
    def _units(self) -> Any:
        """Factors on the entries of the argument that make them count alike; 1 if they do."""
        return 1.0

    @property
    def _uneven_steps(self) -> bool:
        """Whether `_prox` takes a step for each entry, and so do its conjugate's and domain's.

        Only then can the columns of an operator be equilibrated.
        """
        return self.separable

    def check(self, shape: Shape) -> None:  # noqa: B027 - most functions take any shape
        """Raise ValueError unless the function can take arguments of this shape."""

    def _argument(self, x: Any) -> Vector:
        if type(x) is not np.ndarray or x.dtype.char not in "dDfF":
            x = as_vector(x)
        if not isinstance(x, Blocks):
            self.check(x.shape)
            self._require_field(x, "x")
        return x

    def _require_field(self, value: Array, name: str) -> None:
        if value.dtype.kind == "c" and self.real_only:
            raise TypeError(f"{name} is complex, but {self!r} is real only. Pass its real part.")

    def __call__(self, x: Any) -> float:
        x = self._argument(x)
        return self.value(x) if self.domain().contains(x) else math.inf

    @abstractmethod
    def value(self, x: Vector) -> float:
        """f(x) for an x that is known to lie in `domain()`."""

    def prox(self, x: Any, step: Step = 1.0) -> Vector:
        """argmin over u of f(u) + ‖u − x‖² / (2·step)."""
        x = self._argument(x)
        if isinstance(x, Blocks):
            return self._prox(x, step)
        if not isinstance(step, float):
            step = _checks.weights(step, "step")
        if isinstance(step, float):
            step = least = float(step)  # a NumPy double would promote single precision
        elif self.separable:
            _checks.require_broadcast(step, x.shape, "step")
            step, least = like(step, x), step.min()
        else:
            raise ValueError(f"step is an array, but {self!r} is not separable. Give one number.")
        if least <= 0:
            raise ValueError(f"step must be positive, but got {least:g}. Use a value > 0.")
        return self._prox(x, step)

    def _prox(self, x: Vector, step: Step) -> Vector:
        from .descent import prox_by_descent

        return prox_by_descent(self, x, step)

    def gradient(self, x: Vector) -> Vector:
        """∇f(x), if the function is smooth."""
        raise TypeError(f"{self!r} has no gradient. Use it as the nonsmooth term.")

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        """f(x) and ∇f(x), sharing work. Outside the domain it is (inf, None)."""
        value = self(x)
        return (value, self.gradient(x)) if value < math.inf else (math.inf, None)

    def conjugate(self) -> Function:
        """f*(z) = sup over x of ⟨z, x⟩ − f(x)."""
        return Conjugate(self)

    def domain(self) -> Function:
        """The indicator of the closure of the set where f is finite."""
        return self if self.indicator else ZERO

    def contains(self, x: Vector) -> bool:
        """For an indicator: whether x is in the set, to within the rounding of a projection."""
        return norm(x - self._prox(x, 1.0)) <= rounding(x)

    def gauge(self, x: Vector) -> float:
        """For an indicator: the least t ≥ 0 for which x/t meets each bound that 0 meets strictly.

        For a ball this is ‖x‖ / radius. A cone has no such bounds, and gives 0.
        """
        return 0.0

    def __mul__(self, factor: float) -> Function:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        factor = _checks.nonnegative(factor, "the factor of a convex function")
        if factor == 0:
            return self.domain()
        return self if factor == 1 or self.indicator else self._times(factor)

    __rmul__ = __mul__

    def _times(self, factor: float) -> Function:
        from .calculus import Scaled

        return Scaled(self, factor)

    def shifted(self, center: Any) -> Function:
        """The function f(x − center). The center is a number or an array that broadcasts."""
        from .calculus import Shifted

        return Shifted(self, self._offset(center, "center"))

    def plus_linear(self, slope: Any) -> Function:
        """The function f(x) + Re ⟨slope, x⟩. The slope is a number or an array that broadcasts."""
        from .calculus import Tilted

        return Tilted(self, self._offset(slope, "slope"))

    def _offset(self, value: Any, name: str) -> Array:
        array = _checks.finite_array(value, name)
        self._require_field(array, name)
        return array.copy()


class ConvexSet(Function):
    """The indicator of a closed convex set. Its conjugate is the set's support function."""

    indicator = True

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The nearest point of the set."""

    def value(self, x: Vector) -> float:
        return 0.0

    def _prox(self, x: Vector, step: Step) -> Vector:
        return self.project(x)


class Cone(ConvexSet):
    """A closed convex cone K. Its conjugate is the indicator of the polar cone, −K*."""

    def dual(self) -> Cone:
        """K*, the z with ⟨z, x⟩ ≥ 0 for every x in K."""
        return DualCone(self)

    def conjugate(self) -> Function:
        from .calculus import Dilated

        return Dilated(self.dual(), -1.0)


@dataclass(frozen=True, eq=False)
class DualCone(Cone):
    """K* where no formula is known. Its projection comes from Moreau's decomposition."""

    cone: Cone

    @property
    def real_only(self) -> bool:
        return self.cone.real_only

    def check(self, shape: Shape) -> None:
        self.cone.check(shape)

    def project(self, x: Array) -> Array:
        return settled(lambda v: v + self.cone.project(-v), x)

    def dual(self) -> Cone:
        return self.cone


@dataclass(frozen=True)
class Zero(Cone):
    """f(x) = 0, which is the indicator of the whole space."""

    separable = True
    smooth = True

    def project(self, x: Vector) -> Vector:
        return x

    def contains(self, x: Vector) -> bool:
        return True

    def gradient(self, x: Vector) -> Vector:
        return blockwise(np.zeros_like, x)

    def conjugate(self) -> Function:
        return ORIGIN

    def dual(self) -> Cone:
        return ORIGIN


@dataclass(frozen=True)
class Origin(Cone):
    """The set {0}: the zero cone, which states an equality."""

    separable = True

    def project(self, x: Vector) -> Vector:
        return blockwise(np.zeros_like, x)

    def conjugate(self) -> Function:
        return ZERO

    def dual(self) -> Cone:
        return ZERO


ZERO = Zero()
ORIGIN = Origin()


@dataclass(frozen=True, eq=False)
class Conjugate(Function):
    """f* where no formula is known. Its prox comes from Moreau's identity."""

    function: Function

    evaluable = False

    @property
    def separable(self) -> bool:
        return self.function.separable

    @property
    def real_only(self) -> bool:
        return self.function.real_only

    def check(self, shape: Shape) -> None:
        self.function.check(shape)

    def value(self, x: Vector) -> float:
        raise TypeError(f"The conjugate of {self.function!r} has a prox but no known value.")

    def _prox(self, x: Vector, step: Step) -> Vector:
        return x - step * self.function._prox(x / step, 1 / step)

    def conjugate(self) -> Function:
        return self.function


def like(parameter: Any, x: Vector) -> Any:
    """A number as it is, or an array in the precision of x, so that it does not promote x."""
    return at_precision(parameter, x) if isinstance(parameter, np.ndarray) else parameter


def double(x: Array) -> Array:
    """x in double precision, for sums and root finding; not a copy if it already is."""
    return np.asarray(x, np.result_type(x, np.float64))


def dot(parameter: Any, x: Vector) -> float:
    """Re ⟨parameter, x⟩, where the parameter may be a number or may broadcast."""
    if isinstance(x, Blocks):
        return float(sum(leaves(blockwise(lambda block, p: dot(p, block), x, parameter))))
    if np.shape(parameter) == x.shape:
        return inner(x, parameter)
    return float(np.sum((np.conj(parameter) * x).real, dtype=float))
