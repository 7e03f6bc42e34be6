"""Tries to beat a point whose multipliers are not quite feasible, before it is called solved.

The residual of stationarity is judged against the operators' gains. A few huge singular values, as
uncentred columns give, inflate those and excuse a residual that is worth the whole objective.
Conjugate gradients remove one such value at each step, and in time find a tiny one. Any lower
objective is a disproof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..methods.saddle import Point
from ..spaces import Blocks, Vector, blockwise, epsilon, inner, norm
from .problem import Problem, Term
from .scaling import Scaling

_STEPS = 4  # each applies every operator once, and after the first its adjoint too
_FRACTIONS = 1.0, 0.03  # of a move; its model knows nothing of kinks and bounds
_PATIENCE = 44  # steps that even the shortest solve may be given
_SETTLED = 0.01  # of the residual
_NUDGE = 0.01  # the relative size of a finite difference


def least_nearby(problem: Problem, scaling: Scaling, point: Point, spent: int | None) -> float:
    """The least objective after a few moves, less the constant; infinite if none is feasible.

    Given the iterations `spent`, and if every term is smooth, it goes on until the residual has
    fallen well below the point's own. One that will not is the slope of a long valley.
    """
    least = math.inf
    most = _PATIENCE + spent // 2 if spent is not None and problem.h.smooth else _STEPS
    if not any(term.function.smooth for term in problem.terms):
        return least
    for count, (move, image, left) in enumerate(_moves(problem, scaling, point), 1):
        last = count >= most or (count >= _STEPS and left < _SETTLED)
        if last or count <= _STEPS or not count % _STEPS:
            values = [_objective(problem, point, part * move, part * image) for part in _FRACTIONS]
            least = min(least, *values)
            if last or (count >= _STEPS and min(values) == math.inf):  # outside the domain
                break
    return least


def _objective(problem: Problem, point: Point, move: Vector, image: Blocks) -> float:
    value = problem.f(point.x + move) + problem.h(problem.arguments(point.image + image))
    return value if math.isfinite(value) else math.inf


def _moves(
    problem: Problem, scaling: Scaling, point: Point
) -> Iterator[tuple[Vector, Blocks, float]]:
    """Conjugate-gradient moves on a quadratic model of the smooth terms.

    Each comes with its image, and the share of the residual that was left before it.
    """
    scale = scaling.metric.primal
    if not (step := _NUDGE * point.natural_step(scale)):
        return
    stepped = problem.f._prox(point.x - step * scale**2 * point.back, step * scale**2)
    residual = (stepped - point.x) / (step * scale)
    free = blockwise(lambda part: part != 0, residual)  # f pins the other entries
    direction, move, moved = residual, 0 * point.x, 0 * point.image
    first = norm(residual)
    noise = (epsilon(residual) * scaling.gains).tolist()  # a smaller singular value counts as zero
    while length := norm(direction):
        image = problem.operator.forward(scale * direction / length)
        bent = Blocks(map(_bend, problem.terms, point.image, image, noise))
        if not (curvature := inner(image, bent)) > 0:
            return
        before = norm(residual)
        reach = before * (before / length) / curvature
        move, moved = move + reach * scale * direction / length, moved + reach * image
        yield move, moved, before / first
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
