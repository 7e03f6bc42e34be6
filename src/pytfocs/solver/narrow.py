"""Newton's method for a problem with few unknowns, in coordinates that undo its conditioning.

The operators are formed as one dense matrix M, and x moves along the columns of a T for which M·T
is orthonormal. So uncentred or nearly dependent columns cost no more steps than any others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..methods.newton import Course, Part, newton_steps
from ..methods.saddle import Metric, Point
from ..spaces import Array, Space, Vector, blockwise, inner, leaves, norm, scaled_norm
from ..spaces.combination import as_flat
from .outliers import without_outliers
from .problem import Problem, Term
from .residuals import ratio

_MOST_UNKNOWNS = 1500
_MOST_COUPLED = 300  # unknowns, if each step takes a prox or gradient for every one of them
_MOST_ENTRIES = 2**24  # in M, unless about as many are stored anyway
_MOST_STEPS = 300
_LEAST_SIZE = 0.1  # of the move that would cost as much as the objective
_AT_ONCE = 2**20  # entries of M in a batch of rows

# Nominal seconds, which are compared with one another and never with a clock.
_FLOP, _ENTRY, _ROW, _STEP = 5e-11, 1e-9, 3e-8, 3e-4
_LONGEST = 150.0  # of all the steps
_USUAL_STEPS = 20


def newton_due(problem: Problem, limit: float) -> float:
    """The iterations that take about as long as Newton's method would; infinite if it won't do."""
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    stored, coupled, step = problem._stored_entries, _is_coupled(problem), _step_cost(problem)
    if (
        columns > (_MOST_COUPLED if coupled else _MOST_UNKNOWNS)
        or rows * columns > max(_MOST_ENTRIES, 2 * stored)
        or 4 * step > limit
        or problem._is_blocked
        or len(problem._own_functions) != len(list(leaves(problem.space.origin)))
    ):
        return math.inf
    iteration = _STEP + _ENTRY * stored + _ROW * rows
    return 100 + columns + _USUAL_STEPS * step / iteration


def _is_coupled(problem: Problem) -> bool:
    """Whether some Hessian is not diagonal, and so takes a gradient for each unknown."""
    is_complex = any(s.real_size > s.size for s in (problem.space, problem.dual_space))
    return is_complex or not (problem.f.separable and problem.h.separable)


def _step_cost(problem: Problem) -> float:
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    gradients = columns * _is_coupled(problem)
    return _FLOP * columns**2 * (rows + 10 * columns) + gradients * (_STEP + _ROW * rows) / 4


def _split(flat: Array, space: Space) -> list[Array]:
    """Views of the rows that belong to each block of a space."""
    return np.split(flat, np.cumsum(space._real_sizes)[:-1])


@dataclass(eq=False)
class NewtonTurn(Course):
    """The method's one turn in a solve, which a checkpoint takes up where it stopped."""

    begun: bool = False
    ended: bool = False

    def points(self, problem: Problem, metric: Metric, guess: Point) -> Iterator[Point]:
        """A point for each step. At first the guess stands in, so that a stop is heard."""
        space, dual_space = problem.space, problem.dual_space
        fresh, self.begun = not self.begun, True
        if fresh:
            yield guess
        matrix = np.empty((dual_space.real_size, space.real_size), order="F")
        for index, column in enumerate(matrix.T):
            column[:] = problem._column(index)
            if fresh and index % 32 == 31:
                yield guess
        own, terms, worth = _parts(problem, metric, guess, matrix)
        self.worth = self.worth or worth
        most = min(_MOST_STEPS, int(_LONGEST / _step_cost(problem)))
        for _ in itertools.islice(newton_steps(own, terms, self), max(most - self.steps, 0)):
            x = space.cast(space.views(np.concatenate([part.nearest() for part in own])))
            z = dual_space.cast(dual_space.views(np.concatenate([part.slope for part in terms])))
            if not math.isfinite(norm(x) + norm(z)):
                return
            yield problem._point_inside(x, z)


