"""Decimated and undecimated wavelet analysis, with adjoints that are exact at every size."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, Shape, squared_modulus
from .base import Operator
from .elementary import shape_and_axes
from .filter_banks import Filter, analysis_filters, is_orthogonal, level_filters
from .filtering import Filtering, wrap


class Wavelet(Operator):
    """The periodic wavelet transform of x padded with zeros, in Mallat's nested layout."""

    def __init__(self, shape: Shape, axes: tuple[int, ...], filters: Array, level: int) -> None:
        self.in_shape = shape
        self.out_shape = tuple(_padded(n, level) if a in axes else n for a, n in enumerate(shape))
        self._corners, self._splits, self._merges = [], [], []
        for depth in range(level):
            sides = [n >> depth if a in axes else n for a, n in enumerate(self.out_shape)]
            splits, merges = zip(
                *(level_filters(filters, sides[a], a, math.prod(shape)) for a in axes), strict=True
            )
            self._corners.append(tuple(map(slice, sides)))
            self._splits.append(splits)
            self._merges.append(merges)
        self.isometry = is_orthogonal(filters)
        self.coisometry = self.isometry and self.out_shape == shape
        sides = [self.out_shape[axis] for axis in axes]
        self.norm_bound = 1.0 if self.isometry else _frame_bound(filters, sides, level)

    def _forward(self, x: Array) -> Array:
        if self.in_shape != self.out_shape:
            padded = np.zeros(self.out_shape, x.dtype)
            padded[tuple(map(slice, self.in_shape))] = x
            x = padded
        y = _chain(self._splits[0], x)
        for corner, splits in zip(self._corners[1:], self._splits[1:], strict=True):
            y[corner] = _chain(splits, y[corner])
        return y

    def _adjoint(self, y: Array) -> Array:
        y = y.copy()
        for corner, merges in zip(self._corners[:0:-1], self._merges[:0:-1], strict=True):
            y[corner] = _chain(merges, y[corner])
        return np.ascontiguousarray(_chain(self._merges[0], y)[tuple(map(slice, self.in_shape))])


def _chain(filters: Iterable[Filter], x: Array) -> Array:
    for apply in filters:
        x = apply(x)
    return x


def _padded(n: int, level: int) -> int:
    return n + -n % (1 << level)


def _gains(filters: Array, n: int, stride: int = 1) -> Array:
    """The n-point frequency responses of both filters, dilated by `stride`, over √2."""
    return scipy.fft.fft(wrap(filters, 1, n, stride)) / math.sqrt(2)


def _outer(factors: Iterable[Array]) -> Array:
    return functools.reduce(np.multiply.outer, factors)


