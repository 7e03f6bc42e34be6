"""Convex functions: values, gradients, proxes, conjugates, traits and calculus."""

from .base import Function, Origin, Zero
from .calculus import SeparableSum
from .custom import custom
from .groups import L1L2, LinfL2
from .norms import L1, L2, Linf, Norm
from .quadratic import SquaredL2
from .sets import Box

__all__ = [
    "L1",
    "L1L2",
    "L2",
    "Box",
    "Function",
    "Linf",
    "LinfL2",
    "Norm",
    "Origin",
    "SeparableSum",
    "SquaredL2",
    "Zero",
    "custom",
]
