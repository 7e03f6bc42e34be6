"""The matrices of operators that are not stored, at one call for each column."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...operators import Operator
from ...spaces import Array, Space, epsilon
from .entries import Unsuitable, require_room
from .matrices import Sparse
from .statements import flat

_SAMPLE = 4  # columns that show an operator to be dense


class Probes:
    """Forms each of a problem's operators once, unless it has over `most` entries to a column."""

    def __init__(self, space: Space, most: float = np.inf) -> None:
        self._space, self._most = space, most
        self._formed: dict[Operator, Sparse] = {}

    def matrix(self, A: Operator, output: Array) -> Sparse:
        """The real matrix of A, whose values are laid out like `output`."""
        if A not in self._formed:
            self._formed[A] = self._form(A, output)
        return self._formed[A]

    def _form(self, A: Operator, output: Array) -> Sparse:
        height, width = Space(output).real_size, self._space.real_size
        require_room(int(width * min(height, self._most)))
        columns, count = {}, 0
        for j in np.random.default_rng(0).permutation(width).tolist():
            columns[j] = self._column(A, output, j)
            count += len(columns[j][0])
            if len(columns) >= _SAMPLE and count > self._most * len(columns):
                raise Unsuitable(f"{A!r} is not sparse")
        rows, values = zip(*(columns[j] for j in range(width)), strict=True)
        parts = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        return sparse.csc_array(parts, shape=(height, width)).tocsr()

    def _column(self, A: Operator, output: Array, j: int) -> tuple[Array, Array]:
        space = self._space
        column = flat(A.forward(space.cast(space.views(np.eye(1, space.real_size, j)[0]))), output)
        # A transform leaves rounding where its matrix has zeros, and scaling would magnify it.
        rows = np.flatnonzero(~(abs(column) <= 4 * epsilon(output) * abs(column).max()))
        return rows, column[rows]
