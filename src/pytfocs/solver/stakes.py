"""What a point's violations are worth, where its multipliers may not yet say.

A constraint with no constant is judged against the size of x, and one huge entry then excuses the
others: [3, 2, 1, 1e8] passes for increasing. But mending that would change the objective. The same
goes for rows with no constant among a few that have one, as in dynamics from a given state.
"""

from __future__ import annotations

import math

import numpy as np

from ..methods.saddle import Point
from ..spaces import Vector, epsilon, norm
from .entrywise import summand_sizes
from .problem import Problem, Term

_ROUNDINGS = 8  # of what was summed, by which a constraint may be missed at no cost


def at_stake(problem: Problem, scale: Vector, point: Point) -> float:
    """The most that the objective changes over a step towards any such constraint, or away."""
    moves = [
        move
        for term, image in zip(problem.terms, point.image, strict=True)
        if term.function.indicator and (not term._data_size or _has_few_constants(term))
        if (move := _mending(problem, term, scale, point.x, image)) is not None
    ]
    if not moves:
        return 0.0
    before = _costs(problem, point.x)
    after = (_costs(problem, point.x + way * move) for move in moves for way in (1, -1))
    return max(filter(math.isfinite, (abs(cost - before) for cost in after)), default=0.0)


def _has_few_constants(term: Term) -> bool:
    by_rows = term.function.separable and type(term.offset) is np.ndarray
    return by_rows and 2 * np.count_nonzero(term.offset) <= term.offset.size


def _mending(problem: Problem, term: Term, scale: Vector, x: Vector, image: Vector) -> Vector:
    """The shortest move to the plane that separates x from the constraint; None if it holds."""
    residual = image - term.function._prox(image, 1.0)
    if term._data_size:
        residual *= term.offset == 0
    if not (distance := norm(residual)):
        return None
    if distance <= _ROUNDINGS * epsilon(image) * norm(summand_sizes(term.operator.forward, x)):
        return None
    slope = scale * problem.space.cast(term.operator.adjoint(residual / distance))
    steepness = norm(slope)
    return -(distance / steepness) * scale * (slope / steepness) if steepness else None


def _costs(problem: Problem, x: Vector) -> float:
    x = problem.f.domain()._prox(problem.space.cast(x), 1.0)
    costs = (term for term in problem.terms if not term.function.indicator)
    return problem.f.value(x) + sum(t.function(t.argument(t.operator.forward(x))) for t in costs)
