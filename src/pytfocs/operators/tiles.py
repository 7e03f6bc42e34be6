"""Arithmetic on one block of a matrix, dense or sparse, done wherever that block is.

Nothing here writes to a block, or holds more than a strip of a dense one in another type.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array

_STRIP = 2**17  # entries that are converted at a time, and are still in the cache when used


def usable(block: Any) -> Any:
    """The block as a plain array, or as a SciPy array in a compressed format."""
    if hasattr(block, "to_scipy_sparse"):
        block = block.to_scipy_sparse()
    if _checks.is_sparse(block):
        compressed = scipy.sparse.csr_array if block.format == "csr" else scipy.sparse.csc_array
        return compressed(block)
    if hasattr(block, "mask") and np.ma.is_masked(block):
        raise ValueError("The matrix has masked entries. Fill or remove them first.")
    return np.asarray(block)


def runs_down(block: Array) -> bool:
    """Whether the entries of a column are closer in memory than those of a row."""
    return abs(block.strides[0]) < abs(block.strides[1])


def _strips(block: Any, dtype: Any) -> Iterator[tuple[slice, slice, Any]]:
    """Rows, columns and entries of the parts of a block, in a form that BLAS can use."""
    whole = slice(None)
    if _checks.is_sparse(block) or (
        block.dtype == dtype
        and block.flags.aligned
        and min(block.strides) == block.itemsize  # any leading dimension will do
    ):
        yield whole, whole, block.astype(dtype, copy=False)
        return
    down = runs_down(block)
    count, length = block.shape[::-1] if down else block.shape
    step = max(1, _STRIP // length)
    for start in range(0, count, step):
        part = slice(start, start + step)
        rows, columns = (whole, part) if down else (part, whole)
        yield rows, columns, block[rows, columns].astype(dtype)


def _times(block: Any, x: Array) -> Array:
    """block·x in the precision of x."""
    real = np.finfo(x.dtype).dtype
    dtype = np.result_type(real, np.complex64) if block.dtype.kind == "c" else real
    if x.dtype.kind == "c" and dtype == real:
        pairs = np.ascontiguousarray(x).reshape(len(x), -1).view(real)
        return _times(block, pairs).view(x.dtype).reshape(-1, *x.shape[1:])
    total = np.zeros((block.shape[0], *x.shape[1:]), dtype)
    for rows, columns, strip in _strips(block, dtype):
        total[rows] += strip @ x[columns]
    return total


def forward(block: Any, x: Array) -> Array:
    """B x. Where x is sparse enough, only the columns of its support are read."""
    if not _checks.is_sparse(block):
        support = np.flatnonzero(x.reshape(len(x), -1).any(axis=1))
        if len(support) < len(x) // (8 if runs_down(block) else 50):
            return _times(block[:, support], x[support])
    return _times(block, x)


def adjoint(block: Any, y: Array) -> Array:
    """Bᴴ y."""
    return _times(block.T, y.conj()).conj() if block.dtype.kind == "c" else _times(block.T, y)


def gram(block: Any, x: Array) -> Array:
    """BᴴB x."""
    return adjoint(block, forward(block, x))


def columns(block: Any, indices: Array) -> Array:
    """Some columns, dense, one to a row."""
    taken = block[:, indices].T
    return np.asarray(taken.toarray() if _checks.is_sparse(taken) else taken)


def inner_products(parts: list[Array], request: tuple[Array, Array | None]) -> Array:
    """Re ⟨aᵢ, aⱼ⟩ in double precision, for chosen i and all j, of vectors stacked in parts.

    The request names the i, and may give one more vector, which serves as a last aⱼ.
    """
    chosen, extra = request
    parts = parts if extra is None else [*parts, extra[None]]
    vectors = np.concatenate(parts, dtype=np.result_type(float, *parts))
    vectors = np.ascontiguousarray(vectors).view(float)
    return np.asarray(vectors[chosen] @ vectors.T)


def own_inner_products(block: Any, request: tuple[Array, Array, Array | None]) -> Array:
    """`inner_products` of some columns of one block, a few of its rows at a time."""
    indices, chosen, extra = request
    taken = block[:, indices].tocsr() if _checks.is_sparse(block) else None
    step, total = max(256, 8 * _STRIP // len(indices)), np.zeros(())
    for start in range(0, block.shape[0], step):
        rows = slice(start, start + step)
        part = block[rows, indices] if taken is None else taken[rows].toarray()
        total = total + inner_products([part.T], (chosen, None if extra is None else extra[rows]))
    return total


def column_squares(block: Any, shape: tuple[int, int]) -> Array:
    """Σᵢ|Bᵢⱼ|², which any NaN or infinity spoils. The block should have this shape."""
    if block.shape != shape:
        raise ValueError(
            f"A block of the matrix has shape {block.shape}, but its chunks say {shape}. "
            "Declare the chunks that the blocks really have."
        )
    double = np.dtype(complex if block.dtype.kind == "c" else float)
    with np.errstate(all="ignore"):
        if _checks.is_sparse(block):
            return np.asarray(abs(block.astype(double, copy=True)).power(2).sum(axis=0))
        squares = np.zeros(shape[1])
        for _, where, strip in _strips(block, double):
            for part in (strip.real, strip.imag) if double.kind == "c" else (strip,):
                squares[where] += np.einsum("ij,ij->j", part, part)
    return squares


def first_fault(block: Any, corner: tuple[int, int]) -> list[tuple[int, int, bool]]:
    """The row and column, counted from a corner, of the first non-finite entry, and if it is NaN.

    The list is empty if there is none.
    """
    if _checks.is_sparse(block):
        stored = block.tocoo()
        bad = ~np.isfinite(stored.data)
        rows, across, values = stored.row[bad], stored.col[bad], stored.data[bad]
    else:
        rows, across = np.nonzero(~np.isfinite(block))
        values = block[rows, across]
    return [
        (corner[0] + int(rows[k]), corner[1] + int(across[k]), bool(np.isnan(values[k])))
        for k in np.lexsort((across, rows))[:1]
    ]
