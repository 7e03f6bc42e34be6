"""The sizes against which the residuals of the constraints and of stationarity are measured."""

from __future__ import annotations

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..functions import Function
from ..functions.base import ORIGIN, ZERO, Cone
from ..functions.norms import Ball
from ..methods.saddle import Point
from ..operators import Operator
from ..operators.gram import as_rows_of_gram
from ..spaces import Array, Space, Vector, blockwise, epsilon, leaves, norm, scaled_norm
from ..spaces.combination import as_flat
from .baseline import Baseline, beside_constant
from .problem import Problem, Term
from .scaling import Scaling
from .searches import misses_only_a_level, unscaled

SPECK = 1e-4  # an x this short beside the data is as good as zero, and sets no scale
NEGLIGIBLE = 0.375  # the power of the rounding that, times tol, is as good as zero beside data
_LEAST_SPECK = 0.01  # of SPECK, beside a tiny constant such as stands for "positive"
_PROBES = 8
_TIGHTEST = 100  # against an offset's rounding, a bound counts as at least 1/100 of the offset
_OWN_SIZES = 30  # of Ax, which is the most that an inequality with no constant is judged against


class Miss(NamedTuple):
    """How −Aᴴz misses the domain of f*."""

    nearest: list[float]  # the lengths of the nearest point inside, which is too large to keep
    residual: Vector


