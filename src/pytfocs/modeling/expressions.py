"""Variables, and affine expressions in them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .. import _checks
from ..functions import Box, Function, Orthant
from ..functions.base import ORIGIN
from ..operators import Operator, as_operator
from ..operators.base import Sum, compose
from ..operators.elementary import Diagonal, Gather, Identity, Reshape
from ..operators.routing import RealPart, Transpose
from ..spaces import Array, is_stacked, size_of
from ..spaces.factored import coordinates
from .constants import checked, dense, image_of, is_vector
from .protocol import NOT_FOR_NUMPY, Lost, by_numpy, stand_in

if TYPE_CHECKING:
    from collections.abc import Mapping

_NOT_AFFINE = (
    "is not affine, and in general not convex, so it cannot be solved here. Combine variables "
    "with constants only, and use atoms such as pt.sum_squares or pt.norm1 for the rest."
)
Axes = int | tuple[int, ...] | None


class Expression:
    """Σ Aⱼxⱼ + b: an array that is affine in the variables xⱼ.

    It supports `+`, `-`, `*` and `/` with constants, `@`, indexing, `.T`, `.reshape` and `.sum`.
    Comparing it with `==`, `<=` or `>=` gives a Constraint.
    """

    __array_priority__ = 100.0  # so that SciPy's sparse matrices hand `A @ x` to this class
    __pandas_priority__ = 5000  # and pandas, except for @

    def __init__(
        self, maps: Mapping[Variable, Operator], offset: Any, shape: tuple[int, ...]
    ) -> None:
        # A scalar has the shape (), but its operators and offset hold one entry.
        self._maps, self._offset, self.shape = dict(maps), offset, shape
        # Masked arrays defer only if the instance says this. NumPy itself asks the class.
        vars(self)["__array_ufunc__"] = None

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        # NumPy takes any expression for one number, which is right only for a scalar.
        if not _has_axes([args, *kwargs.values()]):
            return by_numpy(function, *args, **kwargs)
        return stand_in(function)(*args, **kwargs)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs:
            raise TypeError(
                f"numpy's {ufunc.__name__} takes an expression only in a plain call. An array "
                "cannot hold the result, so write a = a + x in place of a += x."
            )
        return stand_in(ufunc)(*inputs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        # SciPy defers only to what becomes an array of one object, so this may not refuse.
        held = np.empty((), object)
        held[()] = Lost() if self.ndim else self
        return held

    @property
    def size(self) -> int:
        return size_of(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def _layout(self) -> tuple[int, ...]:
        return self.shape or (1,)

    def _apply(self, operator: Operator, shape: tuple[int, ...] | None = None) -> Expression:
        operator = operator.acting_on(self._layout)
        if is_stacked(operator.out_shape):
            raise ValueError("This operator returns several blocks. Use operators.vstack instead.")
        offset = self._offset
        if offset is not None:
            offset = image_of(operator, np.array(np.broadcast_to(offset, self._layout)))
        maps = {x: compose(operator, inner) for x, inner in self._maps.items()}
        return Expression(maps, offset, operator.out_shape if shape is None else shape)

    def _broadcast(self, other_shape: tuple[int, ...]) -> Expression:
        # Stretching both sides, as (m,) − (m, 1) would, is nearly always a slip.
        if other_shape == self.shape:
            return self
        try:
            shape = np.broadcast_shapes(self.shape, other_shape)
        except ValueError:
            shape = None
        if shape not in (self.shape, other_shape):
            raise ValueError(
                f"An expression of shape {self.shape} cannot be combined with shape "
                f"{other_shape}. Reshape one of them so that they agree."
                + (f" To stretch both, first apply np.broadcast_to(e, {shape})." if shape else "")
            )
        if shape == self.shape:
            return self
        return self._select(np.broadcast_to(self._positions(), shape))

    def _positions(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    def _select(self, positions: Array) -> Expression:
        if positions.size == 0:
            raise ValueError("This index selects nothing. Keep at least one entry.")
        gather = Gather(self._layout, np.array(positions, ndmin=1))
        return self._apply(gather, positions.shape)

    def __add__(self, other: Any) -> Any:
        if isinstance(other := gathered(other), Expression):
            left = self._broadcast(other.shape)
            right = other._broadcast(left.shape)
            maps = dict(left._maps)
            for x, operator in right._maps.items():
                maps[x] = Sum(maps[x], operator) if x in maps else operator
            return Expression(maps, _total(left._offset, right._offset), left.shape)
        if hasattr(other, "_terms"):
            return NotImplemented  # an atom, which knows how to add an expression
        constant = checked(other)
        left = self._broadcast(np.shape(constant))
        return Expression(left._maps, _total(left._offset, constant), left.shape)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -(other if hasattr(other, "_terms") else _operand(other))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Expression:
        return self * -1.0

    def __mul__(self, other: Any) -> Expression:
        if isinstance(gathered(other), Expression) or hasattr(other, "_terms"):
            raise TypeError(f"A product of two expressions {_NOT_AFFINE}")
        if isinstance(other, Operator) or (self.ndim and _checks.is_sparse(other)):
            raise TypeError("* multiplies entry by entry. Use @ to apply a matrix or operator.")
        factor = checked(other)
        if np.ndim(factor):
            left = self._broadcast(factor.shape)
            return left._apply(Diagonal(np.broadcast_to(factor, left.shape)))
        maps = {x: operator * factor for x, operator in self._maps.items()}
        return Expression(maps, None if self._offset is None else factor * self._offset, self.shape)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        if isinstance(gathered(other), Expression):
            raise TypeError(f"A quotient of two expressions {_NOT_AFFINE}")
        divisor = checked(other)
        if not np.all(divisor):
            raise ValueError("An expression is divided by zero. Remove zeros from the divisor.")
        return self.__mul__(1 / divisor)

    def __rtruediv__(self, other: Any) -> Expression:
        raise TypeError(f"Dividing by an expression {_NOT_AFFINE}")

    def __pow__(self, other: Any) -> Expression:
        raise TypeError(
            "A power of an expression is not affine. For a sum of squares, or one square, write "
            "pt.sum_squares(e). Other convex powers can be stated in CVXPY, with pytfocs as solver."
        )

    def __abs__(self) -> Expression:
        raise TypeError("abs() of an expression is not affine. Use pt.norm1 or pt.norm_inf.")

    def __rmatmul__(self, left: Any) -> Expression:
        if is_vector(left):
            product = self._apply(as_operator(np.asarray(left)[None], name="The vector before @"))
            return product.reshape(product.shape[1:])
        return self._apply(as_operator(left, name="The matrix before @"))

    def __matmul__(self, right: Any) -> Expression:
        if isinstance(right, Expression):
            advice = "For x @ P @ x, write pt.quad_form(x, P)."
            raise TypeError(f"A product of two expressions {_NOT_AFFINE} {advice}")
        if isinstance(right, Operator):
            raise TypeError("An operator acts from the left. Write A @ x, or (A @ X.T).T.")
        left = right.T if _checks.is_sparse(right) else np.transpose(right)
        if self.ndim > 2 and left.ndim <= 2 and left.shape[-1:] == self.shape[-1:] != (self.size,):
            product = self.reshape(-1, self.shape[-1]).__matmul__(right)  # as in NumPy
            return product.reshape(*self.shape[:-1], *product.shape[1:])
        if self.ndim > 1 and left.shape[-1:] == (self.size,) != self.shape[-1:]:
            return self.ravel().__rmatmul__(left)  # in row order, which the transpose would undo
        return self.T.__rmatmul__(left).T

    def __getitem__(self, key: Any) -> Expression:
        if self.ndim < 2:
            return self._select(np.asarray(self._positions()[key]))
        # Axis by axis, so that a few entries of a vast matrix cost only their own memory.
        indices = tuple(index[key] for index in coordinates(self.shape))
        return self._select(np.asarray(np.ravel_multi_index(indices, self.shape)))

    @property
    def T(self) -> Expression:
        """The transpose, without conjugation."""
        return self if self.ndim < 2 else self._apply(Transpose(self.shape))

    def transpose(self, *axes: Any) -> Expression:
        """The same as `.T`, or with its axes in this order, as in NumPy."""
        return self._select(self._positions().transpose(*axes)) if axes else self.T

    def swapaxes(self, axis1: int, axis2: int) -> Expression:
        """The same as `numpy.swapaxes`."""
        return self._select(self._positions().swapaxes(axis1, axis2))

    @property
    def real(self) -> Expression:
        """The real part."""
        if not self._has_complex_map:
            offset = None if self._offset is None else self._offset.real
            return Expression(self._maps, offset, self.shape)
        return self._apply(RealPart(self._layout), self.shape)

    @property
    def imag(self) -> Expression:
        """The imaginary part."""
        return (self * -1j).real

    def conj(self) -> Expression:
        """The complex conjugate."""
        if self._is_complex:
            return cast(Expression, 2 * self.real - self)
        return self

    @property
    def _has_complex_map(self) -> bool:
        return any(A.complex_output(x.complex or x.hermitian) for x, A in self._maps.items())

    @property
    def _is_complex(self) -> bool:
        return self._has_complex_map or np.iscomplexobj(self._offset)

    def diagonal(self, offset: int = 0) -> Expression:
        """The entries (i, i + offset) of a matrix."""
        if self.ndim != 2:
            raise ValueError(f"Only a matrix has a diagonal, but the shape is {self.shape}.")
        rows = np.arange(max(-offset, 0), min(self.shape[0], self.shape[1] - offset))
        return self[rows, rows + offset]

    def trace(self, offset: int = 0) -> Expression:
        """The sum of a diagonal."""
        return self.diagonal(offset).sum()

    def dot(self, other: Any) -> Expression:
        """The same as `numpy.dot`."""
        return cast(Expression, stand_in(np.dot)(self, other))

    def reshape(self, *shape: Any, order: str = "C") -> Expression:
        """The same entries in row order, or in column order for "F", as in `numpy.reshape`."""
        if order not in ("C", "F"):
            raise ValueError(f'order is {order!r}. Give "C" for rows or "F" for columns.')
        new = np.broadcast_to(False, self.shape).reshape(*shape).shape
        if order == "F":
            return self._select(self._positions().reshape(new, order="F"))
        if (new or (1,)) == self._layout:
            return Expression(self._maps, self._offset, new)
        return self._apply(Reshape(self._layout, new or (1,)), new)

    def ravel(self, order: str = "C") -> Expression:
        """The entries as a vector, in row order, or in column order for "F"."""
        return self.reshape(-1, order=order)

    flatten = ravel

    def sum(self, axis: Axes = None, *, out: None = None, keepdims: bool = False) -> Expression:
        """The sum of all entries, or along some axes. `numpy.sum` calls this, with `out=None`."""
        if out is not None:
            raise TypeError("out cannot hold an expression. Leave it out.")
        summed = _checks.axes(axis, self.ndim, "axis")
        kept = [1 if i in summed else side for i, side in enumerate(self.shape)]
        shape = tuple(side for i, side in enumerate(self.shape) if i not in summed)
        positions = np.broadcast_to(np.arange(size_of(shape)).reshape(kept), self.shape)
        total = self._apply(Gather(shape or (1,), np.array(positions, ndmin=1)).H, shape)
        return total.reshape(kept) if keepdims else total

    def mean(
        self, axis: Axes = None, *, dtype: None = None, out: None = None, keepdims: bool = False
    ) -> Expression:
        """The mean of all entries, or along some axes. `numpy.mean` calls this likewise."""
        if dtype is not None:
            raise TypeError("An expression takes its number type from the data. Leave dtype out.")
        total = self.sum(axis, out=out, keepdims=keepdims)
        return total * (total.size / self.size)

    def __le__(self, other: Any) -> Any:
        return self._bounded(other, upper=True)

    def __ge__(self, other: Any) -> Any:
        return self._bounded(other, upper=False)

    def _bounded(self, other: Any, *, upper: bool) -> Any:
        if hasattr(other, "_terms"):
            return NotImplemented
        if isinstance(other := gathered(other), Expression):
            return Constraint(Orthant(), other - self if upper else self - other)
        bound = _checks.floating(dense(other), "the bound")
        left = self._broadcast(bound.shape)
        return Constraint(Box(upper=bound) if upper else Box(lower=bound), left)

    def __eq__(self, other: object) -> Any:
        if hasattr(other, "_terms") or other is None:
            return NotImplemented
        return Constraint(ORIGIN, self - other)

    def _refuse_comparison(self, other: object) -> Any:
        raise TypeError("<, > and != do not describe a closed convex set. Use <=, >= or ==.")

    def __rshift__(self, other: object) -> Any:
        raise TypeError("For X >> Y write pt.psd(X - Y), and for X << Y write pt.psd(Y - X).")

    def __iter__(self) -> Any:
        raise TypeError("An expression cannot be looped over. Index it, or use x.sum().")

    __lshift__ = __rrshift__ = __rlshift__ = __rshift__
    __lt__ = __gt__ = __ne__ = _refuse_comparison
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.shape}>"


def gathered(value: Any) -> Any:
    """One expression for an array of scalar ones and numbers. Anything else is left as it is."""
    if not (isinstance(value, np.ndarray) and value.dtype == object):
        return value
    for entry in value.flat:
        if isinstance(entry, Lost):
            entry.refuse()
    unknown = np.reshape([isinstance(entry, Expression) for entry in value.flat], value.shape)
    if not unknown.any():
        return value
    if any(entry.ndim for entry in value[unknown]):  # NumPy took each for a single entry
        raise TypeError(
            f"A NumPy function was applied to an expression that it cannot take. {NOT_FOR_NUMPY} "
            "Join parts with numpy.concatenate, hstack or vstack."
        )
    known = np.array(np.where(unknown, 0, value).tolist())
    places = (Gather((value.size,), place).H for place in np.flatnonzero(unknown)[:, None])
    first, *rest = (P @ entry for P, entry in zip(places, value[unknown], strict=True))
    whole = sum(rest, first).reshape(value.shape)
    if whole._is_complex or np.iscomplexobj(known):
        # The .real of such an array is the array itself, so it may not hold what was meant.
        raise TypeError("A NumPy array cannot hold complex expressions. Use pt.concatenate.")
    return whole + known if known.any() else whole


def _operand(value: Any) -> Any:
    return value if isinstance(value := gathered(value), Expression) else checked(value)


def _has_axes(value: Any) -> bool:
    """Whether it is an expression that is no scalar, or holds one in any depth of lists."""
    if isinstance(value, list | tuple):
        return any(map(_has_axes, value))
    return isinstance(value, Expression) and value.ndim > 0


def _total(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return first + second


class Variable(Expression):
    """An unknown array.

    Args:
        shape: Its shape, or one length.
        complex: Whether its entries are complex. By default they are real, except that a
            Hermitian variable is complex when the problem's data is.
        hermitian: Whether it is a square matrix equal to its conjugate transpose.
    """

    def __init__(
        self, shape: Any = (), *, complex: bool | None = None, hermitian: bool = False
    ) -> None:
        shape = _checks.shape(shape, "shape")
        self.hermitian = _checks.flag(hermitian, "hermitian")
        self.complex = None if complex is None else _checks.flag(complex, "complex")
        if self.hermitian and (len(shape) != 2 or shape[0] != shape[1]):
            raise ValueError(f"A hermitian variable is a square matrix, but shape is {shape}.")
        super().__init__({self: Identity(shape or (1,))}, None, shape)


class Constraint:
    """The statement that an affine expression lies in a convex set."""

    _offset_error = 0.0  # as in Term

    def __init__(self, region: Function, expression: Expression) -> None:
        region.check(expression._layout)
        self._region, self._expression = region, expression

    def __bool__(self) -> bool:
        raise TypeError(
            "A constraint has no truth value. Write a <= x <= b as two, [a <= x, x <= b], and "
            "pass them to pt.minimize."
        )

    def __repr__(self) -> str:
        return f"<Constraint: {self._expression!r} in {self._region!r}>"
