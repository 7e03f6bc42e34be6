"""The paper's third level: ready models, each a few lines of expressions."""

from .cones import linear_program, lmi, semidefinite_program
from .imaging import analysis, synthesis, total_variation
from .noise import delta_from_sigma, eps_from_sigma, estimate_sigma, lam_from_sigma
from .regression import group_bpdn, l1_ball_least_squares, slope, sparse_logistic
from .reweighting import reweighted
from .sparse import basis_pursuit, bpdn, dantzig, lasso

__all__ = [
    "analysis",
    "basis_pursuit",
    "bpdn",
    "dantzig",
    "delta_from_sigma",
    "eps_from_sigma",
    "estimate_sigma",
    "group_bpdn",
    "l1_ball_least_squares",
    "lam_from_sigma",
    "lasso",
    "linear_program",
    "lmi",
    "reweighted",
    "semidefinite_program",
    "slope",
    "sparse_logistic",
    "synthesis",
    "total_variation",
]
