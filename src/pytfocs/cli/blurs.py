"""Blur kernels of unit sum, centred on their middle pixel."""

from __future__ import annotations

import math

import numpy as np

from ..spaces import Array

_SAMPLES = 8  # points along each side of a pixel, for the share of it that a shape covers


def gaussian(deviation: float) -> Array:
    reach = math.ceil(4 * deviation)
    profile = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(deviation, 1e-3)) ** 2)
    return np.outer(profile / profile.sum(), profile / profile.sum())


def disk(radius: float) -> Array:
    """The blur of a lens that is out of focus."""
    reach = math.ceil(radius - 0.5)
    centres = np.arange(-reach, reach + 1)
    offsets = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    covered = np.zeros((centres.size, centres.size))
    for down in offsets:
        for across in offsets:
            covered += np.hypot.outer(centres + down, centres + across) <= max(radius, 0.5)
    return np.asarray(covered / covered.sum())


def motion(length: float, degrees: float) -> Array:
    """A straight, even streak, turned anticlockwise from the horizontal."""
    count = 2 * _SAMPLES * math.ceil(length)
    along = length * ((np.arange(count) + 0.5) / count - 0.5)
    angle = math.radians(degrees)
    rows, columns = (np.rint(along * part).astype(int) for part in (-np.sin(angle), np.cos(angle)))
    height, width = np.abs(rows).max(), np.abs(columns).max()
    kernel = np.zeros((2 * height + 1, 2 * width + 1))
    np.add.at(kernel, (rows + height, columns + width), 1 / count)
    return kernel
