"""Factorises a symmetric matrix that is narrow in some order, with row exchanges and no shift.

A shifted factorisation in a fixed order errs like the normal equations do. For second differences
of n samples those have a condition number of n⁴, which is beyond double precision by n = 3,000.
Pivoting leaves only n², and in a band it cannot fill the factors.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from ...spaces import Array
from .gram import MOST_DENSE
from .matrices import Sparse
from .ordering import narrow_order

_WIDEST = 32  # diagonals on either side; beyond that a sparse factorisation is far quicker
_BORDER = 8  # times the matrix's entries, which its crowded rows may take up if stored densely
_DOUBTFUL = 1e-13  # a smaller pivot may be rounding, as dependent equations leave
_RESCALE = 23 / 32  # a factor under which the same sums round another way


class Band:
    """For matrices with one pattern. The crowded rows and columns form a border."""

    def __init__(self, places: Array, inner: int, width: int) -> None:
        self._places, self._inner, self._width = places, inner, width
        self._full_rank = False  # once shown, it holds for every later matrix

    @staticmethod
    def of(pattern: Sparse) -> Band | None:
        """None unless a few crowded rows are all that lie outside a narrow band."""
        places, inner = narrow_order(pattern)
        if not 0 < inner * (len(places) - inner + 1) <= min(_BORDER * pattern.nnz, MOST_DENSE):
            return None
        rows, columns = (places[index] for index in pattern.tocoo().coords)
        width = int(np.max(abs(rows - columns), where=np.maximum(rows, columns) < inner, initial=0))
        narrow = width <= _WIDEST and (3 * width + 1) * inner <= MOST_DENSE
        return Band(places, inner, width) if narrow else None

    def factor(self, data: Array, rows: Array, columns: Array) -> None:
        """Factorise the sum of these entries, or raise LinAlgError if it is singular."""
        inner, width, size = self._inner, self._width, len(self._places)
        rows, columns, height = self._places[rows], self._places[columns], 3 * width + 1
        # LAPACK's layout, then the border's columns. Its rows are their transpose.
        at = np.where(
            columns < inner,
            columns * (height - 1) + rows + 2 * width,
            inner * height + (columns - inner) * size + rows,
        )
        kept = (rows < inner) | (columns >= inner)
        stored = np.bincount(at[kept], data[kept], inner * height + (size - inner) * size)
        band = stored[: inner * height].reshape(inner, height).T
        self._border, corner = np.split(stored[inner * height :].reshape(-1, size), [inner], axis=1)
        self._factors, self._swaps, zero_pivot = lapack.dgbtrf(band, width, width)
        if zero_pivot or not (self._full_rank or self._has_real_pivots(band)):
            raise LinAlgError("the band is singular")
        self._full_rank = True
        self._reach = self._solve_band(self._border.T) if len(corner) else self._border.T
        self._corner = _pseudo_inverse(corner - self._border @ self._reach)

    def _has_real_pivots(self, band: Array) -> bool:
        """Whether any tiny ones are the matrix's own, so that other rounding leaves them alike."""
        width = self._width
        if (pivots := abs(self._factors[2 * width])).min() > _DOUBTFUL:
            return True
        others = abs(lapack.dgbtrf(_RESCALE * band, width, width)[0][2 * width]) / _RESCALE
        return bool(others.all() and abs(np.log(others / pivots).sum()) < 0.1)

    def _solve_band(self, vectors: Array) -> Array:
        width = self._width
        return np.asarray(lapack.dgbtrs(self._factors, width, width, vectors, self._swaps)[0])

    def solve(self, leading: Array) -> Array:
        """The leading entries of the solution, for a right side that is zero after its own."""
        places, whole = self._places[: len(leading)], np.zeros(len(self._places))
        whole[places] = leading
        head = self._solve_band(whole[: self._inner])
        tail = self._corner @ (whole[self._inner :] - self._border @ head)
        return np.asarray(np.concatenate([head - self._reach @ tail, tail])[places])


def _pseudo_inverse(matrix: Array) -> Array:
    """Of a small symmetric matrix in any scaling. Crowded rows may depend on one another."""
    sizes = np.sqrt(abs(matrix).max(axis=1, initial=0.0))
    scales = np.outer(*[1 / np.where(sizes > 0, sizes, 1.0)] * 2)
    return np.asarray(scales * np.linalg.pinv(scales * matrix))
