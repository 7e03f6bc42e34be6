"""Test problems whose solutions are known to rounding error (the paper's appendix B).

A good approximate solution is the exact solution of a nearby problem. Scaling the columns of A
makes the multiplier optimal, and y is then rebuilt from x. The solver only decides how near that
problem is: the optimality conditions hold by construction.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..models.data import Data
from ..models.sparse import bpdn, dantzig
from ..operators import Operator, diagonal
from ..solver import ConvergenceWarning, Result, Status
from ..spaces import Array, norm

_MARGIN = 1e-6  # by which inactive constraints hold strictly, so that the solution is isolated
_SLIGHT = 0.02  # the most that a column or y may change, relative to itself
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class ExactProblem:
    """Minimise ‖x‖₁ + (mu/2)‖x‖₂² under one fit of A x to y, with its solution.

    Attributes:
        A: The given A with its columns scaled: an array or sparse matrix if it was one, and
            otherwise an Operator that costs one call of the given one.
        y: The perturbed measurements.
        x: The solution.
        dual: The multiplier, signed like `Result.dual`.
        eps: The bound on ‖A x − y‖₂, which is 0 in basis pursuit and None in the Dantzig selector.
        delta: The Dantzig bound, or None.
        mu: The smoothing parameter, or None.
        perturbation: The largest relative change, in any column of A or in y.
    """

    A: Any
    y: Array
    x: Array
    dual: Array
    eps: float | None
    delta: float | None
    mu: float | None
    perturbation: float

    @property
    def objective(self) -> float:
        """The optimal value."""
        return float(np.abs(self.x).sum() + (self.mu or 0) / 2 * norm(self.x) ** 2)


def exact_basis_pursuit(A: Any, y: Any, mu: float | None = None, **options: Any) -> ExactProblem:
    """A problem near min ‖x‖₁ subject to A x = y, with its exact solution; see `exact_bpdn`."""
    return exact_bpdn(A, y, 0.0, mu, **options)


def exact_bpdn(A: Any, y: Any, eps: float, mu: float | None = None, **options: Any) -> ExactProblem:
    """A problem near min ‖x‖₁ subject to ‖A x − y‖₂ ≤ eps, with its exact solution.

    In the result, Aᴴ·dual − mu·x is a subgradient of ‖x‖₁, and y − A x = eps·dual/‖dual‖₂.

    Args:
        A: An array, a sparse matrix or an operator, real or complex.
        y: One right-hand side.
        eps: The bound, which is kept.
        mu: Adds (mu/2)‖x‖₂² to the objective, as `mu=mu, continuation=False` does in a solve.
        **options: For the one solve that finds the approximate solution: `tol` (1e-9),
            `max_iter` (20,000), `time_limit`, `start`, `method` or `progress`.

    Raises:
        ValueError: If the problem is infeasible.
        RuntimeError: If the solve was so rough that A or y would change by more than 2%.
    """
    eps = _checks.nonnegative(eps, "eps")
    given = _Given(A, y, mu, options)
    if norm(given.y) <= eps:
        return given.with_zero_solution(np.zeros_like(given.y), eps=eps)
    x, dual = given.solve(bpdn, eps)
    pull = given.A.adjoint(dual)
    # Without smoothing, a solution with more nonzeros than equations would not be the only one.
    most = x.size if mu else given.y.size * (2 if np.iscomplexobj(dual) else 1)
    sizes = _moduli(x, np.abs(pull) / given.slopes(np.abs(x)), most)
    limit = _ratio(given.slopes(sizes), np.abs(pull))
    scales = np.where(sizes > 0, limit, np.minimum(1, (1 - _MARGIN) * limit))
    residual = eps * dual / (norm(dual) or 1.0)
    return given.perturbed(scales, sizes * _phases(pull), residual, dual, eps=eps)


def exact_dantzig(
    A: Any, y: Any, delta: float, mu: float | None = None, **options: Any
) -> ExactProblem:
    """A problem near min ‖x‖₁ subject to ‖Aᴴ(A x − y)‖∞ ≤ delta, with its exact solution.

    In the result, AᴴA·dual − mu·x is a subgradient of ‖x‖₁, and Aᴴ(y − A x)/delta is one of
    ‖dual‖₁. The other arguments and the errors are those of `exact_bpdn`.
    """
    delta = _checks.positive(delta, "delta")
    given = _Given(A, y, mu, options)
    A, back = given.A, given.A.adjoint(given.y)
    if np.abs(back).max() <= delta:
        return given.with_zero_solution(np.zeros_like(back), delta=delta)
    x, dual = given.solve(dantzig, delta)
    residual = given.y - A.forward(x)
    correlation = A.adjoint(residual)
    tightness, phases = np.abs(correlation) / delta, _phases(correlation)
    prices = _moduli(dual, tightness, x.size)
    sizes = _moduli(x, np.abs(_gram(A, dual)) / given.slopes(np.abs(x)), x.size)
    support, active, slopes = sizes > 0, prices > 0, given.slopes(sizes)

    # The primal and the dual constraint each limit a column's scale. It must meet the first limit
    # where the multiplier is nonzero, and the second where x is. Where it must meet both, the
    # multiplier is moved until the two agree.
    primal_limit, both = _ratio(1.0, tightness), support & active
    while True:
        prices = _reprice(A, prices, phases, both, slopes * tightness)
        pull = _gram(A, prices * phases)
        dual_limit = _ratio(slopes, np.abs(pull))
        clash = ~both & np.where(primal_limit < dual_limit, support, active)
        if not clash.any():
            break
        both = both | clash
    limit = np.minimum(primal_limit, dual_limit)
    scales = np.where(support | active, limit, np.minimum(1, (1 - _MARGIN) * limit))
    x, dual = sizes * _phases(pull), prices * phases / scales
    return given.perturbed(scales, x, residual, dual, delta=delta)


class _Given:
    """The checked problem that is to be perturbed, in double precision."""

    def __init__(self, A: Any, y: Any, mu: float | None, options: dict[str, Any]) -> None:
        allowed = ("tol", "max_iter", "time_limit", "start", "method", "progress")
        for name in options.keys() - set(allowed):
            raise TypeError(f"{name} is not an option here. Those are {', '.join(allowed)}.")
        self.mu = None if mu is None else _checks.positive(mu, "mu")
        self.options = {"tol": 1e-9, "max_iter": 20_000, **options}
        self.matrix: Any = None
        if _checks.is_sparse(A):
            A = self.matrix = A.astype(np.result_type(A.dtype, float))
        elif isinstance(A, np.ndarray | list):
            A = self.matrix = _double(_checks.finite_array(A, "A"))
        data = Data.of(A, _double(_checks.finite_array(y, "y")))
        self.A, self.y = data.A, data.y
        if self.A.precision == np.float32:
            raise ValueError("A computes in single precision. Give it in double precision.")

    def slopes(self, sizes: Array) -> Array:
        """The modulus of the objective's slope at entries of these sizes."""
        return 1 + (self.mu or 0.0) * sizes

    def solve(self, model: Callable[..., Result], level: float) -> tuple[Array, Array]:
        # PDHG's multipliers have exact zeros, which those of an interior point lack.
        smoothing = {"mu": self.mu, "continuation": False, "method": "PDHG"} if self.mu else {}
        # A solve that stops short of its tolerance is judged by the perturbation that it needs.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = model(self.A, self.y, level, **smoothing | self.options)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status == Status.INFEASIBLE:
            raise ValueError("No x fits y so closely. Raise eps, or give a y in the range of A.")
        if result.status == Status.NUMERICAL_ERROR:
            raise RuntimeError(result.message)
        return result.x, result.dual

    def with_zero_solution(
        self, dual: Array, eps: float | None = None, delta: float | None = None
    ) -> ExactProblem:
        x = np.zeros_like(self.A.adjoint(self.y))
        return self.perturbed(np.ones(x.shape), x, self.y, dual, eps, delta)

    def perturbed(
        self,
        scales: Array,
        x: Array,
        residual: Array,
        dual: Array,
        eps: float | None = None,
        delta: float | None = None,
    ) -> ExactProblem:
        y = self.A.forward(scales * x) + residual
        change = max(float(np.abs(scales - 1).max()), norm(y - self.y) / (norm(self.y) or 1.0))
        if not change <= _SLIGHT:
            raise _too_rough(f"the data would change by {change:.0%}")
        return ExactProblem(self._scaled(scales), y, x, dual, eps, delta, self.mu, change)

    def _scaled(self, scales: Array) -> Any:
        if self.matrix is None:
            return self.A @ diagonal(scales)
        if _checks.is_sparse(self.matrix):
            return self.matrix @ scipy.sparse.diags_array(scales)
        return self.matrix * scales


