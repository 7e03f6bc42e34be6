"""The paper's third level: ready models, each a few lines of expressions."""

from .imaging import analysis, synthesis, total_variation
from .noise import delta_from_sigma, eps_from_sigma, estimate_sigma, lam_from_sigma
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
    "lam_from_sigma",
    "lasso",
    "reweighted",
    "synthesis",
    "total_variation",
]
