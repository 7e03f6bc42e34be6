"""Templates for convex cone problems."""

from . import functions, operators
from .operators import as_operator, operator


class ConvergenceWarning(UserWarning):
    """A solve ended without a certified solution."""


__all__ = ["ConvergenceWarning", "as_operator", "functions", "operator", "operators"]
