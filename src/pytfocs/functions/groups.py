"""Norms of the 2-norms of groups, which lie along axes or are given by labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, flat_real, squared_modulus
from .base import ZERO, Function, Step, double, is_uneven, like
from .norms import L1, Linf, Norm, shorten_columns, shrink_factor
from .roots import shrunk_groups


class _Grouped(Norm):
    """outer(‖x₁‖₂, …, ‖xₖ‖₂). Proxes and projections only change the length of each group."""

    absolute = True

    def __init__(self, outer: Norm, axis: Any, labels: Any) -> None:
        self.outer = outer
        sides = tuple(_checks.count(side, "axis", least=-64) for side in np.atleast_1d(axis))
        self.axis = sides if np.ndim(axis) else sides[0]
        self.labels = None if labels is None else _numbered(labels)

    def check(self, shape: Shape) -> None:
        if self.labels is not None and self.labels.shape != shape:
            raise ValueError(f"labels has shape {self.labels.shape}. Give it the shape {shape}.")
        self.outer.check(self._outer_shape(shape))

    def _outer_shape(self, shape: Shape) -> Shape:
        """The layout of the groups of an argument of this shape."""
        if self.labels is not None:
            return (int(self.labels.max()) + 1,)
        axes = _checks.axes(self.axis, len(shape), "axis")
        return tuple(side for i, side in enumerate(shape) if i not in axes)

    def sizes(self, x: Array) -> Array:
        """The 2-norm of each group."""
        if self.labels is None and self.axis in (0, (0,)) and x.ndim > 1:
            parts = flat_real(x).reshape(len(x), -1)
            squares = np.einsum("ki,ki->i", parts, parts)  # with no copy of x
            squares = squares[::2] + squares[1::2] if x.dtype.kind == "c" else squares
            return np.asarray(np.sqrt(squares, out=squares).reshape(x.shape[1:]))
        squares = squared_modulus(x)
        if self.labels is None:
            return np.asarray(np.sqrt(squares.sum(axis=self.axis)))
        return np.sqrt(np.bincount(self.labels.ravel(), squares.ravel())).astype(squares.dtype)

    def _spread(self, factors: Array) -> Array:
        """One number for each group, laid out to broadcast over the entries."""
        return np.expand_dims(factors, self.axis) if self.labels is None else factors[self.labels]

    def _shortened(self, x: Array, sizes: Array, limit: Any) -> Array:
        return np.asarray(x * self._spread(shrink_factor(sizes, limit)))

    def value(self, x: Array) -> float:
        return self.outer.value(self.sizes(x))

    def project(self, x: Array, radius: Step) -> Array:
        sizes = self.sizes(x)
        return self._shortened(x, sizes, self.outer.project(sizes, radius))

    def __repr__(self) -> str:
        groups = f"axis={self.axis!r}" if self.labels is None else f"labels={self.labels!r}"
        return f"{type(self).__name__}({groups}, {self.outer!r})"


class L1L2(_Grouped):
    """Σ weight_g·‖x_g‖₂, the group-lasso norm.

    The 2-norms are taken along `axis` (one or a tuple), and `weight` broadcasts over the axes
    that remain. For groups of unequal sizes give `labels` instead, an array shaped like x;
    weights then follow the sorted distinct labels.
    """

    _uneven_steps = True

    def __init__(self, axis: Any = -1, weight: Any = 1.0, *, labels: Any = None) -> None:
        self.weight = _checks.weights(weight, "weight")
        super().__init__(L1(self.weight), axis, labels)

    def dual(self) -> Norm:
        return LinfL2(self.axis, self.weight, labels=self.labels)

    def _prox(self, x: Array, step: Step) -> Array:
        if is_uneven(step):
            weights = np.broadcast_to(self.weight, self._outer_shape(x.shape))
            numbers = np.arange(weights.size).reshape(weights.shape)
            return shrunk_groups(x, double(step) * self._spread(weights), self._spread(numbers))
        kept = 1 - shrink_factor(self.sizes(x), step * like(self.weight, x))
        return np.asarray(x * self._spread(kept))

    def _times(self, factor: float) -> Function:
        return L1L2(self.axis, factor * self.weight, labels=self.labels)


class LinfL2(_Grouped):
    """max ‖x_g‖₂ / scale_g, the dual of `L1L2`. A zero scale confines its group to zero."""

    def __init__(self, axis: Any = -1, scale: Any = 1.0, *, labels: Any = None) -> None:
        self.scale = _checks.weights(scale, "scale")
        super().__init__(Linf(self.scale), axis, labels)

    def dual(self) -> Norm:
        return L1L2(self.axis, self.scale, labels=self.labels)

    def domain(self) -> Function:
        if np.all(self.scale > 0):
            return ZERO
        return L1L2(self.axis, self.scale == 0, labels=self.labels).ball(0.0)

    def project(self, x: Array, radius: Step) -> Array:
        limit = radius * like(self.scale, x)
        leading = self.labels is None and self.axis in (0, (0,))
        fused = shorten_columns(x, limit) if leading else None
        return self._shortened(x, self.sizes(x), limit) if fused is None else fused

    def _times(self, factor: float) -> Function:
        return LinfL2(self.axis, self.scale / factor, labels=self.labels)


def _numbered(labels: Any) -> Array:
    """The labels replaced by 0, 1, … in their sorted order."""
    given = np.asarray(labels)
    if given.dtype.kind not in "US":
        _checks.finite_array(labels, "labels", real=True)
    return np.unique(given, return_inverse=True)[1].reshape(given.shape)
