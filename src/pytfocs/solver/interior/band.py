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
from .border import Core
from .gram import MOST_DENSE
from .matrices import Sparse
from .ordering import narrow_order

_WIDEST = 32  # diagonals on either side; beyond that a sparse factorisation is far quicker
_BORDER = 8  # times the matrix's entries, which its crowded rows may take up if stored densely
_DOUBTFUL = 1e-13  # a smaller pivot may be rounding, as dependent equations leave
_RESCALE = 23 / 32  # a factor under which the same sums round another way


class Band(Core):
    """The core has at most `width` diagonals on either side."""

    STATE = ("_full_rank",)

    def __init__(self, places: Array, inner: int, width: int) -> None:
        super().__init__(places, inner)
        self._width = width
        self._full_rank = False  # once shown, it holds for every later matrix

    @staticmethod
    def of(pattern: Sparse) -> Band | None:
        """None unless a few crowded rows are all that lie outside a narrow band."""
        places, inner = narrow_order(pattern)
        if not 0 < inner * (len(places) - inner + 1) <= min(_BORDER * pattern.nnz, MOST_DENSE):
            return None
        if (len(places) - inner) ** 2 > 2 * pattern.nnz:  # both sides of a dense block are crowded
            return None
        rows, columns = (places[index] for index in pattern.tocoo().coords)
        width = int(np.max(abs(rows - columns), where=np.maximum(rows, columns) < inner, initial=0))
        narrow = width <= _WIDEST and (3 * width + 1) * inner <= MOST_DENSE
        return Band(places, inner, width) if narrow else None

    def _factor_core(self, data: Array, rows: Array, columns: Array) -> None:
        width, height = self._width, 3 * self._width + 1
        at = columns * (height - 1) + rows + 2 * width  # LAPACK's layout
        band = np.bincount(at, data, self._inner * height).reshape(-1, height).T
        self._factors, self._swaps, zero_pivot = lapack.dgbtrf(band, width, width)
        if zero_pivot or not (self._full_rank or self._has_real_pivots(band)):
            raise LinAlgError("the band is singular")
        self._full_rank = True

    def _has_real_pivots(self, band: Array) -> bool:
        """Whether any tiny ones are the matrix's own, so that other rounding leaves them alike."""
        width = self._width
        if (pivots := abs(self._factors[2 * width])).min() > _DOUBTFUL:
            return True
        others = abs(lapack.dgbtrf(_RESCALE * band, width, width)[0][2 * width]) / _RESCALE
        return bool(others.all() and abs(np.log(others / pivots).sum()) < 0.1)

    def _solve_core(self, vectors: Array) -> Array:
        width = self._width
        return np.asarray(lapack.dgbtrs(self._factors, width, width, vectors, self._swaps)[0])
