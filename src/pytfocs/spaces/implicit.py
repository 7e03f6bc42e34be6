"""Matrices that are known by their structure, and never stored entry by entry."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from .blocks import Array

# Entries. A matrix with more is not formed unless it has to be, even to hand it to the user.
VAST = 2**26


class Implicit:
    """A matrix that offers products and vector arithmetic. Its arrays are never written to.

    It is not an abstract base class, since every inner product tests for it and must stay cheap.
    """

    __array_priority__ = 50.0  # so that `array @ x` is left to x, which need not become dense

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    ndim = 2

    @property
    def size(self) -> int:
        """Rows times columns."""
        return self.shape[0] * self.shape[1]

    def toarray(self) -> Array:
        """The dense matrix."""
        raise NotImplementedError

    def astype(self, dtype: Any) -> Self:
        """The matrix in another floating-point type; a real type keeps the real part."""
        raise NotImplementedError

    def _times(self, block: Array) -> Array:
        """X·block."""
        raise NotImplementedError

    def _adjoint_times(self, block: Array) -> Array:
        """Xᴴ·block."""
        raise NotImplementedError

    def _scaled(self, factor: Any) -> Self:
        raise NotImplementedError

    def _inner(self, other: Any) -> float:
        """Re ⟨X, other⟩."""
        raise NotImplementedError

    def _distance(self, other: Any) -> float:
        """‖X − other‖, in the Frobenius norm."""
        difference = self - other
        if isinstance(difference, Implicit):
            return math.sqrt(max(difference._inner(difference), 0.0))
        return float(np.linalg.norm(difference))

    def _plus(self, other: Any) -> Any:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("The dense matrix is not stored, so it cannot be had without a copy.")
        return np.asarray(self.toarray(), dtype)

    def __add__(self, other: Any) -> Any:
        return self if np.isscalar(other) and other == 0 else self._plus(other)

    __radd__ = __add__

    def __neg__(self) -> Self:
        return self._scaled(-1.0)

    def __sub__(self, other: Any) -> Any:
        return self + (-other if isinstance(other, Implicit) else -1.0 * _operand(other))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        return self._scaled(other) if np.isscalar(other) else self.toarray() * other

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self._scaled(1 / other) if np.isscalar(other) else self.toarray() / other  # type: ignore[operator]


def _operand(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, list | tuple) else value


def times(matrix: Implicit | Array, block: Array) -> Array:
    """matrix·block."""
    if isinstance(matrix, Implicit):
        return matrix._times(block)
    # In real double precision alone, OpenBLAS is up to twice as fast with the narrow factor first.
    return np.asarray(block.T @ matrix.T).T if matrix.dtype == float else matrix @ block


def adjoint_times(matrix: Implicit | Array, block: Array) -> Array:
    """matrixᴴ·block."""
    if isinstance(matrix, Implicit):
        return matrix._adjoint_times(block)
    return np.asarray(block.conj().T @ matrix).conj().T
