"""Recognises an optimum at which every cost is at its own least, as TV is for a flat image.

If the data give such an objective no scale, as in min ‖Ax‖² with Bx = c, its relative gap stays
near 1 however small it gets. But a point whose arguments are all rounding is exactly optimal for
operators that differ from the given ones by rounding.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..spaces import Blocks, Vector, epsilon, norm
from ..spaces.arithmetic import without_faint
from .entrywise import summand_sizes
from .least import Least
from .problem import Problem
from .scaling import Scaling

_ROUNDINGS = 4


class Fading:
    """Notices variables that shrink for ever, as one does whose costs are all least at zero."""

    def __init__(self, problem: Problem) -> None:
        self._problem, origin = problem, problem.space.origin
        self._longest = np.zeros(len(origin) if isinstance(origin, Blocks) else 0)
        carry("fading", self, "_longest")

    def __call__(self, point: Point) -> Point | None:
        """The point with a zero for each that is now only the rounding of what it was, if any."""
        if not isinstance(point.x, Blocks):  # a lone one is tried at zero first
            return None
        lengths = np.array(list(map(norm, point.x)))
        self._longest = np.maximum(self._longest, lengths)
        faded = (lengths > 0) & (lengths < epsilon(point.x) * self._longest)
        if not faded.any():
            return None
        return self._problem._point_inside(point.x * Blocks((1.0 - faded).tolist()), point.z)


class FreeOrigin:
    """Notices a cost that fades where x = 0 is feasible and free, as at the tip of a cone.

    Such a cost settles at the rounding of z, beside a bound of zero, and the gap stays near 1.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._dearest = problem, 0.0
        carry("free origin", self, "_dearest")

    def __call__(self, objective: float) -> bool:
        """Whether x = 0 is worth a check, now that the objective has come to this."""
        cost = abs(objective - self._problem.constant)
        if cost < np.inf:
            self._dearest = max(self._dearest, cost)
        return cost < epsilon(self._problem.space.origin) ** 0.5 * self._dearest and self._is_free

    @cached_property
    def _is_free(self) -> bool:
        problem = self._problem
        if not (problem.f.evaluable and problem.h.evaluable):
            return False
        arguments = problem.arguments(problem.dual_space.zeros())
        return problem.f(problem.space.zeros()) == 0 == problem.h(arguments)


def without_specks(problem: Problem, metric: Metric, point: Point) -> Point | None:
    """The point with zeros for the entries of x and z that are all but zero beside the largest.

    Where a program's slack variables and their rows' multipliers all vanish, as under a hinge loss
    on separable data, both objectives only shrink together until then. It is None if that leaves a
    curved cone off its tip: beside a large entry, rounding would hide that a small one was needed.
    """

    def cleaned(vector: Vector, scale: Any) -> Vector:
        return without_faint(vector, scale, epsilon(vector) ** 0.4375)

    if not problem.f.separable or problem.precision != np.float64:
        return None
    point = problem._point_inside(cleaned(point.x, metric.primal), cleaned(point.z, metric.dual))
    pairs = zip(problem.h.functions, problem.arguments(point.image), strict=True)
    return None if any(h.indicator and not h.separable and norm(u) for h, u in pairs) else point


def terms_vanish(problem: Problem, scaling: Scaling, point: Point, least: Least) -> bool:
    """Whether each cost's argument is only rounding away from where it takes its `least` value."""
    rounding = epsilon(problem.space.origin)
    size = scaling.typical_entry(point.x)
    lengths = []
    for term, image, gain, low, place in zip(
        problem.terms, point.image, scaling.gains, least.terms, least.places, strict=True
    ):
        if term.function.indicator:
            continue
        argument, noise = term.argument(image), _ROUNDINGS * rounding * size * gain
        if data := max(term._data_size, 0.0 if place is None else norm(place)):
            noise = min(noise, rounding**0.75 * data)  # or a huge x could excuse any misfit
        length = norm(argument if place is None else argument - place)
        if not (length <= noise and term.function(0 * argument if place is None else place) <= low):
            return False
        lengths.append((term.operator, length))
    # Large entries of x that a term never reads must not pass for its rounding.
    return all(
        not length or length <= _ROUNDINGS * rounding * norm(summand_sizes(A.forward, point.x))
        for A, length in lengths
    )
