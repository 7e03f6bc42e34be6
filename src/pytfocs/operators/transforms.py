"""Orthonormal fast transforms, whole or with only some coefficients kept."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..kernels.threads import cores
from ..spaces import Array, Shape, size_of
from .base import Operator, at_precision
from .elementary import flat_positions, shape_and_axes

# Below this many entries, handing work to other threads costs more than it saves.
_THREADED_SIZE = 1 << 16


def workers(x: Array) -> int:
    """How many threads an FFT of x repays, within the limit that OMP_NUM_THREADS sets."""
    return cores() if x.ndim > 1 and x.size >= _THREADED_SIZE else 1


class Unitary(Operator):
    """The coefficients of a unitary transform at distinct flat positions, or all of them."""

    norm_bound = 1.0
    coisometry = True

    def __init__(self, shape: Shape, axes: tuple[int, ...], positions: Array | None) -> None:
        self.in_shape = shape
        self.out_shape = shape if positions is None else positions.shape
        self.axes, self.positions = axes, positions
        self.isometry = size_of(self.out_shape) == size_of(shape)

    @abstractmethod
    def _transform(self, x: Array) -> Array: ...

    @abstractmethod
    def _invert(self, y: Array, overwrite: bool) -> Array: ...

    def _forward(self, x: Array) -> Array:
        y = self._transform(x)
        return y if self.positions is None else y.take(self.positions)

    def _adjoint(self, y: Array) -> Array:
        if self.positions is None:
            return self._invert(y, False)
        full = np.zeros(self.in_shape, y.dtype)
        full.reshape(-1)[self.positions] = y
        return self._invert(full, True)


class Cosine(Unitary):
    """The DCT-II."""

    def _transform(self, x: Array) -> Array:
        if x.ndim == 1:  # the n-dimensional call spends longer on its arguments
            return scipy.fft.dct(x, norm="ortho")
        return scipy.fft.dctn(x, axes=self.axes, norm="ortho", workers=workers(x))

    def _invert(self, y: Array, overwrite: bool) -> Array:
        if y.ndim == 1:
            return scipy.fft.idct(y, norm="ortho", overwrite_x=overwrite)
        return scipy.fft.idctn(
            y, axes=self.axes, norm="ortho", overwrite_x=overwrite, workers=workers(y)
        )


class Fourier(Unitary):
    """The DFT, with both origins at index 0."""

    def _transform(self, x: Array) -> Array:
        return scipy.fft.fftn(x, axes=self.axes, norm="ortho", workers=workers(x))

    def _invert(self, y: Array, overwrite: bool) -> Array:
        return scipy.fft.ifftn(
            y, axes=self.axes, norm="ortho", overwrite_x=overwrite, workers=workers(y)
        )

    @property
    def is_complex(self) -> bool:
        return True


class CenteredFourier(Fourier):
    """The DFT, with both origins at index n // 2."""

    def __init__(self, shape: Shape, axes: tuple[int, ...], positions: Array | None) -> None:
        if positions is None:
            positions = np.arange(size_of(shape)).reshape(shape)
        positions, self._phases = uncenter(positions, shape, axes)
        super().__init__(shape, axes, positions)

    def _forward(self, x: Array) -> Array:
        y = super()._forward(x)
        y *= at_precision(self._phases, y)
        return y

    def _adjoint(self, y: Array) -> Array:
        return super()._adjoint(at_precision(self._phases, y).conj() * y)


