"""Basis pursuit and the Dantzig selector, solved exactly on growing sections of their LPs."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...methods.saddle import Point
from ...spaces import Array, norm
from .least_squares import batch_size, lasso_on
from .pivoting import MOST_ROUNDS, Pairs, Pivoter
from .structure import Polyhedral, as_real
from .working_set import WorkingSet, excesses, independent_part, largest, violators

_FEWEST_TO_THIN = 300  # columns; below that, a round costs more than its pivots do
_THINNED_ROUNDS = 12  # after these the section only grows, so that the rounds cannot cycle
_SPARE = 0.6  # of the basis; with half as many, what is dropped keeps coming back


class Basis:
    """For each column and row of an LP, the limit at which it is held: −1, +1, or 0 for neither."""

    def __init__(self, lp: Polyhedral) -> None:
        self.columns = np.zeros(len(lp.limits[0]), int)
        self.rows = np.zeros(len(lp.row_limits[0]), int)

    def is_that_of(self, x: Array, z: Array) -> bool:
        """Whether it holds just their nonzeros. It was solved with, so its square is regular."""
        return bool((self.columns == np.sign(x)).all() and (self.rows == np.sign(z)).all())


def polyhedral_rounds(
    lp: Polyhedral, held: WorkingSet, pivoter: Pivoter, point: Point, basis: Basis
) -> Iterator[Point]:
    """Solve on a section, check every row and column, take in the violators, and repeat.

    The `basis` is kept up to date, and saves a factorisation if it is already the point's own.
    """
    if lp.sources is not None and not point.x.any():
        point = _lasso_guess(lp, held, pivoter, point)
        yield point
    x, z = as_real(point.x), as_real(point.z[0])
    columns = largest(x, 2 * held.height)
    rows = np.arange(len(z)) if lp.sources is None else largest(z, 2 * held.height)
    column_sides, row_sides = basis.columns, basis.rows
    if not (known := basis.is_that_of(x, z)):
        column_sides[:], row_sides[:] = 0, 0
    may_thin = lp.sources is not None and held.stored  # a pivot costs rows times columns
    for index in range(MOST_ROUNDS):
        slopes, image = -as_real(point.back), lp.as_rows(point.image[0])
        count = batch_size(held, int(np.count_nonzero(x)))
        near = 0.5 * held.stored
        if may_thin and 0 < index < _THINNED_ROUNDS and len(columns) > _FEWEST_TO_THIN:
            columns = _thinned(columns, column_sides, slopes, lp.limits)
            rows = _thinned(rows, row_sides, image, lp.row_limits)
        more_columns, short = violators(slopes, lp.limits, columns, count, near)
        more_rows, loose = violators(image, lp.row_limits, rows, count, near)
        if index and not (short or loose):
            return
        columns, rows = np.union1d(columns, more_columns), np.union1d(rows, more_rows)
        if lp.sources is not None:
            held.add(np.union1d(columns, lp.sources[rows]))
            if not held.stored or not columns.size:  # a column that was paid for serves both ways
                columns = np.sort(held.indices)
                rows = np.flatnonzero(np.bincount(columns, minlength=len(x))[lp.sources])
        if not columns.size or not rows.size:
            return
        G, heights, lengths = _section(lp, held, rows, columns)
        by_column = _pairs(lp.limits, column_sides, x, slopes, columns, lengths)
        by_row = _pairs(lp.row_limits, row_sides, z, image, rows, heights)
        if index == 0 and not known:
            guesses = (largest(pairs.value, held.height) for pairs in (by_row, by_column))
            for pairs, part in zip((by_row, by_column), independent_part(G, *guesses), strict=True):
                pairs.side[part] = np.sign(pairs.value[part])
        ray = pivoter.solve_linear(G, by_column, by_row)
        column_sides[columns], row_sides[rows] = by_column.side, by_row.side
        if ray is not None:
            # These columns cannot meet the limits. Far along the ray, those that could stand out.
            by_row.value += 1e3 * (norm(by_row.value) or 1.0) / norm(ray) * ray
        x, z = np.zeros(len(x)), np.zeros(len(z))
        x[columns], z[rows] = by_column.value / lengths, by_row.value / heights
        point = lp.point(x, z)
        yield point


def _thinned(places: Array, sides: Array, measure: Array, limits: tuple[Array, Array]) -> Array:
    """The places in the basis, and some more that are nearest to their limits."""
    basic, (lower, upper) = sides[places] != 0, limits
    excess = excesses(measure[places], (lower[places], upper[places]))
    order = np.argsort(-np.where(basic, math.inf, excess))
    return places[order[: int((1 + _SPARE) * basic.sum())]]


def _section(lp: Polyhedral, held: WorkingSet, rows: Array, columns: Array) -> tuple[Array, ...]:
    """G[rows, columns], equilibrated, with what its rows and its columns were divided by."""
    held.add(columns)
    places = held.places(columns)
    if lp.sources is None:
        G = held.vectors[places].T
        heights = np.sqrt(np.einsum("ij,ij->i", G, G))
        heights[heights == 0] = 1.0
        return np.ascontiguousarray(G / heights[:, None]), heights, held.lengths[places]
    row_places, factors = held.places(lp.sources[rows]), lp.factors[rows]
    G = held.products(row_places, places) * np.sign(factors)[:, None]
    heights = np.abs(np.where(factors == 0, 1, factors)) * held.lengths[row_places]
    return G, heights, held.lengths[places]


def _pairs(
    limits: tuple[Array, Array],
    side: Array,
    value: Array,
    measure: Array,
    part: Array,
    scale: Array,
) -> Pairs:
    lower, upper = (limit[part] / scale for limit in limits)
    return Pairs(lower, upper, side[part], value[part] * scale, measure[part] / scale)


def _lasso_guess(lp: Polyhedral, held: WorkingSet, pivoter: Pivoter, point: Point) -> Point:
    """The lasso solution that has the Dantzig selector's limits on its correlations.

    It is a feasible vertex, takes few pivots to find, and is usually close to the optimum.
    """
    used = np.flatnonzero(lp.factors)
    sources, factors, x = lp.sources[used], lp.factors[used], as_real(point.x)
    ends = np.sort([-limit[used] / factors for limit in lp.row_limits], axis=0)
    lower, upper = np.full(len(x), -math.inf), np.full(len(x), math.inf)
    np.maximum.at(lower, sources, ends[0])
    np.minimum.at(upper, sources, ends[1])
    if not np.all((lower < upper) & np.isfinite(upper - lower)):
        return point
    center, half = (upper + lower) / 2, (upper - lower) / 2
    limits = np.where(np.isinf(lp.limits[0]), -math.inf, -half), half
    correlations, pairs = -center, None
    for _ in range(MOST_ROUNDS):
        support = np.flatnonzero(x)
        count = batch_size(held, len(support))
        more, needed = violators(correlations, limits, support, count, 0.1 * held.stored)
        if not needed:
            break
        held.refresh(np.concatenate([support, more]))
        pairs = lasso_on(held, pivoter, x, -center[held.indices] / held.lengths, limits, True)
        x = np.zeros(len(x))
        x[held.indices] = pairs.value / held.lengths
        image = lp.problem.operator.forward(lp.problem.space.cast(x.reshape(point.x.shape)))
        correlations = -center
        correlations[sources] -= as_real(image[0])[used] / factors
    if pairs is None:
        return point

    # The multipliers of this vertex: its active rows are those of its own support.
    S = np.flatnonzero(pairs.value)
    support, signs, lengths = held.indices[S], pairs.side[S], held.lengths[S]
    pull = np.zeros(len(x))
    pull[support] = np.linalg.solve(held.gram()[S][:, S], signs * lp.limits[1][support] / lengths)
    pull[support] = -signs * np.abs(pull[support]) / lengths
    z = np.zeros(point.z[0].size)
    z[used] = pull[sources] / factors
    z[np.isinf(np.where(z > 0, *lp.row_limits[::-1]))] = 0
    return lp.point(x, z)
