"""Forward differences: the discrete gradient behind total variation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape
from .base import Operator
from .elementary import shape_and_axes

_Region = tuple[slice, ...]


class Differences(Operator):
    """(Dx)[k, i] = x[i + e] − x[i], where e steps along axes[k]; zero where that is undefined."""

    def __init__(self, shape: Shape, axes: tuple[int, ...], grid: str = "full") -> None:
        self.in_shape, self.out_shape = shape, (len(axes), *shape)
        self.axes, self.grid = axes, grid
        self._stencils = [self._stencil(axis) for axis in axes]
        # DᵀD is a Kronecker sum of path Laplacians, whose top eigenvalues add. The interior grid
        # only drops rows of D.
        sides = [shape[axis] for axis in axes]
        self.norm_bound = 2 * math.hypot(*(math.sin(math.pi / 2 * (n - 1) / n) for n in sides))

    def _stencil(self, axis: int) -> tuple[_Region, _Region, list[_Region]]:
        """The pixels with a difference along `axis`, their neighbours, and the faces without."""
        trimmed = self.axes if self.grid == "interior" else (axis,)
        here = tuple(slice(-1 if a in trimmed else None) for a in range(len(self.in_shape)))
        ahead = (*here[:axis], slice(1, None), *here[axis + 1 :])
        return here, ahead, [(slice(None),) * a + (slice(-1, None),) for a in trimmed]

    def _forward(self, x: Array) -> Array:
        y = np.empty(self.out_shape, x.dtype)
        for component, (here, ahead, faces) in zip(y, self._stencils, strict=True):
            np.subtract(x[ahead], x[here], out=component[here])
            for face in faces:
                component[face] = 0
        return y

    def _adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, y.dtype)
        for component, (here, ahead, _) in zip(y, self._stencils, strict=True):
            x[here] -= component[here]
            x[ahead] += component[here]
        return x


def differences(shape: Any, axes: Any = None, grid: str = "full") -> Operator:
    """Forward differences along each axis, in an array of shape (len(axes), *shape).

    Args:
        shape: Shape of x.
        axes: The axes to difference along; all by default.
        grid: With "full", each component is zero across the last index of its own axis. With
            "interior", the paper's (n − 1)² grid, all are zero across the last index of any.
    """
    shape, axes = shape_and_axes(shape, axes)
    return Differences(shape, axes, _checks.choice(grid, "grid", ("full", "interior")))
