"""A cone program in standard form, and its equilibration."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...spaces import Array, norm
from .cones import Cones, Equalities, Inequalities, SecondOrder, Squares
from .matrices import Sparse, identity, scaled, selection
from .ordering import minimum_degree

# From (x, z, τ) of a derived program to (x, z) of its source; τ is 1 for a point and 0 for a ray.
Restore: TypeAlias = Callable[[Array, Array, float], tuple[Array, Array]]

_SWEEPS = 12
_UNLIKE = 1e3  # a ratio of the columns' entries, from which their units may mislead the sweeps
_CLEAR_GAIN = 0.1  # decades by which the average entry must then be less faint
_REFITS = 4
_DENSE, _MOST_WHITENED = 50, 200  # entries in a column that may be whitened, and such columns
_DEPENDENT = 1e-13
_SLACK = 1e2  # a bound this many times the usual size is taken to stand for "no bound"


@dataclass(frozen=True, eq=False)
class Program:
    """min cᵀx with G x + s = h and s in the cones, of which any equalities come first.

    Its dual is max −hᵀz with Gᵀz + c = 0 and z in the dual cones. Rows of `Squares` add ½zᵀH z to
    the one objective, and take it from the other.
    """

    c: Array
    G: Sparse
    h: Array
    cones: list[Cones]

    def __post_init__(self) -> None:
        start = 0
        for cones in self.cones:
            cones.rows, start = slice(start, start + cones.size), start + cones.size

    @property
    def equalities(self) -> int:
        return sum(cones.size for cones in self.cones if isinstance(cones, Equalities))

    @cached_property
    def compliance(self) -> Array:
        """The diagonal of H on the rows of squares, and zero on the others."""
        return self.join(lambda c, _: c.weights if isinstance(c, Squares) else np.zeros(c.size))

    @cached_property
    def products(self) -> tuple[Sparse, Sparse]:
        """G and Gᵀ, stored in whichever way multiplies faster."""
        is_dense = 4 * self.G.nnz + 10_000 > self.G.shape[0] * self.G.shape[1]
        G = self.G.toarray() if is_dense else self.G
        return G, G.T

    def join(self, part: Callable[[Cones, slice], Array]) -> Array:
        """One vector from a part for each group of cones."""
        return np.concatenate([part(cones, cones.rows) for cones in self.cones])


def equilibrate(program: Program) -> tuple[Program, Restore]:
    """The same program with rows of like norm, columns to match, and with h and c of order 1."""
    G, h = program.G, program.h
    filled = np.diff(G.indptr) > 0
    # A bound takes on its variable's scale, so it has no say in it.
    coupling = program.join(lambda cones, _: np.full(cones.size, not cones.direct))
    rows, columns = _factors(program, coupling)

    sizes = np.abs(rows * h)
    loose = program.join(lambda cones, at: (h[at] > 0) & isinstance(cones, Inequalities))
    usual = _typical(sizes[coupling & filled]) or _typical(sizes[~loose]) or _typical(sizes) or 1.0
    # Most rows may be nearly met at x = 0, but x still has to go as far as the others ask.
    usual = max(usual, norm(sizes[~loose]) / math.sqrt(len(sizes)) / _SLACK)
    rows /= np.where(loose, np.maximum(sizes / (_SLACK * usual), 1), 1)
    primal = _root_mean_square((rows * h)[~loose | (sizes <= _SLACK * usual)])
    return _rescaled(program, rows, columns, primal)


def _factors(program: Program, coupling: Array) -> tuple[Array, Array]:
    """Those of the rows and of the columns, by sweeps from the units in which it is stated.

    A timestamp's column makes the rest of each row faint. A variable that has rows of its own, such
    as a penalty's, then stays faint, so sweeps that start from like columns are tried too.
    """
    G = program.G
    stated, counted = _swept(program, coupling, np.ones(G.shape[1])), G[coupling]
    counts = np.bincount(counted.indices, minlength=G.shape[1])
    sizes = np.sqrt(np.bincount(counted.indices, counted.data**2, G.shape[1]) / counts.clip(1))
    if not (used := sizes > 0).any() or sizes.max() < _UNLIKE * sizes[used].min():
        return stated
    evened = _swept(program, coupling, np.where(used, _typical(sizes) / sizes, 1.0))
    rows, columns = (np.log10(new / old) for new, old in zip(evened, stated, strict=True))
    gain = (rows[coupling] @ np.diff(counted.indptr) + columns @ counts) / counted.nnz
    return evened if gain > _CLEAR_GAIN else stated


def _swept(program: Program, coupling: Array, columns: Array) -> tuple[Array, Array]:
    G = program.G
    squares, filled = G.power(2), np.diff(G.indptr) > 0
    # A norm of the variable, such as a thrust's, has no say either, unless that is all there is.
    in_norm = program.join(lambda cones, _: np.full(cones.size, isinstance(cones, SecondOrder)))
    deciding = coupling & ~(in_norm & (np.diff(G.indptr) == 1))
    transposed, due = squares.T, _even_norms(G, deciding)
    for sweep in range(_SWEEPS + 1):
        logs = -np.log(np.where(filled, squares @ columns**2, 1.0)) / 2
        rows = np.exp(program.join(lambda cones, at: cones.pooled(logs[at], filled[at])))  # noqa: B023
        if sweep < _SWEEPS:
            norms = np.sqrt(transposed @ (deciding * rows**2))
            if in_norm.any():
                norms = np.where(norms > 0, norms, np.sqrt(transposed @ (coupling * rows**2)))
            norms /= due
            if (coupled := norms > 0).any():  # the others stay at 1, or each sweep would move them
                columns[coupled] = np.exp(np.log(norms[coupled]).mean()) / norms[coupled]
    return rows, columns


def _even_norms(G: Sparse, counted: Array) -> Array:
    """Each column's norm if the counted rows had unit norms and entries of one size; 1 if none.

    Like norms may be out of reach: under many rows that hold only a fit's few coefficients, each
    sweep towards them would shrink those columns again.
    """
    counts = np.diff(G.indptr)
    squares = np.bincount(G.indices, (counted / counts.clip(1)).repeat(counts), G.shape[1])
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def _rescaled(
    program: Program, rows: Array, columns: Array, primal: float
) -> tuple[Program, Restore]:
    """G with these factors, x in units of `primal`, and the objective's slopes of order 1."""
    c, compliance = columns * program.c, rows**2 * program.compliance
    dual = _root_mean_square(np.r_[c, primal / compliance[compliance > 0]])
    cones = [part.rescaled(rows[part.rows] ** 2 * (dual / primal)) for part in program.cones]

    def restore(x: Array, z: Array, tau: float) -> tuple[Array, Array]:
        return primal * columns * x, dual * rows * z

    G, h = scaled(program.G, rows, columns), rows * program.h / primal
    return Program(c / dual, G, h, cones), restore


