"""Units in which the cones that CVXPY makes of powers have entries of like size.

A power becomes cones u·v ≥ ‖w‖², one side of which is often the constant 1. They arrive as
(u + v, u − v, 2w), which rounds the lesser of u and v away. Multiplying u and dividing v by the
same factor leaves a cone as it is. The data suggest that factor, and an answer shows it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .dimensions import fit_dimensions
from .outline import ROLES, Outline, U, V, W

_ALIKE = math.log(100)
_FACTORISED = 1000  # unknowns; with more, the factors of a detailed fit may fill beyond bounds

# The trust in a number that is larger than the fit makes it, and in one that is smaller. Units
# that are too small could hide a cost, while those that are too large show in the answer.
_COEFFICIENT = 1.0, 0.05
_FORCING = 1.0, 1e-4  # a constant that moves x from zero, and is as good as zero if it is tiny
_COST = 1e-2, 1e-2
_LOOSE = 1e-6, 1e-4  # a limit that x = 0 obeys, and that stands for "none" if it is huge
_ON_BOUND = 1e-3  # the share that is left on one variable, where "not quite zero" is usual too
_OVERRULED = 1e-5  # the share that is left beside measured sizes


@dataclass(frozen=True, eq=False)
class Units:
    """Factors for the `columns`, and for the `rows` between a `turn` to (u, v) and one back.

    They explain each number of the data within the factor `misfit`.
    """

    rows: Any
    columns: Any
    turn: Any
    misfit: float

    def restated(self, rows: Any) -> Any:
        """Rows in these units, in steps that keep u and v exact. The map is its own transpose."""
        halves = (self.turn @ self.turn).diagonal()
        return self.turn @ (scipy.sparse.diags_array(self.rows / halves) @ (self.turn @ rows))


def are_alike(one: Units | None, other: Units | None) -> bool:
    """Whether what was found for the data of one will serve those of the other."""
    if one is None or other is None or one.rows.shape != other.rows.shape:
        return one is other
    return not (one.turn != other.turn).nnz and abs(np.log(one.rows / other.rows)).max() < _ALIKE


class Analysis:
    """Fits units to an outline, and to the objective's `squares` and `costs`.

    Those are rows like the outline's. `variables` tells which variable each unknown belongs to.
    """

    def __init__(self, outline: Outline, squares: Any, costs: Any, variables: Any) -> None:
        self._outline, self._variables = outline, variables
        count, table = variables.max() + 1, outline.table
        by_column = _gathering(variables, count).T
        first = np.append(variables, 0)[np.append(squares.indices, -1)[squares.indptr[:-1]]]
        by_square = _gathering(first, count, mean=True)
        by_row = _gathering(outline.groups, len(outline.counts)) / outline.counts[:, None]
        squares, constants = by_square @ squares.power(2), table[:, [-1]].toarray().ravel()
        # A square is there twice: it relates its terms, and is a cost.
        rows = [by_row @ table[:, :-1].power(2), *[squares[:, :-1]] * 2, costs.power(2)]
        self._columns = scipy.sparse.vstack(rows, format="csr")
        self._sizes = (self._columns @ by_column).sqrt()
        self._constants = np.zeros(self._sizes.shape[0])
        own = np.r_[outline.constants, np.sqrt(squares[:, [-1]].toarray().ravel())]
        self._constants[: len(own)], self._cost_rows = own, slice(len(own), None)
        self._trust = np.tile(_FORCING, (len(self._constants), 1))
        self._weigh_limits(constants)
        self._varies = self._sizes.sum(axis=1) > 0
        self._trust[~self._varies] = 1.0

    def _weigh_limits(self, constants: Any) -> None:
        outline, limits = self._outline, self._outline.limits
        forcing = outline.pooled(np.minimum(constants, 0))[limits]
        self._constants[limits[forcing > 0]] = forcing[forcing > 0]
        self._trust[limits[forcing == 0]] = _LOOSE
        coupling = outline.pooled(np.diff(outline.table.indptr) - (constants != 0) > 1)
        bounds = limits[coupling[limits] == 0]
        self._trust[bounds] *= np.where(self._trust[bounds] < 1, _ON_BOUND, 1.0)

    def spread(self) -> float:
        """The greatest ratio between the coefficients of one variable's entries in one group."""
        table = self._columns.tocoo()
        table.eliminate_zeros()
        blocks = table.row.astype(int) * len(self._variables) + self._variables[table.col]
        order = np.argsort(blocks, kind="stable")
        starts, sizes = np.flatnonzero(np.diff(blocks[order], prepend=-1)), table.data[order] ** 0.5
        ratios = np.maximum.reduceat(sizes, starts) / np.minimum.reduceat(sizes, starts)
        return float(ratios.max(initial=1.0))

    def units(self, groups: Any = (), sizes: Any = ()) -> Units:
        """Those in which each row's terms are of order 1, given any measured sizes of groups."""
        outline, constants, in_constants = self._outline, self._constants.copy(), self._trust.copy()
        if len(groups):
            in_constants[self._varies] *= _OVERRULED
            constants[groups], in_constants[groups] = sizes, 1.0
        table = scipy.sparse.hstack(
            [self._sizes, scipy.sparse.csr_array(constants[:, None])]
        ).tocoo()
        table.eliminate_zeros()
        in_rows = np.tile(_COEFFICIENT, (len(constants), 1))
        in_rows[self._cost_rows] = _COST
        is_constant = (table.col == table.shape[1] - 1)[:, None]
        in_entries = np.where(is_constant, in_constants[table.row], in_rows[table.row])
        rough = outline.detailed and table.shape[1] > _FACTORISED
        rows, columns = fit_dimensions(table, in_entries, self._freedom(), rough)
        misses = np.log(table.data) - rows[table.row] - np.append(columns, 0.0)[table.col]
        rows[outline.exponents] = rows[outline.exponents - U]  # no scaling moves them apart
        factors = np.exp(-rows[outline.groups]), np.exp(-columns[self._variables])
        return Units(*factors, outline.turn, float(np.exp(abs(misses).max())))

    def _freedom(self) -> Any:
        """A basis of the rows' log-sizes: w is the mean of u and v, and a square is a cost."""
        height, powers = len(self._constants), ROLES * self._outline.powers
        own, other, shares = np.arange(height), np.arange(height), np.full(height, 0.5)
        own[powers + W], other[powers + W] = powers + U, powers + V
        own[self._cost_rows], shares[self._cost_rows][:-1] = height - 1, 0.0
        entries = np.r_[np.full(height, 0.5), shares]
        places = np.tile(np.arange(height), 2), np.r_[own, other]
        return scipy.sparse.csr_array((entries, places), shape=(height, height))


def _gathering(labels: Any, count: int, mean: bool = False) -> Any:
    """The matrix that sums, or averages, the rows with each label."""
    weights = 1 / np.bincount(labels, minlength=count)[labels] if mean else np.ones(len(labels))
    places = labels, np.arange(len(labels))
    return scipy.sparse.csr_array((weights, places), shape=(count, len(labels)))
