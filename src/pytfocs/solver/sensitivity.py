"""The size of a linear objective whose optimum is zero, as that of a norm's bound in an exact fit.

The costs show no size of their own there. But changing the constraints' data by a share ε moves the
optimum by up to ε Σ ‖zₖ‖‖bₖ‖, summed over the rows and over the cones that are at their tips.
Over a curved cone, costs may also cancel one another, and are then known only to their rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..functions import PSD, Box, Function
from ..functions.base import ORIGIN
from ..methods.saddle import Point
from ..spaces import Array, blockwise, leaves, norm
from .conic import linear_parts
from .entrywise import summand_sizes
from .problem import Problem
from .scaling import Scaling

# The shares that count. At the default tol they make ε about 200 roundings of a constant. Where
# there is none, it is 6 of the terms in x, which can grow without bound.
_CONSTANTS, _SUMMANDS = 0.03, 1e-3
_TIP = 1e-11  # of a cone's data, which is all that is left of its argument at the tip


class Sensitivity:
    """That sum, for the points of one problem."""

    def __init__(self, problem: Problem, scaling: Scaling) -> None:
        self._problem, self._scaling = problem, scaling
        origins, parts = list(leaves(problem.space.origin)), linear_parts(problem.f)
        self._constraints = [
            k
            for k, (term, z) in enumerate(
                zip(problem.terms, problem.dual_space.origin, strict=True)
            )
            if term.function.indicator and type(z) is np.ndarray
        ]
        self._costs = [slope for _, slope in parts]
        self._slope = 0.0  # the length of the costs, in the metric
        # In single precision, ordinary problems have optima below the rounding of other rows.
        suits = problem.precision == np.float64 and len(parts) == len(origins)
        if suits and any(np.any(slope) for _, slope in parts):
            scales = leaves(blockwise(lambda _, s: s, problem.space.origin, scaling.metric.primal))
            triples = zip(parts, scales, origins, strict=True)
            self._slope = float(np.linalg.norm([norm(x + s * c) for (_, c), s, x in triples]))

    def at_most(self, point: Point) -> float:
        """A rough bound on it, which takes no operator call."""
        if not self._slope:
            return 0.0
        images = self._scaling.gains * self._scaling.typical_entry(point.x)
        terms = self._problem.terms
        return self._cancelled(point) + sum(
            norm(point.z[k]) * (_CONSTANTS * terms[k]._data_size + _SUMMANDS * images[k])
            for k in self._constraints
        )

    def __call__(self, point: Point) -> float:
        """Only multipliers that carry the costs count. Others can grow without bound."""
        total, problem = 0.0, self._problem
        for k, gains in self._gains.items():
            term, h = problem.terms[k], problem.terms[k].function
            data = _by_cone(h, term.argument(problem.dual_space.origin[k]))
            if isinstance(h, Box):
                bounds = np.where(point.z[k] > 0, h.upper, h.lower)
                data = data + np.where(np.isfinite(bounds), abs(bounds), 0)
            summands = _by_cone(h, summand_sizes(term.operator.forward, point.x))
            sizes = np.where(data > 0, _CONSTANTS * data, _SUMMANDS * summands)
            if not h.separable:
                # Away from the tip, one large entry has no bearing on the price of another.
                left = _by_cone(h, term.argument(point.image[k]))
                sizes = sizes * (left <= _TIP * np.where(data > 0, data, summands))
            # Within a cone, those of the rows that x hardly moves carry none.
            most = _by_cone(h, gains, np.max)
            prices = _by_cone(h, point.z[k] * gains) / np.where(most > 0, most, 1)
            total += float(np.sum(prices * sizes))
        # Nor do those that cancel one another.
        pushes = self._scaling.metric.primal * summand_sizes(problem.operator.adjoint, point.z)
        return self._cancelled(point) + total * self._slope / max(self._slope, norm(pushes))

    def _cancelled(self, point: Point) -> float:
        """An x that drifts along a ray of optima must not excuse the error of its own drift."""
        if not self._reach:
            return 0.0
        pairs = zip(self._costs, leaves(point.x), strict=True)
        total = _SUMMANDS * sum(float(np.sum(abs(cost * x))) for cost, x in pairs)
        return total * self._reach / max(self._reach, self._scaling.typical_entry(point.x))

    @cached_property
    def _reach(self) -> float:
        """The size of the entries of x that equations call for; 0 without a curved cone."""
        pairs = [(self._problem.terms[k], self._scaling.gains[k]) for k in self._constraints]
        if all(term.function.separable for term, _ in pairs):
            return 0.0
        fixed = (term._data_size / gain for term, gain in pairs if term.function == ORIGIN and gain)
        return float(max(fixed, default=0.0))

    @cached_property
    def _gains(self) -> dict[int, Array]:
        """The rough lengths of each constraint's rows, in the metric."""
        problem = self._problem
        units = blockwise(np.add, problem.space.origin, self._scaling.metric.primal)
        return {
            k: summand_sizes(problem.terms[k].operator.forward, units) for k in self._constraints
        }


def _by_cone(h: Function, values: Array, size: Callable[..., Any] = np.linalg.norm) -> Array:
    if h.separable:
        return np.abs(values)
    return np.asarray(size(values, axis=(-2, -1) if isinstance(h, PSD) else -1))
