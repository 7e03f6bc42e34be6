"""Recognises an optimum at which every cost is at its own least, as TV is for a flat image.

If the data give such an objective no scale, as in min ‖Ax‖² with Bx = c, its relative gap stays
near 1 however small it gets. But a point whose arguments are all rounding is exactly optimal for
operators that differ from the given ones by rounding.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..methods.saddle import Point
from ..spaces import epsilon, norm
from .entrywise import summand_sizes
from .problem import Problem
from .scaling import Scaling

_ROUNDINGS = 4


def terms_vanish(problem: Problem, scaling: Scaling, point: Point, least: Sequence[float]) -> bool:
    """Whether each cost takes its `least` value at 0, and its argument is only rounding."""
    rounding = epsilon(problem.space.origin)
    size = scaling.typical_entry(point.x)
    lengths = []
    for term, image, gain, low in zip(
        problem.terms, point.image, scaling.gains, least, strict=True
    ):
        if term.function.indicator:
            continue
        argument, noise = term.argument(image), _ROUNDINGS * rounding * size * gain
        if term.offset is not None and (data := norm(term.offset)):
            noise = min(noise, rounding**0.75 * data)  # or a huge x could excuse any misfit
        if not ((length := norm(argument)) <= noise and term.function(0 * argument) <= low):
            return False
        lengths.append((term.operator, length))
    # Large entries of x that a term never reads must not pass for its rounding.
    return all(
        not length or length <= _ROUNDINGS * rounding * norm(summand_sizes(A.forward, point.x))
        for A, length in lengths
    )
