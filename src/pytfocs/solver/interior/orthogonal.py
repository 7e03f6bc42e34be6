"""The Newton equations by orthogonal factorisations, which do not square the condition number."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import linalg, sparse

from ...spaces import Array
from .cones import Equalities
from .gram import FLOP
from .matrices import blocks
from .program import Program
from .systems import System


class Orthogonal(System):
    """Dense, and several times dearer than the others. G may have any rank.

    x is confined to where G sees it, and split into a part that the equalities fix and a part that
    they leave free. The second solves a least-squares problem in the cones' scaling, by QR.
    """

    def __init__(self, program: Program, precision: float) -> None:
        super().__init__(program)
        self._inexact = [cones for cones in program.cones if isinstance(cones, Equalities)]
        self._cones, self.cost = program.cones[len(self._inexact) :], self.forecast(program)
        equations, self._rest = np.split(program.G.toarray(), [program.equalities])
        # What is no larger than the rounding of the data is taken to be zero.
        noise = max(2 * precision, 1e-14)
        left, values, right = np.linalg.svd(equations)
        rank = np.count_nonzero(values > noise * values.max(initial=0))
        self._inverse, free = right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T
        _, values, right = np.linalg.svd(self._rest @ free, full_matrices=False)
        self._free = free @ right[values > noise * values.max(initial=0)].T
        self._seen = self._rest @ self._free

    @staticmethod
    def forecast(program: Program) -> float:
        rows, columns = program.G.shape
        scaling = sum(cones.size * cones.width for cones in program.cones)
        return float(FLOP * columns * (6 * (rows + columns) * columns + 20 * scaling))

    def factor(self) -> None:
        parts = [blocks(cones.whitener()) for cones in self._cones]
        self._whitener = sparse.block_diag(parts or [np.empty((0, 0))], "csr")
        self._Q, self._R = np.linalg.qr(self._whitener @ self._seen)

    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        count = self.program.equalities
        fixed = self._inverse @ q[:count]
        target = self._whitener @ (q[count:] - self._rest @ fixed)
        half = self._triangular(p @ self._free, "T") + target @ self._Q
        z = (self._Q @ half - target) @ self._whitener
        x = fixed + self._free @ self._triangular(half, "N")
        return x, np.concatenate([(p - z @ self._rest) @ self._inverse, z])

    def _triangular(self, v: Array, trans: Literal["N", "T"]) -> Array:
        return linalg.solve_triangular(self._R, v, trans, check_finite=False) if v.size else v
