"""Linear combinations of vectors and distances between them, with few passes over memory."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from .arithmetic import leaves, norm
from .blocks import Array, Blocks, Vector

_SHARED_COPY = 2**19  # entries, from which one core cannot use all the bandwidth
_FIRST = operator.itemgetter(0)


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
        if len(parts) == 1:  # the usual case, in which a loop would cost as much as short sums do
            return lambda *vectors: Blocks((parts[0](*map(_FIRST, vectors)),))
        return lambda *vectors: Blocks([f(*own) for f, *own in zip(parts, *vectors, strict=True)])
    vectors = [v for _, v in fixed if v is not None]
    numbers = [*[c for c, v in fixed if v is not None], *factors, scale]
    fusable = (
        (compiled or first.size >= LARGE)
        and len(numbers) in (3, 4)
        and all(type(c) is float for c in numbers)
        and all(v.dtype.kind == first.dtype.kind for v in vectors)
    )
    return (_fused if fusable else _stepwise)(vectors, numbers, out)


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


def _stepwise(fixed: list[Array], numbers: list[Any], out: Array | None) -> Callable[..., Array]:
    *coefficients, last, scale = numbers
    dtype, unscaled = fixed[0].dtype, out is None and _sign(scale) == 1
    steps = list(enumerate(map(_sign, coefficients)))
    if not steps and unscaled and _sign(last) == 1:
        return lambda: fixed[0]

    def run(*given: Array) -> Array:
        vectors = (*fixed, *given)
        total: Array = np.multiply(vectors[-1], last, dtype=dtype)
        for k, sign in steps:
            if sign > 0:
                total += vectors[k]
            elif sign:
                total -= vectors[k]
            else:
                total += np.multiply(vectors[k], coefficients[k], dtype=dtype)
        return total if unscaled else np.multiply(total, scale, out=total if out is None else out)

    return run


def _sign(coefficient: Any) -> float:
    """The coefficient if it is ±1, which needs no product; otherwise 0."""
    return coefficient if type(coefficient) is float and abs(coefficient) == 1 else 0.0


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
