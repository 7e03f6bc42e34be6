"""Sets a symmetric matrix's crowded rows and columns aside, so that no exchange spreads them."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod

import numpy as np

from ...spaces import Array

_REGULAR = 1e14  # a condition number at which no singular value is taken for zero


class Core(ABC):
    """For matrices with one pattern. The rows in the first `inner` places are factorised.

    The rest form a dense border, and are eliminated last.
    """

    STATE: tuple[str, ...] = ()  # what it learns from one matrix for the next

    def __init__(self, places: Array, inner: int) -> None:
        self._places, self._inner = places, inner

    @abstractmethod
    def _factor_core(self, data: Array, rows: Array, columns: Array) -> None: ...

    @abstractmethod
    def _solve_core(self, vectors: Array) -> Array: ...

    def factor(self, data: Array, rows: Array, columns: Array) -> None:
        """Factorise the sum of these entries, or raise LinAlgError if its core is singular."""
        inner, size = self._inner, len(self._places)
        rows, columns = self._places[rows], self._places[columns]
        crowded = rows >= inner
        inside = ~crowded & (columns < inner)
        self._factor_core(data[inside], rows[inside], columns[inside])
        at = (rows[crowded] - inner) * size + columns[crowded]
        stored = np.bincount(at, data[crowded], (size - inner) * size).reshape(-1, size)
        self._border, corner = np.split(stored, [inner], axis=1)
        self._reach = self._solve_core(self._border.T) if len(corner) else self._border.T
        self._corner = _pseudo_inverse(corner - self._border @ self._reach)

    def solve(self, leading: Array) -> Array:
        """The leading entries of the solution, for a right side that is zero after its own."""
        places, whole = self._places[: len(leading)], np.zeros(len(self._places))
        whole[places] = leading
        head = self._solve_core(whole[: self._inner])
        tail = self._corner @ (whole[self._inner :] - self._border @ head)
        return np.asarray(np.concatenate([head - self._reach @ tail, tail])[places])


def _pseudo_inverse(matrix: Array) -> Array:
    """Of a small symmetric matrix in any scaling. Crowded rows may depend on one another."""
    sizes = np.sqrt(abs(matrix).max(axis=1, initial=0.0))
    scales = np.outer(*[1 / np.where(sizes > 0, sizes, 1.0)] * 2)
    even = scales * matrix
    with contextlib.suppress(np.linalg.LinAlgError):  # this takes a tenth of the time
        if np.linalg.norm(even) * np.linalg.norm(inverse := np.linalg.inv(even)) < _REGULAR:
            return np.asarray(scales * inverse)
    return np.asarray(scales * np.linalg.pinv(even))
