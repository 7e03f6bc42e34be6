"""Judges each row of a constraint, and each cost of a cone program, by its own size.

In a norm, a budget of 1e7 excuses any error in a row of fractions that sum to 1, and a bound of
1e20 that stands for "none" excuses everything.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..functions import PSD, ExponentialCone, Function
from ..functions.base import ORIGIN, ZERO
from ..functions.cones import _Epigraph
from ..methods.saddle import Metric, Point
from ..spaces import Array, Vector, blockwise, epsilon, leaves, norm, scaled_norm
from ..spaces.factored import Factored
from .baseline import Baseline, beside_constant, bulk, sample_of
from .conic import is_conic, is_program, linear_parts
from .problem import Problem, Term
from .residuals import is_solid_ball

_PROBES = 3
_WORST = 10  # times tol, by which one row may miss if the others make up for it
_CHANCE = 100  # random data in one unit looks this uneven about once in as many times
_SLACK = 3
_APART = 1e4  # a ratio between constants, with none between them, that shows two units
_TAIL = 1e-3  # the least that a value in a tail counts as, beside its peak
_ROUNDINGS = 16  # of a cone's whole argument, by which its projection may err in any entry


class Entrywise:
    """The violations, each over the size of what was summed to give it."""

    def __init__(self, problem: Problem, metric: Metric, baseline: Baseline, tol: float) -> None:
        self._problem, self._metric, self._baseline, self._tol = problem, metric, baseline, tol

    @cached_property
    def _conic(self) -> bool:
        return is_conic(self._problem, squares=True)

    @cached_property
    def _floors(self) -> dict[int, float]:
        """For each term that is judged by rows, the least size that a row counts as having."""
        floors, program = {}, is_program(self._problem)
        for index, term in enumerate(self._problem.terms):
            h = term.function
            if type(term.offset) is not np.ndarray or not _has_rows(h):
                continue
            if h.separable and (program or (h.real_only and h != ORIGIN)):
                floors[index] = 0.0
            # Some measurements in one unit are small by chance, and earn no more digits.
            elif floor := _uneven_floor(_by_row(h, term.offset), self._metric.dual[index]):
                floors[index] = floor
        return floors

    def infeasibility(self, point: Point) -> float:
        rows = (self._violation(point, index) for index in self._floors)
        bounds = map(partial(self._bound_violation, point.x), self._problem.terms, point.image)
        return max(itertools.chain(rows, bounds))

    def infeasibility_after(self, point: Point, moves: list[Vector]) -> float:
        """The worst after any of these moves. A small total may be met only by negative flows."""
        if not any(self._problem.terms[index]._data_size for index in self._floors):
            return 0.0
        forward = self._problem.operator.forward
        moved = (replace(point, x=point.x + move, image=forward(point.x + move)) for move in moves)
        return max(map(self.infeasibility, moved))

    def beside_lesser_unit(self, point: Point, least: float) -> float:
        """The worst miss over a lesser unit among the constants, as durations are beside dates.

        It is 0 if they show none. That unit counts as at `least` this share of what a row sums.
        """
        rows = [(self._problem.terms[k], point.image[k]) for k, f in self._floors.items() if not f]
        reach = _APART * max((abs(image).max() for _, image in rows), default=0.0)
        sizes = np.sort(abs(np.concatenate([[0.0], *(sample_of(t.offset) for t, _ in rows)])))
        sizes = sizes[(sizes > epsilon(point.x) ** 0.75 * reach / _APART) & (sizes < reach)]
        if not (lesser := sizes[:-1][sizes[1:] > _APART * sizes[:-1]]).size:
            return 0.0
        worst = 0.0
        for term, image in rows:
            argument = term.argument(image)
            if miss := abs(argument - term.function._prox(argument, 1.0)).max():
                summed = summand_sizes(term.operator.forward, point.x).max()
                worst = max(worst, miss / max(_CHANCE * lesser[-1], least * summed))
        return float(worst)

    def _bound_violation(self, x: Vector, term: Term, image: Vector) -> float:
        """For a bound on every modulus, which is negligible beside some rows and not others."""
        h = term.function
        if not (h.separable and is_solid_ball(h) and type(term.offset) is np.ndarray):
            return 0.0
        if h.gauge(argument := term.argument(image)) <= 1 + self._tol:
            return 0.0
        inside = h._prox(argument, 1.0)
        summed = np.maximum(abs(term.offset), summand_sizes(term.operator.forward, x))
        counts = abs(inside) > math.sqrt(epsilon(inside)) * summed
        return _overall(abs(argument - inside) * counts, abs(inside))

    def _violation(self, point: Point, index: int) -> float:
        term, floor = self._problem.terms[index], self._floors[index]
        # Measurements whose summands cancel, as in a smooth signal's spectrum, state no offset.
        share, least = (
            (1.0, 1.0) if floor else (self._baseline.varying(point.x), self._baseline.least)
        )
        h, argument = term.function, term.argument(point.image[index])
        residual = abs(_by_row(h, argument - h._prox(argument, 1.0)))
        if not h.separable:
            whole = np.linalg.norm(_by_row(h, argument), axis=-1, keepdims=True)
            residual = np.maximum(residual - _ROUNDINGS * epsilon(argument) * whole, 0)
        return self._judge(
            (residual / share, _by_row(h, term.offset)),
            lambda: _by_row(h, summand_sizes(term.operator.forward, point.x)),
            self._metric.dual[index],
            least / share,
            floor,
        )

    def dual_infeasibility(self, point: Point, residual: Vector) -> float:
        problem, worst = self._problem, 0.0
        regions, misses = linear_parts(problem.f), list(leaves(residual))
        if len(regions) != len(misses):
            return 0.0
        sizes = cache(lambda: list(leaves(summand_sizes(problem.operator.adjoint, point.z))))
        columns = leaves(blockwise(lambda _, scale: scale, residual, self._metric.primal))
        for k, ((region, costs), miss, scale) in enumerate(
            zip(regions, misses, columns, strict=True)
        ):
            own = partial(lambda k: sizes()[k], k)
            if self._conic and region.separable:
                worst = max(worst, self._judge((miss, costs), own, scale))
            elif isinstance(region, PSD) and (felt := self._felt(k, region, costs)).min() < 1:
                whole = max(norm(own()), norm(costs + 0 * miss))
                short = abs(_by_row(region, miss)) - _ROUNDINGS * epsilon(miss) * whole
                worst = max(worst, _overall(np.maximum(short, 0), whole * felt))
        return worst

    def _felt(self, k: int, region: PSD, costs: Any) -> Array:
        """Below 1 for the diagonal entries of variable k that every term and cost hardly feels.

        No other scale can be given to them, and they may be the largest in the solution.
        """
        origin = list(leaves(self._problem.space.origin))[k]
        felt = np.zeros(origin.shape[:-1])
        for norms in [costs, *(columns[k] for columns in self._column_norms)]:
            sizes = abs(_by_row(region, np.broadcast_to(norms, origin.shape)))
            felt = np.maximum(felt, sizes / (sizes.max() or 1.0))
        rounding = epsilon(origin)
        return np.where(felt > 2 * rounding, _CHANCE * np.maximum(felt, rounding**0.75), 1)

    @cached_property
    def _column_norms(self) -> list[list[Array]]:
        """Roughly, for each term and variable. Only a constraint's rows have no units."""
        problem, norms = self._problem, []
        for term, zero, rows in zip(
            problem.terms, problem.dual_space.origin, self._metric.dual, strict=True
        ):
            weights = zero + (rows if term.function.indicator else 1)
            norms.append(list(leaves(summand_sizes(term.operator.adjoint, weights))))
        return norms

    def _judge(
        self,
        rows: tuple[Array, Any],
        sizes: Callable[[], Array],
        scale: Any,
        least: float = 1.0,
        floor: float = 0.0,
    ) -> float:
        """`rows` are residuals and constants. Summands may be discounted to the `least` share."""
        residual = np.abs(scale * rows[0])
        data = np.abs(scale * rows[1]) + np.zeros(residual.shape)
        if not (residual.any() and data.any()):
            return 0.0
        own = np.maximum(data, floor)
        if (residual <= self._tol * own).all():  # which needs no operator call
            return _overall(residual, own)
        summands, rounding = scale * sizes(), epsilon(residual)
        largest = float(max(summands.max(), residual.max()))  # a slack row's bound is not in it
        usual = max(norm(summands), norm(residual)) / math.sqrt(residual.size)
        usual = min(usual, max(bulk(summands), bulk(data)))  # a hub excuses no other row
        stated = data > rounding**0.75 * usual
        summands = beside_constant(summands, data * stated, least)
        own = np.maximum(np.maximum(own, summands), math.sqrt(rounding) * usual)
        # A row with no constant may sum nothing but zeros, so it borrows the least scale stated.
        borrowed = float(np.min(own, where=stated, initial=largest))
        return _overall(residual, np.where(stated, own, np.maximum(own, borrowed)))