def _frame_bound(filters: Array, sides: Sequence[int], level: int) -> float:
    """An upper bound on the norm of a decimated transform that is not orthogonal.

    If the coarser levels have WᴴW ⪯ D, diagonal in frequency, then with one more level
    WᴴW ⪯ SᴴS + Lᴴ(D − I)L, where S is the whole split and L its low-pass part. That matrix
    couples a frequency only to its aliases, and Gershgorin's row sums give the next D. The
    product of the levels' norms would instead grow exponentially.
    """
    diagonal = np.ones([n >> level for n in sides])
    for depth in reversed(range(level)):
        couplings = []
        for n in sides:
            gains = _gains(filters, n >> depth)
            aliases = np.roll(gains, gains.shape[1] // 2, axis=1)
            couplings.append((gains.conj() * gains, gains.conj() * aliases))
        excess = np.tile(diagonal - 1, (2,) * len(sides))
        diagonal = np.zeros(excess.shape)
        for alias in itertools.product(*couplings):
            whole, low = _outer(c.sum(axis=0) for c in alias), _outer(c[0] for c in alias)
            diagonal += np.abs(whole + excess * low)
    return math.sqrt(diagonal.max())


class UndecimatedWavelet(Filtering):
    """The à trous transform: one circular convolution for each band."""

    def __init__(self, shape: Shape, axes: tuple[int, ...], filters: Array, level: int) -> None:
        axes = tuple(sorted(axes))
        super().__init__(tuple(a - len(shape) for a in axes), tuple(shape[a] for a in axes))
        self._filters, self._level = filters, level
        self._other_axes = tuple(1 + a for a in range(len(shape)) if a not in axes)
        self.in_shape, self.out_shape = shape, (1 + level * (2 ** len(axes) - 1), *shape)
        self.isometry = is_orthogonal(filters)
        self.norm_bound = 1.0
        if not self.isometry:
            power = squared_modulus(self._compute_response(True)).sum(axis=0)
            self.norm_bound = math.sqrt(power.max())

    def _compute_response(self, real: bool) -> Array:
        details: list[Array] = []
        low = np.ones(())
        for depth in range(self._level):
            gains = [_gains(self._filters, n, 1 << depth) for n in self._periods]
            if real:
                gains[-1] = gains[-1][:, : self._periods[-1] // 2 + 1]
            low, *bands = [low * _outer(band) for band in itertools.product(*gains)]
            details = bands + details
        return np.expand_dims(np.array([low, *details]), self._other_axes)

    def _forward(self, x: Array) -> Array:
        return self._signal(self._response(x) * self._spectrum(x), x)

    def _adjoint(self, y: Array) -> Array:
        return self._signal(self._correlation_spectrum(y).sum(axis=0), y)


def _useful_level(sides: Sequence[int], filters: Array) -> int:
    """The deepest level whose bands are still about as long as the filters, and at least 1."""
    return max(1, (min(sides) // (filters.shape[1] - 1)).bit_length() - 1)


def _checked_level(level: Any, sides: Sequence[int]) -> int:
    result = _checks.count(level, "level")
    deepest = max(1, (min(sides) - 1).bit_length())
    if result > deepest:
        raise ValueError(
            f"level={result} is too deep for a side of {min(sides)}. Use at most {deepest}, or "
            "leave short axes such as colour channels out of axes=."
        )
    return result


def wavelet(shape: Any, name: str = "db4", level: int | None = None, axes: Any = None) -> Operator:
    """Wavelet analysis W with periodic edges, after padding with zeros to a multiple of 2^level.

    W x is one array of the padded shape, laid out as by `pywt.coeffs_to_array`, with the
    coarsest band in its first corner. An orthogonal wavelet has WᴴW = I at every size. For a
    biorthogonal one, `W.H` is the adjoint and not the inverse.

    Args:
        shape: Shape of x.
        name: A discrete wavelet of PyWavelets, such as "haar", "sym8" or "bior4.4" (the 9/7).
        level: How many times to split. By default, as often as the filters fit without
            padding a side by more than an eighth.
        axes: The axes to transform; all by default.
    """
    shape, axes = shape_and_axes(shape, axes)
    filters, sides = analysis_filters(name), [shape[axis] for axis in axes]
    if level is None:
        level = _useful_level(sides, filters)
        while level > 1 and any(8 * _padded(n, level) > 9 * n for n in sides):
            level -= 1
    return Wavelet(shape, axes, filters, _checked_level(level, sides))


def undecimated_wavelet(
    shape: Any, name: str = "db4", level: int | None = None, axes: Any = None
) -> Operator:
    """Shift-invariant wavelet analysis W with periodic edges, at any size and without padding.

    Over d axes, W x has shape (1 + level·(2ᵈ − 1), *shape): the approximation, then the details
    from coarse to fine. An orthogonal wavelet gives a Parseval frame, WᴴW = I.

    Args:
        shape: Shape of x.
        name: As in `wavelet`.
        level: How many times to split. By default, as often as the filters fit, up to 4.
        axes: The axes to transform; all by default.
    """
    shape, axes = shape_and_axes(shape, axes)
    filters, sides = analysis_filters(name), [shape[axis] for axis in axes]
    level = min(4, _useful_level(sides, filters)) if level is None else level
    return UndecimatedWavelet(shape, axes, filters, _checked_level(level, sides))
