"""A saddle-point problem, its points, and the metric in which steps are taken on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..functions import Function
from ..operators import Operator
from ..spaces import Array, Blocks, Vector, norm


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

    def natural_step(self, scale: Any) -> float:
        """The step along Aᴴz that moves x by its own length in this scale; 0 if either is zero."""
        slope = norm(self.back * scale)
        return norm(self.x / scale) / slope if slope else 0.0


class Metric:
    """Steps τ = t·primal² and σᵢ = sᵢ·dual[i]², which are stable if t·Σ sᵢ·norms[i]² ≤ 1.

    Attributes:
        primal: A scale for x: a number, an array, or Blocks of them.
        dual: Likewise for each zᵢ.
    """

    def __init__(self, primal: Any, dual: Blocks, norms: Array | Callable[[], Array]) -> None:
        self.primal, self.dual, self._norms = primal, dual, norms

    @property
    def norms(self) -> Array:
        """‖dual[i]·Aᵢ·primal‖ for each term. An estimate costs calls, so it waits to be needed."""
        if callable(self._norms):
            self._norms = self._norms()
        return self._norms


@dataclass(frozen=True, eq=False)
class Saddle:
    """min over x, max over z of f(x) + ⟨z, A x + b⟩ − h*(z).

    Attributes:
        inner_move: If f's prox is only some steps on a multiplier of its own, how far that has
            moved since this was last asked, times the norm of its operator over those steps.
    """

    f: Function
    h_conjugate: Function
    operator: Operator
    offset: Blocks
    inner_move: Callable[[], float] = lambda: 0.0
