"""Linear combinations of several vectors, with few passes over memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from .blocks import Blocks, Vector


def combine(*terms: tuple[Any, Vector], scale: Any = None, out: Vector = None) -> Vector:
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
    (coefficient, vector), *rest = [term for term in reversed(terms) if term[1] is not None]
    total = np.multiply(vector, coefficient, dtype=first.dtype)
    for coefficient, vector in rest:
        if type(coefficient) is not float or abs(coefficient) != 1:
            total += np.multiply(vector, coefficient, dtype=first.dtype)
        elif coefficient > 0:
            total += vector
        else:
            total -= vector
    if scale is None:
        return total
    return np.multiply(total, scale, out=total if out is None else out)


def _block(value: Any, index: int) -> Any:
    return value[index] if isinstance(value, Blocks) else value
