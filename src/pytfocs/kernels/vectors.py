"""Loops over flat real vectors, each one pass over memory."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compile import kernel

Array = NDArray[Any]


@kernel
def combine_two(start: int, stop: int, out: Array, factors: Array, u: Array, v: Array) -> None:
    """out = (a·u + b·v)·scale, where factors is (a, b, scale)."""
    a, b, scale = factors[0], factors[1], factors[2]
    out, u, v = out[start:stop], u[start:stop], v[start:stop]
    for i in range(len(out)):
        out[i] = (a * u[i] + b * v[i]) * scale


@kernel
def combine_three(
    start: int, stop: int, out: Array, factors: Array, u: Array, v: Array, w: Array
) -> None:
    """out = (a·u + b·v + c·w)·scale, where factors is (a, b, c, scale)."""
    a, b, c, scale = factors[0], factors[1], factors[2], factors[3]
    out, u, v, w = out[start:stop], u[start:stop], v[start:stop], w[start:stop]
    for i in range(len(out)):
        out[i] = (a * u[i] + b * v[i] + c * w[i]) * scale


@kernel
def soft_threshold(start: int, stop: int, out: Array, x: Array, level: Array) -> None:
    """out = x with each modulus lowered by level[0], or exactly zero."""
    out, x, bound = out[start:stop], x[start:stop], level[0]
    for i in range(len(out)):
        out[i] = x[i] - min(max(x[i], -bound), bound)


@kernel
def halpern_step(start: int, stop: int, point: Array, image: Array, weight: np.float32) -> float:
    """point = weight·(2·image − point), returning the old ‖image − point‖²."""
    point, image = point[start:stop], image[start:stop]
    total = 0.0
    for i in range(len(point)):
        residual = image[i] - point[i]
        total += residual * residual
        point[i] = weight * (image[i] + residual)
    return total


_TILE = 2048  # entries of a few vectors that stay in the first-level cache together


@kernel
def reflect_and_sketch(
    start: int, stop: int, point: Array, image: Array, reflection: Array, signs: Array
) -> tuple[Array, float]:
    """reflection = 2·image − point. Returns a sketch of image − point, and its squared norm.

    The sketch is a sum of stretches, each under its own window of the random `signs`.
    """
    width = len(signs) // 2
    sketch, total = np.zeros(width, np.float32), 0.0
    for stretch in range(start // width, (stop - 1) // width + 1):
        first, last = max(start, stretch * width), min(stop, (stretch + 1) * width)
        old, new, out = point[first:last], image[first:last], reflection[first:last]
        at = first % width
        sums, window, squares = sketch[at:], signs[at + stretch % width :], np.float32(0)
        for i in range(len(old)):
            residual = new[i] - old[i]
            out[i] = new[i] + residual
            sums[i] += window[i] * residual
            squares += residual * residual
        total += float(squares)
    return sketch, total


@kernel
def least_mix(start: int, stop: int, out: Array, gram: Array, vectors: Array) -> None:
    """out = Σ wₖ·vectorsₖ, for the w with Σ wₖ = 1 and the least wᵀ·gram·w."""
    count = len(vectors)
    rows, weights = gram.copy(), np.ones(count)
    for k in range(count):  # Gauss-Jordan, since a definite matrix needs no pivoting
        for i in range(count):
            factor = rows[i, k] / rows[k, k] if i != k else 0.0
            weights[i] -= factor * weights[k]
            for j in range(k, count):
                rows[i, j] -= factor * rows[k, j]
    for k in range(count):
        weights[k] /= rows[k, k]
    total = weights.sum()
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        target = out[first:last]
        for i in range(len(target)):
            target[i] = 0
        for k in range(count):
            weight, vector = np.float32(weights[k] / total), vectors[k][first:last]
            for i in range(len(target)):
                target[i] += weight * vector[i]


@kernel
def squared_distance(start: int, stop: int, u: Array, v: Array) -> float:
    """‖u − v‖², summed in double precision."""
    u, v, total = u[start:stop], v[start:stop], 0.0
    for i in range(len(u)):
        total += np.float64(u[i] - v[i]) ** 2
    return total


@kernel
def absolute_sum(start: int, stop: int, x: Array) -> float:
    """Σ|xᵢ|, summed in double precision."""
    x, total = x[start:stop], 0.0
    for i in range(len(x)):
        total += np.float64(abs(x[i]))
    return total
