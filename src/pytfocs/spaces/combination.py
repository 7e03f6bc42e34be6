"""Linear combinations of vectors and distances between them, with few passes over memory."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..kernels.threads import in_parallel
from .arithmetic import norm
from .blocks import Array, Blocks, Vector


def flat_real(x: Array) -> Array:
    """A flat view (or if it must be, a copy) in which each complex entry takes two places."""
    # A read-only array would be compiled for anew, as a type of its own.
    flat = (x if x.flags.carray else np.array(x, order="C")).reshape(-1)
    return flat.view(x.real.dtype) if x.dtype.kind == "c" else flat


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


def distance(x: Vector, y: Vector, scale: Any = 1.0) -> float:
    """‖(x − y) / scale‖, for a scale that is a number, an array or Blocks of them."""
    if isinstance(x, Blocks):
        return math.hypot(*(distance(x[i], y[i], _block(scale, i)) for i in range(len(x))))
    if type(scale) is not float:
        return norm((x - y) / scale)
    if x.size < LARGE or np.shape(y) != x.shape or y.dtype != x.dtype:
        return norm(x - y) / scale
    from ..kernels.vectors import squared_distance

    u, v = flat_real(x), flat_real(y)
    return math.sqrt(sum(in_parallel(squared_distance, u.size, u.size, u, v))) / scale


def scaled_norm(x: Vector, scale: Any) -> float:
    """‖x / scale‖, likewise."""
    if isinstance(x, Blocks):
        return math.hypot(*(scaled_norm(x[i], _block(scale, i)) for i in range(len(x))))
    return norm(x) / scale if type(scale) is float else norm(x / scale)
