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


@kernel
def clipped_ascent(
    start: int, stop: int, outputs: tuple[Array, Array], factors: Array, inputs: tuple[Array, ...]
) -> tuple[float, float]:
    """z⁺ = z + σ(u + v) cut to ±limit, and push = τ(z − 2z⁺). Returns ‖z⁺ − z‖² and ‖z⁺‖².

    `outputs` are z⁺ and the push, `factors` is (σ, τ, limit), and `inputs` are z, u and v.
    """
    sigma, tau, limit = factors[0], factors[1], factors[2]
    new, push = outputs[0][start:stop], outputs[1][start:stop]
    z, u, v = inputs[0][start:stop], inputs[1][start:stop], inputs[2][start:stop]
    moved = size = 0.0
    for i in range(len(z)):
        value = min(max(z[i] + sigma * (u[i] + v[i]), -limit), limit)
        new[i], push[i] = value, tau * (z[i] - value - value)
        moved += np.float64(value - z[i]) ** 2
        size += np.float64(value) ** 2
    return moved, size
