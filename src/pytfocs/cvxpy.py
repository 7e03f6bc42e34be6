"""pytfocs as a solver for CVXPY: `problem.solve(solver=TFOCS())`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

import pytfocs as pt

try:
    from cvxpy import settings
    from cvxpy.constraints import SOC, ExpCone, NonNeg, SvecPSD, Zero
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
    from cvxpy.utilities.psd_utils import TriangleKind
except ImportError as error:
    raise ImportError(
        'pytfocs.cvxpy needs CVXPY 1.9 or later. Install it with: pip install "pytfocs[cvxpy]"'
    ) from error

__all__ = ["TFOCS"]

_STATUSES = {
    "solved": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "limit": settings.USER_LIMIT,
    "interrupted": settings.USER_LIMIT,
    "numerical_error": settings.SOLVER_ERROR,
}

_CITATION = """@article{becker2011templates,
  author  = {Becker, Stephen R. and Cand{\\`e}s, Emmanuel J. and Grant, Michael C.},
  title   = {Templates for convex cone problems with applications to sparse signal recovery},
  journal = {Mathematical Programming Computation},
  year    = {2011}
}"""


class TFOCS(ConicSolver):  # type: ignore[misc]
    """Solves linear, second-order, semidefinite and exponential cone programs for CVXPY.

    Args:
        **options: `tol`, `max_iter`, `time_limit` and the rest. Keywords of `problem.solve`
            take precedence over these.

    After a solve, `problem.solver_stats.extra_stats` is the `pytfocs.Result`.
    """

    SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, SvecPSD, ExpCone]  # noqa: RUF012
    EXP_CONE_ORDER = [0, 1, 2]  # noqa: RUF012
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps the compiled problem and the warm start only while its solver is equal."""
        return isinstance(other, TFOCS) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> frozenset[tuple[str, Any]]:
        options = self._options.items()
        return frozenset((k, v if np.isscalar(v) else ("object", id(v))) for k, v in options)

    def name(self) -> str:
        return "TFOCS"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def apply(self, problem: Any) -> tuple[Any, Any]:
        """Keep the objective's constant, since the gap is relative to the whole objective."""
        data, inverse_data = super().apply(problem)
        data[settings.OFFSET], inverse_data[settings.OFFSET] = inverse_data[settings.OFFSET], 0.0
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        """Minimise cᵀx with b − Ax in the cones that `data` lists."""
        options = {"progress": bool(verbose)} | self._options | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY's own, which it leaves among the solver's
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.get(self.name())
        if warm_start and earlier is not None and earlier.x.shape == data["c"].shape:
            options.setdefault("start", earlier)
        result, dual = _solve(data, options)
        if verbose:
            print(result)
        status, equalities = _STATUSES[result.status], data["dims"].zero
        if status in settings.SOLUTION_PRESENT:
            cache[self.name()] = result
        if status in (settings.USER_LIMIT, settings.SOLVER_ERROR):
            warnings.warn(result.message, pt.ConvergenceWarning, stacklevel=2)
        return {
            "status": status,
            "value": result.objective,
            "primal": result.x,
            "eq_dual": dual[:equalities],
            "ineq_dual": dual[equalities:],
            "result": result,
        }

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        """CVXPY's solution, with the statistics, and with the proof if it is infeasible."""
        infeasible, result = solution["status"] == settings.INFEASIBLE, solution["result"]
        inverted = super().invert(solution, inverse_data)
        if infeasible:
            as_point = super().invert(solution | {"status": settings.OPTIMAL}, inverse_data)
            inverted.dual_vars = as_point.dual_vars
        inverted.attr[settings.SOLVE_TIME] = result.seconds
        inverted.attr[settings.NUM_ITERS] = result.iterations
        inverted.attr[settings.EXTRA_STATS] = result
        return inverted


class _Batch(NamedTuple):
    """Cones of one kind and size. `unpack` maps CVXPY's rows to their flattened argument."""

    cone: pt.functions.Cone
    shape: tuple[int, ...]
    unpack: Any


def _solve(data: Any, options: dict[str, Any]) -> tuple[pt.Result, Any]:
    """The result, and the multipliers in the order of CVXPY's rows."""
    b, x = data["b"].copy(), pt.Variable(len(data["c"]))
    # An inequality with an infinite bound always holds, as 0 ≤ 0 does.
    vacuous = np.zeros(len(b), bool)
    inequalities = slice(data["dims"].zero, data["dims"].zero + data["dims"].nonneg)
    vacuous[inequalities] = b[inequalities] == math.inf
    A, b[vacuous] = scipy.sparse.diags_array(1.0 - vacuous) @ data["A"], 0.0
    batches = list(_batches(data["dims"], len(b)))
    constraints = [
        pt.within((-(unpack @ A) @ x + unpack @ b).reshape(shape), cone)
        for cone, shape, unpack in batches
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.ConvergenceWarning)  # "infeasible" is an answer here
        objective = pt.inner(data["c"], x) + float(data[settings.OFFSET])
        result = pt.minimize(objective, constraints, **options)
    dual = np.zeros(len(b))
    for batch, constraint in zip(batches, constraints, strict=True):
        dual += result[constraint].ravel() @ batch.unpack
    dual[vacuous] = 0.0
    return result, dual


def _batches(dims: Any, height: int) -> Iterator[_Batch]:
    """Cones of one size go together, so that they are projected in one call."""
    fn, start = pt.functions, 0
    kinds: list[tuple[pt.functions.Cone, list[tuple[int, ...]]]] = [
        (fn.Origin(), [(dims.zero,)] if dims.zero else []),
        (fn.Orthant(), [(dims.nonneg,)] if dims.nonneg else []),
        (fn.SecondOrderCone(), [(width,) for width in dims.soc]),
        (fn.PSD(), [(side, side) for side in dims.psd]),
        (fn.ExponentialCone(), [(3,)] * dims.exp),
    ]
    for cone, shapes in kinds:
        starts: dict[tuple[int, ...], list[int]] = {}
        for shape in shapes:
            starts.setdefault(shape, []).append(start)
            start += shape[0] if len(shape) == 1 else math.comb(shape[0] + 1, 2)
        for shape, firsts in starts.items():
            rows, weights = _layout(shape)
            columns = np.add.outer(firsts, rows).ravel()
            parts = np.tile(weights, len(firsts)), columns, np.arange(len(columns) + 1)
            unpack = scipy.sparse.csr_array(parts, shape=(len(columns), height))
            is_ray = isinstance(cone, fn.SecondOrderCone) and shape == (1,)
            yield _Batch(fn.Orthant() if is_ray else cone, (len(firsts), *shape), unpack)


def _layout(shape: tuple[int, ...]) -> tuple[Any, Any]:
    """For each entry of one cone's argument, the row that holds it and the factor to apply."""
    if len(shape) == 1:
        return np.arange(shape[0]), np.ones(shape)
    # A matrix arrives as its lower triangle by columns, with √2 on the entries off the diagonal.
    j, i = np.triu_indices(shape[0])
    rows = np.empty(shape, int)
    rows[i, j] = rows[j, i] = np.arange(len(i))
    return rows.ravel(), np.where(np.eye(shape[0]), 1.0, math.sqrt(0.5)).ravel()
