"""Hermitian matrices as real vectors, with the same inner product."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ...spaces import Array
from .matrices import Sparse, identity, scaled


class Triangle:
    """An orthonormal basis of the Hermitian matrices: αₖ at (iₖ, jₖ), plus its adjoint."""

    def __init__(self, side: int, is_complex: bool) -> None:
        self.side, self.is_complex = side, is_complex
        i, j = np.tril_indices(side)
        alpha: Array = np.where(i == j, 0.5, math.sqrt(0.5))
        if is_complex:
            off = i != j
            i, j, alpha = np.r_[i, i[off]], np.r_[j, j[off]], np.r_[alpha, 1j * alpha[off]]
        self.i, self.j, self.alpha = i, j, alpha

        places = np.r_[i * side + j, j * side + i], np.tile(np.arange(len(i)), 2)
        self._unpack = sparse.csr_array((np.r_[alpha, alpha.conj()], places))

    def pack(self, X: Array) -> Array:
        """The coordinates of each Hermitian matrix in a stack."""
        lower = X.reshape(len(X), -1).take(self.i * self.side + self.j, axis=1)
        return np.asarray((2 * self.alpha.conj() * lower).real)

    def unpack(self, v: Array) -> Array:
        flat = self._unpack @ v.reshape(-1, len(self.i)).T
        return np.ascontiguousarray(flat.T).reshape(-1, self.side, self.side)

    def basis(self, count: int = 1, *, skew: bool = False) -> Sparse:
        """The basis as rows that act on flat real vectors; or the basis of its complement."""
        rows: Sparse = self._unpack.T
        if self.is_complex:
            rows = 1j * rows if skew else rows
            real, imaginary = np.eye(2)[:, None]
            rows = sparse.kron(rows.real, real, "csr") + sparse.kron(rows.imag, imaginary, "csr")
        elif skew:
            below, above = np.tri(self.side, k=-1), np.tri(self.side, k=-1).T
            rows = scaled(rows.tocsr()[self.i != self.j], columns=(below - above).ravel())
        return sparse.csr_array(sparse.kron(identity(count), rows, "csr") if count > 1 else rows)
