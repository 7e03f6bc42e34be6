"""Judges each row of a constraint, and each cost of a cone program, by its own size.

In a norm, a budget of 1e7 excuses any error in a row of fractions that sum to 1, and a bound of
1e20 that stands for "none" excuses everything.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ..functions.base import ORIGIN, ZERO
from ..methods.saddle import Metric, Point
from ..spaces import Array, Vector, blockwise, epsilon, leaves, norm
from .baseline import Baseline, beside_constant
from .conic import is_conic, linear_parts
from .problem import Problem

_PROBES = 3


class Entrywise:
    """The root mean square of the violations, each over the size of what was summed to give it."""

    def __init__(self, problem: Problem, metric: Metric, baseline: Baseline, tol: float) -> None:
        self._problem, self._metric, self._baseline, self._tol = problem, metric, baseline, tol

    def infeasibility(self, point: Point) -> float:
        problem, worst = self._problem, 0.0
        for term, image, rows in zip(problem.terms, point.image, self._metric.dual, strict=True):
            h = term.function
            if term.offset is None or not (h.indicator and h.separable) or h == ZERO:
                continue
            # Under any other objective, equations are measurements in one unit.
            if is_conic(problem, squares=True) or (h.real_only and h != ORIGIN):
                argument = term.argument(image)
                residual = argument - h._prox(argument, 1.0)
                sizes = partial(summand_sizes, term.operator.forward, point.x)
                share = self._baseline.varying(point.x)
                least = self._baseline.least / share
                worst = max(worst, self._judge(residual / share, term.offset, sizes, rows, least))
        return worst

    def dual_infeasibility(self, point: Point, residual: Vector) -> float:
        problem = self._problem
        if not is_conic(problem, squares=True):
            return 0.0
        sizes = cache(lambda: list(leaves(summand_sizes(problem.operator.adjoint, point.z))))
        columns = leaves(blockwise(lambda _, scale: scale, residual, self._metric.primal))
        parts = zip(linear_parts(problem.f), leaves(residual), columns, strict=True)
        worst = 0.0
        for k, ((region, costs), miss, scale) in enumerate(parts):
            if region.separable:
                own = partial(lambda k: sizes()[k], k)
                worst = max(worst, self._judge(miss, costs, own, scale))
        return worst

    def _judge(
        self, residual: Array, data: Any, sizes: Callable[[], Array], scale: Any, least: float = 1.0
    ) -> float:
        """Beside a row's constant, its summands may be discounted to the `least` share."""
        residual, data = np.abs(scale * residual), np.abs(scale * data) + np.zeros(residual.shape)
        if not (residual.any() and data.any()):
            return 0.0
        if (residual <= self._tol * data).all():  # which needs no operator call
            return _root_mean_square(residual, data)
        summands, rounding = scale * sizes(), epsilon(residual)
        largest = float(max(summands.max(), residual.max()))  # a slack row's bound is not in it
        stated = data > rounding**0.75 * largest
        summands = beside_constant(summands, data * stated, least)
        own = np.maximum(np.maximum(data, summands), math.sqrt(rounding) * largest)
        # A row with no constant may sum nothing but zeros, so it borrows the least scale stated.
        borrowed = float(np.min(own, where=stated, initial=largest))
        return _root_mean_square(residual, np.where(stated, own, np.maximum(own, borrowed)))


def _root_mean_square(residual: Array, sizes: Array) -> float:
    return norm(residual / np.where(residual > 0, sizes, 1)) / math.sqrt(residual.size)


def summand_sizes(apply: Callable[[Vector], Vector], x: Vector) -> Vector:
    """Estimates (Σⱼ |aᵢⱼxⱼ|²)^½ for every i: under random weights, nothing cancels."""
    rng = np.random.default_rng(0)

    def weighted(part: Array) -> Array:
        return np.asarray(part * rng.standard_normal(part.shape, part.real.dtype))

    images = [blockwise(np.abs, apply(blockwise(weighted, x))) for _ in range(_PROBES)]
    return blockwise(lambda *parts: np.max(parts, axis=0), *images)
