"""CVXPY's standard form, min ½xᵀPx + cᵀx with b − Ax in some cones, in pytfocs's own terms."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import scipy

import pytfocs as pt

from .cones import batches
from .squares import square_root


class Program:
    """The problem in the unknowns u that no equation defines, with x = expand·u + shift.

    CVXPY states ‖Ax − b‖² by a new variable t and the equation t = Ax − b. Putting that back
    leaves a smooth fit, which is quicker to solve and whose certificate is in the user's terms.
    """

    def __init__(self, data: Any, constant: float) -> None:
        dims, A, b = data["dims"], scipy.sparse.csr_array(data["A"]), data["b"].copy()
        self._c, size = data["c"], len(data["c"])
        self._root = square_root(data.get("P", scipy.sparse.csr_array((size, size))))
        self._rows, self._columns, self._signs = _definitions(A, dims.zero, self._root)
        self._expand, self._shift = self._substitution(A, b)
        # An inequality with an infinite bound always holds, as 0 ≤ 0 does.
        self._vacuous = np.zeros(len(b), bool)
        inequalities = slice(dims.zero, dims.zero + dims.nonneg)
        self._vacuous[inequalities] = b[inequalities] == math.inf
        A, b[self._vacuous] = (scipy.sparse.diags_array(1.0 - self._vacuous) @ A).tocsr(), 0.0

        self._logged = _under_logarithms(A, b, dims.exp)
        self.variable = pt.Variable(self._expand.shape[1])
        self._objective = pt.inner(self._c @ self._expand, self.variable)
        self._objective += constant + self._c @ self._shift
        if self._root.shape[0]:
            self._objective += pt.sum_squares(self._affine(self._root, 0.0)) / 2
        self._batches = list(batches(dims, len(b), without=self._rows))
        self._constraints = [
            pt.within(self._affine(-(unpack @ A), unpack @ b).reshape(shape), cone)
            for cone, shape, unpack in self._batches
        ]

    def _substitution(self, A: Any, b: Any) -> tuple[Any, Any]:
        size, rows, columns = A.shape[1], self._rows, self._columns
        keep = scipy.sparse.eye_array(size, format="csc")[:, np.delete(np.arange(size), columns)]
        place = scipy.sparse.csr_array((self._signs, (columns, rows)), shape=A.shape[::-1])
        return scipy.sparse.csr_array(keep - place @ A @ keep), place @ b

    def _affine(self, matrix: Any, offset: Any) -> Any:
        """matrix·x + offset, as an expression in u."""
        return (matrix @ self._expand) @ self.variable + (matrix @ self._shift + offset)

    def solve(self, options: dict[str, Any]) -> tuple[pt.Result, Any, Any]:
        """The result, with x and the multipliers in CVXPY's order."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pt.ConvergenceWarning)  # "infeasible" is an answer here
            result = pt.minimize(self._objective, self._constraints, **options)
        x, dual = self._expand @ result.x + self._shift, np.zeros(len(self._vacuous))
        x[self._logged] = np.maximum(x[self._logged], 0)  # or CVXPY would find no objective there
        for batch, constraint in zip(self._batches, self._constraints, strict=True):
            dual += result[constraint].ravel() @ batch.unpack
        dual[self._vacuous] = 0.0
        if result.status != "infeasible":  # a definition has no part in the proof of that
            gradient = (self._root @ x) @ self._root + self._c
            dual[self._rows] = -self._signs * gradient[self._columns]
        return result, x, dual


def _under_logarithms(A: Any, b: Any, cones: int) -> Any:
    """The variables that are a nonnegative entry of an exponential cone. Those cones come last."""
    rows = np.arange(len(b) - 3 * cones, len(b)).reshape(-1, 3)[:, 1:].ravel()
    alone = A.indptr[rows[(np.diff(A.indptr)[rows] == 1) & (b[rows] == 0)]]
    return A.indices[alone[A.data[alone] < 0]]


def _definitions(A: Any, equations: int, root: Any) -> tuple[Any, Any, Any]:
    """The equations ±xⱼ + … = b whose xⱼ is squared and in no other row: rows, columns, signs."""
    A = scipy.sparse.csc_array(A, copy=True)
    A.eliminate_zeros()
    columns = np.intersect1d(np.flatnonzero(np.diff(A.indptr) == 1), root.indices)
    rows, signs = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
    (suitable,) = np.nonzero((rows < equations) & (abs(signs) == 1))
    # With several in one equation, as in Σxᵢ = 1, it is a true constraint.
    suitable = suitable[np.bincount(rows[suitable])[rows[suitable]] == 1]
    suitable = suitable[: A.shape[1] - 1]  # a problem needs an unknown
    return rows[suitable], columns[suitable], signs[suitable]
