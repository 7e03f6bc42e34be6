"""The paper's third level: ready models, each a few lines of expressions."""

from .imaging import analysis, synthesis, total_variation
from .sparse import basis_pursuit, bpdn, dantzig, lasso

__all__ = ["analysis", "basis_pursuit", "bpdn", "dantzig", "lasso", "synthesis", "total_variation"]
