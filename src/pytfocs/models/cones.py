"""Linear and semidefinite programs, and linear matrix inequalities."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..modeling import Constraint, Expression, Variable, minimize
from ..modeling.atoms import inner, psd
from ..operators import Operator
from ..operators.adapters import check_adjoints
from ..operators.ledger import open_ledger
from ..solver import Result
from ..spaces import Array
from .data import operator_of


def linear_program(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    **options: Any,
) -> Result:
    """Minimise cᵀx subject to A_ub x ≤ b_ub, A_eq x = b_eq and lower ≤ x ≤ upper.

    The arguments are read as `scipy.optimize.linprog` reads them.

    Args:
        c: The cost of each unknown.
        A_ub, A_eq: Real arrays, sparse matrices or operators.
        b_ub, b_eq: Their right-hand sides.
        bounds: One pair (lower, upper) for all unknowns, or a pair for each. Within a pair, None
            is no bound; `bounds=None` is the default, x ≥ 0.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.

    Returns:
        A Result whose `dual` has the signs of linprog's marginals. With both kinds of row it is
        the pair (inequalities, equalities).
    """
    c = _checks.real_vector(c, "c")
    x = Variable(c.size)
    constraints = _bounds(x, bounds)
    with open_ledger():
        if rows := _linear_rows(x, A_ub, b_ub, "A_ub", "b_ub"):
            constraints.append(rows[0] <= rows[1])
        if rows := _linear_rows(x, A_eq, b_eq, "A_eq", "b_eq"):
            constraints.append(rows[0] == rows[1])
        return minimize(inner(c, x), constraints, **options)


def semidefinite_program(C: Any, A: Any, b: Any, **options: Any) -> Result:
    """Minimise Re trace(C X) subject to Re A(X) = b, over Hermitian X ⪰ 0.

    X is real symmetric unless C or A is complex.

    Args:
        C: An n×n matrix, dense or sparse. Only its Hermitian part matters.
        A: A list of n×n matrices Aᵢ, for A(X)ᵢ = trace(Aᵢ X). Or a matrix or operator with n²
            columns, for A(X) = A @ X.ravel(order="F"), with no conjugate. Or an operator that
            takes the n×n matrix itself.
        b: One real number for each constraint.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    C, b = _checks.square_matrix(C, "C"), _checks.real_vector(b, "b")
    with open_ledger():
        # trace(Aᵢ X) pairs the rows of Aᵢ with the columns of X.
        A = _checked(_flattened(A, "A", C.shape, "C") if _lists_matrices(A) else A, "A")
        if A.in_shape not in (C.shape, (C.size,)):
            raise ValueError(
                f"A takes shape {A.in_shape}, but C has shape {C.shape}. Give A {C.size} columns, "
                "or pass a list of matrices shaped like C."
            )
        _require_one_per_row(A, b, "A", "b")
        X = Variable(C.shape, hermitian=True, complex=np.iscomplexobj(C) or A.is_complex)
        measured = A @ (X if A.in_shape == C.shape else X.T.ravel())
        cost = inner((C + C.conj().T) / 2, X)
        return minimize(cost, [measured.real.ravel() == b, psd(X)], **options)


def lmi(c: Any, F0: Any, F: Any, **options: Any) -> Result:
    """Minimise cᵀx over real x subject to F0 + Σ xᵢ·F[i] ⪰ 0: a linear matrix inequality.

    Args:
        c: The cost of each unknown.
        F0: A real symmetric or complex Hermitian n×n matrix, dense or sparse.
        F: One such matrix for each unknown, in a list or along the first axis of an array. Or an
            operator from x to the n×n matrix Σ xᵢ·F[i].
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.

    Returns:
        A Result whose `dual` is the matrix Z ⪰ 0 with trace(F[i] Z) = cᵢ.
    """
    c, F0 = _checks.real_vector(c, "c"), _checks.square_matrix(F0, "F0")
    _require_hermitian(F0, "F0")
    with open_ledger():
        if _lists_matrices(F):
            F = _flattened(F, "F", F0.shape, "F0", hermitian=True).T
        elif not (callable(F) or hasattr(F, "matvec") or isinstance(F, Operator)):
            raise TypeError(
                "F must be a list of matrices, a 3-D array or an operator. For one unknown, "
                "pass [F]."
            )
        F = _checked(F, "F")
        if F.shape[1] != c.size:
            raise ValueError(
                f"F has {F.shape[1]} matrices, but c has {c.size} entries. Give one of each for "
                "every unknown."
            )
        if F.out_shape not in (F0.shape, (F0.size,)):
            raise ValueError(f"F returns shape {F.out_shape}. It must match F0's, {F0.shape}.")
        x = Variable(c.size)
        return minimize(inner(c, x), [psd((F @ x).reshape(F0.shape) + F0)], **options)


