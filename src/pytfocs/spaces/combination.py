"""Linear combinations of several vectors, with few passes over memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import LARGE
from ..kernels.threads import in_parallel
from .blocks import Array, Blocks, Vector


def flat_real(x: Array) -> Array:
    """A flat view (or if it must be, a copy) in which each complex entry takes two places."""
    return np.require(x, requirements="CW").reshape(-1).view(x.real.dtype)


def combine(*terms: tuple[Any, Vector], scale: Any = 1.0, out: Vector = None) -> Vector:
    """scale·Σ cᵢ·vᵢ over pairs (cᵢ, vᵢ), summed in the number type of the first vector.

    A coefficient is a real number, a real array or Blocks of them. A vector that is None is zero.
    """
    first = terms[0][1]
    if isinstance(first, Blocks):
        return Blocks(
            [
                combine(
                    *[(_block(c, i), v[i]) for c, v in terms],
                    scale=_block(scale, i),
                    out=_block(out, i),
                )
                for i in range(len(first))
            ]
        )
    terms = tuple(term for term in terms if term[1] is not None)
    if len(terms) == 1 and out is None and _is_one(terms[0][0]) and _is_one(scale):
        return first
    if first.size >= LARGE and _suits_kernel(terms, scale):
        return _fused(terms, scale, np.empty(first.shape, first.dtype) if out is None else out)
    total = np.multiply(terms[-1][1], terms[-1][0], dtype=first.dtype)
    for coefficient, vector in terms[:-1]:
        if _is_one(coefficient):
            total += vector
        elif _is_one(coefficient, -1.0):
            total -= vector
        else:
            total += np.multiply(vector, coefficient, dtype=first.dtype)
    if out is None and _is_one(scale):
        return total
    return np.multiply(total, scale, out=total if out is None else out)


def _block(value: Any, index: int) -> Any:
    return value[index] if isinstance(value, Blocks) else value


def _is_one(coefficient: Any, one: float = 1.0) -> bool:
    return type(coefficient) is float and coefficient == one


def _suits_kernel(terms: tuple[tuple[Any, Array], ...], scale: Any) -> bool:
    kind = terms[0][1].dtype.kind
    plain = all(type(c) is float and v.dtype.kind == kind for c, v in terms)
    return plain and type(scale) is float and len(terms) in (2, 3)


def _fused(terms: tuple[tuple[Any, Array], ...], scale: float, out: Array) -> Array:
    from ..kernels.vectors import combine_three, combine_two

    vectors = [flat_real(v) for _, v in terms]
    factors = np.array([*(c for c, _ in terms), scale], vectors[0].dtype)
    loop, size = (combine_two if len(terms) == 2 else combine_three), vectors[0].size
    in_parallel(loop, size, size, flat_real(out), factors, *vectors)
    return out
