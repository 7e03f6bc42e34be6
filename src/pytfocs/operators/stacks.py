"""Operators side by side, above one another, along a diagonal, or applied to each column."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..spaces import Array, Blocks, Vector
from .adapters import as_operator
from .base import Operator, Product


class Stack(Operator):
    """x ↦ (A₁x, …, Aₖx), as Blocks."""

    def __init__(self, operators: Iterable[Operator]) -> None:
        self.parts = tuple(operators)
        self.in_shape = self.parts[0].in_shape
        self.out_shape = tuple(part.out_shape for part in self.parts)
        bounds = [part.norm_bound for part in self.parts if part.norm_bound is not None]
        if len(bounds) == len(self.parts):
            self.norm_bound = float(np.linalg.norm(bounds))

    def _forward(self, x: Vector) -> Blocks:
        return Blocks([part.forward(x) for part in self.parts])

    def _adjoint(self, y: Blocks) -> Vector:
        total = self.parts[0].adjoint(y[0])
        for part, block in zip(self.parts[1:], y[1:], strict=True):
            total = total + part.adjoint(block)
        return total


class BlockDiagonal(Operator):
    """(x₁, …, xₖ) ↦ (A₁x₁, …, Aₖxₖ), on Blocks."""

    def __init__(self, operators: Iterable[Operator]) -> None:
        self.parts = tuple(operators)
        self.in_shape = tuple(part.in_shape for part in self.parts)
        self.out_shape = tuple(part.out_shape for part in self.parts)
        bounds = [part.norm_bound for part in self.parts if part.norm_bound is not None]
        if len(bounds) == len(self.parts):
            self.norm_bound = max(bounds)
        self.isometry = all(part.isometry for part in self.parts)
        self.coisometry = all(part.coisometry for part in self.parts)

    def _forward(self, x: Blocks) -> Blocks:
        return Blocks([part.forward(block) for part, block in zip(self.parts, x, strict=True)])

    def _adjoint(self, y: Blocks) -> Blocks:
        return Blocks([part.adjoint(block) for part, block in zip(self.parts, y, strict=True)])


class Concatenate(Operator):
    """Blocks of arrays, flattened and joined into one vector."""

    norm_bound = 1.0
    isometry = coisometry = True
    rank = 0

    def __init__(self, shapes: tuple[tuple[int, ...], ...]) -> None:
        self._ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        self.in_shape, self.out_shape = shapes, (int(self._ends[-1]),)

    def _forward(self, x: Blocks) -> Array:
        return np.concatenate([block.reshape(-1) for block in x])

    def _adjoint(self, y: Array) -> Blocks:
        pieces = zip(np.split(y, self._ends[:-1]), self.in_shape, strict=True)
        return Blocks([piece.reshape(shape) for piece, shape in pieces])


class Columnwise(Operator):
    """One operator applied to each slice along an extra last axis."""

    def __init__(self, operator: Operator, count: int) -> None:
        self.parts = (operator,)
        self.in_shape = (*operator.in_shape, count)
        self.out_shape = (*operator.out_shape, count)
        self.norm_bound = operator.norm_bound
        self.isometry, self.coisometry = operator.isometry, operator.coisometry

    def _forward(self, x: Array) -> Array:
        return np.stack([self.parts[0].forward(c) for c in np.moveaxis(x, -1, 0)], axis=-1)

    def _adjoint(self, y: Array) -> Array:
        return np.stack([self.parts[0].adjoint(c) for c in np.moveaxis(y, -1, 0)], axis=-1)


def adapt_all(operators: Iterable[Any]) -> list[Operator]:
    """A checked, non-empty list of operators."""
    adapted = [as_operator(item, name=f"operators[{i}]") for i, item in enumerate(operators)]
    if not adapted:
        raise ValueError("operators is empty. Give at least one operator.")
    return adapted


def stack(operators: Iterable[Any]) -> Operator:
    """x ↦ (A₁x, …, Aₖx): a tuple of blocks that each keep their own shape."""
    adapted = adapt_all(operators)
    shape = max((item.in_shape for item in adapted), key=len)
    if len({item.shape[1] for item in adapted}) > 1:
        found = [item.in_shape for item in adapted]
        raise ValueError(f"operators take the shapes {found}. Stack only ones that agree.")
    return Stack(item.acting_on(shape) for item in adapted)


def vstack(operators: Iterable[Any]) -> Operator:
    """The matrix with the operators above one another; its output is one vector."""
    stacked = stack(operators)
    return Concatenate(stacked.out_shape) @ stacked  # type: ignore[no-any-return]


def hstack(operators: Iterable[Any]) -> Operator:
    """The matrix [A₁ ⋯ Aₖ], such as a union of dictionaries; its input is one vector."""
    adapted = adapt_all(operators)
    if len({item.shape[0] for item in adapted}) > 1:
        found = [item.out_shape for item in adapted]
        raise ValueError(f"operators return the shapes {found}. Join only ones that agree.")
    return vstack(item.H for item in adapted).H


def block_diagonal(operators: Iterable[Any]) -> Operator:
    """The matrix with the operators along its diagonal; its input and output are each one vector.

    Operators on images of one shape also take those images stacked along a first axis.
    """
    blocks = BlockDiagonal(adapt_all(operators))
    return Product(Concatenate(blocks.out_shape), blocks, Concatenate(blocks.in_shape).H)
