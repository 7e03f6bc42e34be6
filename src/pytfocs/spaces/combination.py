"""Linear combinations of vectors and distances between them, with few passes over memory."""

from __future__ import annotations

import functools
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
    if type(first) is Blocks:
        parts = []
        for i in range(len(first)):
            own = [(c[i] if type(c) is Blocks else c, v[i]) for c, v in terms]
            parts.append(combine(*own, scale=_block(scale, i), out=_block(out, i)))
        return Blocks(parts)
    plain, present = type(scale) is float, []
    for term in terms:
        if term[1] is not None:
            present.append(term)
            plain = plain and type(term[0]) is float and term[1].dtype.kind == first.dtype.kind
    if plain and first.size >= LARGE and len(present) in (2, 3):
        return _fused(present, scale, np.empty(first.shape, first.dtype) if out is None else out)
    coefficient, vector = present.pop()
    unscaled = out is None and type(scale) is float and scale == 1
    if not present and unscaled and type(coefficient) is float and coefficient == 1:
        return first
    total = np.multiply(vector, coefficient, dtype=first.dtype)
    for coefficient, vector in present:
        if type(coefficient) is not float or abs(coefficient) != 1:
            total += np.multiply(vector, coefficient, dtype=first.dtype)
        elif coefficient > 0:
            total += vector
        else:
            total -= vector
    return total if unscaled else np.multiply(total, scale, out=total if out is None else out)


def _block(value: Any, index: int) -> Any:
    return value[index] if type(value) is Blocks else value


@functools.cache
def _loops() -> Any:
    from ..kernels import vectors

    return vectors


def _fused(terms: list[tuple[Any, Array]], scale: float, out: Array) -> Array:
    vectors = [flat_real(v) for _, v in terms]
    factors = np.array([c for c, _ in terms] + [scale], vectors[0].dtype)
    loop = _loops().combine_two if len(terms) == 2 else _loops().combine_three
    in_parallel(loop, vectors[0].size, vectors[0].size, flat_real(out), factors, *vectors)
    return out


def distance(x: Vector, y: Vector, scale: Any = 1.0) -> float:
    """‖(x − y) / scale‖, for a scale that is a number, an array or Blocks of them."""
    if isinstance(x, Blocks):
        return math.hypot(*(distance(x[i], y[i], _block(scale, i)) for i in range(len(x))))
    if type(scale) is not float:
        return norm((x - y) / scale)
    if x.size < LARGE or np.shape(y) != x.shape or y.dtype != x.dtype:
        return norm(x - y) / scale
    u, v = flat_real(x), flat_real(y)
    return math.sqrt(sum(in_parallel(_loops().squared_distance, u.size, u.size, u, v))) / scale


def scaled_norm(x: Vector, scale: Any) -> float:
    """‖x / scale‖, likewise."""
    if isinstance(x, Blocks):
        return math.hypot(*(scaled_norm(x[i], _block(scale, i)) for i in range(len(x))))
    return norm(x) / scale if type(scale) is float else norm(x / scale)
