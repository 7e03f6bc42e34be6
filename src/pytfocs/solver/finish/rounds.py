"""Rounds of: solve exactly on the working set, check every column and row, add the violators."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator

import numpy as np

from ...methods.pdhg import Point
from ...spaces import Array, Blocks, norm
from ...kernels.pivots import NOISE
from .pivoting import Pairs, Pivoter, limit_sizes
from .structure import LeastSquares, Polyhedral, Sparse, as_real
from .working_set import WorkingSet

_MOST_ROUNDS = 100
E = lambda n, d: float(os.environ.get(n, d))


def _point(structure: Sparse, x: Array, z: Array) -> Point:
    """A problem's point from flat real vectors."""
    problem = structure.problem
    origin = problem.dual_space.origin[0]
    z = z.view(complex if origin.dtype.kind == "c" else float).reshape(origin.shape)
    x = problem.space.cast(x.reshape(problem.space.shape))
    return problem.point(x, problem.dual_space.cast(Blocks([z])))


def _worst(measure: Array, lower: Array, upper: Array, held: Array, count: int, near: float = 0) -> Array:
    """Up to `count` places outside their limits or `near` them, worst first, other than `held`."""
    excess = np.maximum(measure - upper, lower - measure) / limit_sizes(lower, upper, measure)
    excess[held] = -math.inf
    if excess.max() <= NOISE:
        return np.zeros(0, int)
    found = np.flatnonzero(excess > -near)
    return found[np.argsort(-excess[found])[:count]]


def _largest(values: Array, count: int) -> Array:
    """The places of up to `count` nonzero values, largest first."""
    support = np.flatnonzero(values)
    return support[np.argsort(-np.abs(values[support]))[:count]]


def _independent(matrix: Array) -> bool:
    """Whether a square matrix is well enough conditioned to start from."""
    try:
        probe = np.random.default_rng(0).standard_normal(len(matrix))
        return bool(norm(np.linalg.solve(matrix, probe)) * np.abs(matrix).max(initial=0) <= 1e8 * norm(probe))
    except np.linalg.LinAlgError:
        return False


def polyhedral_rounds(
    lp: Polyhedral, held: WorkingSet, point: Point, affordable: Callable[[int], bool], pivoter: Pivoter
) -> Iterator[Point]:
    """Vertices of ever larger sections of the linear program, until none is left out that matters."""
    x, z = as_real(point.x), as_real(point.z[0])
    rank = len(as_real(lp.problem.dual_space.origin[0])) if lp.sources is None else lp.A.shape[0]
    columns = _largest(x, 2 * rank)
    rows = np.arange(len(z)) if lp.sources is None else _largest(z, 2 * rank)
    sides = None
    dropped = np.zeros(len(x), bool), np.zeros(len(z), bool)
    for _ in range(_MOST_ROUNDS):
        slopes, image = -as_real(point.back), as_real(point.image[0])
        batch = int(E("B0", 20) + E("B1", 0.1) * len(columns))
        more_columns = _worst(slopes, lp.lower, lp.upper, columns, batch, E("NEAR", 0))
        more_rows = _worst(image, lp.row_lower, lp.row_upper, rows, batch, E("NEAR", 0))
        if sides is not None and not more_columns.size and not more_rows.size:
            return
        if sides is not None and lp.sources is not None and lp.A.column_norms() is not None and E("DROP",1):
            ex = lambda m, lo, hi, i: (np.maximum(m - hi, lo - m) / limit_sizes(lo, hi, m))[i]
            kc = (ex(slopes, lp.lower, lp.upper, columns) > -E("KEEP", .2)) | dropped[0][columns]
            kr = (ex(image, lp.row_lower, lp.row_upper, rows) > -E("KEEP", .2)) | dropped[1][rows]
            dropped[0][columns[~kc]] = True; dropped[1][rows[~kr]] = True
            columns, rows = columns[kc], rows[kr]
        columns, rows = np.union1d(columns, more_columns), np.union1d(rows, more_rows)
        if not columns.size:
            columns = np.unique(lp.sources[rows])
        wanted = columns if lp.sources is None else np.union1d(columns, lp.sources[rows])
        if not columns.size or not rows.size or not affordable(len(wanted)):
            return
        held.add(wanted)
        places = held.places(columns)
        lengths = held.lengths[places]
        if lp.sources is None:
            G = held.vectors[places].T
            heights = np.sqrt(np.einsum("ij,ij->i", G, G))
            heights[heights == 0] = 1.0
            G = G / heights[:, None]
        else:
            row_places, factors = held.places(lp.sources[rows]), lp.factors[rows]
            G = np.sign(factors)[:, None] * held.gram()[np.ix_(row_places, places)]
            heights = np.abs(np.where(factors == 0, 1, factors)) * held.lengths[row_places]
        by_column = Pairs(
            lp.lower[columns] / lengths, lp.upper[columns] / lengths, np.zeros(len(columns), int),
            x[columns] * lengths, slopes[columns] / lengths,
        )
        by_row = Pairs(
            lp.row_lower[rows] / heights, lp.row_upper[rows] / heights, np.zeros(len(rows), int),
            z[rows] * heights, image[rows] / heights,
        )
        if sides is None:
            _guess_basis(G, by_column, by_row, rank)
            sides = np.zeros(len(x), int), np.zeros(len(z), int)
        else:
            by_column.side, by_row.side = sides[0][columns], sides[1][rows]
        ray = pivoter.solve_linear(G, by_column, by_row)
        sides[0][columns], sides[1][rows] = by_column.side, by_row.side
        if ray is not None:
            # These columns cannot meet the limits. Far along the ray, those that could stand out.
            by_row.value += 1e3 * (norm(by_row.value) or 1.0) / norm(ray) * ray
        x, z = np.zeros(len(x)), np.zeros(len(z))
        x[columns], z[rows] = by_column.value / lengths, by_row.value / heights
        point = _point(lp, x, z)
        yield point


