"""CVXPY's standard form, min ½xᵀPx + cᵀx with b − Ax in some cones, in pytfocs's own terms."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

import pytfocs as pt

from .cones import batches
from .outline import Outline
from .powers import Powers
from .squares import square_root
from .units import Analysis, Units


class Answer(NamedTuple):
    """A result and all its multipliers `z`, in any `units`; and those that the data `suggested`."""

    result: pt.Result
    z: Any
    units: Units | None
    suggested: Units | None = None

    def restated(self) -> tuple[Any, Any]:
        """The unknowns and the multipliers, in CVXPY's units."""
        x, z, units = self.result.x, self.z, self.units
        return (x * units.columns, units.restated(z)) if units else (x.copy(), z.copy())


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
        self._unknowns = np.delete(np.arange(size), self._columns)
        self._expand, self._shift = self._substitution(A, b)
        # An inequality with an infinite bound always holds, as 0 ≤ 0 does.
        self._vacuous = np.zeros(len(b), bool)
        inequalities = slice(dims.zero, dims.zero + dims.nonneg)
        self._vacuous[inequalities] = b[inequalities] == math.inf
        A, b[self._vacuous] = (scipy.sparse.diags_array(1.0 - self._vacuous) @ A).tocsr(), 0.0

        self._logged = _under_logarithms(A, b, dims.exp)
        self._stated = data["param_prob"]
        self._batches = list(batches(dims, len(b), without=self._rows))
        self._slack = self._affine(-A, b)
        self._squared = self._affine(self._root, 0.0)
        self._cost = self._affine(scipy.sparse.csr_array(self._c[None]), constant)
        self.size = len(self._unknowns)

    def _substitution(self, A: Any, b: Any) -> tuple[Any, Any]:
        size, rows, columns = A.shape[1], self._rows, self._columns
        keep = scipy.sparse.eye_array(size, format="csc")[:, self._unknowns]
        place = scipy.sparse.csr_array((self._signs, (columns, rows)), shape=A.shape[::-1])
        return scipy.sparse.csr_array(keep - place @ A @ keep), place @ b

    def _affine(self, matrix: Any, offset: Any) -> tuple[Any, Any]:
        """matrix·x + offset, as a matrix and an offset for u."""
        return matrix @ self._expand, matrix @ self._shift + offset

    @cached_property
    def _outline(self) -> Outline | None:
        """None unless some cones stand for powers."""
        if not self._stated.cone_dims.soc:
            return None
        outline = Outline(_with_constants(*self._slack), self._stated.constr_map, detailed=False)
        return outline if outline.powers.size else None

    def powers(self, detailed: bool = False) -> Powers | None:
        """Any cones that stand for powers. If `detailed`, each entry gets units of its own."""
        if (outline := self._outline) is None:
            return None
        squares, costs = _with_constants(*self._squared), self._cost[0]
        numbers = np.r_[outline.table.data, squares.data, costs.data]
        if not np.isfinite(numbers @ numbers):
            return None
        starts = np.sort(list(self._stated.var_id_to_col.values()))
        variables = np.searchsorted(starts, self._unknowns, "right") - 1
        if detailed:
            outline = Outline(_with_constants(*self._slack), self._stated.constr_map, detailed)
            variables = np.arange(self.size)
        return Powers(outline, Analysis(outline, squares, costs, variables))

    def sounder(self, one: Answer, other: Answer, tol: float) -> Answer | None:
        """Of two claims, the one that the other does not refute; None if that cannot be told.

        By weak duality, a point lies below another's objective only by what its violations are
        worth at the other's prices, or by what those prices miss. Neither depends on the units.
        """
        low, high = sorted((one, other), key=lambda answer: answer.result.objective)
        if low.result.status == "unbounded":
            return one if high.result.status == "unbounded" else None
        difference = high.result.objective - low.result.objective
        if not difference > 10 * tol * abs(low.result.objective):
            return one
        (A, b), x, z = self._slack, low.restated()[0], high.restated()[1]
        stake = -z @ b if high.result.status == "infeasible" else difference
        return high if -z @ (A @ x + b) > stake / 2 else low

    def solve(self, options: dict[str, Any], units: Units | None) -> Answer:
        """One call of `minimize`."""
        (A, b), (R, r), (c, constant) = self._slack, self._squared, self._cost
        if units:
            columns = scipy.sparse.diags_array(units.columns)
            A, b, R, c = units.restated(A) @ columns, units.restated(b), R @ columns, c @ columns
        u = pt.Variable(self.size)
        objective = pt.inner(c.toarray()[0], u) + constant[0]
        if R.shape[0]:
            objective += pt.sum_squares(R @ u + r) / 2
        constraints = [
            pt.within(((unpack @ A) @ u + unpack @ b).reshape(shape), cone)
            for cone, shape, unpack in self._batches
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pt.ConvergenceWarning)  # "infeasible" is an answer here
            result = pt.minimize(objective, constraints, **options)
        z = np.zeros(len(b))
        for batch, constraint in zip(self._batches, constraints, strict=True):
            z += result[constraint].ravel() @ batch.unpack
        return Answer(result, z, units)

    def restored(self, answer: Answer) -> tuple[Any, Any]:
        """x and the multipliers, in CVXPY's order and units."""
        u, dual = answer.restated()
        x = self._expand @ u + self._shift
        rooted = self._unknowns[self._outline.nonnegative()] if self._outline else self._logged
        inside = np.union1d(self._logged, rooted)
        x[inside] = np.maximum(x[inside], 0)  # or CVXPY would find no objective there
        dual[self._vacuous] = 0.0
        if answer.result.status != "infeasible":  # a definition has no part in the proof of that
            gradient = (self._root @ x) @ self._root + self._c
            dual[self._rows] = -self._signs * gradient[self._columns]
        return x, dual


def _under_logarithms(A: Any, b: Any, cones: int) -> Any:
    """The variables that are a nonnegative entry of an exponential cone. Those cones come last."""
    rows = np.arange(len(b) - 3 * cones, len(b)).reshape(-1, 3)[:, 1:].ravel()
    alone = A.indptr[rows[(np.diff(A.indptr)[rows] == 1) & (b[rows] == 0)]]
    return A.indices[alone[A.data[alone] < 0]]


def _with_constants(matrix: Any, offset: Any) -> Any:
    return scipy.sparse.hstack([matrix, scipy.sparse.csr_array(offset[:, None])], format="csr")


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
