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
def _add_difference(out: Array, x: Array, first: int, stride: int, side: int, factor: Any) -> None:
    """out += factor·Dx along one axis, for the line of x that begins at `first`."""
    count = _reach(first, len(out), stride, side)[0]
    here, ahead = x[first : first + count], x[first + stride : first + stride + count]
    for i in range(count):
        out[i] += factor * (ahead[i] - here[i])


@inner_loop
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


@inner_loop
def _shorten(z: Array, first: int, length: int, width: int, radius: Any, work: Array) -> None:
    """Cut a line's groups, each `width` entries of every row of z, to a 2-norm of `radius`."""
    squares, spare = work[0], work[1]
    for i in range(length):
        squares[i] = 0
    for k in range(len(z)):
        row = z[k][first : first + length]
        for i in range(length):
            squares[i] += row[i] * row[i]
    count, sizes = length // width, squares
    if width > 1:
        sizes = spare
        for i in range(count):
            sizes[i] = squares[2 * i] + squares[2 * i + 1] if width == 2 else 0
        for j in range(width if width > 2 else 0):
            for i in range(count):
                sizes[i] += squares[np.uint64(i * width + j)]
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
        _shorten(z, first, min(length, stop * width - first), width, radius[0], work)


@inner_loop
def _ascend_pixels(
    lines: tuple[Array, ...], count: int, width: int, sigma: Any, radius: Any
) -> None:
    down, across, here, below, right = lines
    for i in range(count if width == 1 else 0):
        a = down[i] + sigma * (below[i] - here[i])
        b = across[i] + sigma * (right[i] - here[i])
        factor = radius / max(math.sqrt(a * a + b * b), radius)
        down[i], across[i] = factor * a, factor * b
    for pixel in range(count if width == 2 else 0):
        i, j = 2 * pixel, 2 * pixel + 1
        a = down[i] + sigma * (below[i] - here[i])
        b = down[j] + sigma * (below[j] - here[j])
        c = across[i] + sigma * (right[i] - here[i])
        d = across[j] + sigma * (right[j] - here[j])
        factor = radius / max(math.sqrt(a * a + b * b + c * c + d * d), radius)
        down[i], down[j], across[i], across[j] = factor * a, factor * b, factor * c, factor * d


@inner_loop
def _planar_ascent(
    z: Array, x: Array, first: int, length: int, width: int, sigma: Any, radius: Any
) -> None:
    """The isotropic dual step on a line of a real or complex 2-D image, in a single pass."""
    # Where a pixel has no neighbour, it stands in for one, which makes the difference zero.
    below, last = (length if first + length < len(x) else 0), first + length - width
    for at, count, right in ((first, length // width - 1, width), (last, 1, 0)):
        lines = z[0][at:], z[1][at:], x[at:], x[at + below :], x[at + right :]
        _ascend_pixels(lines, count, width, sigma, radius)


@inner_loop
def _sweep(
    start: int,
    stop: int,
    state: tuple[Array, Array, Array, Array],
    layout: tuple[int, Array, Array, int, bool],
    numbers: Array,
    edge: bool,
    work: Array,
) -> None:
    x, x_bar, z, y = state
    length, strides, sides, width, isotropic = layout
    sigma, radius, pull, momentum = numbers[0], numbers[1], numbers[2], numbers[3]
    lower, upper = numbers[4], numbers[5]
    plane = max(strides[0], length)
    last_plane = (stop - 1) * plane
    for first in range(last_plane if edge else start * plane, stop * plane, length):
        ascend = edge or first < last_plane or stop * plane == len(x)
        if ascend and isotropic and len(z) == 2 and width <= 2:
            _planar_ascent(z, x_bar, first, length, width, sigma, radius)
        elif ascend:
            for k in range(len(z)):
                _add_difference(
                    z[k][first : first + length], x_bar, first, strides[k], sides[k], sigma
                )
                if not isotropic:
                    _shorten(z[k : k + 1], first, length, width, radius, work)
            if isotropic:
                _shorten(z, first, length, width, radius, work)
        if not edge:
            back = work[0]
            _adjoint_line(back, z, first, strides, sides)
            old, ahead = x[first : first + length], x_bar[first : first + length]
            data = y[first : first + length]
            for i in range(length):
                new = min(max(old[i] + pull * (data[i] - back[i] - old[i]), lower), upper)
                ahead[i] = new + momentum * (new - old[i])
                old[i] = new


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
    _sweep(start, stop, state, layout, numbers, edge, np.empty((2, layout[0]), state[0].dtype))
