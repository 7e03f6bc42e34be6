"""A user's own function, built from callables that are trusted with nothing."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape
from .base import ZERO, Conjugate, Function, Step


def custom(
    value: Callable[[Array], Any],
    prox: Callable[[Array, Any], Any] | None = None,
    gradient: Callable[[Array], Any] | None = None,
    *,
    conjugate: Callable[[Array], Any] | None = None,
    domain: Function = ZERO,
    separable: bool = False,
    real_only: bool = False,
    name: str = "custom",
) -> Function:
    """A closed convex function from `value(x)` and `prox(x, step)` or `gradient(x)` or both.

    `prox` returns the argmin over u of f(u) + ‖u − x‖²/(2·step). `value` returns inf or NaN
    outside the domain; `domain` may name that set's closure, such as `Box(lower=0)`.
    `conjugate(z)` is the value of f*, if it is known. `separable` promises that `prox` also takes
    an array of steps. The callables get copies, so they may write into their arguments.
    """
    given = {"value": value, "prox": prox, "gradient": gradient, "conjugate": conjugate}
    for role, call in given.items():
        if not callable(call) and (call is not None or role == "value"):
            raise TypeError(f"{role} must be callable, but got {type(call).__name__}.")
    if prox is not None and not _takes_a_step(prox):
        raise TypeError("prox must take two arguments. Define it as prox(x, step).")
    if prox is None and gradient is None:
        raise ValueError("A value alone cannot be minimised. Also give prox= or gradient=.")
    if not (isinstance(domain, Function) and domain.indicator):
        raise TypeError(f"domain must be a set, such as Box(lower=0), but got {domain!r}.")
    return Custom(
        {role: call for role, call in given.items() if call is not None},
        domain,
        _checks.flag(separable, "separable"),
        _checks.flag(real_only, "real_only") or domain.real_only,
        str(name),
    )


def is_custom(function: Function) -> bool:
    """Whether it is built on a user's function whose conjugate is not known."""
    if isinstance(function, Custom):
        return "conjugate" not in function.calls
    inner = getattr(function, "functions", None) or [getattr(function, "function", None)]
    return any(is_custom(part) for part in inner if isinstance(part, Function))


def has_own_prox(function: Function) -> bool:
    """Whether it is a user's function that came with a prox, perhaps scaled or shifted."""
    if isinstance(function, Custom):
        return "prox" in function.calls
    inner = getattr(function, "function", None)
    return isinstance(inner, Function) and has_own_prox(inner)


def _takes_a_step(prox: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(prox, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled callables may have no signature
        return True
    try:
        signature.bind(None, None)
    except TypeError:
        return False
    return True


def _is_whole(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "biu"


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Function):
    """What `custom` returns."""

    calls: dict[str, Callable[..., Any]]
    inside: Function
    separable: bool = False
    real_only: bool = False
    name: str = "custom"

    @property
    def smooth(self) -> bool:
        return "gradient" in self.calls

    def check(self, shape: Shape) -> None:
        self.inside.check(shape)

    def value(self, x: Array) -> float:
        return self._number("value", x)

    def gradient(self, x: Array) -> Array:
        return self._array("gradient", x) if self.smooth else super().gradient(x)

    def _prox(self, x: Array, step: Step) -> Array:
        if "prox" not in self.calls:
            return np.asarray(super()._prox(x, step))
        result = self._array("prox", x, np.array(step) if np.ndim(step) else float(step))
        if np.isfinite(x).all() and not np.isfinite(result).all():
            raise ValueError(
                f"The prox of {self.name} has NaN or infinity, at a step of {np.max(step):.3g} "
                f"and entries up to {abs(x).max():.3g}. Guard it against overflow and 0/0."
            )
        return result

    def domain(self) -> Function:
        return self.inside

    def conjugate(self) -> Function:
        return CustomConjugate(self) if "conjugate" in self.calls else Conjugate(self)

    def _number(self, role: str, x: Array) -> float:
        with np.errstate(all="ignore"):  # a step search probes outside the domain on purpose
            result = self.calls[role](np.array(x))
        what = f"The {role} of {self.name}"
        if isinstance(result, bool | np.bool_):
            raise TypeError(f"{what} is {result}. Return 0 inside a set and inf outside it.")
        number = _checks.floating(result, what)
        if number.size != 1:
            raise ValueError(f"{what} has shape {number.shape}. Sum it to one number.")
        if number.dtype.kind == "c":
            raise TypeError(f"{what} is complex. Return its real part.")
        if number == -math.inf:
            raise ValueError(f"{what} is -inf. Return +inf outside the domain.")
        return math.inf if np.isnan(number) else float(number.item())

    def _array(self, role: str, x: Array, *rest: Any) -> Array:
        what = f"The {role} of {self.name}"
        given = self.calls[role](np.array(x), *rest)
        result = _checks.floating(given, what)
        if role == "prox" and _is_whole(given):
            # That is right only by chance, as where all is set to 0, or for a constant prox.
            other = self.calls[role](x + 1e3 * math.pi * (1 + np.abs(x)), *rest)
            if _is_whole(other) and not np.array_equal(result, other):
                raise TypeError(f"{what} returns integers. Make it return floating-point values.")
        if result.shape != x.shape:
            raise ValueError(f"{what} has shape {result.shape}. Return the shape of x, {x.shape}.")
        if result.dtype.kind == "c" and x.dtype.kind != "c":
            raise TypeError(f"{what} is complex at a real x. Return its real part.")
        return result.astype(x.dtype)  # a copy, since the callable may reuse its buffer

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class CustomConjugate(Conjugate):
    """The conjugate of a user's function that came with a formula for its value."""

    function: Custom

    evaluable = True

    def value(self, x: Array) -> float:
        return self.function._number("conjugate", x)
