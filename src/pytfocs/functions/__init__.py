"""Convex functions: values, gradients, proxes, conjugates, traits and calculus."""

from .affine import Affine
from .base import Cone, ConvexSet, Function, Origin, Zero
from .calculus import SeparableSum
from .cones import L1Cone, LinfCone, NuclearCone, SecondOrderCone, SpectralCone
from .custom import custom
from .eigen import PSD, LargestEigenvalue, NegLogDet, Spectraplex, TracePSD
from .exponential import ExponentialCone
from .groups import L1L2, LinfL2
from .logarithmic import Entropy, LogBarrier, Logistic, LogSumExp, Poisson
from .norms import L1, L2, Linf, Norm
from .ordered import SortedL1, SortedL1Dual
from .piecewise import DeadZone, Hinge, L1FixedSum, Max
from .polyhedra import BoxHyperplane, HalfSpace, Simplex
from .quadratic import SquaredL2
from .rows import L1Linf, LinfL1
from .sets import Box, Orthant
from .smooth import Huber, Linear, Quadratic
from .spectral import Nuclear, Spectral

__all__ = [
    "L1",
    "L1L2",
    "L2",
    "PSD",
    "Affine",
    "Box",
    "BoxHyperplane",
    "Cone",
    "ConvexSet",
    "DeadZone",
    "Entropy",
    "ExponentialCone",
    "Function",
    "HalfSpace",
    "Hinge",
    "Huber",
    "L1Cone",
    "L1FixedSum",
    "L1Linf",
    "LargestEigenvalue",
    "Linear",
    "Linf",
    "LinfCone",
    "LinfL1",
    "LinfL2",
    "LogBarrier",
    "LogSumExp",
    "Logistic",
    "Max",
    "NegLogDet",
    "Norm",
    "Nuclear",
    "NuclearCone",
    "Origin",
    "Orthant",
    "Poisson",
    "Quadratic",
    "SecondOrderCone",
    "SeparableSum",
    "Simplex",
    "SortedL1",
    "SortedL1Dual",
    "Spectral",
    "SpectralCone",
    "Spectraplex",
    "SquaredL2",
    "TracePSD",
    "Zero",
    "custom",
]
