"""Small builders of CSR matrices."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...spaces import Array

Sparse: TypeAlias = Any


def selection(positions: Array, size: int) -> Sparse:
    """The matrix that picks these entries of a vector."""
    ones, starts = np.ones(positions.size), np.arange(positions.size + 1)
    return sparse.csr_array((ones, positions.ravel(), starts), shape=(positions.size, size))


def identity(size: int) -> Sparse:
    return selection(np.arange(size), size)


def scaled(matrix: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """diag(rows)·matrix·diag(columns), for a CSR matrix."""
    data = matrix.data if rows is None else matrix.data * rows.repeat(np.diff(matrix.indptr))
    data = data if columns is None else data * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


def widened(matrix: Sparse, width: int) -> Sparse:
    """A CSR matrix with columns of zeros added."""
    parts = matrix.data, matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=(matrix.shape[0], width))


def real_form(matrix: Sparse, paired: bool) -> Sparse:
    """The matrix on real vectors; if `paired`, on real and imaginary parts in turn."""
    if not paired:
        return matrix.real.astype(float)
    times_i = sparse.csr_array([[0.0, -1.0], [1.0, 0.0]])
    return sparse.kron(matrix.real, identity(2), "csr") + sparse.kron(matrix.imag, times_i, "csr")


def blocks(stack: Array) -> Sparse:
    """The block-diagonal matrix of a stack of matrices."""
    count, height, width = stack.shape
    columns = np.broadcast_to(np.arange(count * width).reshape(count, 1, width), stack.shape)
    parts = stack.ravel(), columns.ravel(), width * np.arange(count * height + 1)
    return sparse.csr_array(parts, shape=(count * height, count * width))