class Residuals:
    """Relative residuals of one problem. No term's multiplier counts as less than its `slopes`."""

    def __init__(
        self, problem: Problem, scaling: Scaling, baseline: Baseline, slopes: Array
    ) -> None:
        self._problem, self._scaling = problem, scaling
        self._baseline, self._slopes = baseline, slopes
        self._rounding = epsilon(problem.space.origin)
        self._details: dict[int, float] = {}
        self._constants: dict[int, float] = {}
        self._known_reaches: WeakKeyDictionary[Point, Array] = WeakKeyDictionary()

    def _detail(self, index: int) -> float:
        """The share of a term's constant that counts. Entrywise sees to rows' spikes."""
        if index not in self._details:
            term = self._problem.terms[index]
            plain = self._baseline.detail(term.offset, is_solid_ball(term.function))
            self._details[index] = min(plain, self._beyond_spikes(index))
        return self._details[index]

    def _constant(self, index: int) -> float:
        """How far a term's domain is from zero, as a half-space is that holds its own constant."""
        if index not in self._constants:
            domain = self._problem.terms[index].function.domain()
            zero = Space(self._problem.dual_space.origin[index]).zeros
            self._constants[index] = (
                0.0 if isinstance(domain, Cone) else norm(domain._prox(zero(), 1.0))
            )
        return self._constants[index]

    def _beyond_spikes(self, index: int) -> float:
        """For AᴴA, ten times the share of its constant that a few random images cannot make up.

        It squares the lead of a huge singular value, so a mean of 1,000 would hide all the others.
        If only the squaring has lost them in rounding, nothing can be certified.
        """
        term, metric = self._problem.terms[index], self._scaling.metric
        if not (term.function.indicator and (gram := as_rows_of_gram(term.operator))):
            return 1.0
        A, rng = gram[0], np.random.default_rng(0)
        if not (count := min(_PROBES, min(term.operator.shape[0], *A.shape) // 4)):
            return 1.0

        def images(operator: Operator, count: int) -> list[Vector]:
            probes = (metric.primal * self._problem.space.random(rng) for _ in range(count))
            return list(map(operator.forward, probes))

        cast = Space(self._problem.dual_space.origin[index]).cast
        columns = *images(term.operator, count), term.offset
        share = 10 * _novelty([metric.dual[index] * cast(column) for column in columns])
        clamped = self._baseline.above_rounding(share)
        if share < clamped and _novelty(images(A, count + 1)) > 100 * self._rounding:
            return share
        return clamped

    def primal(
        self, index: int, term: Term, point: Point, parts: tuple[Vector, Vector, Vector]
    ) -> float:
        """How far the argument is outside the term's domain, relative to the bound or the data.

        `parts` are the argument, the nearest point inside, and their difference.
        """
        argument, inside, residual = parts
        domain, image = term.function.domain(), point.image[index]
        rows, metric = self._scaling.metric.dual[index], self._scaling.metric
        data = term._data_size
        homogeneous = not data
        if homogeneous:
            speck = SPECK * self._reaches(point)
            constant = self._constant(index)
            if 0 < constant < (least := self._typical_image(index, speck)):  # zero will not do
                speck = speck * self._baseline.above_rounding(max(constant / least, _LEAST_SPECK))
            lengths = np.maximum(variable_lengths(point.x, metric.primal), speck)
            data = max(norm(inside), self._typical_image(index, lengths))
        excess, gauge = 0.0, domain.gauge(argument)
        if gauge > 1 and norm(argument) > gauge * math.sqrt(self._rounding) * data:
            excess = gauge - 1  # a bound is judged against itself
            if is_solid_ball(domain):
                return excess
            argument = argument / gauge
            residual = argument - domain._prox(argument, 1.0)
        if homogeneous:
            beside = float(beside_constant(data, constant * domain.separable, self._baseline.least))
            share = min(self._baseline.varying(point.x), self._baseline.without_spikes(image))
            if domain.separable and domain != ORIGIN:
                # A smooth x has differences far below the typical size, and their misses add up.
                faintest = data * self._baseline.above_rounding(argument.size**-2)
                own = _OWN_SIZES * norm(argument)
                beside = min(beside, max(own, faintest, self._typical_image(index, speck)))
            past_bound = 1 < gauge < math.inf and is_solid_ball(domain)
            if past_bound and not misses_only_a_level(unscaled(term.operator)):
                # A tiny bound is no equation where a large x can have a tiny image.
                bound = max(norm(argument) / gauge, data * self._baseline.above_rounding(0.0))
                beside = min(beside, bound)
            data = min(beside, data * share)
            miss = norm(residual)
            if type(rows) is not float:  # also with each row at their root-mean-square length
                miss = max(miss, norm(rows * residual) * norm(1 / rows) / math.sqrt(rows.size))
            return max(excess, ratio(miss, data))
        # In the user's units and in equilibrated ones, so that no small row is overlooked.
        for scale in [None] if type(rows) is float else [None, rows]:
            data = data if scale is None else norm(scale * term.offset)
            if domain != ORIGIN:  # a slack row with a huge bound must not excuse the others
                data = min(data, max(_weighted(scale, image), 1e-4 * data))
            excess = max(excess, ratio(_weighted(scale, residual), data * self._detail(index)))
        return excess

    def _typical_image(self, index: int, lengths: Array) -> float:
        """The size of Ax for random variables of these lengths."""
        sizes = np.sqrt([part.size for part in leaves(self._problem.space.origin)])
        return math.hypot(*(self._scaling.shares[index] * lengths / sizes))

    def dual(self, point: Point, shrink: float, miss: Miss, objective: float) -> float:
        """The residual of stationarity over the size of its terms, for x and for each variable."""
        scaling, units = self._scaling, 1 / self._scaling.metric.primal
        prices = shrink * np.array(list(map(typical_price, self._problem.h.functions, point.z)))
        prices = np.maximum(prices, self._slopes)
        inside, residual = miss.nearest, variable_lengths(miss.residual, units)
        whole = max(math.hypot(*inside), float(np.max(prices * scaling.gains)))
        worst = ratio(math.hypot(*residual), whole)
        if len(residual) == 1:
            return worst
        # A variable in small units has large slopes, which must not excuse another's residual. One
        # that only idle constraints touch has no slopes, but its residual is worth nothing.
        idle = [ratio(objective / 100, size) if size else 0.0 for size in self._reaches(point)]
        wholes = np.max([inside, np.max(prices[:, None] * scaling.shares, axis=0), idle], axis=0)
        return float(np.max([worst, *map(ratio, residual, wholes)]))

    def multiplier(self, index: int, point: Point, z: Vector, subgradient: Vector) -> float:
        """How far z is from a subgradient. An idle term's is only rounding, beside other slopes."""
        gains, functions = self._scaling.gains, self._problem.h.functions
        prices = self._rounding**NEGLIGIBLE * np.array(list(map(typical_price, functions, point.z)))
        steepest = float(np.max(np.maximum(prices, self._slopes) * gains))
        floor = ratio(steepest * math.sqrt(z.size), gains[index])
        return ratio(norm(z - subgradient), max(norm(z), floor))

    def _reaches(self, point: Point) -> Array:
        """For each variable, the length at which it would rival what else is in its terms."""
        if point not in self._known_reaches:  # each of many terms may ask
            self._known_reaches[point] = self._measure_reaches(point)
        return self._known_reaches[point]

    def _measure_reaches(self, point: Point) -> Array:
        shares, terms = self._scaling.shares, self._problem.terms
        others = [
            max(term._data_size, norm(image) * (sum(row > 0) > 1))
            for term, image, row in zip(terms, point.image, shares, strict=True)
        ]
        lengths = np.max(np.c_[others] / np.where(shares > 0, shares, math.inf), axis=0)
        return np.asarray(lengths * np.sqrt([part.size for part in leaves(point.x)]))


def unresolved(problem: Problem, point: Point) -> float:
    """The violation that rounding in an offset could hide, relative to the term's bound."""
    worst = 0.0
    for term, image in zip(problem.terms, point.image, strict=True):
        if hidden := term._offset_error:
            if reach := term.function.gauge(term.offset):  # a bound of zero has no gauge
                excess = term.function.gauge(term.argument(image)) + hidden * reach - 1
                hidden = min(hidden * min(reach, _TIGHTEST), excess)
            worst = max(worst, hidden)
    return worst


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else (math.inf if part else 0.0)


def _novelty(vectors: list[Vector]) -> float:
    """The share of the last one's length that lies outside the span of the others."""
    columns = np.array(list(map(as_flat, vectors))).T
    return ratio(abs(np.asarray(np.linalg.qr(columns, mode="r"))[-1, -1]), norm(columns[:, -1]))


def typical_price(h: Function, z: Vector) -> float:
    """The typical entry of a multiplier, in the units of its term's gain."""
    return scaled_norm(z, h._units) / math.sqrt(z.size)


def is_solid_ball(function: Function) -> bool:
    return isinstance(function, Ball) and function.radius > 0 and function.norm.domain() == ZERO


def variable_lengths(x: Vector, scale: Any) -> list[float]:
    """The norm of each variable, divided by its scale."""
    return list(leaves(blockwise(scaled_norm, x, scale)))


def _weighted(scale: Any, x: Vector) -> float:
    return norm(x if scale is None else scale * x)