def remove_units(program: Program) -> tuple[Program, Restore]:
    """The same program in a scaling that no change in the units of its rows or columns alters.

    The logarithms of the entries are fitted by a sum of row and column effects (Curtis and Reid,
    1972). Sweeps like those of `equilibrate` would need hundreds of passes to undo 1e16.
    """
    ends = np.cumsum([0] + [cones.count for cones in program.cones])
    cone = program.join(lambda c, _: ends[program.cones.index(c)] + np.arange(c.size) // c.width)
    layout: Any = [[program.G, program.h[:, None]], [program.c[None], None]]
    table = sparse.block_array(layout).tocoo()
    table.eliminate_zeros()
    row, logs, height = np.r_[cone, ends[-1]][table.row], np.log(np.abs(table.data)), ends[-1] + 1
    width = table.shape[1]
    design = selection(row, height + width) + selection(height + table.col, height + width)
    # Costs may differ by any factor in the same units, so they settle only what nothing else does.
    weights = trust = np.where(row == ends[-1], 1e-4, 1.0)
    # The constants and the costs are crowded rows, which fill in everything unless they come last.
    places = minimum_degree(sparse.csr_array(design.T @ design + identity(height + width)))
    design = design[:, np.argsort(places)]
    for _ in range(_REFITS):
        normal = design.T @ scaled(design, weights) + 1e-11 * identity(height + width)
        factored = splu(normal.tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
        effects = factored.solve(design.T @ (weights * logs))
        # An entry far below the fit is as good as zero, and should pull no scale towards it.
        weights = trust / (1 + np.minimum(logs - design @ effects, 0) ** 2 / 4)
    effects = effects[places]
    rows, columns = np.exp(-effects[cone]), np.exp(-effects[height:-1])
    return _rescaled(program, rows, columns, float(np.exp(effects[-1])))


def whiten(program: Program) -> tuple[Program, Restore] | None:
    """The same program with its few dense, free columns made orthonormal; None if they nearly are.

    A regression on raw data has such columns, and the normal equations would square their
    condition number.
    """
    G = program.G
    counts = np.bincount(G.indices, minlength=G.shape[1])
    for cones in program.cones:
        if cones.direct and not isinstance(cones, Squares):
            counts[G[cones.rows].indices] = 0
    dense = np.flatnonzero(counts > max(_DENSE, G.shape[0] / 20))
    if not 1 < len(dense) <= min(_MOST_WHITENED, G.shape[0] / 2):
        return None
    block = G[:, dense].toarray()
    lengths = np.linalg.norm(block, axis=0)
    lengths[lengths == 0] = 1
    triangle, order = linalg.qr(block / lengths, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(pivots > _DEPENDENT * pivots[0]))
    if not rank or pivots[rank - 1] > 1e-3 * pivots[0]:
        return None
    kept = order[:rank]
    inverse = linalg.solve_triangular(triangle[:rank, :rank], np.eye(rank)) / lengths[kept, None]
    chosen = selection(dense[kept], G.shape[1])
    change = (
        identity(G.shape[1]) - chosen.T @ chosen + chosen.T @ sparse.csr_array(inverse) @ chosen
    )
    groups = list(map(copy.copy, program.cones))
    for cones in groups:
        cones.direct &= not np.isin(G[cones.rows].indices, dense[kept]).any()
    whitened = Program(program.c @ change, sparse.csr_array(G @ change), program.h, groups)
    return whitened, lambda x, z, tau: (change @ x, z)


def _typical(sizes: Array) -> float:
    """The lower quartile of the nonzeros, which holds even if most bounds are huge."""
    sizes = sizes[sizes > 1e-12 * np.median(sizes)] if sizes.size else sizes
    return float(np.quantile(sizes, 0.25, method="lower")) if sizes.size else 0.0


def _root_mean_square(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(np.count_nonzero(values) or 1)) or 1.0
