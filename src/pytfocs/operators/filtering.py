"""What operators that multiply in the frequency domain have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import scipy

from ..spaces import Array
from .base import Operator, at_precision
from .transforms import workers


class Filtering(Operator):
    """An operator built on circular convolution, which takes real FFTs of real data.

    Args:
        axes: The axes to filter along, counted from the end so that a leading axis of bands
            does not move them.
        periods: The FFT's length along each; shorter data is padded with zeros.
    """

    def __init__(self, axes: tuple[int, ...], periods: tuple[int, ...]) -> None:
        self._axes, self._periods = axes, periods
        self._responses: dict[np.dtype[Any], Array] = {}

    @abstractmethod
    def _compute_response(self, real: bool) -> Array:
        """The frequency response, laid out like rfftn's output if `real` and else like fftn's."""

    def _response(self, x: Array) -> Array:
        """The frequency response in the layout and precision of x's spectrum."""
        if x.dtype not in self._responses:
            self._responses[x.dtype] = at_precision(self._compute_response(x.dtype.kind != "c"), x)
        return self._responses[x.dtype]

    def _spectrum(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return scipy.fft.fftn(x, self._periods, self._axes, workers=workers(x))
        return scipy.fft.rfftn(x, self._periods, self._axes, workers=workers(x))

    def _correlation_spectrum(self, y: Array) -> Array:
        """The spectrum of y times the conjugate response, which is never stored."""
        spectrum = self._spectrum(y)
        np.conjugate(spectrum, out=spectrum)
        spectrum *= self._response(y)
        return np.conjugate(spectrum, out=spectrum)

    def _signal(self, spectrum: Array, like: Array) -> Array:
        """The inverse of `_spectrum` for data of the same field as `like`; spoils `spectrum`."""
        axes = self._axes
        options: dict[str, Any] = {"overwrite_x": True, "workers": workers(spectrum)}
        if like.dtype.kind == "c":
            return scipy.fft.ifftn(spectrum, self._periods, axes, **options)
        if len(axes) > 1:  # irfftn would take these axes on a copy
            spectrum = scipy.fft.ifftn(spectrum, None, axes[:-1], **options)
        return scipy.fft.irfft(spectrum, self._periods[-1], axes[-1], **options)


def wrap(kernel: Array, axis: int, period: int, stride: int = 1) -> Array:
    """A kernel laid round a circle along one axis, `stride` apart, with its centre at index 0."""
    taps = np.moveaxis(kernel, axis, 0)
    wrapped = np.zeros((period, *taps.shape[1:]), kernel.dtype)
    np.add.at(wrapped, (np.arange(len(taps)) - len(taps) // 2) * stride % period, taps)
    return np.moveaxis(wrapped, 0, axis)
