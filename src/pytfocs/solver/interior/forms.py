"""Affine forms, and a record of the cone constraints that are put on them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...spaces import Array
from .cones import Cones, Inequalities, SecondOrder, Semidefinite, Squares
from .entries import require_room
from .exponential import Exponential
from .matrices import Sparse, selection, widened
from .statements import Statement
from .triangle import Triangle


@dataclass(frozen=True, eq=False)
class Form:
    """The real vector matrix·v + shift, in the unknowns v made so far. One entry broadcasts."""

    matrix: Sparse
    shift: Array

    @staticmethod
    def of(value: Any) -> Form:
        if isinstance(value, Form):
            return value
        shift = np.array(value, float).ravel()
        return Form(sparse.csr_array((len(shift), 1)), shift)

    @staticmethod
    def joined(*parts: Any) -> Form:
        forms = [Form.of(part) for part in parts]
        width = max(form.matrix.shape[1] for form in forms)
        matrix = sparse.vstack([widened(form.matrix, width) for form in forms], "csr")
        return Form(matrix, np.concatenate([form.shift for form in forms]))

    def __len__(self) -> int:
        return len(self.shift)

    def __getitem__(self, key: Any) -> Form:
        rows = np.arange(len(self))[key].ravel()
        return Form(self.matrix[rows], self.shift[rows])

    def spread(self, count: int) -> Form:
        return self if len(self) == count else self[np.zeros(count, int)]

    def __add__(self, other: Any) -> Form:
        other = Form.of(other)
        count = len(other) if len(self) == 1 else len(self)
        left, right = self.spread(count), other.spread(count)
        width = max(left.matrix.shape[1], right.matrix.shape[1])
        matrix = widened(left.matrix, width) + widened(right.matrix, width)
        return Form(matrix, left.shift + right.shift)

    def __mul__(self, factors: Any) -> Form:
        factors = np.asarray(factors, float)
        form = self.spread(factors.size) if factors.ndim else self
        return form.mapped(sparse.diags_array(np.broadcast_to(factors.ravel(), len(form))))

    def __neg__(self) -> Form:
        return Form(-self.matrix, -self.shift)

    def __sub__(self, other: Any) -> Form:
        return self + -Form.of(other)

    def mapped(self, matrix: Any) -> Form:
        matrix = sparse.csr_array(matrix)
        return Form(matrix @ self.matrix, matrix @ self.shift)

    def dot(self, weights: Any = 1.0) -> Form:
        return self.mapped(np.broadcast_to(np.ravel(weights), (1, len(self))))

    def totals(self, labels: Array) -> Form:
        """The sum of the entries with each label."""
        return self.mapped(selection(labels, int(labels.max()) + 1).T)


class Sketch:
    """Cone constraints on the real coordinates of an argument, and on unknowns added after them."""

    def __init__(self) -> None:
        self.width, self._weight = 0, 1.0
        self._stated: list[Statement] = []

    @property
    def statements(self) -> list[Statement]:
        return [part._replace(matrix=widened(part.matrix, self.width)) for part in self._stated]

    def new(self, count: int = 1) -> Form:
        require_room(64 * (self.width + count))
        self.width += count
        return Form(
            selection(np.arange(self.width - count, self.width), self.width), np.zeros(count)
        )

    def require(
        self, kind: type[Cones], form: Form, width: int = 1, is_complex: bool = False
    ) -> None:
        if len(form):
            self._stated.append(Statement(kind, form.matrix, form.shift, width, is_complex))

    def nonnegative(self, *forms: Form) -> None:
        self.require(Inequalities, Form.joined(*forms))

    def semidefinite(self, packed: Form, triangle: Triangle) -> None:
        self.require(Semidefinite, packed, triangle.side, triangle.is_complex)

    def exponential(self, *triple: Any) -> None:
        """y·exp(x/y) ≤ z, entry by entry."""
        count = len(triple[0])
        columns = Form.joined(*(Form.of(part).spread(count) for part in triple))
        self.require(Exponential, columns[np.arange(3 * count).reshape(3, count).T], 3)

    def cap(self, u: Form, labels: Array, heights: Form) -> None:
        """‖the entries labelled k‖₂ ≤ heights[k]. A negative label leaves its entry free."""
        order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        sizes, both = np.bincount(labels[order]), Form.joined(u, heights)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes).tolist():
            groups = np.flatnonzero(sizes == size)
            members = order[starts[groups, None] + np.arange(size)]
            if size == 1:
                self.nonnegative(heights[groups] - u[members], heights[groups] + u[members])
            else:
                self.require(SecondOrder, both[np.c_[len(u) + groups, members]], size + 1)

    def charge(self, u: Form) -> None:
        """Add ½‖u‖₂² to the cost."""
        self.require(Squares, u * math.sqrt(self._weight))

    @contextlib.contextmanager
    def weighted(self, factor: float) -> Iterator[None]:
        """Multiply what is charged meanwhile."""
        before, self._weight = self._weight, self._weight * factor
        yield
        self._weight = before