def _parts(
    problem: Problem, metric: Metric, guess: Point, matrix: Array
) -> tuple[list[Part], list[Part], float]:
    """Those of f, those of the terms, and a size for the objective. The matrix becomes M·T."""
    space, dual_space, x = problem.space, problem.dual_space, as_flat(guess.x)
    arguments = matrix @ x + as_flat(problem.arguments(dual_space.origin))
    misses = list(map(without_outliers, problem.h.functions, problem.arguments(guess.image)))
    worth = _worth(problem, guess, misses)
    units = list(leaves(blockwise(lambda _, scale: 1 / scale, space.origin, metric.primal)))
    length = math.hypot(*(norm(u * part) for u, part in zip(units, leaves(guess.x), strict=True)))
    # What rests on a kink has no size, but it has a price: a move this long would cost the `worth`.
    reaches = [ratio(worth, scaled_norm(*pair)) for pair in zip(guess.z, metric.dual, strict=True)]
    moves = (ratio(reach, gain) for reach, gain in zip(reaches, metric.norms, strict=True))
    length = max(length, _LEAST_SIZE * min((move for move in moves if move < math.inf), default=0))
    own_sigmas, sigmas = [_penalty(worth, unit, length) for unit in units], []
    for index, (term, rows) in enumerate(zip(problem.terms, metric.dual, strict=True)):
        size = _size(term, rows, guess.image[index] if term.function.indicator else misses[index])
        least = _LEAST_SIZE * min(reaches[index], metric.norms[index] * length)
        sigmas.append(_penalty(worth, rows, max(size, least)))

    weights = _weights(sigmas, dual_space), _weights(own_sigmas, space)
    directions = _whiten(matrix, *weights, float(np.finfo(problem.precision).eps))

    def parts(functions: Any, layout: Space, arrays: tuple[Array, ...], sigmas: Any) -> list[Part]:
        rows, u = (_split(array, layout) for array in arrays)
        return list(map(Part, functions, leaves(layout.origin), rows, u, sigmas))

    return (
        parts(problem._own_functions, space, (directions, x), own_sigmas),
        parts(problem.h.functions, dual_space, (matrix, arguments), sigmas),
        worth,
    )


def _size(term: Term, rows: Any, own: Vector) -> float:
    """Of a cost's argument. A constraint's may be near zero, so its summands give the scale."""
    h, offset = term.function, term.offset
    data = 0.0 if offset is None else norm(rows * without_outliers(h, offset))
    return max(norm(rows * own), data * (1 if h.indicator else 1e-6))


def _worth(problem: Problem, guess: Point, arguments: list[Vector]) -> float:
    """A size for the objective."""
    pairs = zip(problem.h.functions, arguments, strict=True)
    values = [problem.f.value(guess.x), *(h(u) for h, u in pairs if not h.indicator)]
    costs = sum(abs(value) for value in values if math.isfinite(value))
    return costs or abs(inner(guess.z, guess.image)) or 1.0


def _penalty(worth: float, scale: Any, size: float) -> Any:
    """The σ at which a miss of this size, in this scale, costs as much as the objective."""
    return worth * ((scale.astype(float) if np.ndim(scale) else scale) / (size or 1.0)) ** 2


def _weights(sigmas: list[Any], space: Space) -> Array:
    """√σ for each real coordinate."""
    pairs = zip(sigmas, leaves(space.origin), strict=True)
    spread = [np.repeat(np.broadcast_to(s, a.shape), 1 + (a.dtype.kind == "c")) for s, a in pairs]
    return np.asarray(np.sqrt(np.concatenate(spread)))


def _whiten(matrix: Array, rows: Array, columns: Array, rounding: float) -> Array:
    """The T that makes rows·M·T orthonormal, by which M is multiplied in place.

    Where M sees nothing above its rounding, M·T is zero and columns·T has unit length instead.
    """
    height, width = matrix.shape
    step = max(4 * width, _AT_ONCE // width)
    batches = [slice(start, start + step) for start in range(0, height, step)]
    triangle = np.empty((0, width))
    for batch in batches:
        stacked = np.concatenate([triangle, rows[batch, None] * matrix[batch]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    lengths = np.linalg.norm(triangle, axis=0)
    lengths = np.where(lengths > 0, lengths, columns)
    _, values, right = np.linalg.svd(triangle / lengths)
    rank = np.count_nonzero(values > max(2 * rounding, 1e-14) * values[0])
    directions = right.T / lengths[:, None]
    directions[:, :rank] /= values[:rank]
    directions[:, rank:] /= np.linalg.norm(columns[:, None] * directions[:, rank:], axis=0)
    for batch in batches:
        matrix[batch, :rank] = matrix[batch] @ directions[:, :rank]
    matrix[:, rank:] = 0
    return np.asarray(directions)
