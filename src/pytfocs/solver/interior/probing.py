"""The matrices of operators that are not stored, from their products."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ...operators import Operator
from ...spaces import Array, Space, epsilon
from ...spaces.combination import as_flat
from ..unsuitable import Unsuitable
from .entries import require_room
from .matrices import Sparse
from .peeling import peeled
from .statements import flat

_SAMPLE = 4  # columns that show an operator to be dense


class Probes:
    """Forms each of a problem's operators once, unless it has over `most` entries to a column.

    That takes a call for each column, or `in_groups` some hundreds in all.
    """

    def __init__(self, space: Space, most: float = np.inf, in_groups: bool = False) -> None:
        self._space, self._most, self._in_groups = space, most, in_groups
        self._formed: dict[tuple[Operator, bool], Sparse] = {}

    def matrix(self, A: Operator, output: Array) -> Sparse:
        """The real matrix of A, whose values are laid out like `output`."""
        key = A, np.iscomplexobj(output)  # one operator may feed a real term and a complex one
        if key not in self._formed:
            self._formed[key] = self._form(A, output)
        return self._formed[key]

    def _form(self, A: Operator, output: Array) -> Sparse:
        height, width = Space(output).real_size, self._space.real_size
        require_room(int(width * min(height, self._most)))
        columns, count = {}, 0
        for j in np.random.default_rng(0).permutation(width).tolist():
            columns[j] = self._column(A, output, j)
            count += len(columns[j][0])
            if len(columns) >= _SAMPLE and count > self._most * len(columns):
                raise Unsuitable(f"{A!r} is not sparse")
            if len(columns) == _SAMPLE and self._in_groups:
                products = partial(self._forward, A, output), partial(self._adjoint, A, output)
                matrix = peeled(products, (height, width), count / _SAMPLE * width / height)
                if matrix is None:
                    raise Unsuitable(f"{A!r} is not found by groups of columns")
                return matrix
        rows, values = zip(*(columns[j] for j in range(width)), strict=True)
        parts = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        return sparse.csc_array(parts, shape=(height, width)).tocsr()

    def _column(self, A: Operator, output: Array, j: int) -> tuple[Array, Array]:
        column = self._forward(A, output, np.eye(1, self._space.real_size, j)[0])
        # A transform leaves rounding where its matrix has zeros, and scaling would magnify it.
        rows = np.flatnonzero(~(abs(column) <= 4 * epsilon(output) * abs(column).max()))
        return rows, column[rows]

    def _forward(self, A: Operator, output: Array, x: Array) -> Array:
        return flat(A.forward(self._space.cast(self._space.views(x))), output)

    def _adjoint(self, A: Operator, output: Array, z: Array) -> Array:
        return as_flat(self._space.cast(A.adjoint(Space(output).views(z))))
