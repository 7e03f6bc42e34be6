"""Solves the equalities once and for all, when they leave few degrees of freedom."""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...spaces import Array
from .cones import Semidefinite
from .gram import FLOP, TOUCH, Bordered, outer_square, solve_factored, within_room
from .matrices import Sparse, scaled
from .program import Program, Restore

_DEPENDENT = 1e-11  # a unit row whose squared distance from the others is less adds nothing
_APART = 1e-6  # without pivoting, rounding can raise a zero distance far above that


def forecast(program: Program) -> tuple[float, float]:
    """The nominal cost of eliminating, and then of a step, if the equalities are independent."""
    (m, n), count = program.G.shape, program.equalities
    if not count or count == m:
        return math.inf, math.inf
    free = max(n - count, 1)
    once = Bordered.forecast(0, count) + 4 * FLOP * free * (count**2 + n * free)
    return once, _step_cost(program, free)


def _step_cost(program: Program, free: int) -> float:
    m, count = len(program.h), program.equalities
    sides = [cones.triangle.side for cones in program.cones if isinstance(cones, Semidefinite)]
    step = (m - count) * free * (FLOP * (free + 8 * max(sides, default=0)) + 5 * TOUCH)
    return within_room(step + Bordered.forecast(0, free), 4 * m * free)


def eliminate(program: Program, rival: float) -> tuple[Program, Restore] | None:
    """The program in u, where x = x₀ + N u; or None if that would not be accurate, or quick.

    Repeated equations leave more freedom than was forecast. A step must then still take under half
    the `rival` seconds of one without elimination.
    """
    count, n = program.equalities, len(program.c)
    A, b, G, h = program.G[:count], program.h[:count], program.G[count:], program.h[count:]
    norms = np.sqrt(A.power(2).sum(axis=1))
    factors = 1 / np.where(norms > 0, norms, 1)
    A, b = scaled(A, factors), factors * b
    kept, lower = _independent_rows(A)
    independent, rank = A[kept], len(kept)
    as_forecast = n - rank <= 2 * max(n - count, 50)
    if not rank or not (as_forecast or 2 * _step_cost(program, n - rank) < rival):
        return None

    # The first column becomes x₀ and the rest span the null space. A second pass removes the
    # error that squaring the condition number brings.
    columns = np.random.default_rng(0).standard_normal((n, 1 + n - rank))
    wanted = np.zeros((rank, columns.shape[1]))
    columns[:, 0], wanted[:, 0] = 0, b[kept]
    for _ in range(2):
        columns += independent.T @ solve_factored(lower, wanted - independent @ columns)
    origin, basis = columns[:, 0], np.linalg.qr(columns[:, 1:]).Q if rank < n else np.zeros((n, 1))
    if np.linalg.norm(A @ origin - b) > 1e-9 * np.linalg.norm(b) or abs(A @ basis).max() > 1e-9:
        return None

    def restore(u: Array, z: Array, tau: float) -> tuple[Array, Array]:
        y = np.zeros(count)
        y[kept] = -solve_factored(lower, independent @ (G.T @ z + tau * program.c))
        return tau * origin + basis @ u, np.concatenate([factors * y, z])

    groups = [copy.copy(cones) for cones in program.cones[1:]]
    for cones in groups:
        cones.direct = False
    return Program(program.c @ basis, sparse.csr_array(G @ basis), h - G @ origin, groups), restore


def _independent_rows(A: Sparse) -> tuple[Array, Array]:
    """Which unit rows of A span the rest, and the lower Cholesky factor of their Gram matrix."""
    columns = A.T.tocsr()
    # Pivoting doubles the time, so it waits for a sign that a row depends on those before it.
    lower, failed = lapack.dpotrf(outer_square(columns).T, lower=True, clean=0, overwrite_a=True)
    if not failed and lower.diagonal().min() ** 2 > _APART:
        return np.arange(len(lower)), lower
    del lower
    lower, pivots, rank, _ = lapack.dpstrf(
        outer_square(columns).T, tol=_DEPENDENT, lower=True, overwrite_a=True
    )
    return pivots[:rank] - 1, np.asfortranarray(lower[:rank, :rank])
