"""The paper's second level: a Problem, and all that it takes to solve and certify one."""

from .composite import minimize_composite
from .driver import solve
from .monitor import State
from .problem import Problem, Term
from .result import ConvergenceWarning, Record, Result, Status

__all__ = [
    "ConvergenceWarning",
    "Problem",
    "Record",
    "Result",
    "State",
    "Status",
    "Term",
    "minimize_composite",
    "solve",
]
