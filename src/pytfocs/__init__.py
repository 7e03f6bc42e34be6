"""Self-tuning, certified first-order solvers for large convex problems.

An independent implementation of Becker, Candès and Grant, "Templates for Convex Cone Problems with
Applications to Sparse Signal Recovery" (2011).
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import functions, methods, operators
from .modeling import Constraint, Cost, Expression, Variable, minimize
from .modeling.atoms import (
    atom,
    concatenate,
    dead_zone,
    hinge,
    huber,
    inner,
    lambda_max,
    log_sum_exp,
    logistic,
    max_entry,
    max_group_norm,
    neg_entropy,
    neg_log_det,
    norm1,
    norm2,
    norm_groups,
    norm_groups_inf,
    norm_inf,
    norm_nuclear,
    norm_sorted,
    norm_spectral,
    poisson,
    psd,
    quad_form,
    sum_squares,
    trace,
    tv,
    within,
)
from .models.sparse import basis_pursuit, bpdn, dantzig, lasso
from .operators import Operator, as_operator, operator
from .solver import (
    ConvergenceWarning,
    Problem,
    Record,
    Result,
    State,
    Status,
    Term,
    minimize_composite,
    solve,
)
from .solver import storage as _storage

if TYPE_CHECKING:
    from . import testing
    from .io.results import load
    from .models.cones import linear_program, lmi, semidefinite_program
    from .models.imaging import analysis, synthesis, total_variation
    from .models.low_rank import complete_matrix, low_rank, robust_pca
    from .models.noise import delta_from_sigma, eps_from_sigma, estimate_sigma, lam_from_sigma
    from .models.paths import dantzig_path, lasso_path
    from .models.regression import group_bpdn, l1_ball_least_squares, slope, sparse_logistic
    from .models.reweighting import reweighted
    from .models.solution_path import SolutionPath
    from .spaces.factored import Factored

# These load on first use, so that a small solve does not wait for every model.
_DEFERRED = {
    "io.results": ("load",),
    "models.cones": ("linear_program", "lmi", "semidefinite_program"),
    "models.imaging": ("analysis", "synthesis", "total_variation"),
    "models.low_rank": ("complete_matrix", "low_rank", "robust_pca"),
    "models.noise": ("delta_from_sigma", "eps_from_sigma", "estimate_sigma", "lam_from_sigma"),
    "models.paths": ("dantzig_path", "lasso_path"),
    "models.regression": ("group_bpdn", "l1_ball_least_squares", "slope", "sparse_logistic"),
    "models.reweighting": ("reweighted",),
    "models.solution_path": ("SolutionPath",),
    "spaces.factored": ("Factored",),
}

_storage.backend = lambda: importlib.import_module(".io.results", __name__)

if not TYPE_CHECKING:  # a type checker should still refuse a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "testing":
            return importlib.import_module(".testing", __name__)
        for module, names in _DEFERRED.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "ConvergenceWarning",
    "Cost",
    "Expression",
    "Factored",
    "Operator",
    "Problem",
    "Record",
    "Result",
    "SolutionPath",
    "State",
    "Status",
    "Term",
    "Variable",
    "analysis",
    "as_operator",
    "atom",
    "basis_pursuit",
    "bpdn",
    "complete_matrix",
    "concatenate",
    "dantzig",
    "dantzig_path",
    "dead_zone",
    "delta_from_sigma",
    "eps_from_sigma",
    "estimate_sigma",
    "functions",
    "group_bpdn",
    "hinge",
    "huber",
    "inner",
    "l1_ball_least_squares",
    "lam_from_sigma",
    "lambda_max",
    "lasso",
    "lasso_path",
    "linear_program",
    "lmi",
    "load",
    "log_sum_exp",
    "logistic",
    "low_rank",
    "max_entry",
    "max_group_norm",
    "methods",
    "minimize",
    "minimize_composite",
    "neg_entropy",
    "neg_log_det",
    "norm1",
    "norm2",
    "norm_groups",
    "norm_groups_inf",
    "norm_inf",
    "norm_nuclear",
    "norm_sorted",
    "norm_spectral",
    "operator",
    "operators",
    "poisson",
    "psd",
    "quad_form",
    "reweighted",
    "robust_pca",
    "semidefinite_program",
    "slope",
    "solve",
    "sparse_logistic",
    "sum_squares",
    "synthesis",
    "testing",
    "total_variation",
    "trace",
    "tv",
    "within",
]
