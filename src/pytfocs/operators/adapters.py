"""Users' functions and other libraries' operators, as Operators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, Space, inner, norm, size_of
from .base import Operator, at_precision
from .blocked import blocked_matrix, is_blocked
from .ledger import open_ledger, record
from .matrix import stored_matrix
from .ownership import prime_allocator, private_result


class FunctionPair(Operator):
    """A user's forward and adjoint functions, which are trusted with nothing.

    They get a copy of their argument, and a result that they keep is copied, so they may overwrite
    the one and reuse the other. Which sides are complex is learnt from what they return.
    """

    rank = 2

    def __init__(
        self,
        functions: tuple[Callable[[Array], Any], Callable[[Array], Any]],
        shapes: tuple[Shape, Shape],
        dtype: np.dtype[Any],
        name: str,
    ) -> None:
        self._functions = functions
        self.in_shape, self.out_shape = shapes
        self._declared = dtype
        self.name = name
        self._complex_sides: tuple[bool, bool] | None = None

    def _call(self, side: int, x: Array) -> Array:
        record(self)
        shape = (self.out_shape, self.in_shape)[side]
        result = private_result(self._functions[side], x)
        if result.dtype == x.dtype and result.shape == shape:
            return result
        which = ("forward", "adjoint")[side]
        if result.dtype.kind not in "fc":
            raise TypeError(
                f"The {which} function of {self.name} returned {result.dtype} values. "
                "Make it return a floating-point array."
            )
        if result.size != size_of(shape) or (
            min(result.squeeze().ndim, len(shape)) > 1 and (result.shape != shape)
        ):
            raise ValueError(
                f"The {which} function of {self.name} returned shape {result.shape} instead of "
                f"{shape}. Correct the function, or in_shape and out_shape."
            )
        if result.dtype.kind == "c" and self._complex_sides == (False, False):
            if side == 0:
                raise TypeError(
                    f"The forward function of {self.name} returned real values at first, and now "
                    "complex ones. Make it always return one kind."
                )
            result = result.real  # only this part counts in an inner product with a real x
        return np.asarray(at_precision(result, x), order="C").reshape(shape)

    def _apply(self, side: int, x: Array) -> Array:
        takes_complex = self._sides()[side]
        if takes_complex:
            return self._call(side, x.astype(np.result_type(x, np.complex64), copy=False))
        if x.dtype.kind == "c":
            return self._call(side, x.real) + 1j * self._call(side, x.imag)
        return self._call(side, x)

    def forward(self, x: Array) -> Array:
        return self._forward(x)  # _call keeps the count, since one product may take two calls

    def adjoint(self, y: Array) -> Array:
        return self._adjoint(y)

    def _forward(self, x: Array) -> Array:
        return self._apply(0, x.real if self.real_input else x)

    def _adjoint(self, y: Array) -> Array:
        x = self._apply(1, y)
        return x.real if self.real_input else x

    def _sides(self) -> tuple[bool, bool]:
        return self._complex_sides or self._probe()[0]

    def _probe(self) -> tuple[tuple[bool, bool], float]:
        """Which of input and output are complex, and the relative error of the adjoint."""
        rng = np.random.default_rng(0)
        declared = self._declared
        real = np.finfo(declared).dtype
        prime_allocator(max(self.shape) * declared.itemsize)
        if declared.kind == "c":
            y = Space.of(self.out_shape, declared).uniform(rng)
            back = self._call(1, y)
            x = Space.of(self.in_shape, back.dtype).uniform(rng)
            image = self._call(0, x)
        else:
            x = Space.of(self.in_shape, real).uniform(rng)
            image = self._call(0, x)
            y = Space.of(self.out_shape, image.dtype).uniform(rng)
            back = self._call(1, y)
            if image.dtype.kind == back.dtype.kind == "c":
                x, image = self._complex_probe(y, back, rng) or (x, image)
        _checks.require_finite(image, f"The output of {self.name}'s forward function")
        _checks.require_finite(back, f"The output of {self.name}'s adjoint function")
        self._complex_sides = (x.dtype.kind == "c", y.dtype.kind == "c")
        return self._complex_sides, adjoint_error(x, image, y, back)

    def _complex_probe(self, y: Array, back: Array, rng: Any) -> tuple[Array, Array] | None:
        """A complex x and its image, if a pair declared real is in fact complex, like an FFT."""
        x = Space.of(self.in_shape, back.dtype).uniform(rng)
        try:
            image = self._call(0, x)
        except (TypeError, ValueError, np.exceptions.ComplexWarning):
            return None
        return (
            (x, image) if adjoint_error(x, image, y, back) <= adjoint_tolerance(x.dtype) else None
        )

    def check(self) -> None:
        """Refuse an adjoint that is wrong by more than the declared precision explains."""
        error = self._probe()[1]
        if error > adjoint_tolerance(self._declared):
            hint = " If they compute in single precision, pass dtype=numpy.float32."
            raise ValueError(
                f"The adjoint of {self.name} is wrong: <A x, y> and <x, adjoint(y)> differ by "
                f"{error:.1e} (relative) on random vectors. The adjoint is the conjugate "
                "transpose, which is not in general the inverse; check its scaling, conjugation "
                "and edges, and that both functions are linear." + (hint if error < 1e-4 else "")
            )

    @property
    def is_complex(self) -> bool:
        return self._declared.kind == "c" or (self._complex_sides or (False, False))[1]

    @property
    def real_input(self) -> bool:
        return self._sides() == (False, True)

    @property
    def precision(self) -> np.dtype[Any]:
        return np.finfo(self._declared).dtype


def adjoint_error(x: Array, image: Array, y: Array, back: Array) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᴴy⟩| over the usual size of either, for x and y of unit variance."""
    scale = max(norm(image), norm(back))
    return abs(inner(image, y) - inner(x, back)) / scale if scale else 0.0


