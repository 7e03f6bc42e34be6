"""Linear combinations of vectors and distances between them, with few passes over memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from .arithmetic import leaves, norm
from .blocks import Array, Blocks, Vector

_SHARED_COPY = 2**19  # entries, from which one core cannot use all the bandwidth


def flat_real(x: Array) -> Array:
    """A flat view (or if it must be, a copy) in which each complex entry takes two places."""
    # A read-only array would be compiled for anew, as a type of its own.
    flat = (x if x.flags.carray else np.array(x, order="C")).ravel()
    return flat.view(x.real.dtype) if x.dtype.kind == "c" else flat


def as_flat(x: Vector) -> Array:
    """The real coordinates of all the blocks, as one new vector in double precision."""
    return np.concatenate([flat_real(part) for part in leaves(x)], dtype=float)


# Pairs (cᵢ, vᵢ) of a real number, a real array or Blocks of them, and a vector or None for zero.
Terms = Sequence[tuple[Any, Vector]]


def combine(*terms: tuple[Any, Vector], scale: Any = 1.0, out: Vector = None) -> Vector:
    """scale·Σ cᵢ·vᵢ, summed in the number type of the first vector."""
    return combination(terms, scale=scale, out=out)()


def combination(
    fixed: Terms, *factors: Any, scale: Any = 1.0, out: Vector = None, compiled: bool = False
) -> Callable[..., Vector]:
    """`combine` for a loop: a function of one more vector for each of the `factors`.

    The fixed vectors are read anew at each call. `compiled` says that the kernels are loaded
    anyway, so that short vectors may use them too.
    """
    first = fixed[0][1]
    if type(first) is Blocks:
        parts = [
            combination(
                [(_block(c, i), v[i]) for c, v in fixed],
                *(_block(c, i) for c in factors),
                scale=_block(scale, i),
                out=_block(out, i),
                compiled=compiled,
            )
            for i in range(len(first))
        ]
        return lambda *vectors: Blocks([f(*own) for f, *own in zip(parts, *vectors, strict=True)])
    fixed = [term for term in fixed if term[1] is not None]
    numbers = [*(c for c, _ in fixed), *factors, scale]
    plain = all(type(c) is float for c in numbers)
    plain &= all(v.dtype.kind == first.dtype.kind for _, v in fixed)
    if plain and (compiled or first.size >= LARGE) and len(numbers) in (3, 4):
        return _fused([v for _, v in fixed], numbers, out)
    return lambda *vectors: _summed([*fixed, *zip(factors, vectors, strict=True)], scale, out)


def _block(value: Any, index: int) -> Any:
    return value[index] if type(value) is Blocks else value


def _fused(fixed: list[Array], numbers: list[float], out: Array | None) -> Callable[..., Array]:
    shape, dtype = fixed[0].shape, fixed[0].dtype
    flats = [flat_real(v) for v in fixed]
    size, factors = flats[0].size, np.array(numbers, flats[0].dtype)
    loop = loaded("vectors").combine_two if len(numbers) == 3 else loaded("vectors").combine_three

    def run(*vectors: Array) -> Array:
        total = np.empty(shape, dtype) if out is None else out
        given = [flat_real(np.asarray(v, dtype)) for v in vectors]
        in_parallel(loop, size, size, flat_real(total), factors, *flats, *given)
        return total

    return run


def _summed(terms: list[tuple[Any, Array]], scale: Any, out: Array | None) -> Array:
    dtype, unscaled = terms[0][1].dtype, out is None and type(scale) is float and scale == 1
    coefficient, vector = terms.pop()
    if not terms and unscaled and type(coefficient) is float and coefficient == 1:
        return vector
    total: Array = np.multiply(vector, coefficient, dtype=dtype)
    for coefficient, vector in terms:
        if type(coefficient) is not float or abs(coefficient) != 1:
            total += np.multiply(vector, coefficient, dtype=dtype)
        elif coefficient > 0:
            total += vector
        else:
            total -= vector
    return total if unscaled else np.multiply(total, scale, out=total if out is None else out)


def scaled_copy(x: Array, factor: float = 1.0) -> Array:
    """factor·x in C order. Most of the cost is the first touch of new memory, which cores share."""
    if x.size < _SHARED_COPY and factor == 1:
        return x.copy()
    out, axis = np.empty(x.shape, x.dtype), int(np.argmax(x.shape))

    def fill(start: int, stop: int) -> None:
        part = (*[slice(None)] * axis, slice(start, stop))
        if factor == 1:  # a product would turn a complex infinity into NaN
            out[part] = x[part]
        else:
            np.multiply(x[part], factor, out=out[part])

    in_parallel(fill, x.shape[axis], x.size // 2)  # too little work an entry to share sooner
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
    squares = in_parallel(loaded("vectors").squared_distance, u.size, u.size, u, v)
    return math.sqrt(sum(squares)) / scale


def scaled_norm(x: Vector, scale: Any) -> float:
    """‖x / scale‖, likewise."""
    if isinstance(x, Blocks):
        return math.hypot(*(scaled_norm(x[i], _block(scale, i)) for i in range(len(x))))
    return norm(x) / scale if type(scale) is float else norm(x / scale)
