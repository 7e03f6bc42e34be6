"""A rough guess at the solution, which sets the first step size and the smoothing μ."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.calculus import Tilted
from ..methods.saddle import Metric
from ..spaces import Blocks, Space, Vector, combine, inner, norm, scaled_norm
from .counts import counts_of
from .problem import Problem

_OUTWEIGHS = 1e3  # times the fits' own μ; PDHG can lengthen its first step only so far


@dataclass(frozen=True, eq=False)
class Guess:
    """A point x̂, its size in the metric, and the μ at which μ‖x̂‖² is the size of the objective."""

    x: Vector
    size: float
    mu: float
    from_data: bool


def guess_solution(problem: Problem, metric: Metric) -> Guess:
    """Take one gradient step from 0 on the misfit Σ‖Aᵢx + bᵢ‖², and see what it costs."""
    space, f, columns = problem.space, problem.f, metric.primal
    terms = list(zip(problem.terms, metric.dual, metric.norms.tolist(), strict=True))
    x, size = space.zeros(), 0.0
    if f.strong_convexity:
        size = scaled_norm(x := space.cast(f._prox(x, 1 / f.strong_convexity)), columns)
    counts = {term: own for term in problem.terms if (own := counts_of(problem, term))}
    fits = [] if size else [e for e in terms if e[0].offset is not None or e[0] in counts]
    for term, rows, gain in fits:
        misfit = term.argument(-counts[term].values) if term in counts else term.offset
        pull = misfit * (-((rows / gain) ** 2) / len(fits))
        x = combine((1.0, x), (columns**2, space.cast(term.operator.adjoint(pull))))
        size = scaled_norm(x, columns)
    from_data = bool(fits and size)
    if not size:
        size = scaled_norm(x := space.cast(f.domain()._prox(x, 1.0)), columns)
    if not size:
        size = scaled_norm(x := columns * space.random(np.random.default_rng(2)), columns)
    if f.strong_convexity:
        return Guess(x, size, f.strong_convexity, from_data)
    if counts and from_data:  # a logarithm's rise from zero says nothing, but its noise does
        slopes = (norm(counts[t].slopes() / rows) * gain for t, rows, gain in terms if t in counts)
        return Guess(x, size, sum(slopes) / size, from_data)

    # Terms without an offset are the regularisers; the others fit data and vanish near the answer.
    mu = _rise(f, None, x, size, columns) / size**2
    for with_offset in (False, True):
        for term, rows, gain in terms:
            if not term.function.indicator and (term.offset is not None) == with_offset:
                image = term.operator.forward(x)
                # Only the part of x̂ that the operator sees counts: TV is blind to an image's mean.
                seen = max(norm(rows * image) / gain, 1e-3 * size)
                mu += _rise(term.function, term.offset, image, norm(image), 1.0) / seen**2
        if mu:
            break
    if from_data and not any(term.function.indicator for term in problem.terms):
        # However large a regulariser's weight, it takes no more than the fits could gain.
        gained = (_rise(t.function, t.offset, -t.offset, t._data_size, 1.0) for t, *_ in fits)
        mu = min(mu, _OUTWEIGHS * sum(gained) / size**2 or math.inf)
    return Guess(x, size, mu or 1 / size**2, from_data)


def _rise(f: Function, start: Vector, step: Vector, size: float, scale: Any) -> float:
    """How much f changes over a step, without the cancellation that a linear part may suffer."""
    if isinstance(f, SeparableSum):
        scales = scale if isinstance(scale, Blocks) else [scale] * len(step)
        parts = zip(f.functions, step, scales, strict=True)
        return sum(_rise(g, None, part, size, s) for g, part, s in parts)
    if isinstance(f, Tilted):
        slope = np.broadcast_to(f.slope * scale, step.shape)
        return size * math.sqrt(inner(slope, slope)) + _rise(f.function, start, step, size, scale)
    start, end = (Space.like(step).zeros(), step) if start is None else (start, start + step)
    inside = f.domain()._prox
    change = abs(f.value(inside(end, 1.0)) - f.value(inside(start, 1.0)))
    return change if math.isfinite(change) else 0.0
