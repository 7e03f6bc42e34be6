"""The entries of an operator that is built from stored matrices and rearrangements."""

from __future__ import annotations

import functools
import operator as arithmetic
from typing import Any

import numpy as np
from scipy import sparse

from ...operators import Operator
from ...operators.base import Adjoint, Multiple, Product, Sum
from ...operators.differences import Differences
from ...operators.elementary import Diagonal, Gather, Identity, Reshape
from ...operators.matrix import Matrix
from ...operators.routing import BlockRow, InnerProduct, RealPart, Transpose
from ...operators.stacks import BlockDiagonal, Columnwise, Concatenate, Stack
from ...spaces import size_of
from ..unsuitable import Unsuitable
from .matrices import Sparse, identity, real_form, scaled, selection

MOST_ENTRIES = 2**23


def entries(A: Operator, paired: bool) -> Sparse:
    """The real matrix of A on flat vectors; if `paired`, on real and imaginary parts in turn."""
    rows, columns = A.shape
    width = 1 + paired
    require_room(rows + columns)
    if A.parts:
        return sparse.csr_array(_combined(A, [entries(part, paired) for part in A.parts], paired))
    if isinstance(A, Identity | Reshape | Concatenate):
        return identity(width * rows)
    if isinstance(A, InnerProduct | RealPart):
        whole = A.coefficients.conj().reshape(1, -1) if isinstance(A, InnerProduct) else None
        matrix = real_form(identity(rows) if whole is None else sparse.csr_array(whole), paired)
        return scaled(matrix, np.tile([1.0, 0.0], rows)) if paired else matrix.real
    return real_form(_leaf(A), paired)


def _leaf(A: Operator) -> Sparse:
    rows, columns = A.shape
    if isinstance(A, Matrix):
        copies = size_of(A.in_shape[1:])
        require_room(A.coefficients.size * copies)
        matrix = _compressed(A.coefficients)
        return matrix if copies == 1 else sparse.kron(matrix, identity(copies), "csr")
    if isinstance(A, Diagonal):
        return scaled(identity(rows), A.coefficients.ravel())
    if isinstance(A, Gather):
        return selection(A.positions, columns)
    if isinstance(A, Differences):
        return A._matrix()
    if isinstance(A, Transpose):
        return selection(np.arange(rows).reshape(A.in_shape).T, columns)
    raise Unsuitable(f"{A!r} is not stored")


def _compressed(matrix: Any) -> Sparse:
    """SciPy would list the places of a full array's entries, at the cost of a hundred products."""
    if not (isinstance(matrix, np.ndarray) and matrix.all()):
        return sparse.csr_array(matrix)
    rows, columns = (np.arange(side, dtype=np.int32) for side in np.add(matrix.shape, (1, 0)))
    parts = matrix.flatten(), np.tile(columns, len(matrix)), rows * len(columns)
    return sparse.csr_array(parts, shape=matrix.shape)


def _combined(A: Operator, parts: list[Sparse], paired: bool) -> Sparse:
    first, width = parts[0], 1 + paired
    if isinstance(A, Adjoint):
        return first.T
    if isinstance(A, Multiple):
        return real_form(A.factor * identity(A.shape[0]), paired) @ first
    if isinstance(A, Product):
        return functools.reduce(_product, parts)
    if isinstance(A, Sum):
        return functools.reduce(arithmetic.add, parts)
    if isinstance(A, Stack):
        return sparse.vstack(parts) if parts[1:] else first
    if isinstance(A, BlockDiagonal):
        return sparse.block_diag(parts)
    if isinstance(A, BlockRow):
        placed = dict(zip(A.operators, parts, strict=True))
        shapes = [(first.shape[0], width * size_of(shape)) for shape in A.in_shape]
        return sparse.hstack([placed.get(j, sparse.csr_array(s)) for j, s in enumerate(shapes)])
    if isinstance(A, Columnwise):
        copies = A.in_shape[-1]
        require_room(first.nnz * copies)
        rows, columns = (
            np.arange(width * size).reshape(copies, -1, width).swapaxes(0, 1).ravel()
            for size in A.shape
        )
        return sparse.kron(identity(copies), first, "csr")[rows][:, columns]
    raise Unsuitable(f"{A!r} is not stored")


def _product(left: Sparse, right: Sparse) -> Sparse:
    multiplications = int(np.diff(right.indptr)[left.indices].sum())
    require_room(min(multiplications, left.shape[0] * right.shape[1]))
    require_room(multiplications // 64)
    return left @ right


def require_room(count: int) -> None:
    if count > MOST_ENTRIES:
        raise Unsuitable(f"a matrix would have {count} entries")
