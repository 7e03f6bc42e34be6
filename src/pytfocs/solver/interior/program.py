"""A cone program in standard form, and its equilibration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...spaces import Array
from .cones import Cones, Equalities, Inequalities
from .entries import Sparse, scaled

# From (x, z, τ) of a derived program to (x, z) of its source; τ is 1 for a point and 0 for a ray.
Restore: TypeAlias = Callable[[Array, Array, float], tuple[Array, Array]]

_SWEEPS = 12
_SLACK = 1e2  # a bound this many times the usual size is taken to stand for "no bound"


@dataclass(frozen=True, eq=False)
class Program:
    """min cᵀx with G x + s = h and s in the cones, of which any equalities come first.

    Its dual is max −hᵀz with Gᵀz + c = 0 and z in the dual cones.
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
    def products(self) -> tuple[Sparse, Sparse]:
        """G and Gᵀ, stored in whichever way multiplies faster."""
        is_dense = 4 * self.G.nnz + 10_000 > self.G.shape[0] * self.G.shape[1]
        G = self.G.toarray() if is_dense else self.G
        return G, G.T

    def join(self, part: Callable[[Cones, slice], Array]) -> Array:
        """One vector from a part for each group of cones."""
        return np.concatenate([part(cones, cones.rows) for cones in self.cones])


def equilibrate(program: Program) -> tuple[Program, Restore]:
    """The same program with rows and columns of like norm, and with h and c of order 1."""
    G, h = program.G, program.h
    squares, filled = G.power(2), np.diff(G.indptr) > 0
    # A bound takes on its variable's scale, so it has no say in it.
    coupling = program.join(lambda cones, _: np.full(cones.size, not cones.direct))
    columns, transposed = np.ones(G.shape[1]), squares.T
    for sweep in range(_SWEEPS + 1):
        logs = -np.log(np.where(filled, squares @ columns**2, 1.0)) / 2
        rows = np.exp(program.join(lambda cones, at: cones.pooled(logs[at], filled[at])))  # noqa: B023
        if sweep < _SWEEPS:
            norms = np.sqrt(transposed @ (coupling * rows**2))
            columns = np.divide(1, norms, out=columns, where=norms > 0)
            columns /= np.exp(np.log(columns).mean())

    sizes = np.abs(rows * h)
    loose = program.join(lambda cones, at: (h[at] > 0) & isinstance(cones, Inequalities))
    usual = _typical(sizes[coupling & filled]) or _typical(sizes[~loose]) or _typical(sizes) or 1.0
    rows /= np.where(loose, np.maximum(sizes / (_SLACK * usual), 1), 1)
    h, c = rows * h, columns * program.c
    primal, dual = _root_mean_square(h[~loose | (sizes <= _SLACK * usual)]), _root_mean_square(c)

    def restore(x: Array, z: Array, tau: float) -> tuple[Array, Array]:
        return primal * columns * x, dual * rows * z

    return Program(c / dual, scaled(G, rows, columns), h / primal, program.cones), restore


def _typical(sizes: Array) -> float:
    """The lower quartile of the nonzeros, which holds even if most bounds are huge."""
    sizes = sizes[sizes > 1e-12 * np.median(sizes)] if sizes.size else sizes
    return float(np.quantile(sizes, 0.25, method="lower")) if sizes.size else 0.0


def _root_mean_square(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(np.count_nonzero(values) or 1)) or 1.0
