"""An upper bound on the largest singular value of a matrix that is known by its products.

Iterative estimates approach that value from below, and a certificate needs it from above. The
leading singular vectors are nearly known, and their values cluster, so that subspace is handled
exactly. Lanczos steps from a random vector bound the remainder: each Lanczos polynomial p has
‖p(G)v‖ = 1, so no eigenvalue can lie where p is huge, unless v is all but orthogonal to its vector.
Neither repeated values nor rounding spoil that argument.

References:
    Van Dorsselaer, Hochstenbach and van der Vorst (2000).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .arithmetic import inner, norm
from .blocks import Array
from .implicit import Implicit, adjoint_times, times
from .space import Space

_RISK = 1e-7  # the chance, over the random start, that a bound is too low
_DIRECT = 64  # up to this side, the Gram matrix is the cheaper way
_MOST_STEPS = 2000


def spectral_bound(matrix: Implicit | Array, leading: Array, level: float, tol: float) -> float:
    """A number that ‖matrix‖₂ does not exceed.

    Args:
        matrix: Any matrix.
        leading: Orthonormal columns whose singular values are expected to be near `level`. A poor
            guess costs time and sharpness, but the bound holds.
        level: The value that the norm is compared with. No effort goes into bounds below it.
        tol: The relative sharpness that is wanted, once the leading values are that near `level`.
    """
    dtype = np.result_type(matrix.dtype, np.float64)
    if matrix.dtype != dtype:
        matrix, leading = matrix.astype(dtype), np.linalg.qr(leading.astype(dtype))[0]
    size = norm(matrix)
    if not 0 < size < math.inf:
        return size

    def gram(block: Array) -> Array:
        return adjoint_times(matrix, times(matrix, block) / size) / size

    side, rank = leading.shape
    if side <= max(_DIRECT, 2 * rank):
        return size * math.sqrt(np.linalg.eigvalsh(gram(np.eye(side, dtype=dtype)))[-1])
    image = gram(leading) if rank else leading
    core = leading.conj().T @ image
    leak = image - leading @ core
    squares, axes = np.linalg.eigh(leak.conj().T @ leak)
    coupling = axes * np.sqrt(squares.clip(0))

    def largest(remainder: float) -> float:
        """The norm, were the Gram matrix that multiple of the identity outside `leading`."""
        whole = np.block([[core, coupling], [coupling.conj().T, remainder * np.eye(rank)]])
        return size * math.sqrt(np.linalg.eigvalsh(whole).max(initial=max(remainder, 0.0)))

    def outside(v: Array) -> Array:
        return np.asarray(v - leading @ (v.conj() @ leading).conj())

    values = size * np.sqrt(np.linalg.eigvalsh(core).clip(0))
    spread = float(np.abs(values - level).max(initial=tol * level))
    start = outside(Space.of((side,), dtype).random(np.random.default_rng(4)))
    for lower, upper in _brackets(lambda v: outside(gram(outside(v))), start):
        estimate, bound = max(level, largest(lower)), largest(upper)
        if bound - estimate <= max(spread, estimate - level) / 4:
            break
    return min(bound, size)


def _brackets(apply: Callable[[Array], Array], start: Array) -> Iterator[tuple[float, float]]:
    """Ever closer bounds on the largest eigenvalue of a semidefinite map of norm at most 1."""
    from scipy.linalg import eigvalsh_tridiagonal

    v, previous, beta = start / norm(start), start, 0.0
    diagonal, beside, due = [], [], 8
    growth = math.log(math.sqrt(start.size) / _RISK)  # what the polynomial must reach
    for step in range(1, _MOST_STEPS + 1):
        w = apply(v) - beta * previous
        diagonal.append(inner(v, w))
        w -= diagonal[-1] * v
        beta = norm(w)
        beside.append(beta)
        exhausted = beta <= 1e-14 * max(diagonal) or beta < 1e-30
        if exhausted or step in (due, _MOST_STEPS):
            due += 2 + due // 4
            ritz = eigvalsh_tridiagonal(diagonal, beside[:-1], lapack_driver="sterf")
            top = float(ritz[-1])
            if exhausted:
                yield top, top + beta
                return
            yield top, top + _reach(top - ritz, growth + float(np.log(beside).sum()))
        previous, v = v, w / beta


def _reach(gaps: Array, target: float) -> float:
    """A t no less than the root of Σ log(t + gaps) = target."""
    log_t = target / len(gaps)
    for _ in range(12):  # the sum is convex in log t, so Newton's steps stay above the root
        t = math.exp(max(log_t, -200.0))
        log_t = math.log(t) - (np.log(t + gaps).sum() - target) / (t / (t + gaps)).sum()
    return math.exp(log_t)
