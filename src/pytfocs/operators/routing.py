"""Operators that carry a model's variables to its expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..spaces import Array, Blocks, Shape, Vector, inner, leaves, norm
from .base import Operator, Stored, at_precision
from .elementary import Identity


class BlockRow(Operator):
    """(x₁, …, xₖ) ↦ Σ Aⱼxⱼ over the blocks j that have an operator."""

    def __init__(self, in_shape: Shape, operators: dict[int, Operator]) -> None:
        self.operators = operators
        self.parts = tuple(operators.values())
        self.in_shape, self.out_shape = in_shape, self.parts[0].out_shape
        bounds = [part.norm_bound for part in self.parts if part.norm_bound is not None]
        if len(bounds) == len(self.parts):
            self.norm_bound = float(np.linalg.norm(bounds))

    @property
    def adds_all(self) -> bool:
        """Whether it is x₁ + ⋯ + xₖ."""
        plain = all(isinstance(part, Identity) for part in self.parts)
        return plain and len(self.parts) == len(self.in_shape)

    def _forward(self, x: Blocks) -> Vector:
        first, *rest = (part.forward(x[j]) for j, part in self.operators.items())
        return sum(rest, first)

    def _adjoint(self, y: Vector) -> Blocks:
        dtype = next(leaves(y)).dtype
        return Blocks(
            self.operators[j].adjoint(y) if j in self.operators else np.zeros(shape, dtype)
            for j, shape in enumerate(self.in_shape)
        )

    def complex_output(self, complex_input: Any) -> bool:
        return any(part.complex_output(complex_input[j]) for j, part in self.operators.items())


class InnerProduct(Stored):
    """x ↦ Re ⟨c, x⟩, as an array of one entry."""

    rank = 0
    is_complex = False

    def __init__(self, c: Array) -> None:
        self.coefficients = c
        self.in_shape, self.out_shape = c.shape, (1,)
        self.norm_bound = norm(c)

    def _forward(self, x: Array) -> Array:
        return np.array([inner(x, self.coefficients)], x.real.dtype)

    def _adjoint(self, y: Array) -> Array:
        return np.asarray(at_precision(self.coefficients, y) * y[0].real)

    def complex_output(self, complex_input: Any) -> bool:
        return False


class Transpose(Operator):
    """The axes in reverse order."""

    norm_bound = 1.0
    rank = 0

    def __init__(self, shape: Shape) -> None:
        self.in_shape, self.out_shape = shape, shape[::-1]

    def _forward(self, x: Array) -> Array:
        return np.ascontiguousarray(x.T)

    def _adjoint(self, y: Array) -> Array:
        return self._forward(y)


class RealPart(Operator):
    """x ↦ Re x, which is linear over the reals and its own adjoint."""

    norm_bound = 1.0
    rank = 0

    def __init__(self, shape: Shape) -> None:
        self.in_shape = self.out_shape = shape

    def _forward(self, x: Array) -> Array:
        return x.real

    def _adjoint(self, y: Array) -> Array:
        return y.real

    def complex_output(self, complex_input: Any) -> bool:
        return False
