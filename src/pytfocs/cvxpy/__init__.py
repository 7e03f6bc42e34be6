"""pytfocs as a solver for CVXPY: `problem.solve(solver=TFOCS())`."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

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

from . import attempts
from .program import Program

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
    """Solves linear, quadratic, second-order, semidefinite and exponential cone programs.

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

    def supports_quad_obj(self) -> bool:
        """CVXPY's cone for a square holds a constant 1, and drops a matrix's small pivots."""
        return True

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
        """Minimise ½xᵀPx + cᵀx with b − Ax in the cones that `data` lists."""
        options = {"progress": bool(verbose)} | self._options | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY's own, which it leaves among the solver's
        cache = {} if solver_cache is None else solver_cache
        program = Program(data, float(data[settings.OFFSET]))
        earlier, its_data = cache.pop(self.name(), (None, None))
        fits = earlier is not None and earlier.result.x.shape == (program.size,)
        # An unfinished solve may have run far along a ray, which suits no other problem.
        warm = warm_start and fits and (earlier.result.converged or _same(its_data, data))
        answer = attempts.solve(program, options, earlier if warm else None)
        result, (primal, dual) = answer.result, program.restored(answer)
        if verbose:
            print(result)
        status, equalities = _STATUSES[result.status], data["dims"].zero
        if status in settings.SOLUTION_PRESENT:
            cache[self.name()] = answer, (None if result.converged else data)
        if status in (settings.USER_LIMIT, settings.SOLVER_ERROR):
            warnings.warn(result.message, pt.ConvergenceWarning, stacklevel=2)
        return {
            "status": status,
            "value": result.objective,
            "primal": primal,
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


def _same(data: Any, other: Any) -> bool:
    return not any((data[key] != other[key]).sum() for key in data.keys() & {"P", "c", "A", "b"})
