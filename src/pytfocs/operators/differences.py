"""Forward differences: the discrete gradient behind total variation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..kernels import LARGE
from ..kernels.threads import in_parallel
from ..spaces import Array, Shape, flat_real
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

    def _matrix(self) -> Any:
        """The sparse matrix on flat arrays."""
        places = np.arange(self.shape[1]).reshape(self.in_shape)
        heads, tails = np.zeros((2, *self.out_shape), int)  # a pixel less itself gives no entry
        for head, tail, (here, ahead, _) in zip(heads, tails, self._stencils, strict=True):
            head[here], tail[here] = places[ahead], places[here]
        unit = scipy.sparse.eye_array(self.shape[1], format="csr")
        return unit[heads.ravel()] - unit[tails.ravel()]

    def lines(self, is_complex: bool) -> tuple[int, Array, Array]:
        """The line length, strides and sides that `kernels.stencils` takes."""
        shape = (*self.in_shape, 2 if is_complex else 1)
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in self.axes])
        sides = np.array([shape[axis] for axis in self.axes])
        return math.prod(shape[max(self.axes) :]), strides, sides

    def _fused(self, x: Array, y: Array, adjoint: bool) -> bool:
        """Fill y from x, or x from y, if a kernel suits. Say whether it did."""
        if self.grid != "full" or x.size < LARGE:
            return False
        from ..kernels.stencils import differences, differences_adjoint

        image, stack = flat_real(x), flat_real(y).reshape(len(y), -1)
        loop, arrays = (
            (differences_adjoint, (image, stack)) if adjoint else (differences, (stack, image))
        )
        layout = self.lines(x.dtype.kind == "c")
        in_parallel(loop, image.size // layout[0], image.size, *arrays, *layout)
        return True

    def _forward(self, x: Array) -> Array:
        y = np.empty(self.out_shape, x.dtype)
        if self._fused(x, y, adjoint=False):
            return y
        for component, (here, ahead, faces) in zip(y, self._stencils, strict=True):
            np.subtract(x[ahead], x[here], out=component[here])
            for face in faces:
                component[face] = 0
        return y

    def _adjoint(self, y: Array) -> Array:
        x = np.empty(self.in_shape, y.dtype)
        if self._fused(x, y, adjoint=True):
            return x
        x.fill(0)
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
