"""Operators on a factored matrix."""

from __future__ import annotations

import numpy as np

from ..spaces import Array, Vector
from ..spaces.sampled import Pattern, Sampled
from .base import Operator
from .elementary import Gather


class Sampling(Operator):
    """A `Gather` from a matrix that takes a Factored argument, and whose adjoint is Sampled."""

    rank = 0

    def __init__(self, gather: Gather) -> None:
        self.in_shape, self.out_shape = gather.in_shape, gather.out_shape
        self.norm_bound, self.coisometry = gather.norm_bound, gather.coisometry
        positions = gather.positions.reshape(-1)
        self._places: Array | None = None  # in the pattern, unless the order is the pattern's own
        if not (positions[1:] > positions[:-1]).all():
            positions, self._places = np.unique(positions, return_inverse=True)
        self.pattern = Pattern(gather.in_shape, positions)

    def _forward(self, x: Vector) -> Array:
        values = self.pattern.entries(x)
        return (values if self._places is None else values[self._places]).reshape(self.out_shape)

    def _adjoint(self, y: Array) -> Sampled:
        if self._places is None:
            return Sampled(self.pattern, y.reshape(-1))
        values = np.zeros(self.pattern.positions.size, y.dtype)
        np.add.at(values, self._places, y.reshape(-1))
        return Sampled(self.pattern, values)


class Formed(Operator):
    """An operator that needs its argument entry by entry, and so forms a factored one first."""

    def __init__(self, operator: Operator) -> None:
        self.parts = (operator,)
        self.in_shape, self.out_shape = operator.in_shape, operator.out_shape
        self.norm_bound = operator.norm_bound
        self.isometry, self.coisometry = operator.isometry, operator.coisometry

    def _forward(self, x: Vector) -> Vector:
        return self.parts[0].forward(np.asarray(x))

    def _adjoint(self, y: Vector) -> Vector:
        return self.parts[0].adjoint(y)