def uncenter(positions: Array, shape: Shape, axes: tuple[int, ...]) -> tuple[Array, Array]:
    """Where a centred DFT's coefficients lie in the plain DFT, and the phases that they lack.

    Shifting the output only renumbers it, and shifting the input multiplies it by a phase, so
    neither shift need ever be carried out.
    """
    index = list(np.unravel_index(positions, shape))
    turns = np.zeros(positions.shape)
    for axis in axes:
        n = shape[axis]
        index[axis] = (index[axis] - n // 2) % n
        turns += index[axis] * (n // 2) % n / n  # reduced in integers, to keep the angle exact
    return np.asarray(np.ravel_multi_index(index, shape)), np.exp(2j * np.pi * turns)


class Hadamard(Unitary):
    """The Walsh–Hadamard transform, as a Kronecker product of small ones."""

    def _transform(self, x: Array) -> Array:
        # Each product transforms the fastest axis and makes it the slowest, so that one round
        # restores the order. A few BLAS calls beat log₂ n passes of butterflies.
        for factor in _hadamard_factors(x.size, x.dtype):
            x = factor @ x.reshape(-1, len(factor)).T
        return x.reshape(-1)

    def _invert(self, y: Array, overwrite: bool) -> Array:
        return self._transform(y)


@functools.lru_cache(maxsize=32)
def _hadamard_factors(n: int, dtype: np.dtype[Any]) -> tuple[Array, ...]:
    """Orthogonal Hadamard matrices of at most 32 rows, whose sizes multiply to n."""
    bits = n.bit_length() - 1
    count = math.ceil(bits / 5)
    factors = []
    for i in range(count):
        index = np.arange(1 << (bits + i) // count)
        signs = (-1.0) ** np.bitwise_count(index[:, None] & index)
        factors.append((signs / math.sqrt(index.size)).astype(dtype))
    return tuple(factors)


def distinct_positions(kept: Any, shape: Shape, name: str) -> Array:
    """Checked flat indices with no repeats, from a boolean mask or from indices."""
    positions = flat_positions(kept, shape, name)
    if np.bincount(positions).max() > 1:
        raise ValueError(f"{name} repeats an index. List each once, as numpy.unique does.")
    return positions


def _masked(kind: type[Unitary], shape: Any, mask: Any, axes: Any) -> Operator:
    shape, axes = shape_and_axes(shape, axes)
    return kind(shape, axes, None if mask is None else distinct_positions(mask, shape, "mask"))


def _partial(kind: type[Unitary], n: Any, rows: Any) -> Operator:
    shape = (_checks.count(n, "n"),)
    return kind(shape, (0,), distinct_positions(rows, shape, "rows"))


def _power_of_two(n: Any) -> int:
    length = _checks.count(n, "n")
    if length.bit_count() != 1:
        raise ValueError(
            f"n must be a power of two, but got {length}. Pad to {1 << length.bit_length()}."
        )
    return length


def dct(shape: Any, mask: Any = None, axes: Any = None) -> Operator:
    """The orthonormal DCT-II: x ↦ dctn(x, norm="ortho")[mask].

    Args:
        shape: Shape of x.
        mask: The coefficients to return as a vector: a boolean array of that shape, or distinct
            flat indices. By default all are returned, in the shape of x.
        axes: The axes to transform; all by default.
    """
    return _masked(Cosine, shape, mask, axes)


def fft(shape: Any, mask: Any = None, axes: Any = None, centered: bool = False) -> Operator:
    """The unitary DFT: x ↦ fftn(x, norm="ortho")[mask].

    Args:
        shape: Shape of x.
        mask: As in `dct`.
        axes: The axes to transform; all by default.
        centered: Put both origins at index n // 2: x ↦ fftshift(fftn(ifftshift(x)))[mask].
    """
    kind = CenteredFourier if _checks.flag(centered, "centered") else Fourier
    return _masked(kind, shape, mask, axes)


def hadamard(n: int) -> Operator:
    """x ↦ Hₙ x / √n, for Sylvester's matrix Hₙ of a size that is a power of two."""
    return Hadamard((_power_of_two(n),), (0,), None)


def partial_dct(n: int, rows: Any) -> Operator:
    """Rows of the orthonormal n × n DCT-II, chosen by distinct indices or a boolean mask."""
    return _partial(Cosine, n, rows)


def partial_fft(n: int, rows: Any) -> Operator:
    """Rows of the unitary n × n DFT, chosen by distinct indices or a boolean mask."""
    return _partial(Fourier, n, rows)


def partial_hadamard(n: int, rows: Any) -> Operator:
    """Rows of `hadamard(n)`, chosen by distinct indices or a boolean mask."""
    return _partial(Hadamard, _power_of_two(n), rows)
