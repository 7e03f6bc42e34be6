"""The real inner product Re Σ conj(xᵢ)·yᵢ, and what is built on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .blocks import Array, Blocks, Vector
from .implicit import Implicit

# Up to this length OpenBLAS takes a dot product on one thread. Waking a second costs more than
# it saves, and leaves it spinning against the FFT's and the kernels' own threads.
_ONE_THREAD = 8192


def inner(x: Vector, y: Vector) -> float:
    """Re ⟨x, y⟩, which treats a complex array as a real one of twice the size."""
    if type(x) is not np.ndarray or type(y) is not np.ndarray:
        if isinstance(x, Blocks):
            return sum(inner(a, b) for a, b in zip(x, y, strict=True))
        if isinstance(x, Implicit):
            return x._inner(y)
        if isinstance(y, Implicit):
            return y._inner(x)
    if x.dtype.char in "fF":
        value = _dot(x, y)
        # Products of single-precision numbers leave its range long before the numbers do.
        if 1e-25 < abs(value) < math.inf or (value == 0 and not (x.any() and y.any())):
            return value
        x = x.astype(np.result_type(x, np.float64))
    return _dot(x, y)


def _dot(x: Array, y: Array) -> float:
    if x.size <= _ONE_THREAD:
        return float(np.vdot(x, y).real)
    x, y = x.reshape(-1), y.reshape(-1)
    whole = x.size - x.size % _ONE_THREAD
    with np.errstate(all="ignore"):  # as silent as vdot is; the callers see to the range
        rows = np.vecdot(x[:whole].reshape(-1, _ONE_THREAD), y[:whole].reshape(-1, _ONE_THREAD))
        total = float(rows.real.sum(dtype=np.float64))
    return total + float(np.vdot(x[whole:], y[whole:]).real) if whole < x.size else total


def norm(x: Vector) -> float:
    """The Euclidean norm over all entries."""
    square = inner(x, x)
    if square < 1e-290 or square == math.inf:  # the entries may be in range though it is not
        if isinstance(x, Blocks):
            return math.hypot(*map(norm, x))
        if type(x) is np.ndarray and x.any() and 1e-300 < (top := float(abs(x).max())) < math.inf:
            return top * math.sqrt(inner(unit := x / top, unit))
    return math.sqrt(square)


def epsilon(x: Vector) -> float:
    """The machine precision of a vector's entries."""
    return float(np.finfo(next(leaves(x)).dtype).eps)


def squared_modulus(x: Array) -> Array:
    """|x|², entry by entry."""
    result: Array = x.real**2 + x.imag**2 if x.dtype.kind == "c" else x * x
    return result


def mix(x: Vector, y: Vector, theta: float) -> Vector:
    """(1 − θ)·x + θ·y, which is exactly y at θ = 1."""
    if theta == 1:
        return y
    return x + theta * (y - x)


def blockwise(function: Callable[..., Any], first: Vector, *others: Any) -> Vector:
    """Apply a function of arrays to each block; an unstacked argument serves every block."""
    if not isinstance(first, Blocks):
        return function(first, *others)
    return Blocks(
        blockwise(function, block, *(o[i] if isinstance(o, Blocks) else o for o in others))
        for i, block in enumerate(first)
    )


def without_faint(x: Vector, scale: Any, share: float) -> Vector:
    """x with a zero for each entry of x / scale that is at most this share of the largest."""
    sizes = blockwise(lambda part, unit: np.abs(part) / unit, x, scale)
    least = share * max(part.max() for part in leaves(sizes))
    return blockwise(lambda part, size: part * (size > least), x, sizes)


def leaves(x: Vector) -> Iterator[Any]:
    """The arrays of a vector, in order."""
    if isinstance(x, Blocks):
        for block in x:
            yield from leaves(block)
    else:
        yield x
