"""A matrix of low rank, held as its singular value decomposition."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _checks
from .arithmetic import inner, norm
from .blocks import Array
from .implicit import Implicit, times

_CHUNK = 2**15  # numbers gathered at a time, so that they stay in the cache


class Factored(Implicit):
    """The matrix U·diag(s)·Vh, which is formed only by `numpy.asarray(x)` or `x.toarray()`.

    `x[rows, cols]` gives entries by NumPy's rules. Products with `@`, `.T`, `.conj()`, multiples,
    and sums of Factored matrices all work on the factors. Other arithmetic gives a dense array.

    Args:
        left: Any m×k array.
        right: Any k×n array. The matrix is `left @ right`.

    Attributes:
        U: The left singular vectors, one to a column.
        s: The singular values, positive and decreasing.
        Vh: The right singular vectors, conjugated, one to a row, as `numpy.linalg.svd` has them.
    """

    def __init__(self, left: Any, right: Any) -> None:
        left, right = _checks.floating(left, "left"), _checks.floating(right, "right")
        if left.ndim != 2 or right.ndim != 2 or left.shape[1] != len(right):
            raise ValueError(
                f"left and right have the shapes {left.shape} and {right.shape}. "
                "Give an m×k and a k×n array, whose product is the matrix."
            )
        _checks.require_finite(left, "left")
        _checks.require_finite(right, "right")
        dtype = np.result_type(left, right)
        self._hold(*_svd_of_product(left.astype(dtype), right.conj().T.astype(dtype)))

    def _hold(self, U: Array, s: Array, V: Array) -> None:
        self.U, self.s, self._V = np.ascontiguousarray(U), s, np.ascontiguousarray(V)
        self.shape, self.dtype = (len(U), len(V)), U.dtype

    @staticmethod
    def _of(U: Array, s: Array, V: Array) -> Factored:
        """From orthonormal columns and positive, decreasing values, unchecked."""
        matrix = object.__new__(Factored)
        matrix._hold(U, s, V)
        return matrix

    @staticmethod
    def _zero(shape: tuple[int, ...], dtype: Any) -> Factored:
        U, V = (np.zeros((side, 0), dtype) for side in shape)
        return Factored._of(U, np.zeros(0, U.real.dtype), V)

    @staticmethod
    def from_array(matrix: Any) -> Factored:
        """The factors of a dense matrix, without the singular values that are only rounding."""
        if isinstance(matrix, Factored):
            return matrix
        matrix = _checks.finite_array(matrix, "matrix")
        if matrix.ndim != 2:
            raise ValueError(f"matrix has shape {matrix.shape}. Give it two dimensions.")
        U, s, Vh = np.linalg.svd(matrix, full_matrices=False)
        rank = _rank(s, s[0])
        return Factored._of(U[:, :rank], s[:rank], Vh[:rank].conj().T)

    @property
    def Vh(self) -> Array:
        return self._V.conj().T

    @property
    def rank(self) -> int:
        """The number of singular values."""
        return len(self.s)

    @property
    def nbytes(self) -> int:
        """The memory that the factors take."""
        return self.U.nbytes + self.s.nbytes + self._V.nbytes

    @property
    def T(self) -> Factored:
        """The transpose, without conjugation."""
        return Factored._of(self._V.conj(), self.s, self.U.conj())

    def conj(self) -> Factored:
        """The complex conjugate."""
        return Factored._of(self.U.conj(), self.s, self._V.conj())

    def copy(self) -> Factored:
        return Factored._of(self.U.copy(), self.s.copy(), self._V.copy())

    def any(self) -> bool:
        """Whether any entry is nonzero."""
        return self.rank > 0

    def astype(self, dtype: Any) -> Factored:
        """The matrix in another floating-point type; a real type keeps the real part."""
        dtype, U, V = np.dtype(dtype), self.U, self._V
        if dtype.char not in "fdFD":
            raise TypeError(f"Factors cannot be {dtype}. Convert numpy.asarray(x) instead.")
        s = self.s
        if self.dtype.kind == "c" and dtype.kind != "c":
            U, s, V = _svd_of_product(
                np.hstack([U.real * s, U.imag * s]), np.hstack([V.real, V.imag])
            )
        return Factored._of(U.astype(dtype), s.astype(np.finfo(dtype).dtype), V.astype(dtype))

    def toarray(self) -> Array:
        product = np.dot if self.rank == 1 else np.matmul  # which has no BLAS for an outer product
        return np.asarray(product(self.U * self.s, self.Vh))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        if len(key) <= 2 and all(part is not None and part is not Ellipsis for part in key):
            pair: Any = (*key, slice(None), slice(None))
            rows, columns = pair[:2]
            outer = isinstance(rows, slice) or isinstance(columns, slice)
            if outer and np.ndim(rows) <= 1 and np.ndim(columns) <= 1:
                return (self.U[rows] * self.s) @ self._V[columns].conj().T
        rows, columns = (np.asarray(index[key]) for index in coordinates(self.shape))
        return self._entries(rows.reshape(-1), columns.reshape(-1)).reshape(rows.shape)[()]

    def _entries(self, rows: Array, columns: Array) -> Array:
        entries, left = np.empty(len(rows), self.dtype), self.U * self.s
        right, count = self._V.conj(), max(64, _CHUNK // max(self.rank, 1))
        for start in range(0, len(rows), count):
            part = slice(start, start + count)
            pairs = left.take(rows[part], axis=0), right.take(columns[part], axis=0)
            np.einsum("ik,ik->i", *pairs, out=entries[part])
        return entries

    def _times(self, block: Array) -> Array:
        return np.asarray(self.U @ ((self.Vh @ block).T * self.s).T)

    def _adjoint_times(self, block: Array) -> Array:
        return np.asarray(self._V @ ((self.U.conj().T @ block).T * self.s).T)

    def _scaled(self, factor: Any) -> Factored:
        factor = np.asarray(factor).item()  # a NumPy double would promote single precision
        if not factor:
            return Factored._zero(self.shape, self.dtype)
        phase = factor / abs(factor)
        return Factored._of(self.U if phase == 1 else phase * self.U, abs(factor) * self.s, self._V)

    def _inner(self, other: Any) -> float:
        if other is self:
            return float(np.square(self.s, dtype=float).sum())
        if isinstance(other, Implicit) and not isinstance(other, Factored):
            return other._inner(self)
        return inner(self.U * self.s, times(other, self._V))

    def _distance(self, other: Any) -> float:
        if not isinstance(other, Factored):
            return super()._distance(other)
        # The parts inside and outside the other's range; expanding the square would lose digits.
        overlap = other.U.conj().T @ self.U
        outside = (self.U - other.U @ overlap) * self.s
        inside = self._V @ (overlap * self.s).conj().T - other._V * other.s
        return math.hypot(norm(outside), norm(inside))

    def _plus(self, other: Any) -> Any:
        if isinstance(other, Implicit) and not isinstance(other, Factored):
            return other + self
        if not isinstance(other, Factored):
            return self.toarray() + other
        if other.shape != self.shape:
            raise ValueError(f"Matrices of shapes {self.shape} and {other.shape} cannot be added.")
        if self.dtype == other.dtype and not (self.rank and other.rank):
            return self if self.rank else other
        left = np.hstack([self.U * self.s, other.U * other.s])
        return Factored._of(*_svd_of_product(left, np.hstack([self._V, other._V])))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Factored):
            return Factored(self._times(other.U * other.s), other.Vh)
        return (self.U * self.s) @ (self.Vh @ other)

    def __rmatmul__(self, other: Any) -> Any:
        return (other @ (self.U * self.s)) @ self.Vh

    def __rtruediv__(self, other: Any) -> Any:
        return other / self.toarray()

    def __pow__(self, power: Any) -> Any:
        return self.toarray() ** power

    def __lt__(self, other: Any) -> Any:
        return self.toarray() < other

    def __le__(self, other: Any) -> Any:
        return self.toarray() <= other

    def __gt__(self, other: Any) -> Any:
        return self.toarray() > other

    def __ge__(self, other: Any) -> Any:
        return self.toarray() >= other

    if not TYPE_CHECKING:  # which would take this to mean that every name exists

        def __getattr__(self, name: str) -> NoReturn:
            dense = not name.startswith("_") and hasattr(np.ndarray, name)
            remedy = f" Use numpy.asarray(x).{name}." if dense else ""
            raise AttributeError(f"A Factored matrix has no attribute {name!r}.{remedy}")

    def __abs__(self) -> Array:
        return np.abs(self.toarray())

    def __repr__(self) -> str:
        return (
            f"<Factored {self.shape[0]}×{self.shape[1]} matrix of rank {self.rank}, {self.dtype}>"
        )


def coordinates(shape: tuple[int, ...]) -> list[Array]:
    """Each entry's index along each axis, as arrays of that shape which take no memory."""
    return [np.broadcast_to(index, shape) for index in np.indices(shape, sparse=True)]


def _rank(values: Array, size: float) -> int:
    """How many singular values stand above the rounding of a matrix of that size."""
    return int(np.count_nonzero(values > 32 * np.finfo(values.dtype).eps * size))


def _svd_of_product(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """U, s and V of left·rightᴴ. QR, unlike a Gram matrix, keeps a difference's digits."""
    if not left.shape[1]:
        return left, np.zeros(0, left.real.dtype), right
    (P, R), (Q, S) = np.linalg.qr(left), np.linalg.qr(right)
    U, s, Vh = np.linalg.svd(R @ S.conj().T, full_matrices=False)
    rank = _rank(s, float(np.max(np.abs(R).max(axis=0) * np.abs(S).max(axis=0))))
    return P @ U[:, :rank], s[:rank], Q @ Vh[:rank].conj().T
