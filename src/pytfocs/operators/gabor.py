"""A multilevel Gabor frame: short-time Fourier transforms at several window lengths."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array
from .base import Operator, at_precision
from .transforms import workers

_DEFAULT_HOPS = (4, 8, 16, 32, 64, 128, 256)


class Gabor(Operator):
    """Unitary transforms of overlapping windowed frames, level after level in one vector."""

    norm_bound = 1.0
    isometry = True

    def __init__(
        self, n: int, lengths: tuple[int, ...], overlap: int, is_complex: bool, taper: str = "sine"
    ) -> None:
        self._overlap, self._is_complex = overlap, is_complex
        # The squares of either window's `overlap` shifts sum to overlap / 2 at every sample.
        gain = math.sqrt(2 / (overlap * len(lengths)))
        self._windows = [gain * _window(w, taper) for w in lengths]
        sizes = [overlap * (n + -n % (w // overlap)) for w in lengths]
        self._ends = list(itertools.accumulate(sizes))
        self.in_shape, self.out_shape = (n,), (self._ends[-1],)

    def _transform(self, frames: Array, inverse: bool) -> Array:
        if not self._is_complex:
            return _hartley(frames)
        transform = scipy.fft.ifft if inverse else scipy.fft.fft
        return transform(frames, norm="ortho", workers=workers(frames))

    def _forward(self, x: Array) -> Array:
        levels = []
        for window in self._windows:
            hop = window.size // self._overlap
            hops = np.concatenate([x, np.zeros(-x.size % hop, x.dtype)]).reshape(-1, hop)
            spans = np.arange(len(hops))[:, None] + np.arange(self._overlap)
            frames = hops.take(spans, axis=0, mode="wrap").reshape(-1, window.size)
            frames *= at_precision(window, x)
            levels.append(self._transform(frames, False).reshape(-1))
        return np.concatenate(levels)

    def _adjoint(self, y: Array) -> Array:
        x = np.zeros(
            self.in_shape, np.result_type(y, np.complex64) if self._is_complex else y.dtype
        )
        for window, level in zip(self._windows, np.split(y, self._ends[:-1]), strict=True):
            frames = self._transform(level.reshape(-1, window.size), True)
            frames *= at_precision(window, y)
            for shift, hops in enumerate(np.split(frames, self._overlap, axis=1)):
                x += np.roll(hops, shift, axis=0).reshape(-1)[: x.size]
        return x

    @property
    def is_complex(self) -> bool:
        return self._is_complex


def _window(length: int, taper: str) -> Array:
    sine = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return sine if taper == "sine" else np.sin(np.pi / 2 * sine**2)


def _hartley(frames: Array) -> Array:
    """The orthonormal Hartley transform of each row, which is real and its own inverse."""
    if frames.dtype.kind == "c":
        return _hartley(frames.real) + 1j * _hartley(frames.imag)
    spectrum = scipy.fft.fft(frames, norm="ortho", workers=workers(frames))
    return np.asarray(spectrum.real - spectrum.imag)


def gabor(
    n: int, windows: Any = None, overlap: int = 4, complex: bool = False, taper: str = "sine"
) -> Operator:
    """Multilevel Gabor analysis W of a signal of length n: a Parseval frame, WᴴW = I.

    Each level cuts the signal, padded with zeros to a whole number of hops and taken as
    periodic, into frames under a tapered window. W x is one vector, ordered by level, frame and
    frequency, of about overlap · len(windows) · n entries: by default 28 n once n ≥ 1024.

    Args:
        n: Length of the signal.
        windows: The window length of each level, a multiple of `overlap`. By default, `overlap`
            times each hop of 4, 8, …, 256, as far as that fits in the signal.
        overlap: How many frames of a level cover each sample; at least 2.
        complex: Modulate by exp(−iωt). By default the atoms are real, cos(ωt) + sin(ωt), so
            that those at ω and −ω are a pair in quadrature.
        taper: "sine", or "vorbis" for sin(½π·sine²), which needs an even `overlap`. It leaks far
            less to distant frequencies, so it suits a weak tone beside a strong one.
    """
    n, overlap = _checks.count(n, "n"), _checks.count(overlap, "overlap", least=2)
    if windows is None:
        windows = [overlap * hop for hop in _DEFAULT_HOPS if overlap * hop <= n] or [overlap]
    lengths = _checks.shape(windows, "windows")
    if not lengths or any(length % overlap for length in lengths):
        raise ValueError(
            f"windows={lengths} does not suit overlap={overlap}. Give one or more lengths that "
            f"are multiples of {overlap}."
        )
    if _checks.choice(taper, "taper", ("sine", "vorbis")) == "vorbis" and overlap % 2:
        raise ValueError(f'taper="vorbis" is not tight at overlap={overlap}. Use an even overlap.')
    return Gabor(n, lengths, overlap, _checks.flag(complex, "complex"), taper)
