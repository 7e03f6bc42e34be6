"""A picture as the solver sees it: values, which of them count, and their noise."""

from __future__ import annotations

import math

import numpy as np
import scipy

import pytfocs as pt

from ..io.picture import Picture
from ..spaces import Array

_PATCH = 4  # the least side that holds one wavelet detail
_LEAST_NOISE = 1e-3
_MOST_PATCHES = 500_000


def visible(picture: Picture) -> Array:
    """The pixels whose colour means something: those that are finite and not fully transparent."""
    finite = np.asarray(np.isfinite(picture.colours).all(axis=2))
    return finite if picture.alpha is None else finite & (picture.alpha > 0)


def extended(picture: Picture, known: Array) -> Array:
    """The colours as floats, each unknown pixel copying the nearest known one."""
    if not known.any():
        raise ValueError("every pixel is transparent or masked, so there is nothing to work from.")
    if known.all():
        return picture.colours.astype(float)
    nearest = scipy.ndimage.distance_transform_edt(
        ~known, return_distances=False, return_indices=True
    )
    return np.asarray(picture.colours[tuple(nearest)], float)


def noise_level(picture: Picture, known: Array) -> float:
    """σ from patches that are wholly known, and where possible not clipped to black or white."""
    stride = max(2, math.ceil(math.sqrt(picture.colours.size / _MOST_PATCHES)))

    def patches(values: Array) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(values, (_PATCH, _PATCH), axis=(0, 1))
        return windows[::stride, ::stride]

    if min(known.shape) < _PATCH or not (whole := patches(known).all(axis=(2, 3))).any():
        raise ValueError("too few pixels are known to estimate the noise. Give --sigma.")
    samples = patches(picture.colours)[whole].reshape(-1, _PATCH, _PATCH)
    lowest, highest = samples.min(axis=(1, 2)), samples.max(axis=(1, 2))
    unclipped = (lowest > lowest.min()) & (highest < highest.max())
    # In clean line art the only unclipped patches are on edges, which would pass for noise.
    sigma = pt.estimate_sigma(samples[unclipped] if unclipped.mean() > 0.1 else samples, 0)
    return max(sigma, rounding_noise(picture))


def rounding_noise(picture: Picture) -> float:
    """The deviation of the error in rounding to a whole level."""
    return 0.0 if picture.is_float else 1 / math.sqrt(12)


def penalty(sigma: float, values: Array, *, blurred: bool) -> float:
    """The weight of TV against half the squared misfit, for noise σ in these pixels' values.

    The best weight grows a little faster than σ. The two laws are fits to the weight of least
    error on photographs, and depend on σ only through its ratio to the contrast.
    """
    contrast = math.sqrt(values.var(axis=0).mean())
    if blurred:
        sigma = max(sigma, _LEAST_NOISE * contrast)  # with no penalty, deblurring is ill-posed
    ratio = sigma / max(contrast, sigma) if sigma else 0.0
    factor = 0.9 * ratio ** (2 / 3 if blurred else 1 / 3)
    return float(factor * sigma * math.sqrt(values.shape[1]))
