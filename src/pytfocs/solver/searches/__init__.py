"""Tries to beat a point whose multipliers are not quite feasible, before it is called solved.

The dual objective is a bound only if x minimises the Lagrangian. A small slope does not show that.
Timestamps beside a column of ones make a valley in which x can go 1e7 times its own length while Ax
hardly moves, so a slope of 1e-7 is worth the whole objective. Any fall that is found counts as gap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from ...methods.carrying import carry
from ...methods.saddle import Point
from ..problem import Problem
from ..scaling import Scaling
from .anchors import has_level, misses_only_a_level, unscaled
from .columns import ColumnSearch
from .distant import DistantSearch
from .levels import Levels, takes_differences
from .nearby import least_nearby
from .slope import Slope, coarsest_rounding, linear_part
from .valleys import Valleys

__all__ = [
    "Levels",
    "Searches",
    "Slope",
    "Valleys",
    "coarsest_rounding",
    "linear_part",
    "misses_only_a_level",
    "takes_differences",
    "unscaled",
]

_FIRST_EXPLORATION, _LEAST_WAIT = 300, 50  # iterations


class Searches:
    """The searches for one problem. The more `iterations` so far, the more they may cost."""

    def __init__(
        self, problem: Problem, scaling: Scaling, tol: float, iterations: Callable[[], int]
    ) -> None:
        self._problem, self._scaling, self._tol = problem, scaling, tol
        self._iterations = iterations
        self.valleys = Valleys(Levels(problem, scaling.metric) if has_level(problem) else None)
        # When to explore; when to if a valley has been taken since; and the count taken before.
        self._next = _FIRST_EXPLORATION, _LEAST_WAIT, 0
        carry("searches", self, "_next")
        carry("valleys", self.valleys, "taken")
        self._lowest = math.inf  # the least objective that has been found

    @cached_property
    def _columns(self) -> ColumnSearch:
        return ColumnSearch(self._problem, self._scaling, self._tol, self._iterations)

    @cached_property
    def _distant(self) -> DistantSearch:
        return DistantSearch(
            self._problem, self._scaling, self._tol, self._iterations, self.valleys
        )

    def gap(
        self, slope: Slope, value: float, gap_of: Callable[[float], float], last: bool
    ) -> float:
        """The greatest `gap_of` a fall from this `value`. The `last` test is the most thorough."""
        point = slope.point
        fall = self._columns.fall(slope)
        gap = max(gap_of(fall or 0.0), gap_of(value - self._lowest))
        least = least_nearby(self._problem, self._scaling, point)
        if last and point.fresh and gap <= self._tol:
            self._lowest = min(self._lowest, least)  # rougher images must not disprove later points
        gap = max(gap, gap_of(value - least))
        if fall is None:
            # A stale point that passes is about to be checked again.
            anew = last and (point.fresh or gap > self._tol)
            gap = max(gap, self._distant.gap(slope, gap_of, anew))
        return gap

    def explore(self, point: Point, objective: float) -> float:
        """Now and then, the relative fall along a valley that would keep a solve from passing."""
        now, (due, sooner, taken) = self._iterations(), self._next
        # Valleys seldom come alone, so one that was of use brings the next search forward.
        if now < (sooner if self.valleys.taken > taken else due) or not 0 < objective < math.inf:
            return 0.0
        before = self._distant.steps
        fall = self._distant.explore(Slope(self._problem, self._scaling, point, 1.0, objective))
        wait = max(_LEAST_WAIT, self._distant.steps - before)
        self._next = max(4 * now, _FIRST_EXPLORATION), now + wait, self.valleys.taken
        return fall / objective
