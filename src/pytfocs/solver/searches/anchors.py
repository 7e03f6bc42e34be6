"""What the library's own transforms show about the room that x has for a valley."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...functions import L1, L1L2, Function
from ...operators import Operator
from ...operators.base import split_factor
from ...operators.differences import Differences
from ...spaces import Vector
from ..problem import Problem
from ..scaling import Scaling

_SLIGHT = 0.01  # of the largest weight; one row's residual can be this large and pass unnoticed


def is_anchored(problem: Problem, scaling: Scaling) -> bool:
    """Whether they leave none, other than along a level.

    A few huge singular values elsewhere would still make a slope look gentler than it is.
    """
    operators = [term.operator for term in problem.terms]
    if all(A.precision is None for A in operators):
        return True
    spiked = (
        min(A.shape) >= 32 and not np.ndim(rows) and gain < 2 * largest
        for A, rows, gain, largest in zip(
            operators, scaling.metric.dual, scaling.gains, scaling.metric.norms, strict=True
        )
    )
    return any(map(misses_only_a_level, _firm_operators(problem))) and not any(spiked)


def misses_only_a_level(A: Operator) -> bool:
    """Whether A feels all else well. On the interior grid, no difference reaches the corner."""
    whole = isinstance(A, Differences) and len(A.axes) == len(A.in_shape) and A.grid == "full"
    return whole or A.isometry


def _firm_operators(problem: Problem) -> list[Operator]:
    terms = zip(problem.terms, problem.dual_space.origin, strict=True)
    return [unscaled(t.operator) for t, zero in terms if not np.ndim(firmness(t.function, zero))]


def firmness(h: Function, origin: Vector) -> Any:
    """For each row of a norm, 1, or its weight over the largest if that is slight; or just 1."""
    if not (isinstance(h, L1 | L1L2) and np.ndim(h.weight) and (most := np.max(h.weight))):
        return 1.0
    shares = np.abs(h.conjugate()._prox(origin + most, 1.0))
    shares /= shares.max()
    return np.where(shares < _SLIGHT, shares, 1) if shares.min() < _SLIGHT else 1.0


def has_level(problem: Problem) -> bool:
    """Whether a regulariser may be blind to a constant, and leave it to the other terms."""
    return len(problem.terms) > 1 and not any(A.isometry for A in _firm_operators(problem))


def unscaled(A: Operator) -> Operator:
    """A without a nonzero factor."""
    factor, core = split_factor(A)
    return core if factor else A
