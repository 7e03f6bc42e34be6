"""Convex costs: sums of atoms, and the rules that keep them convex."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _checks
from ..functions import (
    L1,
    L2,
    Box,
    Function,
    Linear,
    Linf,
    Max,
    Norm,
    Nuclear,
    Quadratic,
    Spectral,
    SquaredL2,
)
from ..functions.calculus import Scaled
from .expressions import Constraint, Expression

_CONES: dict[type[Function], str] = {
    L1: "L1Cone()",
    L2: "SecondOrderCone()",
    Linf: "LinfCone()",
    Nuclear: "NuclearCone(x.shape)",
    Spectral: "SpectralCone(x.shape)",
}


class Cost:
    """Σ functionᵢ(expressionᵢ) + constant, as atoms and their weighted sums return it."""

    __array_ufunc__ = None

    def __init__(
        self, terms: tuple[tuple[Function, Expression], ...], constant: float = 0.0
    ) -> None:
        self._terms, self._constant = terms, constant

    def __add__(self, other: Any) -> Cost:
        other = as_cost(other, "What is added to an atom")
        return Cost(self._terms + other._terms, self._constant + other._constant)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Cost:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Cost:
        return (-self).__add__(other)

    def __neg__(self) -> Cost:
        return self * -1

    def __mul__(self, other: Any) -> Cost:
        if isinstance(other, Cost | Expression):
            raise TypeError("A product with an atom is not convex. Multiply atoms by numbers only.")
        if np.ndim(other):
            raise TypeError(
                "An atom is one number. To weight its entries, pass weights= to norm1, tv, "
                "logistic or hinge, or write pt.sum_squares(np.sqrt(w) * e)."
            )
        factor = _checks.number(other, "The weight of an atom")
        if factor < 0:
            raise ValueError(
                "An atom with a negative weight is concave, so the problem is not convex. "
                "Give each atom a weight >= 0."
            )
        return Cost(tuple((factor * f, e) for f, e in self._terms), factor * self._constant)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Cost:
        return self * (1 / _checks.positive(other, "The divisor of an atom"))

    def __pow__(self, power: Any) -> Cost:
        if power == 2 and len(self._terms) == 1 and not self._constant:
            function, expression = self._terms[0]
            if isinstance(function, L2):
                return Cost(((SquaredL2(2 * function.weight**2), expression),))
        raise TypeError("The only supported power of an atom is pt.norm2(e) ** 2, or sum_squares.")

    def __le__(self, bound: Any) -> Constraint:
        if isinstance(bound, Cost):
            raise ValueError("atom <= atom is not convex. Bound an atom by a number.")
        if isinstance(bound, Expression):
            raise TypeError(f"An atom can be bounded by a number only. {self._epigraph_advice()}")
        if len(self._terms) != 1:
            raise TypeError(
                "A bound on a sum of atoms is not supported, as it has no simple projection. "
                "Bound each atom separately, or move the sum into the objective."
            )
        function, expression = self._terms[0]
        level = _checks.number(bound, "The bound on an atom") - self._constant
        while isinstance(function, Scaled):
            level, function = level / function.factor, function.function
        if isinstance(function, Quadratic):
            expression, function = expression.__rmatmul__(function._root()), SquaredL2()
        return Constraint(_sublevel_set(function, level), expression)

    def _epigraph_advice(self) -> str:
        if len(self._terms) == 1 and (cone := _CONES.get(type(self._terms[0][0]))):
            return (
                "For this norm of x, with no weights, bounded by t, write "
                f"pt.within(pt.concatenate([t, x]), functions.{cone})."
            )
        return "Move it into the objective, or state the model in CVXPY with pytfocs as its solver."

    def __ge__(self, other: Any) -> Constraint:
        raise ValueError("A lower bound on an atom is not convex. Only atom <= number is.")

    def __eq__(self, other: object) -> Any:
        raise ValueError("Fixing an atom's value is not convex. Only atom <= number is.")

    def __lt__(self, other: Any) -> Constraint:
        raise TypeError("< and > do not describe a closed set. Use atom <= number.")

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return "<Cost: " + " + ".join(f"{f!r} of {e!r}" for f, e in self._terms) + ">"


def _sublevel_set(function: Function, level: float) -> Function:
    """The set where the function is at most `level`."""
    if isinstance(function, Max):
        return Box(upper=level)
    if not isinstance(function, Norm | SquaredL2):
        raise TypeError(
            "A bound on this atom is not supported, as it has no simple projection. Norms, "
            "sum_squares, quad_form and max_entry can be bounded, and pt.psd can bound "
            "eigenvalues. Move other atoms into the objective."
        )
    if level < 0:
        raise ValueError("The bound on a norm or a square must be nonnegative. Raise it.")
    if isinstance(function, SquaredL2):
        return L2().ball(math.sqrt(2 * level / function.weight))
    return function.ball(level)


def as_cost(value: Any, name: str) -> Cost:
    """A Cost from a Cost, a scalar affine expression or a number."""
    if isinstance(value, Cost):
        return value
    if isinstance(value, Constraint):
        raise TypeError(f"{name} is a constraint. Constraints go in minimize's second argument.")
    if not isinstance(value, Expression):
        return Cost((), _checks.number(value, name))
    if value.size != 1:
        raise ValueError(
            f"{name} must be one number, but has shape {value.shape}. Reduce it with an atom, "
            "such as pt.norm1(e) or pt.inner(c, e)."
        )
    return Cost(((Linear(1.0), value.reshape(())),))
