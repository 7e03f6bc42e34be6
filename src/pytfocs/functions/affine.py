"""Subspaces and the solution sets of linear equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, norm
from .base import Cone, double, like, rounding, settled
from .calculus import Shifted


@dataclass(frozen=True, eq=False)
class Subspace(Cone):
    """The span of the orthonormal columns of `basis`, or its orthogonal complement."""

    basis: Array
    complement: bool = False

    def check(self, shape: Shape) -> None:
        if shape != (len(self.basis),):
            raise ValueError(
                f"The matrix has {len(self.basis)} columns, but x has shape {shape}. "
                "Pass a vector with one entry for each."
            )

    def project(self, x: Array) -> Array:
        basis = like(self.basis, x)

        def along(v: Array) -> Array:
            return np.asarray(basis @ (v.conj() @ basis).conj())

        return settled(lambda v: v - along(v), x) if self.complement else along(x)

    def dual(self) -> Cone:
        return Subspace(self.basis, not self.complement)


class Affine(Shifted):
    """The set Ax = b, for a dense matrix of any rank. It is factored once."""

    def __init__(self, A: Any, b: Any) -> None:
        A, b = _checks.finite_array(A, "A"), _checks.finite_array(b, "b")
        if A.ndim != 2:
            raise ValueError(f"A has shape {A.shape}. Give a matrix with one row per equation.")
        _checks.require_broadcast(b, A.shape[:1], "b")
        eps = float(np.finfo(A.dtype).eps)
        # Rows of one length, so that the units of an equation do not decide the rank.
        lengths = np.linalg.norm(double(A), axis=1)
        lengths[lengths == 0] = 1
        rows, target = A / lengths[:, None], b / lengths
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        kept = values > max(A.shape) * eps * values[0]
        basis = right[kept].conj().T
        point = basis @ (left[:, kept].conj().T @ target / values[kept])
        slack = rounding(point.astype(np.result_type(np.finfo(b.dtype).dtype, 1j)))
        if norm(rows @ point - target) > values[0] * (slack + max(A.shape) * eps * norm(point)):
            raise ValueError("Ax = b has no solution, so the set is empty. Check A and b.")
        super().__init__(Subspace(basis, complement=True), point)

    def check(self, shape: Shape) -> None:
        self.function.check(shape)
