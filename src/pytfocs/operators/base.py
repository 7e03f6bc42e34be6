"""The interface of a linear map, and the algebra of sums, products and adjoints."""

from __future__ import annotations

import functools
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Blocks, Shape, Vector, is_stacked, leaves, shape_of, size_of
from .ledger import record


class Operator(ABC):
    """A linear map between shaped arrays, with its adjoint under Re ⟨·, ·⟩.

    `A @ x` applies it, `A.H` is its adjoint, and `A @ B`, `A + B` and `2 * A` are operators.

    An implementation never writes into its argument, though it may return a view of it. It
    keeps its argument's precision, and a real operator also acts on complex input.

    Attributes:
        in_shape: Shape of the arrays it takes.
        out_shape: Shape of the arrays it returns; a tuple of shapes if it returns blocks.
        norm_bound: An upper bound on ‖A‖₂, or None if that has to be estimated.
        isometry: Whether Aᴴ A = I is known to hold.
        coisometry: Whether A Aᴴ = I is known to hold. For a complex operator, that is on
            complex input: its restriction to real input need not be a coisometry.
        is_complex: Whether real input can give complex output.
        real_input: Whether it is defined on real input only, like a real FFT.
        precision: The real dtype of its coefficients, or None if it suits either precision.
        parts: The operators that it is built from.
        rank: Whose calls a result reports: 2 for users' matrices and functions, 1 for
            transforms, 0 for rearrangements.
        blocked: Whether it is a matrix that is read block by block, from a cluster or a file.
    """

    __array_ufunc__ = None  # so that `array @ operator` reaches __rmatmul__

    in_shape: Shape
    out_shape: Shape
    norm_bound: float | None = None
    isometry = False
    coisometry = False
    parts: tuple[Operator, ...] = ()
    rank = 1
    blocked = False

    @abstractmethod
    def _forward(self, x: Vector) -> Vector: ...

    @abstractmethod
    def _adjoint(self, y: Vector) -> Vector: ...

    def forward(self, x: Vector) -> Vector:
        """A x, for floating-point x of shape `in_shape`. Unlike `A @ x`, it checks nothing."""
        if not self.parts:
            record(self)
        return self._forward(x)

    def adjoint(self, y: Vector) -> Vector:
        """Aᴴ y, for floating-point y of shape `out_shape`."""
        if not self.parts:
            record(self)
        return self._adjoint(y)

    def gram(self, x: Vector) -> Vector:
        """AᴴA x."""
        return self.adjoint(self.forward(x))

    def has_adjoint(self, other: Operator) -> bool:
        """Whether the other operator is known to be Aᴴ."""
        return isinstance(other, Adjoint) and other.parts[0] is self

    @property
    def is_complex(self) -> bool:
        return any(part.is_complex for part in self.parts)

    @property
    def real_input(self) -> bool:
        return any(part.real_input for part in self.parts)

    @property
    def precision(self) -> np.dtype[Any] | None:
        known = [part.precision for part in self.parts if part.precision is not None]
        return np.result_type(*known) if known else None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of its matrix's entries."""
        real = np.dtype(float) if self.precision is None else self.precision
        return np.result_type(real, np.complex64) if self.is_complex else real

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of its matrix."""
        return size_of(self.out_shape), size_of(self.in_shape)

    @property
    def H(self) -> Operator:
        """The adjoint."""
        return Adjoint(self)

    def complex_output(self, complex_input: Any) -> bool:
        """Whether A x is complex, given whether x is (for stacked x, as Blocks of booleans)."""
        return self.is_complex or any(leaves(complex_input))

    def column_norms(self) -> Array | None:
        """‖A eⱼ‖₂ in the input's shape, if known without applying A."""
        return None

    def columns(self, indices: Array, dtype: Any) -> Array:
        """The columns with these flat indices, one to a row; one call each unless A is stored."""
        rows = []
        for index in indices:
            unit = np.zeros(self.in_shape, dtype)
            unit.flat[index] = 1
            rows.append(self.forward(unit).reshape(-1))
        return np.array(rows).reshape(len(indices), self.shape[0])

    def walk(self) -> Iterator[Operator]:
        """This operator and all that it is built from."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return compose(self, other)
        if _checks.is_sparse(other) or (_checks.is_dask(other) and other.ndim == 2):
            return compose(self, _adapt(other))
        if not (isinstance(other, np.ndarray | list | tuple) or _checks.is_dask(other)):
            return NotImplemented
        x = _as_input(other, self.in_shape)
        if shape_of(x) == self.in_shape:
            return self.forward(x)
        if isinstance(x, Blocks):
            raise ValueError(f"The operator takes blocks {self.in_shape}, but got {shape_of(x)}.")
        return self.acting_on(x.shape).forward(x)

    def acting_on(self, shape: Shape) -> Operator:
        """This operator on `shape`: column by column along an extra last axis, or reshaped."""
        from .elementary import Reshape

        if shape == self.in_shape:
            return self
        if shape[:-1] == self.in_shape:
            return self._for_columns(shape[-1])
        if size_of(shape) == self.shape[1] and 1 in (len(shape), len(self.in_shape)):
            return compose(self, Reshape(shape, self.in_shape))
        raise ValueError(
            f"The operator takes shape {self.in_shape}, but is applied to shape {shape}. "
            "Reshape one of them, or check whether the operator is transposed."
        )

    def _for_columns(self, count: int) -> Operator:
        from .stacks import Columnwise

        return Columnwise(self, count)

    def __rmatmul__(self, other: Any) -> Operator:
        return _adapt(other) @ self  # type: ignore[no-any-return]

    def __add__(self, other: Any) -> Operator:
        return Sum(self, _adapt(other))

    def __sub__(self, other: Any) -> Operator:
        return Sum(self, -_adapt(other))

    def __rsub__(self, other: Any) -> Operator:
        return Sum(_adapt(other), -self)

    def __mul__(self, factor: complex) -> Operator:
        if not isinstance(factor, numbers.Number):
            raise TypeError("* multiplies an operator by a number. Use @ to apply or compose it.")
        scalar = _checks.finite_array(factor, "the operator's factor").item()
        return self if scalar == 1 else Multiple(self, scalar)

    def __truediv__(self, divisor: complex) -> Operator:
        return self * (1 / divisor)

    def __neg__(self) -> Operator:
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator, {self.in_shape} -> {self.out_shape}>"


def _adapt(other: Any) -> Operator:
    from .adapters import as_operator

    return as_operator(other)


def _as_input(value: Any, shape: Shape) -> Vector:
    if not is_stacked(shape):
        return _checks.floating(value, "x")
    if len(value) != len(shape):
        raise ValueError(f"The operator takes {len(shape)} blocks, but got {len(value)}.")
    return Blocks(_as_input(block, part) for block, part in zip(value, shape, strict=True))


def compose(outer: Operator, inner: Operator) -> Operator:
    """outer ∘ inner, with identities dropped and numbers moved to the front."""
    from .elementary import Identity

    outer = outer.acting_on(inner.out_shape)
    if isinstance(inner, Identity):
        return outer
    if isinstance(outer, Identity):
        return inner
    if isinstance(outer, Multiple):
        return compose(outer.parts[0], inner) * outer.factor
    if isinstance(inner, Multiple) and isinstance(inner.factor, float):
        return compose(outer, inner.parts[0]) * inner.factor
    return Product(outer, inner)


class Adjoint(Operator):
    """Aᴴ."""

    def __init__(self, operator: Operator) -> None:
        self.parts = (operator,)
        self.in_shape, self.out_shape = operator.out_shape, operator.in_shape
        self.norm_bound = operator.norm_bound
        self.isometry, self.coisometry = operator.coisometry, operator.isometry

    def _forward(self, x: Vector) -> Vector:
        return self.parts[0].adjoint(x)

    def _adjoint(self, y: Vector) -> Vector:
        return self.parts[0].forward(y)

    @property
    def real_input(self) -> bool:
        return False

    def complex_output(self, complex_input: Any) -> bool:
        return super().complex_output(complex_input) and not self.parts[0].real_input

    @property
    def H(self) -> Operator:
        return self.parts[0]


class Multiple(Operator):
    """c·A for a real or complex number c."""

    factor: complex

    def __init__(self, operator: Operator, factor: complex) -> None:
        if isinstance(operator, Multiple):
            factor *= operator.factor
            operator = operator.parts[0]
        self.parts = (operator,)
        self.factor = factor
        self.in_shape, self.out_shape = operator.in_shape, operator.out_shape
        if operator.norm_bound is not None:
            self.norm_bound = abs(factor) * operator.norm_bound
        if abs(factor) == 1:
            self.isometry, self.coisometry = operator.isometry, operator.coisometry

    def _forward(self, x: Vector) -> Vector:
        return self.factor * self.parts[0].forward(x)

    def _adjoint(self, y: Vector) -> Vector:
        return self.parts[0].adjoint(self.factor.conjugate() * y)

    @property
    def is_complex(self) -> bool:
        return isinstance(self.factor, complex) or self.parts[0].is_complex

    def complex_output(self, complex_input: Any) -> bool:
        return isinstance(self.factor, complex) or self.parts[0].complex_output(complex_input)

    def column_norms(self) -> Array | None:
        norms = self.parts[0].column_norms()
        return None if norms is None else abs(self.factor) * norms

    def columns(self, indices: Array, dtype: Any) -> Array:
        return self.factor * self.parts[0].columns(indices, dtype)


def split_factor(A: Operator) -> tuple[complex, Operator]:
    """(c, B) with A = c·B, where B is no Multiple. A real c is a float."""
    return (A.factor, A.parts[0]) if isinstance(A, Multiple) else (1.0, A)


class Product(Operator):
    """A₁A₂⋯Aₖ, applied from the right."""

    def __init__(self, *factors: Operator) -> None:
        self.parts = sum((f.parts if type(f) is Product else (f,) for f in factors), ())
        self.in_shape, self.out_shape = factors[-1].in_shape, factors[0].out_shape
        bounds = [f.norm_bound for f in factors if f.norm_bound is not None]
        if len(bounds) == len(factors):
            self.norm_bound = float(np.prod(bounds))
        self.isometry = all(f.isometry for f in factors)
        self.coisometry = all(f.coisometry for f in factors)

    @functools.cached_property
    def _steps(self) -> list[tuple[Operator, bool]]:
        """The factors, each with whether it is a blocked A that stands for the pair AᴴA."""
        steps: list[tuple[Operator, bool]] = []
        for factor in self.parts:
            if factor.blocked and steps and not steps[-1][1] and factor.has_adjoint(steps[-1][0]):
                steps[-1] = factor, True
            else:
                steps.append((factor, False))
        return steps

    def _forward(self, x: Vector) -> Vector:
        for factor, paired in reversed(self._steps):
            x = factor.gram(x) if paired else factor.forward(x)
        return x

    def _adjoint(self, y: Vector) -> Vector:
        for factor, paired in self._steps:
            y = factor.gram(y) if paired else factor.adjoint(y)
        return y

    def columns(self, indices: Array, dtype: Any) -> Array:
        first, *rest = self.parts
        if not (first.blocked and len(first.in_shape) == 1 and len(indices)):
            return super().columns(indices, dtype)
        # One pass serves as many columns as there is room for.
        inner = rest[0] if len(rest) == 1 else Product(*rest)
        step = max(1, 2**22 // first.shape[1])
        batches = (
            inner.columns(indices[k : k + step], dtype) for k in range(0, len(indices), step)
        )
        return np.concatenate([first @ batch.T for batch in batches], axis=1).T

    def complex_output(self, complex_input: Any) -> bool:
        for factor in reversed(self.parts):
            complex_input = factor.complex_output(complex_input)
        return bool(complex_input)


class Sum(Operator):
    """A₁ + ⋯ + Aₖ."""

    def __init__(self, *terms: Operator) -> None:
        shapes = {(term.in_shape, term.out_shape) for term in terms}
        if len(shapes) > 1:
            listed = " and ".join(f"{term.in_shape} -> {term.out_shape}" for term in terms)
            raise ValueError(f"Only operators of one shape can be added, but got {listed}.")
        self.parts = sum((t.parts if isinstance(t, Sum) else (t,) for t in terms), ())
        self.in_shape, self.out_shape = shapes.pop()
        bounds = [term.norm_bound for term in terms if term.norm_bound is not None]
        if len(bounds) == len(terms):
            self.norm_bound = sum(bounds)

    def _forward(self, x: Vector) -> Vector:
        return functools.reduce(_add, (term.forward(x) for term in self.parts))

    def _adjoint(self, y: Vector) -> Vector:
        return functools.reduce(_add, (term.adjoint(y) for term in self.parts))

    def complex_output(self, complex_input: Any) -> bool:
        return any(term.complex_output(complex_input) for term in self.parts)


def _add(x: Vector, y: Vector) -> Vector:
    return x + y


class Stored(Operator):
    """An operator whose field and precision are those of one array of coefficients."""

    coefficients: Any

    @property
    def is_complex(self) -> bool:
        return bool(self.coefficients.dtype.kind == "c")

    @property
    def precision(self) -> np.dtype[Any] | None:
        return np.finfo(self.coefficients.dtype).dtype


def at_precision(coefficients: Any, x: Array) -> Any:
    """Real or complex coefficients in the precision of x."""
    real = np.finfo(x.dtype).dtype
    dtype = np.result_type(real, np.complex64) if coefficients.dtype.kind == "c" else real
    return coefficients.astype(dtype, copy=False)