def _guess_basis(G: Array, columns: Pairs, rows: Pairs, rank: int) -> None:
    """Hold as many rows as columns, taking those with the largest values."""
    count = min(np.count_nonzero(columns.value), np.count_nonzero(rows.value), rank)
    S, T = _largest(columns.value, count), _largest(rows.value, count)
    while not _independent(G[np.ix_(T, S)]):
        S, T = S[: len(S) // 2], T[: len(T) // 2]
    columns.side[S], rows.side[T] = np.sign(columns.value[S]), np.sign(rows.value[T])


def least_squares_rounds(
    fit: LeastSquares, held: WorkingSet, point: Point, affordable: Callable[[int], bool], pivoter: Pivoter
) -> Iterator[Point]:
    """Exact lasso solutions on a changing set of columns.

    Under a bound on the residual, each round also moves the lasso's weight to where the bound
    would be met if the support stayed as it is.
    """
    x = as_real(point.x)
    weight = fit.weight or norm(point.z) / fit.radius
    slopes = -as_real(point.back)
    if not weight:
        return
    support = _largest(x, 2 * len(fit.y))
    signs, settled = None, False
    for _ in range(_MOST_ROUNDS):
        batch = int(E("Q0", 60) + E("Q1", 0.6) * len(support))
        more = _worst(slopes, fit.lower, fit.upper, support, batch, E("QNEAR", 0.1))
        if settled and np.isin(more, held.indices).all():
            return
        if fit.A.column_norms() is not None and len(held):  # stored columns are cheap to fetch again
            held.keep(np.isin(held.indices, np.concatenate([support, more])))
        if not affordable(len(np.union1d(held.indices, np.concatenate([support, more])))):
            return
        held.add(np.concatenate([support, more]))
        if not len(held):
            return
        columns, lengths, gram = held.indices, held.lengths, held.gram()
        target, values = held.vectors @ fit.y, x[columns] * lengths
        pairs = Pairs(
            fit.lower[columns] / (weight * lengths), fit.upper[columns] / (weight * lengths),
            np.zeros(len(columns), int), values, target - gram @ values,
        )
        if signs is None:
            S = _largest(values, len(fit.y))
            while not _independent(gram[np.ix_(S, S)]):
                S = S[: len(S) // 2]
            pairs.side[S], signs = np.sign(values[S]), np.zeros(len(x), int)
        else:
            pairs.side = signs[columns]
        pivoter.solve_quadratic(gram, target, pairs)
        signs[columns] = pairs.side
        support = columns[pairs.side != 0]
        residual = pairs.value @ held.vectors - fit.y
        settled = True
        if fit.weight is None:
            ratio, settled = _meet_bound(held, pairs, residual, fit.radius)
            weight, residual = weight / ratio, pairs.value @ held.vectors - fit.y
        x = np.zeros(len(x))
        x[columns] = pairs.value / lengths
        point = _point(fit, x, weight * residual)
        slopes = -as_real(point.back)
        yield point


def _meet_bound(held: WorkingSet, pairs: Pairs, residual: Array, radius: float) -> tuple[float, bool]:
    """The factor on the lasso's penalty that gives this residual norm, and whether it is 1.

    On a fixed support the residual is a least-squares part plus a part in proportion to the
    penalty, at right angles. The values follow the change if their signs allow it.
    """
    S = np.flatnonzero(pairs.side)
    pull = np.linalg.solve(held.gram()[np.ix_(S, S)], pairs.held()[S])
    moving = pull @ held.vectors[S]
    room = radius**2 - norm(residual + moving) ** 2
    ratio = math.sqrt(room) / norm(moving) if room > 0 and norm(moving) else (4.0 if room > 0 else 0.0)
    ratio = min(max(ratio, 0.25), 4.0)
    values = pairs.value[S] + (1 - ratio) * pull
    if np.all(values * pairs.held()[S] >= 0) and np.all(np.isfinite(pairs.lower[S]) | (values >= 0)):
        pairs.value[S] = values
    return ratio, abs(ratio - 1) < 1e2 * NOISE
