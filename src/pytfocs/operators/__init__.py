"""Linear maps that keep their arrays' shapes, their algebra, and adapters for other libraries."""

from .adapters import as_operator, operator
from .base import Operator
from .differences import differences
from .elementary import diagonal, identity, subsample
from .stacks import hstack, stack, vstack
from .transforms import dct, fft, hadamard, partial_dct, partial_fft, partial_hadamard

__all__ = [
    "Operator",
    "as_operator",
    "dct",
    "diagonal",
    "differences",
    "fft",
    "hadamard",
    "hstack",
    "identity",
    "operator",
    "partial_dct",
    "partial_fft",
    "partial_hadamard",
    "stack",
    "subsample",
    "vstack",
]
