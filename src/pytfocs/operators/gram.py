"""Recognises AᴴA, as in the Dantzig selector, among products of operators."""

from __future__ import annotations

import numpy as np

from ..spaces import Array
from .base import Operator, Product, split_factor
from .elementary import Diagonal, Gather, Reshape
from .matrix import Matrix


def as_rows_of_gram(G: Operator) -> tuple[Operator, Array, Array] | None:
    """(A, sources, factors) if G only selects and scales rows of AᴴA."""
    scale, G = split_factor(G)
    parts = G.parts if type(G) is Product else ()
    for start, part in enumerate(parts[:-1]):
        right = parts[start + 1 :]
        if _is_adjoint(part, right):
            sources, factors = np.arange(G.shape[1]), np.full(G.shape[1], scale)
            for outer in reversed(parts[:start]):
                if isinstance(outer, Gather):
                    sources, factors = (a[outer.positions.ravel()] for a in (sources, factors))
                elif isinstance(outer, Diagonal):
                    factors = factors * outer.coefficients.ravel()
            return (right[0] if len(right) == 1 else Product(*right)), sources, factors
        if not isinstance(part, Diagonal | Gather | Reshape):
            break
    return None


def _is_adjoint(left: Operator, factors: tuple[Operator, ...]) -> bool:
    """Whether `left` is the adjoint of this product, as `A.H` or as an array's transpose."""
    if isinstance(left, Matrix) and len(factors) == 1 and isinstance(factors[0], Matrix):
        transpose, matrix = left.coefficients.T, factors[0].coefficients
        if left.is_complex or transpose.shape != matrix.shape:
            return False
        if not (left.is_dense and factors[0].is_dense):
            return not (transpose != matrix).sum()
        step = max(1, 2**20 // matrix.shape[1])  # a few rows at a time, to need no large mask
        starts = range(0, len(matrix), step)
        return all(np.array_equal(transpose[k : k + step], matrix[k : k + step]) for k in starts)
    if len(factors) == 1 and factors[0].has_adjoint(left):
        return True
    A = left.H
    return (A.parts if type(A) is Product else (A,)) == factors
