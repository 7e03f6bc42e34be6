"""A function's argument as a linear form, and the dispatch that bounds a function of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from .... import functions as fn
from ....spaces import Array
from ..forms import Form, Sketch
from ..matrices import real_form
from ..statements import flat, statements

NOTHING = Form.of(0.0)


@dataclass(frozen=True, eq=False)
class Argument:
    """An array's real coordinates, with any array of its shape and number type."""

    sketch: Sketch
    form: Form
    layout: Array

    @property
    def is_complex(self) -> bool:
        return self.layout.dtype.kind == "c"

    def each(self, values: Any) -> Array:
        """A value for each entry, flattened."""
        return np.broadcast_to(values, self.layout.shape).ravel()

    def lines(self, axis: int | None) -> Array:
        """For each entry, the number of its line along an axis. With no axis, all are one line."""
        sums = self.layout.sum(axis, keepdims=True)
        return self.each(np.arange(sums.size).reshape(sums.shape))

    def coordinates(self, entries: Array) -> Array:
        return np.stack([2 * entries, 2 * entries + 1], -1) if self.is_complex else entries

    def part(self, entries: Array) -> Argument:
        return Argument(
            self.sketch, self.form[self.coordinates(entries)], self.layout.flat[entries]
        )

    def minus(self, center: Any) -> Argument:
        return Argument(self.sketch, self.form - flat(center, self.layout), self.layout)

    def times(self, factors: Any) -> Argument:
        spread = np.repeat(self.each(factors), 1 + self.is_complex)
        return Argument(self.sketch, self.form * spread, self.layout)

    def mapped(self, matrix: Array) -> Argument:
        form = self.form.mapped(real_form(matrix, self.is_complex))
        return Argument(self.sketch, form, matrix @ self.layout)

    def dot(self, slope: Any) -> Form:
        return self.form.dot(flat(slope, self.layout))

    def cap(self, heights: Form, labels: Array | None = None) -> None:
        """Bound the modulus of each entry, or the 2-norm of each labelled group."""
        labels = np.arange(self.layout.size) if labels is None else labels.ravel()
        heights = heights.spread(int(labels.max()) + 1)
        self.sketch.cap(self.form, np.repeat(labels, 1 + self.is_complex), heights)

    def moduli(self) -> Form:
        self.cap(heights := self.sketch.new(self.layout.size))
        return heights


@singledispatch
def bound(f: fn.Function, u: Argument) -> Form:
    """A form that new constraints keep at or above f(u), less what is charged, and can reach it."""
    for kind, matrix, shift, width, is_complex in statements(f, u.layout):
        u.sketch.require(kind, u.form.mapped(matrix) + shift, width, is_complex)
    return NOTHING
