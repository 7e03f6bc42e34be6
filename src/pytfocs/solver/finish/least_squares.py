"""The lasso and its constrained form, solved exactly on a changing set of columns."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...kernels.pivots import NOISE
from ...methods.saddle import Point
from ...spaces import Array, norm
from .pivoting import MOST_ROUNDS, Pairs, Pivoter
from .structure import LeastSquares, as_real
from .working_set import WorkingSet, independent_part, largest, violators


def batch_size(held: WorkingSet, support: int) -> int:
    """How many columns to add in a round.

    Few where each costs an operator call, and many where a round costs a pass over blocks. For a
    matrix in memory, the cost is the pivots, each of which grows as the square of the set.
    """
    if not held.stored:
        return int(20 + 0.2 * support)
    return int(60 + (0.3 if held.blocked is None else 0.6) * support)


def lasso_on(
    held: WorkingSet,
    pivoter: Pivoter,
    x: Array,
    target: Array,
    limits: tuple[Array, Array],
    vertex: bool,
) -> Pairs:
    """Solve a lasso on the working set, starting from x.

    Args:
        held: The columns.
        pivoter: The solver.
        x: A guess, over all columns.
        target: The columns' inner products with the data.
        limits: On the correlations with the residual, over all columns.
        vertex: Whether x came from an earlier round, so that its support is independent.
    """
    columns, lengths, gram = held.indices, held.lengths, held.gram()
    values = x[columns] * lengths
    support = largest(values, held.height)
    if not vertex:
        support, _ = independent_part(gram, support, support)
    side = np.zeros(len(held), int)
    side[support] = np.sign(values[support])
    lower, upper = (limit[columns] / lengths for limit in limits)
    pairs = Pairs(lower, upper, side, values, target - gram @ values)
    pivoter.solve_quadratic(gram, target, pairs)
    return pairs


def least_squares_rounds(
    fit: LeastSquares, held: WorkingSet, pivoter: Pivoter, point: Point
) -> Iterator[Point]:
    """Solve on the working set, check every column, take in the violators, and repeat.

    Under a bound on the residual, each round also moves the lasso's weight to where the bound
    would be met if the support stayed as it is.
    """
    x, weight = as_real(point.x), fit.weight or norm(point.z) / fit.radius
    if held.remote and not weight:
        point, weight = _first_lasso(fit)
        x = as_real(point.x)
    settled = False
    for index in range(MOST_ROUNDS if weight else 0):
        support = largest(x, 2 * held.height)
        slopes, near = -as_real(point.back), 0.1 * held.stored
        more, needed = violators(slopes, fit.limits, support, batch_size(held, len(support)), near)
        if (settled and not needed) or not len(support) + len(more):
            return
        held.refresh(np.concatenate([support, more]))
        limits = fit.limits[0] / weight, fit.limits[1] / weight
        pairs = lasso_on(held, pivoter, x, held.targets(), limits, index > 0)
        ratio = 1.0 if fit.weight else _meet_bound(held, pairs, fit)
        if ratio < 1 and pairs.upper.max() < 1e-5 * NOISE * norm(fit.y):
            return  # the penalty is lost in rounding, so no smaller one will meet the bound
        weight, settled = weight / ratio, abs(ratio - 1) < 1e2 * NOISE
        x = np.zeros(len(x))
        x[held.indices] = pairs.value / held.lengths
        image = held.combination(pairs.value)
        # From remote columns the image is A's own product with x, unless x has yet to be rounded.
        fresh = held.remote and point.x.dtype == float
        point = fit.point(x, weight * (image - fit.y), image if fresh else None)
        yield point


def _first_lasso(fit: LeastSquares) -> tuple[Point, float]:
    """The point x = 0, and a weight at which the lasso has moved some way from it."""
    point = fit.point(np.zeros(len(fit.limits[0])), -fit.y)
    slopes, (lower, upper) = -as_real(point.back), fit.limits
    penalised = upper > 0
    pull = np.maximum(slopes / upper, slopes / lower)[penalised].max(initial=0.0)
    weight = float(4 / pull) if pull > 0 else 0.0
    return Point(point.x, weight * point.z, point.image, weight * point.back), weight


def _meet_bound(held: WorkingSet, pairs: Pairs, fit: LeastSquares) -> float:
    """The factor on the lasso's penalty at which the residual meets its bound.

    On a fixed support the residual is a least-squares part plus, at right angles, a part in
    proportion to the penalty. The values follow the change if their signs allow it.
    """
    S = np.flatnonzero(pairs.side)
    pull = np.linalg.solve(held.gram()[S][:, S], pairs.held()[S])
    moving = math.sqrt(max(float(pull @ pairs.held()[S]), 0.0))
    unpenalised = pairs.value.copy()
    unpenalised[S] += pull
    room = fit.radius**2 - norm(held.combination(unpenalised) - fit.y) ** 2
    ratio = 0.0
    if room > 0:
        ratio = math.sqrt(room) / moving if moving else math.inf
    ratio = min(max(ratio, 0.25), 4.0)  # the support will not last through a larger change
    values = pairs.value[S] + (1 - ratio) * pull
    if np.all(values * pairs.side[S] >= 0):
        pairs.value[S] = values
    return ratio
