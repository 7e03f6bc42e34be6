"""A few conjugate-gradient steps on the objective itself.

The residual of stationarity is judged against the operators' gains. A few huge singular values, as
uncentred columns give, inflate those and excuse a residual that is worth the whole objective.
Each step removes one such value, and any lower objective is a disproof.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...methods.saddle import Point
from ...spaces import Blocks, Vector, blockwise, epsilon, inner, norm
from ..problem import Problem, Term
from ..scaling import Scaling

_STEPS = 4
_FRACTIONS = 1.0, 0.03  # of a move; its model knows nothing of kinks and bounds
_NUDGE = 0.01  # the relative size of a finite difference


def least_nearby(problem: Problem, scaling: Scaling, point: Point) -> float:
    """The least objective after a few moves, less the constant; infinite if none is feasible."""
    scale = scaling.metric.primal
    curved = any(term.function.smooth for term in problem.terms)
    if not (curved and (step := _NUDGE * point.natural_step(scale))):
        return math.inf
    stepped = problem.f._prox(point.x - step * scale**2 * point.back, step * scale**2)
    descent = (stepped - point.x) / (step * scale)
    free = blockwise(lambda part: part != 0, descent)  # f pins the other entries
    noise = (epsilon(descent) * scaling.gains).tolist()  # a smaller singular value counts as zero

    def hessian(image: Blocks) -> Blocks:
        return Blocks(map(bend, problem.terms, point.image, image, noise))

    moves = itertools.islice(conjugate_gradients(problem, scale * free, descent, hessian), _STEPS)
    values = (_objective(problem, point, move, part) for move in moves for part in _FRACTIONS)
    return min(filter(math.isfinite, values), default=math.inf)


class Move(NamedTuple):
    """A move of x, its image, its model's fall, and the share of the slope left before it."""

    x: Vector
    image: Blocks
    promise: float
    left: float


def _objective(problem: Problem, point: Point, move: Move, part: float) -> float:
    arguments = problem.arguments(point.image + part * move.image)
    return problem.f(point.x + part * move.x) + problem.h(arguments)


def conjugate_gradients(
    problem: Problem, scale: Any, descent: Vector, hessian: Callable[[Blocks], Blocks]
) -> Iterator[Move]:
    """Moves d = scale·u that minimise ½⟨Ad, hessian(Ad)⟩ − ⟨descent, u⟩, at two calls each."""
    direction, move, moved, promise = descent, 0 * descent, 0 * problem.dual_space.origin, 0.0
    first = before = norm(descent)
    while 0 < (length := norm(direction)) < math.inf:
        unit = scale * (direction / length)
        bent = hessian(image := problem.operator.forward(unit))
        if not (curvature := inner(image, bent)) > 0:
            return
        slope = before * (before / length)
        reach = slope / curvature
        move, moved = move + reach * unit, moved + reach * image
        promise += reach * slope / 2
        yield Move(move, moved, promise, before / first)
        descent = descent - reach * scale * problem.operator.adjoint(bent)
        ratio, before = norm(descent) / before, norm(descent)
        direction = descent + ratio * ratio * direction


def bend(term: Term, image: Vector, change: Vector, noise: float = 0.0) -> Vector:
    """A smooth term's Hessian times `change`; zero for any other term."""
    h, argument = term.function, term.argument(image)
    if not (h.smooth and norm(change) > noise and norm(argument)):
        return 0 * change
    step = _NUDGE * norm(argument) / norm(change)
    if not math.isfinite(h(argument) + h(nudged := argument + step * change)):
        return 0 * change
    return (h.gradient(nudged) - h.gradient(argument)) / step
