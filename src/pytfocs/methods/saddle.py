"""A saddle-point problem, its points, and the metric in which steps are taken on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..functions import Function
from ..operators import Operator
from ..spaces import Array, Blocks, Vector


@dataclass(frozen=True, eq=False)
class Point:
    """A primal-dual pair with its images. Its arrays are never written to again.

    Attributes:
        x: The primal point.
        z: One multiplier for each term.
        image: A·x, without the offsets.
        back: Aᴴ·z.
        fresh: Whether the images came straight from the operators, not from mixing older ones.
    """

    x: Vector
    z: Blocks
    image: Blocks
    back: Vector
    fresh: bool = True


@dataclass(frozen=True, eq=False)
class Metric:
    """Steps τ = t·primal² and σᵢ = sᵢ·dual[i]², which are stable if t·Σ sᵢ·norms[i]² ≤ 1.

    Attributes:
        primal: A scale for x: a number, an array, or Blocks of them.
        dual: Likewise for each zᵢ.
        norms: ‖dual[i]·Aᵢ·primal‖ for each term, or an estimate.
    """

    primal: Any
    dual: Blocks
    norms: Array


@dataclass(frozen=True, eq=False)
class Saddle:
    """min over x, max over z of f(x) + ⟨z, A x + b⟩ − h*(z)."""

    f: Function
    h_conjugate: Function
    operator: Operator
    offset: Blocks
