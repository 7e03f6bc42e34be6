"""Operators that scale, select or rearrange entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, Vector, size_of
from .base import Operator, Product, Stored, at_precision


class Reshape(Operator):
    """The same entries in another shape, in row order."""

    norm_bound = 1.0
    isometry = coisometry = True
    rank = 0

    def __init__(self, in_shape: Shape, out_shape: Shape) -> None:
        self.in_shape, self.out_shape = in_shape, out_shape

    def _forward(self, x: Array) -> Array:
        return x.reshape(self.out_shape)

    def _adjoint(self, y: Array) -> Array:
        return y.reshape(self.in_shape)

    def column_norms(self) -> Array:
        return np.broadcast_to(1.0, self.in_shape)


class Identity(Operator):
    """x itself."""

    norm_bound = 1.0
    isometry = coisometry = True
    rank = 0

    def __init__(self, shape: Shape) -> None:
        self.in_shape = self.out_shape = shape

    def _forward(self, x: Vector) -> Vector:
        return x

    _adjoint = _forward  # type: ignore[assignment]

    @property
    def H(self) -> Operator:
        return self


class Diagonal(Stored):
    """Entrywise multiplication."""

    rank = 0

    def __init__(self, entries: Array) -> None:
        self.coefficients = entries
        self.in_shape = self.out_shape = entries.shape
        moduli = np.abs(entries)
        self.norm_bound = float(moduli.max())
        self.isometry = self.coisometry = bool(self.norm_bound == moduli.min() == 1)

    def _forward(self, x: Array) -> Array:
        return at_precision(self.coefficients, x) * x  # type: ignore[no-any-return]

    def _adjoint(self, y: Array) -> Array:
        return at_precision(self.coefficients, y).conj() * y  # type: ignore[no-any-return]

    def column_norms(self) -> Array:
        return np.abs(self.coefficients)  # type: ignore[no-any-return]


class Gather(Operator):
    """The entries at given flat positions, in the shape of `positions`; repeats are allowed."""

    rank = 0

    def __init__(self, shape: Shape, positions: Array) -> None:
        self.in_shape, self.out_shape = shape, positions.shape
        self.positions = positions
        ordered = np.sort(positions, axis=None)
        self._repeats = bool((ordered[1:] == ordered[:-1]).any())
        most = np.unique(ordered, return_counts=True)[1].max() if self._repeats else 1
        self.norm_bound = float(np.sqrt(most))
        self.coisometry = not self._repeats
        self.isometry = self.coisometry and positions.size == size_of(shape)

    def _forward(self, x: Array) -> Array:
        return np.asarray(x.reshape(-1).take(self.positions))

    def _adjoint(self, y: Array) -> Array:
        x = np.zeros(size_of(self.in_shape), y.dtype)
        if self._repeats:
            np.add.at(x, self.positions.reshape(-1), y.reshape(-1))  # its fast loop is for vectors
        else:
            x[self.positions] = y
        return x.reshape(self.in_shape)

    def column_norms(self) -> Array:
        counts = np.bincount(self.positions.reshape(-1), minlength=self.shape[1])
        return np.sqrt(counts).reshape(self.in_shape)


def identity(shape: Any) -> Operator:
    """The identity on arrays of `shape`."""
    return Identity(_checks.shape(shape, "shape"))


def diagonal(entries: Any) -> Operator:
    """x ↦ entries · x, entry by entry, on arrays shaped like `entries`."""
    return Diagonal(np.atleast_1d(_checks.finite_array(entries, "entries")))


def subsample(shape: Any, kept: Any) -> Operator:
    """x ↦ x[kept], as a vector.

    Args:
        shape: Shape of x.
        kept: A boolean mask of that shape, or flat indices in row order.
    """
    shape = _checks.shape(shape, "shape")
    return Gather(shape, flat_positions(kept, shape, "kept"))


def flat_positions(kept: Any, shape: Shape, name: str) -> Array:
    """Checked flat indices, from a boolean mask or from indices."""
    kept = np.asarray(kept)
    size = size_of(shape)
    if kept.dtype == bool:
        if kept.shape != shape:
            raise ValueError(f"{name} is a mask of shape {kept.shape}. Give it the shape {shape}.")
        kept = np.flatnonzero(kept)
    if kept.size == 0:
        raise ValueError(f"{name} selects nothing. Keep at least one entry.")
    if kept.dtype.kind not in "iu" or kept.ndim != 1:
        coordinates = kept.ndim == 2 and kept.shape != shape and len(shape) in kept.shape
        remedy = (
            "For coordinates, as from np.where, pass the mask itself or np.ravel_multi_index."
            if coordinates
            else "Convert a 0/1 mask with .astype(bool)."
        )
        raise TypeError(
            f"{name} must be a boolean mask or a vector of integer indices, but has shape "
            f"{kept.shape} and type {kept.dtype}. {remedy}"
        )
    if kept.size == size > 2 and kept.min() >= 0 and kept.max() <= 1:
        raise ValueError(f"{name} looks like a 0/1 mask, not indices. Pass {name}.astype(bool).")
    if kept.min() < 0 or kept.max() >= size:
        raise ValueError(f"{name} has indices outside 0 to {size - 1}. They count from 0.")
    return np.array(kept, dtype=np.intp)


def shape_and_axes(shape: Any, axes: Any) -> tuple[Shape, tuple[int, ...]]:
    """A checked shape of at least one dimension, and the axes along which an operator acts."""
    sides = _checks.shape(shape, "shape")
    if not sides:
        raise ValueError("shape is empty. Give at least one side.")
    return sides, _checks.axes(axes, len(sides), "axes")


def without_reshapes(A: Operator) -> Operator:
    """B, if A is B applied to a reshaped argument; otherwise A."""
    reshaped = type(A) is Product and all(isinstance(part, Reshape) for part in A.parts[1:])
    return A.parts[0] if reshaped else A
