"""Tries to beat a point whose multipliers are not quite feasible, before it is called solved.

The residual of stationarity is judged against the operators' gains. A few huge singular values, as
uncentred columns give, inflate those and excuse a residual that is worth the whole objective.
Conjugate gradients remove one such value at each step, and any lower objective is a disproof.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ..methods.saddle import Point
from ..spaces import Blocks, Vector, blockwise, epsilon, inner, norm
from .problem import Problem, Term
from .scaling import Scaling

_STEPS = 4  # each applies every operator once, and after the first its adjoint too
_FRACTIONS = 1.0, 0.03  # of a move; its model knows nothing of kinks and bounds
_NUDGE = 0.01  # the relative size of a finite difference


def least_nearby(problem: Problem, scaling: Scaling, point: Point) -> float:
    """The least objective after a few moves, less the constant; infinite if none is feasible."""
    if not any(term.function.smooth for term in problem.terms):
        return math.inf
    values = (
        problem.f(point.x + part * move) + problem.h(problem.arguments(point.image + part * image))
        for move, image in itertools.islice(_moves(problem, scaling, point), _STEPS)
        for part in _FRACTIONS
    )
    return min(filter(math.isfinite, values), default=math.inf)


def _moves(problem: Problem, scaling: Scaling, point: Point) -> Iterator[tuple[Vector, Blocks]]:
    """Conjugate-gradient moves on a quadratic model of the smooth terms, with their images."""
    scale = scaling.metric.primal
    if not (step := _NUDGE * point.natural_step(scale)):
        return
    stepped = problem.f._prox(point.x - step * scale**2 * point.back, step * scale**2)
    residual = (stepped - point.x) / (step * scale)
    free = blockwise(lambda part: part != 0, residual)  # f pins the other entries
    direction, move, moved = residual, 0 * point.x, 0 * point.image
    noise = (epsilon(residual) * scaling.gains).tolist()  # a smaller singular value counts as zero
    while length := norm(direction):
        image = problem.operator.forward(scale * direction / length)
        bent = Blocks(map(_bend, problem.terms, point.image, image, noise))
        if not (curvature := inner(image, bent)) > 0:
            return
        before = norm(residual)
        reach = before * (before / length) / curvature
        move, moved = move + reach * scale * direction / length, moved + reach * image
        yield move, moved
        residual = residual - reach * scale * free * problem.operator.adjoint(bent)
        direction = residual + (norm(residual) / before) ** 2 * direction


def _bend(term: Term, image: Vector, change: Vector, noise: float) -> Vector:
    """A smooth term's Hessian times `change`; zero for any other term."""
    h, argument = term.function, term.argument(image)
    if not (h.smooth and norm(change) > noise and norm(argument)):
        return 0 * change
    step = _NUDGE * norm(argument) / norm(change)
    if not math.isfinite(h(argument) + h(nudged := argument + step * change)):
        return 0 * change
    return (h.gradient(nudged) - h.gradient(argument)) / step
