"""The columns of A that have been taken out, normalised, with their Gram matrix."""

from __future__ import annotations

import numpy as np

from ...spaces import Array
from .structure import Sparse


class WorkingSet:
    """Attributes:
    indices: Which columns, in the order in which they are held.
    vectors: Each of them as a real row of unit length.
    lengths: Their lengths in A.
    """

    def __init__(self, structure: Sparse) -> None:
        self._A, self._precision = structure.A, structure.problem.precision
        self.indices = np.zeros(0, int)
        self.lengths = np.zeros(0)
        self.vectors = np.zeros((0, 0))
        self._gram = np.zeros((0, 0))
        origin = structure.problem.dual_space.origin[0]
        self._field = complex if origin.dtype.kind == "c" or self._A.is_complex else float

    def __len__(self) -> int:
        return len(self.indices)

    def add(self, indices: Array) -> None:
        """Take out the columns that are not held yet."""
        new = np.setdiff1d(indices, self.indices)
        if new.size == 0:
            return
        columns = self._A.columns(new, self._precision)
        vectors = np.array(columns, self._field, order="C", copy=None).view(float)
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        lengths[lengths == 0] = 1.0
        vectors = vectors / lengths[:, None]
        self.vectors = np.concatenate([self.vectors, vectors]) if len(self) else vectors
        self.indices = np.concatenate([self.indices, new])
        self.lengths = np.concatenate([self.lengths, lengths])

    def keep(self, kept: Array) -> None:
        """Drop all but the places marked."""
        self._gram = self.gram()[np.ix_(kept, kept)]
        self.indices, self.lengths = self.indices[kept], self.lengths[kept]
        self.vectors = self.vectors[kept]

    def gram(self) -> Array:
        """The inner products of the vectors; only the new ones are computed."""
        known = len(self._gram)
        if known < len(self):
            old, new = self.vectors[:known], self.vectors[known:]
            cross = new @ old.T
            self._gram = np.block([[self._gram, cross.T], [cross, new @ new.T]])
        return self._gram

    def places(self, indices: Array) -> Array:
        """Where columns that are held can be found."""
        order = np.argsort(self.indices)
        return order[np.searchsorted(self.indices, indices, sorter=order)]
