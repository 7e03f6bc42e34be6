"""Factorises a sparse symmetric matrix that a small shift makes quasi-definite.

Any order of elimination then works, so the one with the least fill is kept throughout.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...spaces import Array, norm
from .matrices import Sparse
from .ordering import minimum_degree

_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-9, 1e-14, 1e-4
_ROUNDINGS = 4 * np.finfo(float).eps


class Shifted:
    """For matrices with one pattern, whose leading diagonal entries move in the given `signs`."""

    STATE = ("_shift", "_noise_share")

    def __init__(self, pattern: Sparse, signs: Array) -> None:
        self._places, self._signs = minimum_degree(pattern), signs
        self._shift, self._noise_share = _FIRST_SHIFT, 0.0

    def learn(self, solution: Array, residual: Array) -> None:
        """The shift leaves a known residual. The rest is rounding, which a smaller shift raises."""
        bias = self._shift * self._signs * solution
        if size := norm(bias):
            self._noise_share = max(self._noise_share, norm(residual - bias) / size)

    def factor(self, data: Array, rows: Array, columns: Array) -> None:
        """Factorise the sum of these entries, which include the whole diagonal."""
        if self._noise_share:
            change = np.clip(math.sqrt(10 * self._noise_share), 0.1, 10)
            self._shift = float(np.clip(change * self._shift, _LEAST_SHIFT, _FIRST_SHIFT))
            self._noise_share = 0.0
        leading = np.arange(len(self._signs))
        at = self._places[np.r_[leading, rows]], self._places[np.r_[leading, columns]]
        self._entries = data, at
        self._factor()

    def _factor(self) -> None:
        (data, at), size = self._entries, len(self._places)
        entries = np.r_[self._shift * self._signs, data]
        matrix = _without_zero_pivots(sparse.csc_array((entries, at), shape=(size, size)))
        try:
            self._factors = splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # the pivot of a dependent equation can round to zero
            self._shift_further()

    def _shift_further(self) -> None:
        if 100 * self._shift > _MOST_SHIFT:
            raise np.linalg.LinAlgError("no shift keeps the pivots above rounding")
        self._shift *= 100
        self._factor()

    def solve(self, leading: Array) -> Array:
        """The leading entries of the solution, for a right side that is zero after its own."""
        places, whole = self._places[: len(leading)], np.zeros(len(self._places))
        whole[places] = leading
        # No singular value is below the shift, so a longer solution shows a pivot of rounding.
        while self._shift * norm(solution := self._factors.solve(whole)[places]) > 10 * norm(whole):
            self._shift_further()
        return np.asarray(solution)


def _without_zero_pivots(matrix: Sparse) -> Sparse:
    """Adds to each diagonal entry a few roundings of what the first eliminations will add to it.

    Those can swamp the entry and then cancel exactly. SuperLU would swap rows, which can fill the
    factors. The symmetric matrix needs sorted indices and a full diagonal, and is changed in place.
    """
    columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    on_diagonal = matrix.indices == columns
    first = on_diagonal[matrix.indptr[:-1]]  # nothing is eliminated into these, so they are pivots
    inverses = np.divide(1, matrix.data[on_diagonal], out=np.zeros(len(first)), where=first)
    added = np.bincount(columns, matrix.data**2 * inverses[matrix.indices] * ~on_diagonal)
    matrix.data[on_diagonal] -= _ROUNDINGS * added
    return matrix