def _reprice(A: Operator, prices: Array, phases: Array, rows: Array, target: Array) -> Array:
    """Nearby prices on the same support, with |AᴴA(prices·phases)| = target on `rows`.

    These are Gauss-Newton steps. For real data the first one solves it, and the rest refine.
    """
    active = prices > 0
    best, least = prices, np.inf
    for _ in range(_NEWTON_STEPS):
        pull = _gram(A, prices * phases)
        miss = (target - np.abs(pull))[rows]
        error = np.abs(miss / target[rows]).max(initial=0.0)
        if not error < least:
            break
        best, least = prices, error
        jacobian = _gram_block(A, (rows, _phases(pull)), (active, phases))
        steps = 20 * miss.size + 100
        move = scipy.sparse.linalg.lsqr(jacobian, miss, atol=0, btol=1e-8, iter_lim=steps)[0]
        prices = prices + _spread(move, active)
    # The rounding in AᴴA·z grows with z, which is large where the columns are nearly dependent.
    if least > 1e-10 or best.min() < 0:
        raise _too_rough("its active constraints do not fit its support")
    return best


def _gram_block(A: Operator, rows: tuple[Array, Array], columns: tuple[Array, Array]) -> Any:
    """A block of AᴴA as a real map between moduli. Each side is a mask and its entries' phases."""

    def apply(values: Array, source: tuple[Array, Array], sink: tuple[Array, Array]) -> Any:
        image = _gram(A, _spread(values, source[0]) * source[1])
        return (image * sink[1].conj()).real[sink[0]]

    sparse: Any = scipy.sparse
    return sparse.linalg.LinearOperator(
        (np.count_nonzero(rows[0]), np.count_nonzero(columns[0])),
        matvec=lambda values: apply(values, columns, rows),
        rmatvec=lambda values: apply(values, rows, columns),
        dtype=float,
    )


def _moduli(v: Array, tightness: Array, most: int) -> Array:
    """|v| on at most `most` entries, without rounding noise and those whose constraint is slack."""
    sizes = np.where(tightness > 1 - _SLIGHT / 2, np.abs(v), 0)
    sizes[sizes < 1e-12 * sizes.max()] = 0
    sizes.flat[np.argsort(sizes, axis=None)[:-most]] = 0
    return sizes


def _too_rough(reason: str) -> RuntimeError:
    return RuntimeError(
        f"The approximate solution is too rough to be made exact: {reason}. "
        "Raise max_iter or lower tol."
    )


def _gram(A: Operator, v: Array) -> Array:
    return np.asarray(A.adjoint(A.forward(v)))


def _spread(values: Array, mask: Array) -> Array:
    full = np.zeros(mask.shape)
    full[mask] = values
    return full


def _phases(v: Array) -> Array:
    return np.asarray(v / np.where(v == 0, 1, np.abs(v)))


def _ratio(top: Array | float, bottom: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(top / bottom)


def _double(array: Array) -> Array:
    return array.astype(np.result_type(array, float), copy=False)
