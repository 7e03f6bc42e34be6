"""A program in outline: one size for each of CVXPY's constraints and variables.

The entries of one constraint or variable share their units, so no entry is scaled out of sight
of the others. Where that fails, a `detailed` outline takes each cone as a constraint.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from cvxpy.constraints import SOC, ExpCone, NonNeg, SvecPSD, Zero

# The roles of a constraint's rows. U and V are those of a cone u·v ≥ ‖w‖², and W all the rest.
W, U, V = range(3)
ROLES = 3
_KINDS = Zero, NonNeg, SOC, SvecPSD, ExpCone  # in the order of their rows


class Outline:
    """Groups the rows of the cones, which `table` holds with the constants as its last column.

    Attributes:
        turn: Takes the rows (u + v, u − v) to (2u, 2v), and those to twice the first.
        table: The turned rows.
        groups: For each row, `ROLES` times its constraint's index, plus its role.
        counts: For each group, its rows, or its second-order cones.
        constants: For each group, the size of its constants.
        powers: The constraints that are made of cones u·v ≥ ‖w‖².
        cones: For each row of those, the index of its cone's first row.
        equations: The groups of equations.
        limits: The groups of inequalities.
        exponents: The groups that hold the last entry of exponential cones.
    """

    def __init__(self, table: Any, constraints: Any, detailed: bool) -> None:
        self.detailed, (kinds, lengths, widths) = detailed, _listed(constraints, detailed)
        owner, rows = np.repeat(np.arange(len(kinds)), lengths), np.arange(table.shape[0])
        within = rows - (np.cumsum(lengths) - lengths)[owner]
        place, is_exponential = within % widths[owner], kinds == _KINDS.index(ExpCone)
        heads = rows[(place == 0) & (widths[owner] > 2)]
        saved = _entries_saved(table[heads], table[heads + 1])
        is_power = np.bincount(owner[heads], saved, len(kinds)) > 0
        roles = np.where(is_power[owner] & (place < 2), U + place, W)
        roles[is_exponential[owner] & (within % 3 == 2)] = U
        self.turn = _turn(heads[is_power[owner[heads]]], len(rows))
        self.table, self.groups = scipy.sparse.csr_array(self.turn @ table), ROLES * owner + roles
        self.table.eliminate_zeros()
        self.counts = np.repeat(np.maximum(lengths // widths, 1), ROLES)
        self.constants = self.pooled(self.table[:, [-1]].toarray().ravel())
        self.powers, self.cones = np.flatnonzero(is_power), rows - place
        self.equations = ROLES * np.flatnonzero(kinds == _KINDS.index(Zero))
        self.limits = ROLES * np.flatnonzero(kinds == _KINDS.index(NonNeg))
        self.exponents = ROLES * np.flatnonzero(is_exponential) + U

    def nonnegative(self) -> Any:
        """The unknowns that are, but for a factor, the u or v of a cone."""
        table, (owners, roles) = self.table, np.divmod(self.groups, ROLES)
        sides = np.isin(owners, self.powers) & (roles != W)
        alone = table.indptr[:-1][sides & (np.diff(table.indptr) == 1)]
        found = table.indices[alone[table.data[alone] > 0]]
        return found[found < table.shape[1] - 1]

    def pooled(self, values: Any) -> Any:
        """For each group, the root mean square of these values over its rows, or its cones."""
        return np.sqrt(np.bincount(self.groups, values**2, len(self.counts)) / self.counts)


def _listed(constraints: Any, detailed: bool) -> tuple[Any, Any, Any]:
    """For each constraint, its kind's index, its rows, and those of a second-order cone or 1."""
    listed = []
    for index, kind in enumerate(_KINDS):
        for c in constraints.get(kind, []):
            cones = c.num_cones() if kind in (SOC, ExpCone) else 1 if kind is SvecPSD else c.size
            pieces, width = max(cones, 1) if detailed else 1, max(c.size, 1) // max(cones, 1)
            listed.append((pieces, index, c.size // pieces, width if kind is SOC else 1))
    table = np.array(listed)
    kinds, lengths, widths = np.repeat(table[:, 1:], table[:, 0], axis=0).T
    return kinds, lengths, widths


def _entries_saved(first: Any, second: Any) -> Any:
    """How many fewer entries the sum and the difference of two rows have than the rows do."""
    counts = [(M != 0).sum(axis=1) for M in (first, second, first + second, first - second)]
    return counts[0] + counts[1] - counts[2] - counts[3]


def _turn(firsts: Any, height: int) -> Any:
    """Replaces rows i and i + 1 by their sum and difference, for each i in `firsts`."""
    diagonal, beside = np.ones(height), np.zeros(height - 1)
    beside[firsts], diagonal[firsts + 1] = 1, -1
    return scipy.sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
