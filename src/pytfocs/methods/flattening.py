"""The proof that denoising with a large weight leaves an image flat."""

from __future__ import annotations

import numpy as np

from ..spaces import Array


def flattening(y: Array, axes: tuple[int, ...], limit: float) -> tuple[Array, Array] | None:
    """The mean over the axes, and running sums z with y − Dᴴz = mean; None if past `limit`."""
    wide, sums = np.result_type(y, float), []
    means = np.mean(y, axes[1:], wide, keepdims=True)
    mean = before = np.mean(means, axes[0], keepdims=True)
    # Each axis in turn evens out the means over the later ones, and the first seldom can.
    for count, axis in enumerate(axes, 1):
        means = np.mean(y, axes[count:], wide, keepdims=True) if count > 1 else means
        sums.append(np.cumsum(before - means, axis))
        if np.abs(sums[-1]).max() > limit:
            return None
        np.moveaxis(sums[-1], axis, 0)[-1], before = 0, means
    return mean, np.stack([np.broadcast_to(part, y.shape) for part in sums])
