"""Forward differences and their adjoint, on flat real arrays cut into lines.

A line runs along the last axes that are either not differenced or the last to be. For each
differenced axis, `strides` holds the distance between neighbours and `sides` their number.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compile import inner_loop, kernel

Array = NDArray[Any]


@inner_loop
def _reach(first: int, length: int, stride: int, side: int) -> tuple[int, int]:
    """How many of a line's entries have a neighbour ahead, and how many have one behind."""
    if stride < length:
        return length - stride, length - stride
    place = first // stride % side
    return (length if place < side - 1 else 0), (length if place > 0 else 0)


@inner_loop
def add_difference(out: Array, x: Array, first: int, stride: int, side: int, factor: Any) -> None:
    """out += factor·Dx along one axis, for the line of x that begins at `first`."""
    count = _reach(first, len(out), stride, side)[0]
    here, ahead = x[first : first + count], x[first + stride : first + stride + count]
    for i in range(count):
        out[i] += factor * (ahead[i] - here[i])


@inner_loop
def adjoint_line(out: Array, y: Array, first: int, strides: Array, sides: Array) -> None:
    """out = Dᴴy, for the line that begins at `first`."""
    length = len(out)
    for i in range(length):
        out[i] = 0
    for k in range(len(strides)):
        ahead, behind = _reach(first, length, strides[k], sides[k])
        own = y[k][first : first + ahead]
        for i in range(ahead):
            out[i] -= own[i]
        target, source = (
            out[length - behind :],
            y[k][max(0, first + length - behind - strides[k]) :],
        )
        for i in range(behind):
            target[i] += source[i]


@kernel
def differences(
    start: int, stop: int, y: Array, x: Array, length: int, strides: Array, sides: Array
) -> None:
    """y = Dx."""
    for first in range(start * length, stop * length, length):
        for k in range(len(strides)):
            out = y[k][first : first + length]
            for i in range(length):
                out[i] = 0
            add_difference(out, x, first, strides[k], sides[k], x.dtype.type(1))


@kernel
def differences_adjoint(
    start: int, stop: int, x: Array, y: Array, length: int, strides: Array, sides: Array
) -> None:
    """x = Dᴴy."""
    for first in range(start * length, stop * length, length):
        adjoint_line(x[first : first + length], y, first, strides, sides)


@inner_loop
def group_squares(z: Array, first: int, length: int, width: int, work: Array) -> None:
    """The squared 2-norms of a line's groups, each `width` entries of every row of z.

    They are left in work[0] if the width is 1, and otherwise in work[1].
    """
    squares, sizes, count = work[0], work[1], length // width
    for i in range(length):
        squares[i] = 0
    for k in range(len(z)):
        row = z[k][first : first + length]
        for i in range(length):
            squares[i] += row[i] * row[i]
    for i in range(count if width > 1 else 0):
        sizes[i] = squares[2 * i] + squares[2 * i + 1] if width == 2 else 0
    for j in range(width if width > 2 else 0):
        for i in range(count):
            sizes[i] += squares[np.uint64(i * width + j)]


@inner_loop
def shorten(z: Array, first: int, length: int, width: int, radius: Any, work: Array) -> None:
    """Cut those groups to a 2-norm of `radius`."""
    group_squares(z, first, length, width, work)
    squares, sizes, count = work[0], work[min(width - 1, 1)], length // width
    for i in range(count):
        sizes[i] = radius / max(math.sqrt(sizes[i]), radius)
    for i in range(count if width == 2 else 0):
        squares[2 * i] = squares[2 * i + 1] = sizes[i]
    for j in range(width if width > 2 else 0):
        for i in range(count):
            squares[np.uint64(i * width + j)] = sizes[i]
    for k in range(len(z)):
        row = z[k][first : first + length]
        for i in range(length):
            row[i] *= squares[i]


@kernel
def shorten_columns(start: int, stop: int, z: Array, width: int, radius: Array) -> None:
    """Cut each group of `width` columns of z, in place, to a 2-norm of at most radius[0]."""
    length = 1024 * width
    work = np.empty((2, length), z.dtype)
    for first in range(start * width, stop * width, length):
        shorten(z, first, min(length, stop * width - first), width, radius[0], work)
