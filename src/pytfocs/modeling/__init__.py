"""Variables, expressions and atoms, and their lowering to a Problem."""

from . import from_numpy  # noqa: F401  (it registers what it offers)
from .costs import Cost
from .expressions import Constraint, Expression, Variable
from .lowering import minimize

__all__ = ["Constraint", "Cost", "Expression", "Variable", "minimize"]
