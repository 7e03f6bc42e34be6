"""The columns of A that have been taken out, and the rules for choosing more."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...kernels.pivots import NOISE
from ...operators import Operator
from ...operators.base import split_factor
from ...operators.blocked import BlockedMatrix
from ...operators.elementary import without_reshapes
from ...operators.matrix import Matrix
from ...spaces import Array, norm
from ..problem import gives_complex
from .pivoting import Breakdown, limit_sizes
from .structure import LeastSquares, Polyhedral, Sparse, as_real

_MOST_ENTRIES = 2**23  # in the set and its Gram matrix, or a quarter of a stored A if that is more
_NO_SECTION: tuple[Array, Array, Array] = np.zeros(0, int), np.zeros(0, int), np.zeros((0, 0))


class WorkingSet:
    """Some columns of A, normalised, with their Gram matrix.

    Attributes:
        stored: Whether A is a matrix, of which many columns cost no more calls than one does.
        blocked: The matrix in blocks of which A is a multiple, if there is one.
        remote: Whether the columns stay in their blocks, and only inner products come here. That
            is all that the lasso and the Dantzig selector need, however many rows there are.
        indices: Which columns, in the order in which they are held.
        vectors: Each of them as a real row of unit length, unless they are remote.
        lengths: Their lengths in A.
    """

    STATE = ("indices", "lengths", "vectors", "_gram", "_targets")

    def __init__(self, structure: Sparse) -> None:
        A = self._A = structure.A
        self._precision = structure.problem.precision
        self.blocked, self._factor = _blocked_core(A)
        self.stored = self.blocked is not None or (isinstance(A, Matrix) and len(A.in_shape) == 1)
        self.stored_entries = A.coefficients.size if isinstance(A, Matrix) else 0
        needs_rows = isinstance(structure, Polyhedral) and structure.sources is None
        self.remote = self.blocked is not None and not needs_rows
        space, dual = structure.problem.space, structure.problem.dual_space.origin[0]
        is_complex = gives_complex(A, space) or dual.dtype.kind == "c"
        self._field = complex if is_complex else float
        self.height = A.shape[0] * (2 if is_complex else 1)
        self.indices, self.lengths = np.zeros(0, int), np.zeros(0)
        self.vectors, self._gram = np.zeros((0, self.height)), np.zeros((0, 0))
        self._y: Any = structure.y if isinstance(structure, LeastSquares) else None
        self._targets, self._section = np.zeros(0), _NO_SECTION

    def __len__(self) -> int:
        return len(self.indices)

    def fits(self, count: int) -> bool:
        """Whether this many columns are within the memory allowed."""
        entries = count * (count if self.remote else self.height + count)
        return entries <= max(_MOST_ENTRIES, self.stored_entries // 4)

    def add(self, indices: Array) -> None:
        """Take out the columns that are not held yet."""
        wanted = np.zeros(self._A.shape[1], bool)
        wanted[indices], wanted[self.indices] = True, False
        if not len(new := np.flatnonzero(wanted)):
            return
        if not self.fits(len(self) + len(new)):
            raise Breakdown("the working set is too large")
        if self.remote and self.blocked is not None:
            self._add_products(self.blocked, new)
            return
        columns = self._A.columns(new, self._precision)
        vectors = np.array(columns, self._field, order="C", copy=None).view(float)
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        if not np.isfinite(lengths).all():
            raise FloatingPointError("an operator gave NaN or infinity")
        lengths[lengths == 0] = 1.0
        self.vectors = np.concatenate([self.vectors, vectors / lengths[:, None]])
        self.indices = np.concatenate([self.indices, new])
        self.lengths = np.concatenate([self.lengths, lengths])

    def _add_products(self, A: BlockedMatrix, new: Array) -> None:
        """Extend the Gram matrix, and the inner products with the data, in one pass."""
        known, total = len(self), len(self) + len(new)
        y = None if self._y is None else self._y.view(self._field)
        products = self._factor * A.inner_products(self.indices, new, y)
        if not np.isfinite(products).all():
            raise FloatingPointError("an operator gave NaN or infinity")
        lengths = np.sqrt(self._factor * products[:, known:total].diagonal())
        lengths[lengths == 0] = 1.0
        self.indices = np.concatenate([self.indices, new])
        self.lengths = np.concatenate([self.lengths, lengths])
        products /= lengths[:, None]
        rows = products[:, :total] * (self._factor / self.lengths)
        self._gram = np.block([[self._gram, rows[:, :known].T], [rows]])
        self._targets = np.concatenate([self._targets, products[:, total:].ravel()])

    def refresh(self, indices: Array) -> None:
        """Hold these columns. Others are let go if they can be had again for free."""
        kept = np.isin(self.indices, indices)
        if self.stored and not kept.all():
            self._gram, self._section = self.gram()[kept][:, kept], _NO_SECTION
            self.indices, self.lengths = self.indices[kept], self.lengths[kept]
            if not self.remote:
                self.vectors = self.vectors[kept]
            elif self._y is not None:
                self._targets = self._targets[kept]
        self.add(indices)

    def gram(self) -> Array:
        """The inner products of the vectors; only the new ones are computed."""
        known = len(self._gram)
        if known < len(self):
            old, new = self.vectors[:known], self.vectors[known:]
            cross = new @ old.T
            self._gram = np.block([[self._gram, cross.T], [cross, new @ new.T]])
        return self._gram

    def products(self, rows: Array, columns: Array) -> Array:
        """The inner products of the vectors at some places with those at others."""
        if self.remote or not self.stored:  # then the set only grows, and old products serve again
            return self.gram().take(rows, 0).take(columns, 1)
        # Each round's section overlaps the one before, whose products serve again.
        *before, known = self._section
        (old_rows, i), (old_columns, j) = map(_found_in, before, (rows, columns))
        products, right = np.empty((len(rows), len(columns))), self.vectors[columns]
        products[~old_rows] = self.vectors[rows[~old_rows]] @ right.T
        kept = np.empty((len(i), len(columns)))
        kept[:, old_columns] = known.take(i, 0).take(j, 1)
        kept[:, ~old_columns] = self.vectors[rows[old_rows]] @ right[~old_columns].T
        products[old_rows] = kept
        self._section = rows, columns, products
        return products

    def targets(self) -> Array:
        """The inner products of the vectors with the data of a least-squares fit."""
        return self._targets if self.remote else np.asarray(self.vectors @ self._y)

    def combination(self, values: Array) -> Array:
        """The sum of the vectors with these weights."""
        if not self.remote:
            return np.asarray(values @ self.vectors)
        x = np.zeros(self._A.in_shape)
        x.flat[self.indices] = values / self.lengths
        return as_real(self._A.forward(x).astype(self._field, copy=False))

    def places(self, indices: Array) -> Array:
        """Where columns that are held can be found."""
        order = np.argsort(self.indices)
        return order[np.searchsorted(self.indices, indices, sorter=order)]


def _found_in(known: Array, places: Array) -> tuple[Array, Array]:
    """Which places are among the known ones, and the last position of each of those there."""
    position = np.full(1 + max(known.max(initial=0), places.max(initial=0)), -1)
    position[known] = np.arange(len(known))
    found = position[places] >= 0
    return found, position[places[found]]


def _blocked_core(A: Operator) -> tuple[BlockedMatrix | None, float]:
    """(B, c) if A is c·B on its flattened argument, for a matrix B in blocks and a real c."""
    factor, A = split_factor(A)
    if not isinstance(factor, float):
        return None, 1.0
    A = without_reshapes(A)
    return (A if isinstance(A, BlockedMatrix) and len(A.in_shape) == 1 else None), factor


def excesses(measure: Array, limits: tuple[Array, Array]) -> Array:
    """How far each measure is outside its limits, relative to them; negative inside."""
    lower, upper = limits
    return np.asarray(
        np.maximum(measure - upper, lower - measure) / limit_sizes(lower, upper, measure)
    )


def violators(
    measure: Array, limits: tuple[Array, Array], held: Array, count: int, near: float = 0.0
) -> tuple[Array, bool]:
    """Up to `count` places, not in `held`, that are outside their limits or relatively `near` them.

    The worst are taken first. The flag says whether any is truly outside.
    """
    if not np.isfinite(measure).all():
        raise FloatingPointError("an operator gave NaN or infinity")
    excess = excesses(measure, limits)
    excess[held] = -math.inf
    found = np.flatnonzero(excess > NOISE - near)
    return found[np.argsort(-excess[found])[:count]], bool(excess.max() > NOISE)


def largest(values: Array, count: int) -> Array:
    """The places of up to `count` nonzero values, largest first."""
    support = np.flatnonzero(values)
    return support[np.argsort(-np.abs(values[support]))[:count]]


def independent_part(matrix: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Leading rows and columns, equally many, that make a well enough conditioned square."""
    count = min(len(rows), len(columns))
    while count:
        square = matrix[rows[:count]][:, columns[:count]]
        probe = np.random.default_rng(0).standard_normal(count)
        try:
            if norm(np.linalg.solve(square, probe)) * np.abs(matrix).max() <= 1e8 * norm(probe):
                break
        except np.linalg.LinAlgError:
            pass
        count //= 2
    return rows[:count], columns[:count]
