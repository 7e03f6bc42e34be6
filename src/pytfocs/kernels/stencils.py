"""Forward differences and their adjoint, on flat real arrays cut into lines.

A line runs along the last axes that are either not differenced or the last to be. For each
differenced axis, `strides` holds the distance between neighbours and `sides` their number.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compile import kernel, share

Array = NDArray[Any]


def _reach(first: int, length: int, stride: int, side: int) -> tuple[int, int]:
    """How many of a line's entries have a neighbour ahead, and how many have one behind."""
    if stride < length:
        return length - stride, length - stride
    place = first // stride % side
    return (length if place < side - 1 else 0), (length if place > 0 else 0)


def _add_difference(out: Array, x: Array, first: int, stride: int, side: int, factor: Any) -> None:
    """out += factor·Dx along one axis, for the line of x that begins at `first`."""
    count = _reach(first, len(out), stride, side)[0]
    here, ahead = x[first : first + count], x[first + stride : first + stride + count]
    for i in range(count):
        out[i] += factor * (ahead[i] - here[i])


def _adjoint_line(out: Array, y: Array, first: int, strides: Array, sides: Array) -> None:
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


for _helper in (_reach, _add_difference, _adjoint_line):
    share(_helper)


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
            _add_difference(out, x, first, strides[k], sides[k], x.dtype.type(1))


@kernel
def differences_adjoint(
    start: int, stop: int, x: Array, y: Array, length: int, strides: Array, sides: Array
) -> None:
    """x = Dᴴy."""
    for first in range(start * length, stop * length, length):
        _adjoint_line(x[first : first + length], y, first, strides, sides)


def _shorten(z: Array, first: int, squares: Array, width: int, radius: Any) -> None:
    """Cut a line's groups, each `width` entries of every row of z, to a 2-norm of `radius`."""
    length = len(squares)
    for i in range(length):
        squares[i] = 0
    for k in range(len(z)):
        row = z[k][first : first + length]
        for i in range(length):
            squares[i] += row[i] * row[i]
    if width == 2:
        for i in range(length // 2):
            squares[2 * i] = squares[2 * i + 1] = squares[2 * i] + squares[2 * i + 1]
    elif width > 2:
        for pixel in range(0, length, width):
            for i in range(pixel + 1, pixel + width):
                squares[pixel] += squares[i]
            for i in range(pixel + 1, pixel + width):
                squares[i] = squares[pixel]
    for i in range(length):
        squares[i] = radius / max(math.sqrt(squares[i]), radius)
    for k in range(len(z)):
        row = z[k][first : first + length]
        for i in range(length):
            row[i] *= squares[i]


share(_shorten)


@kernel
def shorten_columns(start: int, stop: int, z: Array, width: int, radius: Array) -> None:
    """Cut each group of `width` columns of z, in place, to a 2-norm of at most radius[0]."""
    squares = np.empty(1024 * width, z.dtype)
    for first in range(start * width, stop * width, len(squares)):
        _shorten(z, first, squares[: stop * width - first], width, radius[0])


@kernel
def denoising_sweep(
    start: int,
    stop: int,
    state: tuple[Array, Array, Array, Array],
    layout: tuple[int, Array, Array, int, bool],
    numbers: Array,
    edge: bool,
) -> None:
    """One primal-dual step on ½‖x − y‖² + radius·TV(x) over a box, for a range of planes.

    Each line takes its dual step and then its primal step, so memory is swept once. The dual step
    of a range's last plane reads the next range, so a first call with `edge` takes it alone.
    """
    x, x_bar, z, y = state
    length, strides, sides, width, isotropic = layout
    sigma, radius, pull, momentum = numbers[0], numbers[1], numbers[2], numbers[3]
    lower, upper = numbers[4], numbers[5]
    plane = max(strides[0], length)
    last_plane, work = (stop - 1) * plane, np.empty(length, x.dtype)
    for first in range(last_plane if edge else start * plane, stop * plane, length):
        if edge or first < last_plane or stop * plane == len(x):
            for k in range(len(z)):
                _add_difference(
                    z[k][first : first + length], x_bar, first, strides[k], sides[k], sigma
                )
                if not isotropic:
                    _shorten(z[k : k + 1], first, work, width, radius)
            if isotropic:
                _shorten(z, first, work, width, radius)
        if not edge:
            _adjoint_line(work, z, first, strides, sides)
            old, ahead = x[first : first + length], x_bar[first : first + length]
            data = y[first : first + length]
            for i in range(length):
                new = min(max(old[i] + pull * (data[i] - work[i] - old[i]), lower), upper)
                ahead[i] = new + momentum * (new - old[i])
                old[i] = new
