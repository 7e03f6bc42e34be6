"""The passes of `methods.acceleration` over long vectors, in tiles that stay in the cache."""

from __future__ import annotations

import numpy as np

from .compile import inner_loop, kernel
from .vectors import Array

_TILE = 2048  # entries of a few vectors that stay in the first-level cache together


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


@inner_loop
def _reflect(
    first: int, image: Array, point: Array, reflection: Array, signs: Array, sketch: Array
) -> float:
    """The entries from `first` on, for as many as `image` holds; they lie within one stretch.

    The sketch is a sum of stretches, each under its own window of the random `signs`.
    """
    stretch, at = divmod(first, len(sketch))
    old, out, squares = point[first:], reflection[first:], np.float32(0)
    sums, window = sketch[at:], signs[at + stretch % len(sketch) :]
    for i in range(len(image)):
        residual = image[i] - old[i]
        out[i] = image[i] + residual
        sums[i] += window[i] * residual
        squares += residual * residual
    return float(squares)


@kernel
def reflect_and_sketch(
    start: int, stop: int, image: Array, point: Array, reflection: Array, signs: Array
) -> tuple[Array, float]:
    """reflection = 2·image − point. Returns a sketch of image − point, and its squared norm."""
    width = len(signs) // 2
    sketch, total = np.zeros(width, np.float32), 0.0
    for edge in range(start - start % width, stop, width):
        first, last = max(start, edge), min(stop, edge + width)
        total += _reflect(first, image[first:last], point, reflection, signs, sketch)
    return sketch, total


@kernel
def reflect_sum(
    start: int,
    stop: int,
    offset: int,
    terms: tuple[Array, Array, Array, Array],
    mixer: tuple[Array, Array, Array],
) -> tuple[Array, float]:
    """The same for the block at `offset`, where the image is (u − a·v − anchor)·scale.

    `terms` are u, v, the anchor and (a, scale); `mixer` is the point, reflection and signs.
    """
    (u, v, anchor, factors), (point, reflection, signs) = terms, mixer
    a, scale, width = factors[0], factors[1], len(signs) // 2
    sketch, image, total = np.zeros(width, np.float32), np.empty(width, np.float32), 0.0
    for edge in range(start - (start + offset) % width, stop, width):
        first, last = max(start, edge), min(stop, edge + width)
        own, along, base, tile = u[first:], v[first:], anchor[first:], image[: last - first]
        for i in range(len(tile)):
            tile[i] = (own[i] - a * along[i] - base[i]) * scale
        total += _reflect(first + offset, tile, point, reflection, signs, sketch)
    return sketch, total


@kernel
def least_weights(gram: Array, count: int) -> Array:
    """The w with Σ wₖ = 1 and the least wᵀ·gram·w, on the first `count` rows."""
    rows, weights = gram.copy(), np.ones(count)
    for k in range(count):  # Gauss-Jordan, since a definite matrix needs no pivoting
        for i in range(count):
            factor = rows[i, k] / rows[k, k] if i != k else 0.0
            weights[i] -= factor * weights[k]
            for j in range(k, count):
                rows[i, j] -= factor * rows[k, j]
    total, shares = 0.0, np.empty(count, np.float32)
    for k in range(count):
        weights[k] /= rows[k, k]
        total += weights[k]
    for k in range(count):
        shares[k] = weights[k] / total
    return shares


@inner_loop
def _mix(first: int, out: Array, weights: Array, vectors: Array) -> None:
    for i in range(len(out)):
        out[i] = 0
    for k in range(len(weights)):
        weight, vector = weights[k], vectors[k][first:]
        for i in range(len(out)):
            out[i] += weight * vector[i]


@kernel
def mix(start: int, stop: int, point: Array, weights: Array, vectors: Array) -> None:
    """point = Σ weightsₖ·vectorsₖ."""
    for first in range(start, stop, _TILE):
        _mix(first, point[first : min(first + _TILE, stop)], weights, vectors)


@kernel
def mix_into_sum(
    start: int,
    stop: int,
    offset: int,
    terms: tuple[Array, Array, Array, Array],
    mixer: tuple[Array, Array, Array],
) -> None:
    """The same for the block at `offset`. Then out = anchor + a·point + b·v, soft-thresholded.

    `terms` are out, v, the anchor and (a, b, level); `mixer` is the point, weights and vectors.
    """
    (out, v, anchor, factors), (point, weights, vectors) = terms, mixer
    a, b, level = factors[0], factors[1], factors[2]
    for first in range(start, stop, _TILE):
        tile = point[offset + first : offset + min(first + _TILE, stop)]
        _mix(offset + first, tile, weights, vectors)
        target, base, along = out[first:], anchor[first:], v[first:]
        for i in range(len(tile)):
            total = base[i] + a * tile[i] + b * along[i]
            target[i] = total - min(max(total, -level), level)
