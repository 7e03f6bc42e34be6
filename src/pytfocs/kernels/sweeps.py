"""Primal-dual steps on ½‖x − y‖² + radius·TV(x) over a box, on the lines of `stencils`.

The multiplier z has a plane of zeros in front, and is zero at the last index of its own axis, so
that its adjoint difference needs no test for an edge.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .compile import inner_loop, kernel
from .stencils import Array, add_difference, group_squares, shorten

State = tuple[Array, Array, Array, Array]  # x, its extrapolation, z and y
Layout = tuple[int, Array, Array, int, bool]  # length, strides, sides, group width, isotropy
Cuts = tuple[int, int, int]  # the entries in a plane, a band and a run


@inner_loop
def _ascend_pixels(
    lines: tuple[Array, ...], count: int, width: int, sigma: Any, radius: Any
) -> None:
    down, across, here, below, right, inside = lines
    for i in range(count if width == 1 else 0):
        a = down[i] + sigma * (below[i] - here[i])
        b = across[i] + sigma * inside[i] * (right[i] - here[i])
        factor = radius / max(math.sqrt(a * a + b * b), radius)
        down[i], across[i] = factor * a, factor * b
    for pixel in range(count // 2 if width == 2 else 0):
        i, j = 2 * pixel, 2 * pixel + 1
        a = down[i] + sigma * (below[i] - here[i])
        b = down[j] + sigma * (below[j] - here[j])
        c = across[i] + sigma * inside[pixel] * (right[i] - here[i])
        d = across[j] + sigma * inside[pixel] * (right[j] - here[j])
        factor = radius / max(math.sqrt(a * a + b * b + c * c + d * d), radius)
        down[i], down[j], across[i], across[j] = factor * a, factor * b, factor * c, factor * d


@inner_loop
def _ascend_voxels(lines: tuple[Array, ...], count: int, sigma: Any, radius: Any) -> None:
    deep, down, across, here, behind, below, right, inside = lines
    for i in range(count):
        a = deep[i] + sigma * (behind[i] - here[i])
        b = down[i] + sigma * (below[i] - here[i])
        c = across[i] + sigma * inside[i] * (right[i] - here[i])
        factor = radius / max(math.sqrt(a * a + b * b + c * c), radius)
        deep[i], down[i], across[i] = factor * a, factor * b, factor * c


@inner_loop
def _ascend(state: State, first: int, end: int, layout: Layout, own: Array, work: Array) -> None:
    """The dual step on a run of lines; a single pass for isotropic pictures and real volumes.

    work[2] has 0 for the last pixel of each line, and 1 for the others.
    """
    (_, x, z, _), (length, strides, sides, width, isotropic) = state, layout
    sigma, radius, pad = own[0], own[1], z.shape[1] - len(x)
    if not (isotropic and ((width == 1 and 2 <= len(z) <= 3) or width == 2 == len(z))):
        for at in range(first, end, length):
            to = at + pad
            for k in range(len(z)):
                add_difference(z[k][to : to + length], x, at, strides[k], sides[k], sigma)
                if not isotropic:
                    shorten(z[k : k + 1], to, length, width, radius, work)
            if isotropic:
                shorten(z, to, length, width, radius, work)
        return
    # Where a line has no neighbour, it stands in for one, which makes the difference zero.
    cut = end if end % (len(x) if len(z) == 2 else strides[0]) else end - length
    for at, stop, down in (first, cut, length), (cut, end, 0):
        to, count = at + pad, min(stop, len(x) - width) - at  # the last pixel has no differences
        if count > 0 and len(z) == 2:
            pixels = z[0][to:], z[1][to:], x[at:], x[at + down :], x[at + width :], work[2]
            _ascend_pixels(pixels, count, width, sigma, radius)
        elif count > 0:
            ahead = strides[0] if at + strides[0] < len(x) else 0
            near = x[at:], x[at + ahead :], x[at + down :], x[at + 1 :], work[2]
            _ascend_voxels((z[0][to:], z[1][to:], z[2][to:]) + near, count, sigma, radius)  # noqa: RUF005


@inner_loop
def _unclipped(out: Array, state: State, first: int, strides: Array) -> None:
    """out = y − Dᴴz on a run of lines, taking two axes to a pass."""
    _, _, z, y = state
    own, source = first + z.shape[1] - len(y), y[first:]
    a, a_before = z[0][own:], z[0][own - strides[0] :]
    if len(z) % 2:
        for i in range(len(out)):
            out[i] = source[i] + (a[i] - a_before[i])
    else:
        b, b_before = z[1][own:], z[1][own - strides[1] :]
        for i in range(len(out)):
            out[i] = source[i] + (a[i] - a_before[i]) + (b[i] - b_before[i])
    for k in range(2 - len(z) % 2, len(z), 2):
        a, a_before = z[k][own:], z[k][own - strides[k] :]
        b, b_before = z[k + 1][own:], z[k + 1][own - strides[k + 1] :]
        for i in range(len(out)):
            out[i] += (a[i] - a_before[i]) + (b[i] - b_before[i])


@inner_loop
def _descend(state: State, first: int, strides: Array, numbers: Array, target: Array) -> None:
    """The primal step on a run of lines."""
    pull, momentum, lower, upper = numbers[2], numbers[3], numbers[4], numbers[5]
    _unclipped(target, state, first, strides)
    old, ahead = state[0][first:], state[1][first:]
    for i in range(len(target)):
        new = min(max(old[i] + pull * (target[i] - old[i]), lower), upper)
        ahead[i] = new + momentum * (new - old[i])
        old[i] = new


@inner_loop
def _wavefront(
    spans: Array, state: State, layout: Layout, numbers: Array, cuts: Cuts, work: Array
) -> None:
    (plane, band, run), strides, count = cuts, layout[1], len(spans)
    skew = strides[1] if len(strides) > 2 else 0
    for top in range(0, plane + skew * (count - 1), band):
        for front in range(spans[0, 0], spans[-1, 3] + count - 1):
            for step in range(count):
                at, span, own = front - step, spans[step], numbers[step]
                dual, primal = span[0] <= at < span[2], span[1] <= at < span[3]
                stop = min(at * plane + min(top + band - skew * step, plane), len(state[0]))
                for first in range(at * plane + max(top - skew * step, 0), stop, run):
                    end = min(first + run, stop)
                    if dual:
                        _ascend(state, first, end, layout, own, work)
                    if primal:
                        _descend(state, first, strides, own, work[0][: end - first])


@kernel
def denoising_sweep(spans: Array, state: State, layout: Layout, numbers: Array, cuts: Cuts) -> None:
    """Several steps in one pass over memory, with the same result as taking them one by one.

    Each step trails the last by one plane and one row, so it finds its inputs ready and in cache.

    Args:
        spans: For each step, the planes at which its dual and primal halves start, then stop.
        state: Changed in place.
        layout: Of the lines.
        numbers: For each step: σ, radius, τ/(1 + τ), momentum, and the two bounds.
        cuts: Those of a `Tiling`.
    """
    work, pixels = np.ones((3, cuts[2]), state[0].dtype), layout[0] // layout[3]
    work[2, pixels - 1 :: pixels] = 0
    _wavefront(spans, state, layout, numbers, cuts, work)


@kernel
def denoising_primal(
    start: int, stop: int, state: State, layout: Layout, bounds: Array, run: int
) -> None:
    """x = the point within the bounds that is nearest to y − Dᴴz, on a range of lines."""
    length, lower, upper = layout[0], bounds[0], bounds[1]
    for first in range(start * length, stop * length, run):
        x = state[0][first : min(first + run, stop * length)]
        _unclipped(x, state, first, layout[1])
        for i in range(len(x)):
            x[i] = min(max(x[i], lower), upper)


@inner_loop
def _variation(steps: Array, count: int, layout: Layout, work: Array) -> float:
    """The sum of the group norms in the differences of so many entries."""
    width, isotropic = layout[3], layout[4]
    together, sizes, total = len(steps) if isotropic else 1, work[min(width - 1, 1)], 0.0
    for k in range(0, len(steps), together):
        group_squares(steps[k : k + together], 0, count, width, work)
        for i in range(count // width):
            total += math.sqrt(sizes[i])
    return total


@kernel
def denoising_objectives(
    start: int, stop: int, state: State, layout: Layout, numbers: Array, run: int
) -> Array:
    """The primal and the dual objective, summed over a range of lines."""
    x, _, z, y = state
    length, strides, sides = layout[0], layout[1], layout[2]
    radius, lower, upper = numbers[1], numbers[4], numbers[5]
    work, steps = np.empty((2, run), x.dtype), np.empty((len(z), run), x.dtype)
    primal, dual, one = 0.0, 0.0, x.dtype.type(1)
    for first in range(start * length, stop * length, run):
        count = min(run, stop * length - first)
        steps.fill(0)
        for k in range(len(z)):
            for at in range(0, count, length):
                add_difference(steps[k][at : at + length], x, first + at, strides[k], sides[k], one)
        primal += radius * _variation(steps, count, layout, work)
        here, data, target = x[first:], y[first:], work[0][:count]
        _unclipped(target, state, first, strides)
        for i in range(count):
            nearest = min(max(target[i], lower), upper)
            primal += np.float64(here[i] - data[i]) ** 2 / 2
            dual += np.float64(nearest - data[i]) ** 2 / 2
            dual += np.float64(data[i] - target[i]) * nearest
    return np.array([primal, dual])
