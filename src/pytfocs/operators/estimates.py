"""Norms of an operator and of its columns, from a few applications."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..spaces import Array, Vector, blockwise, epsilon, norm, squared_modulus
from .ledger import passes

_MOST_LANCZOS_STEPS = 40
_COLUMN_PROBES = 24
_DEAR_PROBES = 6  # where each is a pass over a matrix in blocks, of which a solve may need only 20


def estimate_norm(
    forward: Callable[[Vector], Vector],
    adjoint: Callable[[Vector], Vector],
    probe: Vector,
    back: Vector,
) -> float:
    """‖A‖₂ to about 1%, erring high, by Golub–Kahan steps from a random probe and back = Aᴴ·probe.

    Starting on the output side makes it exact after one call when the rows are orthonormal.
    """
    u, v = probe / (size := norm(probe)), back / size
    bidiagonal = np.zeros((_MOST_LANCZOS_STEPS + 1, _MOST_LANCZOS_STEPS))
    exhausted = 1e3 * epsilon(probe)
    estimate = 0.0
    for k in range(_MOST_LANCZOS_STEPS):
        alpha = norm(v)
        if not math.isfinite(alpha):
            raise FloatingPointError("an operator gave NaN or infinity")
        if alpha <= exhausted * estimate:
            return estimate
        v = v / alpha
        u = forward(v) - alpha * u
        beta = norm(u)
        if not math.isfinite(beta):
            raise FloatingPointError("an operator gave NaN or infinity")
        bidiagonal[k, k], bidiagonal[k + 1, k] = alpha, beta
        previous, estimate = estimate, float(np.linalg.svdvals(bidiagonal[: k + 2, : k + 1])[0])
        if beta <= exhausted * estimate:
            return estimate
        # At the edge of a dense spectrum the error falls like 1/k², so k/2 such gains remain.
        remaining = (estimate - previous) * (k + 1) / 2
        if k >= 3 and remaining < 0.02 * estimate:
            break
        u = u / beta
        v = adjoint(u) - beta * v
    return 1.005 * estimate + remaining


def looks_uneven(sample: Array) -> bool:
    """Whether Aᴴg, for one Gaussian g, is too spread out to come from columns of like norms."""
    squares = squared_modulus(sample.reshape(-1))
    if squares.size < 64:
        return True  # too few to tell, and cheap to measure
    thinned = squares[:: max(1, squares.size // 2048) | 1]
    thinned = np.sort(thinned[thinned > 0])
    if thinned.size == 0:
        return False
    lowest, median = thinned[thinned.size // 8], thinned[thinned.size // 2]
    # For like norms the squares are χ²: the mean is 2.2 medians and the first octile 0.05 of one.
    return bool(
        squares.mean() > 5 * median or squares.max() > 200 * median or lowest < median / 200
    )


def has_faint_entry(sample: Array, again: Callable[[], Array]) -> bool:
    """Whether a nonzero entry is tiny in this draw and in another. Chance does so once in 400."""

    def faint(draw: Array) -> Array:
        sizes = abs(draw)
        return np.asarray((sizes > 0) & (sizes < norm(draw) / (16 * draw.size)))

    return bool((first := faint(sample)).any() and (first & faint(again())).any())


def sampled_norms(sample: Callable[[], Vector]) -> Vector:
    """Column norms to about 15%, as the root mean square of draws of Aᴴg; 30% if draws are dear."""
    total: Vector = 0.0
    count, before = 0, passes()
    while count < (_COLUMN_PROBES if passes() == before else _DEAR_PROBES):
        draw, count = sample(), count + 1
        total = total + blockwise(lambda part: np.square(np.abs(part), dtype=float), draw)
    return blockwise(_denoised, (total / count) ** 0.5, epsilon(draw))


def _denoised(norms: Array, rounding: float) -> Array:
    noise = 8 * rounding * norm(norms) / math.sqrt(norms.size)
    norms[norms < noise] = 0  # a transform's rounding, not a column
    typical = np.median(norms[norms > 0]) if (norms > 0).any() else 0.0
    norms[(norms > typical / 2) & (norms < 2 * typical)] = typical  # within the sampling error
    return norms
