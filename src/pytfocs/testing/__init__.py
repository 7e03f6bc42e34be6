"""Tools for testing your own operators, functions and solvers."""

from .checkers import check_adjoint, check_conjugate, check_gradient, check_prox
from .exact import ExactProblem, exact_basis_pursuit, exact_bpdn, exact_dantzig

__all__ = [
    "ExactProblem",
    "check_adjoint",
    "check_conjugate",
    "check_gradient",
    "check_prox",
    "exact_basis_pursuit",
    "exact_bpdn",
    "exact_dantzig",
]
