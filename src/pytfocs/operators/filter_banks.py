"""Two-channel wavelet filter banks, and one periodic level of one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..spaces import Array, flat_real

Filter = Callable[[Array], Array]

# Coefficients of each band per block. Longer blocks multiply more zeros, and shorter ones
# gather more overlap.
_BLOCK = 8


def analysis_filters(name: Any) -> Array:
    """The low-pass and high-pass analysis filters of a PyWavelets wavelet, one to a row."""
    import pywt

    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'db4', but got {type(name).__name__}.")
    try:
        return np.array(pywt.Wavelet(name).filter_bank[:2])
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"name={name!r} is not a discrete wavelet. Choose from pywt.wavelist(kind='discrete'), "
            "such as 'haar', 'db4', 'sym8' or 'bior4.4'."
        ) from error


def is_orthogonal(filters: Array) -> bool:
    """Whether the filters' even shifts are orthonormal. PyWavelets says so of "dmey", wrongly."""
    taps = filters.shape[1]
    products = np.array(
        [filters[:, shift:] @ filters[:, : taps - shift].T for shift in range(0, taps, 2)]
    )
    products[0] -= np.eye(2)
    return bool(np.abs(products).max() < 1e-10)


class BlockFilter:
    """A square, periodic, banded matrix along one axis, applied by BLAS a block at a time.

    Args:
        axis: The axis that it acts along.
        windows: The input indices that each block reads, of shape (blocks, width).
        weights: The matrix that all blocks share, of shape (bands, height, width). The output
            holds every block of the first band, then every block of the next.
    """

    def __init__(self, axis: int, windows: Array, weights: Array) -> None:
        self._axis, self._windows, self._weights = axis, windows, weights
        self._interleaved: dict[tuple[np.dtype[Any], int], Array] = {}

    def __call__(self, x: Array) -> Array:
        real = x.real.dtype
        lines = x.reshape(math.prod(x.shape[: self._axis]), 1, x.shape[self._axis], -1)
        gathered = lines.take(self._windows, axis=2).view(real)
        columns = gathered.shape[-1]
        if columns >= _BLOCK:
            y = self._weights.astype(real, copy=False)[:, None] @ gathered
        else:
            # Too few columns for BLAS, so multiply from the right with one block to a row.
            y = gathered.reshape(*gathered.shape[:3], -1) @ self._from_right(real, columns)
        return np.asarray(y).view(x.dtype).reshape(x.shape)

    def _from_right(self, dtype: np.dtype[Any], columns: int) -> Array:
        if (dtype, columns) not in self._interleaved:
            matrix = np.kron(self._weights.mT, np.eye(columns))
            self._interleaved[dtype, columns] = np.ascontiguousarray(matrix, dtype)
        return self._interleaved[dtype, columns]


def split_and_merge(filters: Array, n: int, axis: int) -> tuple[BlockFilter, BlockFilter]:
    """One level of analysis of an even length n, and its transpose.

    Band b of the analysis is c[k] = Σₘ filters[b, 2k + L/2 − m] · x[m mod n], for L taps.
    """
    half, taps = n // 2, filters.shape[1]
    divisors = (size for size in range(1, 3 * _BLOCK) if half % size == 0)
    block = min(divisors, key=lambda size: abs(math.log(size / _BLOCK)))
    starts = np.arange(0, half, block)[:, None]

    def entries(k: Array, m: Array) -> Array:
        tap = 2 * k[:, None] + taps // 2 - m
        return np.where((tap >= 0) & (tap < taps), filters[:, tap % taps], 0.0)

    samples = np.arange(1 - taps // 2, 2 * block + taps // 2 - 1)
    weights = np.ascontiguousarray(entries(np.arange(block), samples))
    split = BlockFilter(axis, (2 * starts + samples) % n, weights)

    coefficients = np.arange(-(taps // 4), block + taps // 4)
    low = (starts + coefficients) % half
    weights = entries(coefficients, np.arange(2 * block)).reshape(1, -1, 2 * block).mT.copy()
    return split, BlockFilter(axis, np.hstack([low, low + half]), weights)


class FusedFilter:
    """The same level of analysis, or its transpose, by a compiled loop."""

    def __init__(self, filters: Array, axis: int, merge: bool) -> None:
        self._filters, self._axis, self._merge = filters, axis, merge

    def __call__(self, x: Array) -> Array:
        from ..kernels.filters import filter_lines, filter_rows

        y = np.zeros(x.shape, x.dtype)
        shape = math.prod(x.shape[: self._axis]), x.shape[self._axis], -1
        source, target = flat_real(x).reshape(shape), flat_real(y).reshape(shape)
        loop = filter_rows if source.shape[2] >= 2 * _BLOCK else filter_lines
        samples, bands = (target, source) if self._merge else (source, target)
        loop(samples, bands, self._filters.astype(source.dtype), self._merge)
        return y


def level_filters(filters: Array, n: int, axis: int, size: int) -> tuple[Filter, Filter]:
    """`split_and_merge`, compiled if the whole transform has `size` entries and that is large."""
    if size >= LARGE and n >= 2 * filters.shape[1]:
        return FusedFilter(filters, axis, merge=False), FusedFilter(filters, axis, merge=True)
    return split_and_merge(filters, n, axis)
