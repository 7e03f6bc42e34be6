"""Factorises a sparse symmetric matrix with row exchanges, where a shifted one is too inexact.

A shift of 1e-9 hides any curvature below it, and a smaller one lets rounding grow. A grid's
Laplacian or a long chain of dynamics can fall between the two. Exchanges need next to no shift, but
fill the factors more.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...spaces import Array
from .border import Core
from .entries import MOST_ENTRIES
from .gram import FLOP, within_room
from .matrices import Sparse
from .ordering import column_counts, crowded_last, elimination_cost, uncrowded

_SHIFTS = 1e-14, 1e-20  # above the rounding that dependent equations leave; and merely not zero
_THRESHOLD = 0.1  # of its column's largest entry, from which a diagonal entry is the pivot


def pivoted_forms(pattern: Sparse, signs: Array, limit: float) -> list[Pivoted]:
    """One for each shift, if it surely takes at most `limit` nominal seconds."""
    (kept, core), size = uncrowded(pattern), pattern.shape[0]
    counts, border = np.diff(core.indptr).astype(float), size - len(kept)
    if not 0 < counts @ counts < 4 * MOST_ENTRIES:
        return []
    # No exchanges fill more than the square's Cholesky factor does (George and Ng, 1987).
    fronts = column_counts(core @ core)
    bordering = border * (2e-9 * fronts.sum() + 30 * FLOP * border * size)
    if within_room(elimination_cost(fronts) + bordering, fronts.sum(), border * size) > limit:
        return []
    return [Pivoted(crowded_last(kept, size), len(kept), shift * signs) for shift in _SHIFTS]


class Pivoted(Core):
    """The `shifts` are added to the leading diagonal entries."""

    def __init__(self, places: Array, inner: int, shifts: Array) -> None:
        super().__init__(places, inner)
        self._shifts = np.zeros(len(places))
        self._shifts[places[: len(shifts)]] = shifts

    def _factor_core(self, data: Array, rows: Array, columns: Array) -> None:
        diagonal = np.arange(self._inner)
        at = np.r_[diagonal, rows], np.r_[diagonal, columns]
        matrix = sparse.csc_array((np.r_[self._shifts[diagonal], data], at))
        try:
            self._factors = splu(matrix, "COLAMD", _THRESHOLD)
        except RuntimeError:
            raise np.linalg.LinAlgError("the core is singular") from None

    def _solve_core(self, vectors: Array) -> Array:
        return np.asarray(self._factors.solve(vectors))
