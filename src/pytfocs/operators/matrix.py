"""Stored matrices, dense or sparse."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array
from .base import Operator, Stored, at_precision


class Matrix(Stored):
    """A dense or sparse matrix, applied to a vector or to each column of a matrix."""

    rank = 2

    def __init__(self, matrix: Any, column_norms: Array, trailing: tuple[int, ...] = ()) -> None:
        self.coefficients = matrix
        self._column_norms = column_norms
        self.in_shape = (matrix.shape[1], *trailing)
        self.out_shape = (matrix.shape[0], *trailing)
        # With fewer nonzeros than this, reading only their columns beats a pass over the matrix.
        self._sparse_limit = 0
        if self.is_dense and matrix.size > 2**18:
            self._sparse_limit = matrix.shape[1] // (8 if matrix.flags.f_contiguous else 50)

    @functools.cached_property
    def _transpose(self) -> Any:
        return self.coefficients.T  # a sparse transpose is a view, but a slow one to build

    @functools.cached_property
    def _converted(self) -> Any:
        other = np.float32 if self.precision == np.float64 else np.float64
        return at_precision(self.coefficients, np.empty(0, other))

    def _multiply(self, x: Array, transposed: bool) -> Array:
        if x.dtype.char.lower() != self.coefficients.dtype.char.lower():
            matrix = self._converted.T if transposed else self._converted
        else:
            matrix = self._transpose if transposed else self.coefficients
        if x.dtype.kind == "c" and not self.is_complex:
            # NumPy would make a complex copy of the whole matrix at every call.
            pairs = np.ascontiguousarray(x).reshape(len(x), -1).view(matrix.dtype)
            return np.asarray(matrix @ pairs).view(x.dtype).reshape(-1, *x.shape[1:])
        return np.asarray(matrix @ x)

    def _forward(self, x: Array) -> Array:
        if self._sparse_limit and x.ndim == 1 and np.count_nonzero(x) < self._sparse_limit:
            support = np.flatnonzero(x)
            return np.asarray(x[support] @ at_precision(self.columns(support, x.dtype), x))
        return self._multiply(x, False)

    def _adjoint(self, y: Array) -> Array:
        if self.is_complex:
            return self._multiply(y.conj(), True).conj()
        return self._multiply(y, True)

    def _for_columns(self, count: int) -> Operator:
        if len(self.in_shape) > 1:
            return super()._for_columns(count)
        return Matrix(self.coefficients, self._column_norms, (count,))

    @property
    def repeats(self) -> int:
        """The number of columns to which it is applied."""
        return self.shape[1] // int(self.coefficients.shape[1])

    @property
    def is_dense(self) -> bool:
        return isinstance(self.coefficients, np.ndarray)

    def column_norms(self) -> Array:
        return np.broadcast_to(self._column_norms, self.in_shape[::-1]).T

    def columns(self, indices: Array, dtype: Any) -> Array:
        if len(self.in_shape) > 1:
            return super().columns(indices, dtype)
        if not self.is_dense:
            return np.asarray(self._transpose[indices].toarray())
        if self.coefficients.flags.f_contiguous:
            return np.asarray(self._transpose[indices])
        return np.asarray(self.coefficients[:, indices].T)


def stored_matrix(value: Any, name: str) -> Matrix:
    """Check and adapt an array or a sparse matrix. Dense floating-point data is not copied."""
    sparse = _checks.is_sparse(value)
    matrix = value if sparse else _checks.floating(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(
            f"{name} must be a matrix with rows and columns, but has shape {matrix.shape}. "
            "Reshape it, or wrap functions with pt.operator."
        )
    if sparse:
        dtype = _checks.floating(matrix.dtype.type(0), name).dtype
        if value.format == "coo":  # converting adds up repeats, which a narrow type cannot hold
            entries = value.data.astype(dtype, copy=False), value.coords
            matrix = scipy.sparse.coo_array(entries, shape=matrix.shape)
        matrix = scipy.sparse.csc_array(matrix, dtype=dtype, copy=True)
        matrix.sum_duplicates()
        _checks.require_finite(matrix.data, f"{name}'s list of stored entries")
        squares = abs(matrix).astype(float).power(2).sum(axis=0)
    else:
        if not matrix.flags.forc:
            matrix = np.ascontiguousarray(matrix)  # BLAS cannot use arbitrary strides
        # One pass gives the column norms and shows up any NaN or infinity.
        parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
        squares = sum(np.einsum("ij,ij->j", part, part, dtype=float) for part in parts)
        if not np.isfinite(squares).all():
            _checks.require_finite(matrix, name)
    if not np.isfinite(squares).all():
        raise ValueError(f"{name} has entries whose squares overflow. Rescale it.")
    if not squares.any() and abs(matrix).max():
        raise ValueError(f"{name} has entries whose squares all underflow. Rescale it.")
    return Matrix(matrix, np.sqrt(squares))