def adjoint_tolerance(dtype: Any) -> float:
    """The largest `adjoint_error` that rounding explains."""
    return float(np.sqrt(np.finfo(dtype).eps))


def check_adjoints(operator: Operator) -> None:
    """Check each of the user's function pairs inside an operator, once in a solve."""
    with open_ledger() as ledger:
        for part in operator.walk():
            if isinstance(part, FunctionPair) and part not in ledger.checked:
                part.check()
                ledger.checked.add(part)


def _inexact(dtype: Any) -> np.dtype[Any]:
    try:
        return _checks.floating(np.zeros((), dtype), "dtype").dtype
    except TypeError as error:
        raise TypeError(
            f"dtype must be a number type like float or complex, not {dtype!r}."
        ) from error


def operator(
    forward: Callable[[Array], Any],
    adjoint: Callable[[Array], Any],
    in_shape: Any,
    out_shape: Any,
    dtype: Any = float,
) -> Operator:
    """A linear operator from the functions that apply it and its adjoint.

    Each solve first checks Re ⟨forward(x), y⟩ = Re ⟨x, adjoint(y)⟩, at a cost of two calls.

    Args:
        forward: x ↦ A x.
        adjoint: y ↦ Aᴴ y, the conjugate transpose.
        in_shape: Shape of x.
        out_shape: Shape of A x.
        dtype: `float`, `complex`, or their single-precision forms. With `float`, the functions
            see only real x, although A x may be complex, as it is for a real FFT. But if both
            return complex values and prove adjoint on complex x, the operator is complex.
    """
    for name, function in (("forward", forward), ("adjoint", adjoint)):
        if not callable(function):
            raise TypeError(f"{name} must be a function, but got {type(function).__name__}.")
    shapes = _checks.shape(in_shape, "in_shape"), _checks.shape(out_shape, "out_shape")
    label = getattr(forward, "__name__", "<lambda>")
    name = f"the operator {shapes[0]} -> {shapes[1]}" if "<" in label else f"the operator '{label}'"
    return FunctionPair((forward, adjoint), shapes, _inexact(dtype), name)


def as_operator(A: Any, *, name: str = "A") -> Operator:
    """Adapt a NumPy or dask array, a SciPy sparse array or matrix, or a SciPy or PyLops operator.

    Args:
        A: The thing to adapt. An Operator is returned as it is.
        name: What error messages call it.
    """
    if isinstance(A, Operator):
        return A
    if is_blocked(A):
        return blocked_matrix(A, name)
    if hasattr(A, "matvec") and hasattr(A, "rmatvec"):
        return _from_library(A, name)
    if isinstance(A, str):
        raise TypeError(
            f"{name} is a string. Build the operator, as in pt.operators.wavelet(shape, 'db4')."
        )
    if callable(A) or (isinstance(A, tuple | list) and any(map(callable, A))):
        raise TypeError(
            f"{name} is a function, but its adjoint and shapes are needed too. "
            "Pass pt.operator(forward, adjoint, in_shape, out_shape)."
        )
    return stored_matrix(A, name)


def _from_library(A: Any, name: str) -> Operator:
    rows, columns = A.shape
    shapes = (
        _checks.shape(getattr(A, "dims", columns), f"{name}.dims"),
        _checks.shape(getattr(A, "dimsd", rows), f"{name}.dimsd"),
    )
    pair = _LibraryCalls(A, name)
    return FunctionPair((pair.forward, pair.adjoint), shapes, _inexact(A.dtype), name)


class _LibraryCalls:
    """SciPy's and PyLops's products, which take flat vectors only."""

    def __init__(self, A: Any, name: str) -> None:
        self._A, self._name = A, name

    def forward(self, x: Array) -> Any:
        return self._A.matvec(x.reshape(-1))

    def adjoint(self, y: Array) -> Any:
        try:
            return self._A.rmatvec(y.reshape(-1))
        except NotImplementedError as error:
            raise TypeError(f"{self._name} has no adjoint. Give it an rmatvec.") from error
