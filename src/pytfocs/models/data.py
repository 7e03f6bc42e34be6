"""An operator with its measurements, and the ways of fitting them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..functions import Box
from ..modeling import Constraint, Cost, Expression, Variable
from ..modeling.atoms import norm2, norm_inf, sum_squares, within
from ..operators import Operator, as_operator, identity
from ..operators.adapters import check_adjoints
from ..operators.base import compose
from ..operators.elementary import Reshape
from ..solver.problem import natural_dtype
from ..spaces import Array, Vector, epsilon, is_stacked, norm

# Under these factors the same sums round another way. Having few bits, they keep counts exact.
_RESCALES = (23 / 32, 29 / 32, 19 / 32, 27 / 32)
_FEW_SUMS = 8  # so few may round alike twice by chance, and get every factor


@dataclass(frozen=True, eq=False)
class Data:
    """A checked operator A and measurements y in the shape of its output."""

    A: Operator
    y: Array

    @staticmethod
    def of(A: Any, y: Any, shape: Any = None) -> Data:
        """`A=None` is the identity, and `shape` is that of x if A sees it flattened."""
        y = np.atleast_1d(_checks.finite_array(y, "y"))
        shape = None if shape is None else _checks.shape(shape, "shape")
        A = identity(shape or y.shape) if A is None else operator_of(A)
        flat = min(y.squeeze().ndim, len(A.out_shape)) <= 1 and y.size == A.shape[0]
        if y.shape != A.out_shape and not flat:
            raise ValueError(
                f"y has shape {y.shape}, but A returns shape {A.out_shape}. {_remedy(A, y)}"
            )
        if shape is not None and shape != A.in_shape:
            if np.prod(shape) != A.shape[1]:
                raise ValueError(
                    f"shape {shape} has {np.prod(shape)} entries, but A takes {A.shape[1]}. "
                    "Give the shape of the unknown."
                )
            A = compose(A, Reshape(shape, A.in_shape))
        return Data(A, y.reshape(A.out_shape))

    def variable(self, real: bool, *others: Operator) -> Variable:
        """An unknown for A, complex if the data is and it need not be real."""
        for operator in (self.A, *others):
            check_adjoints(operator)
        dtype = natural_dtype([self.A], [self.y], real=real or any(W.real_input for W in others))
        return Variable(self.A.in_shape, complex=dtype.kind == "c")

    def bound_correlation(
        self, x: Expression, bound: Callable[[Expression], Constraint]
    ) -> Constraint:
        """The `bound` on Aᴴ(Ax − y), told how much of its constant Aᴴy is rounding."""
        correlation = self.A.H @ (self.A @ x - self.y)
        constraint = bound(correlation)
        constraint._offset_error = self._rounding_share(correlation._offset)
        return constraint

    def _rounding_share(self, constant: Vector) -> float:
        """That of −Aᴴy, if its sums cancel, as they do where y is orthogonal to A's columns."""
        if self.A.coisometry or constant is None or not (size := norm(constant)):
            return 0.0
        factors = _RESCALES if constant.size < _FEW_SUMS else _RESCALES[:1]
        again = (self.A.adjoint(self.y * c).reshape(constant.shape) / c for c in factors)
        share = max(norm(other + constant) for other in again) / size
        return share if share > 100 * epsilon(constant) else 0.0


def _remedy(A: Operator, y: Array) -> str:
    """What to do about a y that does not have the shape of A's output."""
    if y.ndim > 1 and y.shape == A.shape:
        return "If A is a mask, pass operators.subsample(mask.shape, mask) and image[mask]."
    said = "Give one measurement for each row of A"
    if y.ndim > 1 and y.shape == A.in_shape:
        return f"{said}: for missing pixels, that is image[mask] and not the whole image."
    return f"{said}. For a colour image, build A on the whole shape, channels included."


def operator_of(A: Any, name: str = "A") -> Operator:
    """An operator from one array to one array."""
    operator = as_operator(A, name=name)
    if is_stacked(operator.in_shape) or is_stacked(operator.out_shape):
        raise ValueError(f"{name} works on several blocks. Join them with operators.vstack.")
    return operator


@dataclass(frozen=True)
class Fit:
    """How closely A x must match y: at most one of eps, delta and lam, or else exactly."""

    eps: float | None = None
    delta: float | None = None
    lam: float | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} are different fits. Give only one of them.")
        for name in given:
            _checks.nonnegative(getattr(self, name), name)

    def state(
        self,
        norm: Cost,
        data: Data,
        x: Expression,
        dual_norm: Callable[[Expression], Cost] = norm_inf,
    ) -> tuple[Cost, list[Constraint]]:
        """The objective and constraints that minimise `norm`; delta bounds the `dual_norm`."""
        if self.delta is not None:
            return norm, [data.bound_correlation(x, lambda c: dual_norm(c) <= self.delta)]
        residual = data.A @ x - data.y
        if self.lam is not None:
            return self.lam * norm + sum_squares(residual) / 2, []
        return norm, [norm2(residual) <= self.eps if self.eps else residual == 0]


def within_bounds(x: Expression, bounds: Any) -> list[Constraint]:
    """The constraints lower ≤ x ≤ upper, from a pair in which None means no bound."""
    if bounds is None:
        return []
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError("bounds must be a pair (lower, upper). Use None for an open side.")
    try:
        return [within(x, Box(*bounds))]
    except ValueError as error:
        raise ValueError(f"In bounds, {error}") from error