def _has_rows(h: Function) -> bool:
    cones = PSD | _Epigraph | ExponentialCone
    return h != ZERO and h.indicator and (h.separable or isinstance(h, cones))


def _by_row(h: Function, values: Array) -> Array:
    """A number for each entry, each cone in a stack, or each row and column of a matrix.

    What a matrix lacks of being semidefinite is itself so, and so is bounded by its diagonal.
    """
    if isinstance(h, PSD):
        return np.diagonal(values, axis1=-2, axis2=-1)
    return values if h.separable else np.linalg.norm(values, axis=-1, keepdims=True)


def _uneven_floor(data: Array, scale: Any) -> float:
    """A multiple of the least unit that the small entries imply; 0 if that exceeds the usual entry.

    Among m draws of one size, the k-th least is about k/m of that size.
    """
    sample = abs(sample_of(data)) * (sample_of(scale) if np.ndim(scale) else scale)
    usual = scaled_norm(data, 1 / scale) / math.sqrt(data.size)
    stated = np.sort(sample[sample > epsilon(data) ** 0.75 * usual])
    units = stated * len(stated) / np.arange(1, len(stated) + 1)
    # Totals and variances have one sign, so none of them is small through cancelling.
    cancels = data.dtype.kind == "c" or data.min() < 0 < data.max()
    if not (floor := (_CHANCE if cancels else _SLACK) * float(units.min(initial=math.inf))) < usual:
        return 0.0
    # Values that fade with no gap below them, as a density's do, are a tail and not another unit.
    upper = stated[(len(stated) - 1) // 2 :]
    tops = upper[np.r_[upper[1:] > _CHANCE * upper[:-1], True]]
    return max(floor, _TAIL * float(tops[0]))


def _overall(residual: Array, sizes: Array) -> float:
    """The root mean square of the ratios, or a share of the worst, which many rows would dilute."""
    ratios = residual / np.where(residual > 0, sizes, 1)
    return max(norm(ratios) / math.sqrt(ratios.size), float(ratios.max()) / _WORST)


def summand_sizes(apply: Callable[[Vector], Vector], x: Vector) -> Vector:
    """Estimates (Σⱼ |aᵢⱼxⱼ|²)^½ for every i: under random weights, nothing cancels."""
    rng = np.random.default_rng(0)

    def weighted(part: Vector) -> Vector:
        if isinstance(part, Factored):  # signs for its rows and columns keep it so
            U, V = (np.where(rng.random((len(F), 1)) < 0.5, F, -F) for F in (part.U, part._V))
            return Factored._of(U, part.s, V)
        return np.asarray(part * rng.standard_normal(part.shape, part.real.dtype))

    images = [blockwise(np.abs, apply(blockwise(weighted, x))) for _ in range(_PROBES)]
    return blockwise(lambda *parts: np.max(parts, axis=0), *images)
