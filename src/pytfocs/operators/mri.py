"""Multi-coil Cartesian magnetic resonance imaging."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, squared_modulus
from .base import Operator, Stored, at_precision
from .transforms import distinct_positions, uncenter, workers


class Mri(Stored):
    """Samples of the centred DFT of the image as each coil sees it."""

    rank = 2

    def __init__(self, sensitivities: Array, positions: Array) -> None:
        self.coefficients = sensitivities
        self._conjugates = sensitivities.conj()
        self.in_shape = sensitivities.shape[1:]
        self.out_shape = (len(sensitivities), positions.size)
        self._axes = tuple(range(1, sensitivities.ndim))
        image_axes = tuple(range(len(self.in_shape)))
        self._positions, self._phases = uncenter(positions, self.in_shape, image_axes)
        # With every sample kept, AᴴA is the diagonal matrix Σ|S|².
        self._power = squared_modulus(sensitivities.astype(complex)).sum(axis=0)
        self.norm_bound = math.sqrt(self._power.max())

    def _forward(self, x: Array) -> Array:
        views = at_precision(self.coefficients, x) * x
        spectra = scipy.fft.fftn(
            views, axes=self._axes, norm="ortho", overwrite_x=True, workers=workers(views)
        )
        y: Array = spectra.reshape(len(spectra), -1).take(self._positions, axis=1)
        y *= at_precision(self._phases, y)
        return y

    def _adjoint(self, y: Array) -> Array:
        y = at_precision(self._phases, y).conj() * y
        spectra = np.zeros(self.coefficients.shape, y.dtype)
        for spectrum, samples in zip(spectra, y, strict=True):
            spectrum.reshape(-1)[self._positions] = samples
        views: Array = scipy.fft.ifftn(
            spectra, axes=self._axes, norm="ortho", overwrite_x=True, workers=workers(spectra)
        )
        views *= at_precision(self._conjugates, y)
        return np.asarray(views.sum(axis=0))

    @property
    def is_complex(self) -> bool:
        return True

    def column_norms(self) -> Array:
        return np.asarray(np.sqrt(self._power * (self._positions.size / self._power.size)))


def mri(sensitivities: Any, mask: Any) -> Operator:
    """(Ax)[c] = F(sensitivities[c] · x)[mask], where F is the centred unitary DFT.

    Args:
        sensitivities: One map for each coil, of shape (coils, *image shape).
        mask: The samples of k-space, whose origin is at index n // 2 of each axis: a boolean
            array of the image's shape, or distinct flat indices. A x has shape (coils, samples),
            like `kspace[:, mask]`.
    """
    maps = np.array(_checks.finite_array(sensitivities, "sensitivities"), order="C")
    mask = np.asarray(mask)
    if maps.ndim < 2 or (mask.ndim > 1 and mask.shape != maps.shape[1:]):
        raise ValueError(
            f"sensitivities has shape {maps.shape} and mask has shape {mask.shape}. Put the coils "
            "first, as sensitivities[None] does for one coil, and give mask the image's shape."
        )
    return Mri(maps, distinct_positions(mask, maps.shape[1:], "mask"))
