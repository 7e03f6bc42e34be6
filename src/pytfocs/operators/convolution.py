"""Convolution with a fixed kernel, by FFT."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, Shape
from .base import Operator, Stored
from .filtering import Filtering, wrap


class Convolution(Filtering, Stored):
    """Circular convolution of x padded with zeros to `periods`, cropped to the shape of x."""

    rank = 2

    def __init__(self, kernel: Array, shape: Shape, periods: tuple[int, ...]) -> None:
        super().__init__(tuple(range(-len(shape), kernel.ndim - len(shape))), periods)
        self.coefficients = kernel
        self.in_shape = self.out_shape = shape

    def _compute_response(self, real: bool) -> Array:
        kernel = self.coefficients.astype(float if real else complex)
        for axis, period in enumerate(self._periods):
            kernel = wrap(kernel, axis, period)
        channels = (1,) * (len(self.in_shape) - kernel.ndim)
        return np.ascontiguousarray(self._spectrum(kernel.reshape(*kernel.shape, *channels)))

    def _promote(self, x: Array) -> Array:
        return x.astype(np.result_type(x, np.complex64), copy=False) if self.is_complex else x

    def _extend(self, x: Array) -> Array:
        return x  # the FFT appends the zeros

    def _fold(self, x: Array) -> Array:
        """The adjoint of `_extend`."""
        return self._crop(x)

    def _crop(self, x: Array) -> Array:
        return np.ascontiguousarray(x[tuple(map(slice, self.in_shape))])

    def _forward(self, x: Array) -> Array:
        x = self._promote(x)
        spectrum = self._spectrum(self._extend(x))
        spectrum *= self._response(x)
        return self._crop(self._signal(spectrum, x))

    def _adjoint(self, y: Array) -> Array:
        y = self._promote(y)
        return self._fold(self._signal(self._correlation_spectrum(y), y))

    def bound_norm(self) -> float:
        """The norm of the circulant matrix of which this is a block."""
        return float(np.abs(self._compute_response(not self.is_complex)).max())


class ReflectedConvolution(Convolution):
    """The same with mirror images of x in place of the zeros."""

    def __init__(self, kernel: Array, shape: Shape, periods: tuple[int, ...]) -> None:
        super().__init__(kernel, shape, periods)
        self._sources = []
        for n, taps, period in zip(shape, kernel.shape, periods, strict=False):
            index = np.arange(period)
            index[n + taps // 2 :] -= period  # the end of the circle lies before the first sample
            index %= 2 * n
            self._sources.append(np.minimum(index, 2 * n - 1 - index))

    def _extend(self, x: Array) -> Array:
        for axis, sources in enumerate(self._sources):
            x = x.take(sources, axis)
        return x

    def _fold(self, x: Array) -> Array:
        for axis, sources in enumerate(self._sources):
            lines, n = np.moveaxis(x, axis, 0), self.in_shape[axis]
            np.add.at(lines, sources[n:], lines[n:].copy())
            x = np.moveaxis(lines[:n], 0, axis)
        return np.ascontiguousarray(x)

    def bound_norm(self) -> float:
        """The lesser of a bound that is sharp for symmetric kernels, and Schur's."""
        kernel = self.coefficients.astype(complex)
        sides = self.in_shape[: kernel.ndim]
        parity = sum(_parity_bound(part, sides) for part in (kernel.real, kernel.imag))
        moduli = np.abs(kernel)
        column_sums = ReflectedConvolution(moduli, sides, self._periods)._adjoint(np.ones(sides))
        return min(parity, math.sqrt(moduli.sum() * column_sums.max()))


def _parity_bound(kernel: Array, sides: Shape, axis: int = 0) -> float:
    """The sum of the peak gains of a real kernel's even and odd parts along each axis.

    Under reflection an even part maps the DCT basis to multiples of itself, and an odd part
    maps it to multiples of the DST basis, so the norm of each is at most its peak gain.
    """
    if axis == len(sides) or not kernel.any():
        return float(np.abs(kernel).max())
    gains = scipy.fft.rfft(wrap(kernel, axis, 2 * sides[axis]), axis=axis)
    return sum(_parity_bound(part, sides, axis + 1) for part in (gains.real, gains.imag))


def convolution(kernel: Any, shape: Any, edges: str = "periodic") -> Operator:
    """(Ax)[i] = Σⱼ kernel[j] · x[i + c − j] with c = kernel.shape // 2, in the shape of x.

    This is `scipy.ndimage.convolve`, whose modes for these edges are "wrap", "constant" and
    "reflect".

    Args:
        kernel: Real or complex weights. With fewer dimensions than x, it acts on the leading
            axes, and so on each colour channel alike.
        shape: Shape of x.
        edges: How x continues beyond its edges: "periodic", "zero" or "reflect" (c b a | a b c).
    """
    kernel = np.atleast_1d(_checks.finite_array(kernel, "kernel")).copy()
    shape = _checks.shape(shape, "shape")
    _checks.choice(edges, "edges", ("periodic", "zero", "reflect"))
    if kernel.ndim > len(shape):
        raise ValueError(
            f"kernel has {kernel.ndim} dimensions, but shape {shape} has only {len(shape)}. "
            "Drop the kernel's extra axes, or give the full shape of x."
        )
    periods = shape[: kernel.ndim]
    if edges != "periodic":
        # One margin of zeros serves both ends, but each end needs its own mirror image.
        margins = [taps // 2 if edges == "zero" else taps - 1 for taps in kernel.shape]
        periods = tuple(
            scipy.fft.next_fast_len(n + margin, real=True)
            for n, margin in zip(periods, margins, strict=True)
        )
    operator = (ReflectedConvolution if edges == "reflect" else Convolution)(kernel, shape, periods)
    operator.norm_bound = operator.bound_norm()
    return operator
