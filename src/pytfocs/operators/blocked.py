"""Matrices that are too large to hold here, and are read block by block: dask arrays and files.

A pass over the blocks is the cost, so each pass counts as one operator call, whatever it computes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array
from . import tiles
from .base import Operator, at_precision
from .grid import Grid, Label, MappedGrid, Place, Work, is_mapped
from .ledger import record

# A mapped matrix of fewer entries is treated like any array, which opens more methods to it.
_SMALL = 2**20
_SMALL_IF_NEVER_COPIED = 2**23


class BlockedMatrix(Operator):
    """A matrix in blocks, applied to a vector or to each column of a matrix."""

    rank = 2
    blocked = True

    def __init__(self, grid: Grid, column_norms: Array, trailing: tuple[int, ...] = ()) -> None:
        self.grid, self._column_norms = grid, column_norms
        self._spans = grid.spans(0), grid.spans(1)
        self.out_shape, self.in_shape = ((ends[-1], *trailing) for ends in grid.edges)
        self._entries = _checks.floating(np.zeros(0, grid.dtype), "A")

    @property
    def is_complex(self) -> bool:
        return self._entries.dtype.kind == "c"

    @property
    def precision(self) -> np.dtype[Any]:
        return np.finfo(self._entries.dtype).dtype

    def _sweep(self, work: Work, parts: dict[int, Any], axis: int, kept: Label) -> dict[Label, Any]:
        """One pass, in which each block gets the part for its place along `axis`, if it has one."""
        others = self._spans[1 - axis]
        arguments = {((k, o) if axis == 0 else (o, k)): parts[k] for k in parts for o in others}
        if not arguments:
            return {}
        record(self.grid)
        return self.grid.sweep(work, dict(sorted(arguments.items())), kept)

    def _product(self, work: Work, x: Array, source: int, target: int) -> Array:
        """Blocks that would meet only zeros of x are not read."""
        parts = {k: x[span] for k, span in self._spans[source].items() if x[span].any()}
        dtype = np.result_type(at_precision(self._entries, x), x)
        result = np.zeros((self.grid.edges[target][-1], *x.shape[1:]), dtype)
        for (k,), part in self._sweep(work, parts, source, (target,)).items():
            result[self._spans[target][k]] = part
        return result

    def _forward(self, x: Array) -> Array:
        return self._product(tiles.forward, x, 1, 0)

    def _adjoint(self, y: Array) -> Array:
        return self._product(tiles.adjoint, y, 0, 1)

    forward, adjoint = _forward, _adjoint  # the passes keep the count

    def gram(self, x: Array) -> Array:
        if len(self._spans[1]) > 1:
            return self.adjoint(self.forward(x))
        return self._product(tiles.gram, x, 1, 1)

    def has_adjoint(self, other: Operator) -> bool:
        if isinstance(other, BlockedMatrix) and other.in_shape == self.out_shape:
            return not self.is_complex and other.grid.transposes(self.grid)
        return super().has_adjoint(other)

    def _for_columns(self, count: int) -> Operator:
        if len(self.in_shape) > 1:
            return super()._for_columns(count)
        return BlockedMatrix(self.grid, self._column_norms, (count,))

    def column_norms(self) -> Array:
        return np.broadcast_to(self._column_norms, self.in_shape[::-1]).T

    def _located(self, indices: Array) -> tuple[dict[int, Array], dict[int, Array]]:
        """For each range of columns with any of these: their places in the list, and in it."""
        ends = self.grid.edges[1]
        owners = np.searchsorted(ends, indices, side="right") - 1
        listed = {int(j): np.flatnonzero(owners == j) for j in np.unique(owners)}
        return listed, {j: indices[where] - ends[j] for j, where in listed.items()}

    def columns(self, indices: Array, dtype: Any) -> Array:
        if len(self.in_shape) > 1:
            return self._columns_together(indices, dtype)
        listed, local = self._located(np.asarray(indices))
        result = np.empty((len(indices), self.shape[0]), self.dtype)
        for (i, j), part in self._sweep(tiles.columns, local, 1, (0, 1)).items():
            result[listed[j], self._spans[0][i]] = part
        return result

    def _columns_together(self, indices: Array, dtype: Any) -> Array:
        """With several right-hand sides, a column is one of the matrix, among zeros."""
        column, side = np.divmod(indices, self.in_shape[1])
        result = np.zeros((len(indices), *self.out_shape), self.dtype)
        plain = BlockedMatrix(self.grid, self._column_norms)
        result[np.arange(len(indices)), :, side] = plain.columns(column, dtype)
        return result.reshape(len(indices), self.shape[0])

    def inner_products(self, held: Array, new: Array, y: Array | None) -> Array:
        """Re ⟨aᵢ, aⱼ⟩ for columns i in `new` and j in `held`, then `new`, then y if it is given.

        It takes one pass, which reads only those columns and sends none of them here.
        """
        indices = np.concatenate([held, new])
        listed, local = self._located(indices)
        places = np.argsort(np.concatenate(list(listed.values())))
        chosen = places[len(held) :]
        down = {i: (chosen, None if y is None else y[span]) for i, span in self._spans[0].items()}
        if len(self._spans[1]) == 1:
            requests = {i: (indices, *request) for i, request in down.items()}
            products = self._sweep(tiles.own_inner_products, requests, 0, ())[()]
        else:
            record(self.grid)
            products = self.grid.sweep_bands(tiles.columns, local, tiles.inner_products, down)
        return np.asarray(products[:, places if y is None else np.append(places, -1)])


def is_blocked(value: Any) -> bool:
    """Whether this is a dask array, or a mapped matrix that is to be read in blocks."""
    if not is_mapped(value) or value.ndim != 2:
        return _checks.is_dask(value)
    never_copied = value.flags.forc and value.dtype in (np.float64, np.complex128)
    return bool(value.size > (_SMALL_IF_NEVER_COPIED if never_copied else _SMALL))


def blocked_matrix(value: Any, name: str) -> BlockedMatrix:
    """Check and adapt such a matrix. One pass gives its column norms and shows up any NaN."""
    if np.isnan(value.shape).any():
        raise ValueError(f"{name} has chunks of unknown size. Call its compute_chunk_sizes().")
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(
            f"{name} must be a matrix with rows and columns, but has shape {value.shape}. "
            "Reshape it, or if it is a vector, pass its compute()."
        )
    _checks.floating(np.zeros(1, value.dtype), name)
    grid: Grid
    if _checks.is_dask(value):
        from .dask_grid import DaskGrid

        grid = DaskGrid(value)
    else:
        grid = MappedGrid(value)
    down, across = grid.spans(0), grid.spans(1)
    shapes = {
        (i, j): (rows.stop - rows.start, columns.stop - columns.start)
        for i, rows in down.items()
        for j, columns in across.items()
    }
    record(grid)
    with np.errstate(over="ignore"):
        sums = grid.sweep(tiles.column_squares, shapes, (1,))
    squares = np.concatenate([sums[(j,)] for j in across])
    if not np.isfinite(squares).all():
        suspects = [(i, j) for i, j in shapes if not np.isfinite(sums[(j,)]).all()]
        raise ValueError(_fault(grid, suspects, name))
    grid.settle()
    matrix = BlockedMatrix(grid, np.sqrt(squares))
    if not squares.any() and matrix.adjoint(np.random.default_rng(0).random(value.shape[0])).any():
        raise ValueError(f"{name} has entries whose squares all underflow. Rescale it.")
    return matrix


def _fault(grid: Grid, suspects: list[Place], name: str) -> str:
    """What is wrong with a matrix whose squares have no finite sum in some of these blocks."""
    corners = {(i, j): (grid.edges[0][i], grid.edges[1][j]) for i, j in suspects}
    faults = grid.sweep(tiles.first_fault, corners, ())[()]
    if not faults:
        return f"{name} has entries whose squares overflow. Rescale it."
    row, column, is_nan = min(faults)
    kind = "NaN" if is_nan else "infinity"
    return f"{name} contains {kind} at index {row, column}. Remove or replace such entries."