def _checked(A: Any, name: str) -> Operator:
    """An operator that has been tried once, since that is what shows whether it is complex."""
    operator = operator_of(A, name)
    check_adjoints(operator)
    return operator


def _require_one_per_row(A: Operator, b: Array, A_name: str, b_name: str) -> None:
    if b.size != A.shape[0]:
        raise ValueError(
            f"{b_name} has {b.size} entries, but {A_name} states {A.shape[0]} constraints. "
            "Give one entry for each."
        )


def _is_absent(value: Any) -> bool:
    """Whether this is None, or a list or matrix without entries."""
    if isinstance(value, list | tuple):
        return all(isinstance(item, list | tuple) and not item for item in value)
    return value is None or 0 in getattr(value, "shape", ())


def _linear_rows(
    x: Variable, A: Any, b: Any, A_name: str, b_name: str
) -> tuple[Expression, Array] | None:
    """The two sides A x and b of a group of constraints, if it has any."""
    if _is_absent(A) and _is_absent(b):
        return None
    if _is_absent(A) or _is_absent(b):
        missing = A_name if _is_absent(A) else b_name
        raise ValueError(f"{missing} is missing. Give both {A_name} and {b_name}, or neither.")
    A, b = _checked(A, A_name), _checks.real_vector(b, b_name)
    if A.is_complex:
        raise TypeError(f"{A_name} must be real. State its real and imaginary parts as rows.")
    if A.shape[1] != x.size:
        raise ValueError(
            f"{A_name} has {A.shape[1]} columns, but c has {x.size} entries. Give one of each "
            "for every unknown."
        )
    _require_one_per_row(A, b, A_name, b_name)
    return (A @ x).ravel(), b


def _bounds(x: Variable, bounds: Any) -> list[Constraint]:
    """linprog's bounds, as two constraints so that crossed ones are infeasible and no error."""
    try:
        pairs = np.array((0, None) if _is_absent(bounds) else bounds, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "bounds must hold pairs (lower, upper) of real numbers. Use None for an open side."
        ) from error
    if pairs.shape not in ((x.size, 2), (1, 2), (2, 1)):
        raise ValueError(
            f"bounds has shape {pairs.shape}. Give one pair (lower, upper), or one for each "
            f"unknown in the shape {(x.size, 2)}."
        )
    pairs = pairs.reshape(-1, 2)
    lower, upper = np.where(np.isnan(pairs), (-np.inf, np.inf), pairs).T.squeeze()
    if np.any(lower == np.inf) or np.any(upper == -np.inf):
        raise ValueError("bounds has a lower bound of +inf or an upper one of -inf. Swap its sign.")
    sides = (x >= lower, lower), (x <= upper, upper)
    return [constraint for constraint, end in sides if np.isfinite(end).any()]


def _lists_matrices(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_checks.is_sparse(item) or np.ndim(item) == 2 for item in value)
    return isinstance(value, np.ndarray) and value.ndim == 3


def _flattened(
    matrices: Any, name: str, shape: tuple[int, ...], like: str, *, hermitian: bool = False
) -> Any:
    """One matrix whose i-th row is matrices[i] in row order; sparse if any of them is."""
    rows: list[Any] = []
    for index, given in enumerate(matrices):
        label = f"{name}[{index}]"
        matrix: Any
        if _checks.is_sparse(given):
            matrix = scipy.sparse.coo_array(given)
            matrix.data = _checks.floating(matrix.data, label)
            _checks.require_finite(matrix.data, f"{label}'s list of stored entries")
        else:
            matrix = _checks.finite_array(given, label)
        if matrix.shape != shape:
            raise ValueError(f"{label} has shape {matrix.shape}. It must match {like}'s, {shape}.")
        if hermitian:
            _require_hermitian(matrix, label)
        rows.append(matrix.reshape(1, -1))
    if any(map(_checks.is_sparse, rows)):
        return scipy.sparse.vstack([scipy.sparse.coo_array(row) for row in rows])
    return np.concatenate(rows) if rows else np.empty((0, math.prod(shape)))


def _require_hermitian(matrix: Any, name: str) -> None:
    """Refuse more asymmetry than rounding explains, which no x could be relied on to cancel."""
    if abs(matrix - matrix.conj().T).max() > np.finfo(matrix.dtype).eps ** 0.75 * abs(matrix).max():
        raise ValueError(
            f"{name} must be symmetric, or Hermitian if complex. Fill in both triangles, or pass "
            "(M + M.conj().T) / 2."
        )
