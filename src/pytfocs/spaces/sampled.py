"""Matrices that are zero off a fixed pattern, alone and added to one of low rank."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.threads import in_parallel
from .arithmetic import inner
from .blocks import Array
from .factored import Factored
from .implicit import Implicit, adjoint_times, times

_FUSED_FROM = 2**16  # entries; with fewer, a solve ends before the compiler would have loaded
_FULL_SHARE = 1 / 8  # of all entries; from here on BLAS forms the whole product sooner


class Pattern:
    """Distinct entries of a matrix, given by increasing flat positions, in compressed rows."""

    def __init__(self, shape: tuple[int, int], positions: Array) -> None:
        self.shape, self.positions = shape, positions
        index = np.int32 if max(*shape, positions.size) < 2**31 else np.int64
        self.row_starts = positions.searchsorted(shape[1] * np.arange(shape[0] + 1)).astype(index)
        self.columns = (positions % shape[1]).astype(index)
        self.share = positions.size / (shape[0] * shape[1])

    def matches(self, other: Pattern) -> bool:
        return other is self or np.array_equal(other.positions, self.positions)

    def entries(self, x: Implicit | Array) -> Array:
        """The values of x on the pattern."""
        if isinstance(x, Sampled) and x.pattern.matches(self):
            return x.values
        if not isinstance(x, Factored):
            return np.asarray(x).take(self.positions)
        count = self.positions.size
        if not x.rank:
            return np.zeros(count, x.dtype)
        if self.share >= _FULL_SHARE:
            return x.toarray().take(self.positions)
        if count < _FUSED_FROM:
            return x._entries(self.positions // self.shape[1], self.columns)
        from ..kernels.sampling import sampled_product

        out, factors = np.empty(count, x.dtype), (x.U * x.s, np.conj(x._V))
        in_parallel(sampled_product, len(x), count, out, self.row_starts, self.columns, *factors)
        return out


class Sampled(Implicit):
    """The matrix with `values` on a pattern, and zeros elsewhere."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, self.values = pattern, values
        self.shape, self.dtype = pattern.shape, values.dtype

    def any(self) -> bool:
        return bool(self.values.any())

    def astype(self, dtype: Any) -> Sampled:
        """The matrix in another floating-point type; a real type keeps the real part."""
        values = self.values if np.dtype(dtype).kind == "c" else self.values.real
        return Sampled(self.pattern, np.ascontiguousarray(values, dtype))

    def toarray(self) -> Array:
        matrix = np.zeros(self.shape, self.dtype)
        matrix.reshape(-1)[self.pattern.positions] = self.values
        return matrix

    @cached_property
    def _stored(self) -> tuple[Any, Any]:
        """The matrix and its transpose, in the form that multiplies fastest."""
        pattern = self.pattern
        if pattern.share >= _FULL_SHARE:
            matrix = self.toarray()
            return matrix, matrix.T
        from scipy.sparse import csr_array

        parts: Any = self.values, pattern.columns, pattern.row_starts
        rows = csr_array(parts, self.shape)
        return rows, rows.T

    def _times(self, block: Array) -> Array:
        return np.asarray(self._stored[0] @ block)

    def _adjoint_times(self, block: Array) -> Array:
        return np.asarray(self._stored[1] @ block.conj()).conj()

    def _scaled(self, factor: Any) -> Sampled:
        return Sampled(self.pattern, np.asarray(factor).item() * self.values)

    def _inner(self, other: Any) -> float:
        if isinstance(other, LowRankPlus):
            return other._inner(self)
        return inner(self.values, self.pattern.entries(other))

    def _plus(self, other: Any) -> Any:
        if isinstance(other, Factored):
            return LowRankPlus(other, self) if other.rank else self
        if isinstance(other, LowRankPlus):
            return other + self
        if isinstance(other, Sampled) and other.pattern.matches(self.pattern):
            return Sampled(self.pattern, self.values + other.values)
        return self.toarray() + other


class LowRankPlus(Implicit):
    """A Factored matrix plus another, usually Sampled: what a thresholding is applied to."""

    def __init__(self, low: Factored, rest: Sampled | Array) -> None:
        self.low, self.rest = low, rest
        self.shape, self.dtype = low.shape, np.result_type(low.dtype, rest.dtype)

    def astype(self, dtype: Any) -> LowRankPlus:
        return LowRankPlus(self.low.astype(dtype), self.rest.astype(dtype))

    def toarray(self) -> Array:
        return np.asarray(self.low.toarray() + np.asarray(self.rest))

    def _times(self, block: Array) -> Array:
        return np.asarray(self.low._times(block) + times(self.rest, block))

    def _adjoint_times(self, block: Array) -> Array:
        return np.asarray(self.low._adjoint_times(block) + adjoint_times(self.rest, block))

    def _scaled(self, factor: Any) -> LowRankPlus:
        return LowRankPlus(self.low._scaled(factor), self.rest * factor)

    def _inner(self, other: Any) -> float:
        return inner(self.low, other) + inner(self.rest, other)

    def _plus(self, other: Any) -> Any:
        if isinstance(other, LowRankPlus):
            return (self.low + other.low) + (self.rest + other.rest)
        if isinstance(other, Factored):
            return (self.low + other) + self.rest
        return self.low + (self.rest + other)
