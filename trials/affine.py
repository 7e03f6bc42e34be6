"""An affine array in real unknowns, which gives CVXPY only real expressions."""

import cvxpy as cp
import numpy as np


class Affine:
    """table[..., :-1] @ v + table[..., -1]. The table may be complex."""

    def __init__(self, table: np.ndarray, v: cp.Variable) -> None:
        self.table, self.v = table, v
        self.shape, self.is_complex = table.shape[:-1], np.iscomplexobj(table)

    def map(self, linear) -> "Affine":
        """A linear function of the leading axes."""
        return Affine(linear(self.table), self.v)

    def __getitem__(self, key) -> "Affine":
        return self.map(lambda table: table[key])

    @property
    def rows(self) -> "Affine":
        """The entries as a vector."""
        return self.map(lambda table: table.reshape(-1, table.shape[-1]))

    @property
    def real(self) -> cp.Expression:
        rows = self.rows.table.real
        flat = rows[:, :-1] @ self.v + rows[:, -1]
        return flat if len(self.shape) == 1 else cp.reshape(flat, self.shape, order="C")

    @property
    def parts(self) -> "Affine":
        """The real parts, then any imaginary parts, along the first axis."""
        return self.map(lambda t: np.concatenate([t.real, t.imag]) if self.is_complex else t)

    @property
    def flat(self) -> cp.Expression:
        return self.rows.parts.real

    @property
    def moduli(self) -> cp.Expression:
        if not self.is_complex:
            return cp.abs(self.flat)
        return cp.norm(self.rows[None].parts.real, 2, axis=0)

    def group_norms(self, labels: np.ndarray) -> cp.Expression:
        rows, labels = self.rows.table, labels.ravel()
        padded = np.zeros((np.bincount(labels).max(), labels.max() + 1, rows.shape[1]), rows.dtype)
        for label in range(labels.max() + 1):
            padded[: np.sum(labels == label), label] = rows[labels == label]
        return cp.norm(Affine(padded, self.v).parts.real, 2, axis=0)

    def hermitian(self, sign: float = 1.0) -> "Affine":
        """The Hermitian part of a matrix, or with a sign of −1 its skew part."""
        return self.map(lambda table: (table + sign * table.conj().swapaxes(0, 1)) / 2)

    @property
    def embedded(self) -> cp.Expression:
        """A real matrix with the same singular values or eigenvalues, each twice if complex."""
        if not self.is_complex:
            return self.real
        return self.map(lambda table: np.concatenate([table, 1j * table], axis=1)).parts.real
