"""What a point's violations are worth, where its multipliers may not yet say.

A row with no constant is judged against the size of x, and one huge entry then excuses the others:
[3, 2, 1, 1e8] passes for increasing. So do misses that are each tiny but add up along a chain, as
when a smooth hump passes for convex. But mending either would change the objective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..methods.saddle import Point
from ..spaces import Array, Vector, epsilon, inner, norm
from .entrywise import summand_sizes
from .problem import Problem, Term

_ROUNDINGS = 8  # of what was summed, by which a constraint may be missed at no cost
_CHAIN = 16  # rows; in fewer, misses cannot add up to much
_RUNS = 3  # tried along an axis; the longest may be of plain bounds stacked with the differences


def mending_moves(problem: Problem, scale: Vector, point: Point) -> list[Vector]:
    """Steps towards each such constraint that the point misses."""
    return [
        move
        for term, image in zip(problem.terms, point.image, strict=True)
        if term.function.indicator and _lacks_constants(term)
        for move in _mendings(problem, term, scale, point.x, image)
    ]


def at_stake(problem: Problem, x: Vector, moves: list[Vector]) -> float:
    """The most that the objective changes over one of the moves, or over its opposite."""
    before = _costs(problem, x)
    after = (_costs(problem, x + way * move) for move in moves for way in (1, -1))
    return max(filter(math.isfinite, (abs(cost - before) for cost in after)), default=0.0)


def _lacks_constants(term: Term) -> bool:
    """Whether all its rows do, or many, as in dynamics from a given state."""
    if not (term.function.separable and type(term.offset) is np.ndarray):
        return not term._data_size
    return bool(np.count_nonzero(term.offset == 0) >= min(_CHAIN, term.offset.size / 2))


def _mendings(
    problem: Problem, term: Term, scale: Vector, x: Vector, image: Vector
) -> Iterator[Vector]:
    """The shortest moves to some planes that separate x from the rows with no constant."""
    residual, counted = image - term.function._prox(image, 1.0), 1
    if term._data_size:
        residual *= (counted := term.offset == 0)
    if not (distance := norm(residual)):
        return
    summed = counted * summand_sizes(term.operator.forward, x)
    if distance <= _ROUNDINGS * epsilon(image) * norm(summed):
        return
    chains = _windows(residual) if term.function.separable and residual.dtype.kind == "f" else ()
    for weights in (residual / distance, *chains):
        slope = scale * problem.space.cast(term.operator.adjoint(weights))
        miss, noise = inner(weights, residual), epsilon(image) * norm(weights * summed)
        if (steepness := norm(slope)) and miss > _ROUNDINGS * noise:
            yield -(miss / steepness) * scale * (slope / steepness)


def _windows(residual: Array) -> Iterator[Array]:
    """Smooth weights on each of the longest runs of misses of one sign along an axis.

    Differences cancel in such a sum of rows, which leaves a constraint on far-apart entries.
    """
    for axis in range(residual.ndim):
        lines = np.moveaxis(np.sign(residual), axis, -1)
        signs = np.pad(lines.reshape(-1, lines.shape[-1]), [(0, 0), (1, 1)]).ravel()
        starts = np.flatnonzero(np.diff(signs)) + 1
        lengths = np.diff(starts) * (signs[starts[:-1]] != 0)
        long = np.flatnonzero(lengths >= _CHAIN)
        for run in long[np.argsort(lengths[long])[-_RUNS:]]:
            start, length, window = starts[run], lengths[run], np.zeros_like(signs)
            window[start : start + length] = signs[start] * np.hanning(length + 2)[1:-1] ** 2
            yield np.moveaxis(window.reshape(*lines.shape[:-1], -1)[..., 1:-1], -1, axis).copy()


def _costs(problem: Problem, x: Vector) -> float:
    x = problem.f.domain()._prox(problem.space.cast(x), 1.0)
    costs = (term for term in problem.terms if not term.function.indicator)
    return problem.f.value(x) + sum(t.function(t.argument(t.operator.forward(x))) for t in costs)
