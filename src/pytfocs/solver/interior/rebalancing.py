"""Maps each cone onto itself so that its entries are of like size near a solution.

A logarithm or a power, stated as a cone, holds the constant 1 beside data in any units. Scaling
whole cones cannot mend that, and the sizes show only once the path has come near its end.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse

from ...spaces import Array
from .cones import Cones, SecondOrder
from .exponential import Exponential
from .matrices import Sparse, blocks, identity
from .program import Program, Restore

_UNEVEN = 100.0  # a ratio within a cone that is worth another solve
_MOST = 1e12  # an entry that is zero at the solution shows no size


def rebalance(program: Program, s: Array) -> tuple[Program, Restore] | None:
    """The same program with these slacks evened out; None if most of them are even enough."""
    maps = [_evening(cones, s[cones.rows].reshape(-1, cones.width)) for cones in program.cones]
    if all(change is None for change in maps):
        return None
    groups = list(map(copy.copy, program.cones))
    for cones, change in zip(groups, maps, strict=True):
        cones.direct &= change is None
    pairs = zip(groups, maps, strict=True)
    T = sparse.block_diag([identity(c.size) if M is None else M for c, M in pairs], format="csr")
    G = sparse.csr_array(T @ program.G)
    G.eliminate_zeros()
    return Program(program.c, G, T @ program.h, groups), lambda x, z, tau: (x, T.T @ z)


def _evening(cones: Cones, s: Array) -> Sparse | None:
    if isinstance(cones, Exponential):
        over, under, change = s[:, 1], s[:, 2], _shear
    elif isinstance(cones, SecondOrder) and cones.width > 2:
        over, under, change = s[:, 0] - s[:, 1], s[:, 0] + s[:, 1], _boost
    else:
        return None
    if not (over.min() > 0 and under.min() > 0):
        return None
    logs = np.log(np.clip(over / under, 1 / _MOST, _MOST))
    return change(logs, cones.width) if np.median(abs(logs)) > np.log(_UNEVEN) else None


def _shear(logs: Array, width: int) -> Sparse:
    """(x, y, z) ↦ (x + y·log a, y, a·z)."""
    stack = np.tile(np.eye(width), (len(logs), 1, 1))
    stack[:, 0, 1], stack[:, 2, 2] = logs, np.exp(logs)
    return blocks(stack)


def _boost(logs: Array, width: int) -> Sparse:
    """Multiplies s₀ + s₁ by √a and divides s₀ − s₁ by it, which keeps their product."""
    cosh, sinh = np.ones((len(logs), width)), np.zeros((len(logs), width))
    cosh[:, :2], sinh[:, 0] = np.cosh(logs / 2)[:, None], np.sinh(logs / 2)
    beside = sinh.ravel()[:-1]
    return sparse.diags_array([beside, cosh.ravel(), beside], offsets=[-1, 0, 1])
