"""Variables, expressions and atoms, and their lowering to a Problem."""

from .costs import Cost
from .expressions import Constraint, Expression, Variable
from .lowering import minimize

__all__ = ["Constraint", "Cost", "Expression", "Variable", "minimize"]
