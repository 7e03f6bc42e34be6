"""Linear maps that keep their arrays' shapes, their algebra, and adapters for other libraries."""

from .adapters import as_operator, operator
from .base import Operator
from .elementary import diagonal, identity, subsample
from .stacks import hstack, stack, vstack

__all__ = [
    "Operator",
    "as_operator",
    "diagonal",
    "hstack",
    "identity",
    "operator",
    "stack",
    "subsample",
    "vstack",
]
