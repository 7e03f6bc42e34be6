"""Whether the cones of a program's powers are even, and units in which they would be."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

import pytfocs as pt

from .outline import ROLES, Outline, U, V, W
from .units import Analysis, Units

# Ratios of u to v: one that loosens a cone, one that may hinder a solve, one at which rounding may
# hide a fault, and one at which it hides the power.
_SKEWED, _AWKWARD, _UNEVEN, _HIDDEN = 1e2, 1e5, 1e7, 1e11
_FELT = 1e-3  # a share of the objective
_PRICED, _BROKEN = 10, 30  # times tol: such a share, and a violation
_RESOLVED = 0.1  # a violation
_PLAIN = 1e-4  # a violation, in CVXPY's units


class _Sizes(NamedTuple):
    """The sizes at one point.

    Attributes:
        unsure: Of each cone's u and v, the row that rounding could hide.
        values: Its size, in the units of the solve.
        groups: The sizes of w, u and v in each power, in CVXPY's units.
        ratios: The greater of each power's u and v over the lesser, in the units of the solve.
            It is NaN for a power that is exactly zero.
        violations: How far each power is from holding, relative to itself.
    """

    unsure: Any
    values: Any
    groups: Any
    ratios: Any
    violations: Any


class Powers:
    """The powers in an outline, which has some."""

    def __init__(self, outline: Outline, analysis: Analysis) -> None:
        self._outline, self._analysis = outline, analysis
        owners, roles = np.divmod(outline.groups, ROLES)
        self._u = np.flatnonzero(np.isin(owners, outline.powers) & (roles == U))
        self._is_w, self._power = roles == W, np.searchsorted(outline.powers, owners[self._u])
        self._groups = ROLES * outline.powers[:, None] + np.arange(ROLES)
        self._pinned: dict[int, float] = {}  # the sizes of groups that an answer has broken
        self._varies = np.diff(outline.table[:, :-1].indptr) > 0

    @cached_property
    def fitted(self) -> Units:
        """The units that best explain the data."""
        return self._analysis.units()

    def suggested(self) -> Units | None:
        """Those, unless CVXPY's own are near enough."""
        units = self.fitted
        ratios = units.rows[self._u] / units.rows[self._u + 1]
        return units if np.maximum(ratios, 1 / ratios).max() > _AWKWARD else None

    def spread(self) -> float:
        """How far apart the data would put the units of one variable's entries."""
        return self._analysis.spread()

    def are_awkward(self, units: Units | None, x: Any) -> bool:
        """Whether any is so, at an x in these units."""
        return bool((self._sizes(units, x).ratios > _AWKWARD).any())

    def are_in_sight(self, units: Units | None, x: Any) -> bool:
        """Whether most of those that are not zero hold at this x, and stand above its rounding."""
        sizes = self._sizes(units, x)
        hidden = (sizes.ratios > _HIDDEN) | (sizes.ratios > _AWKWARD) & (sizes.violations > _FELT)
        return bool(2 * hidden.sum() < max(np.sum(sizes.ratios > 0), 1))

    def mended(self, units: Units | None, x: Any) -> Units | None:
        """Smaller units, if these have hidden a linear constraint that x plainly breaks."""
        outline, x = self._outline, np.append(x * units.columns if units else x, 1.0)
        terms = outline.table @ scipy.sparse.diags_array(x)
        gains, losses = (side.maximum(0).sum(axis=1) for side in (terms, -terms))
        misses = np.zeros(len(outline.counts))
        misses[outline.equations] = outline.pooled(gains - losses)[outline.equations]
        misses[outline.limits] = outline.pooled(np.maximum(losses - gains, 0))[outline.limits]
        # Without a constant, only the user's own units tell a miss from rounding around zero.
        real = (outline.constants > 0) | (misses > (_PLAIN if units else np.inf))
        broken = np.flatnonzero(real & (misses > _RESOLVED * outline.pooled(gains + losses)))
        if not broken.size:
            return None
        sizes = outline.constants, outline.pooled(np.minimum(gains, losses)), misses
        for group in broken.tolist():
            self._pinned[group] = next(size[group] for size in sizes if size[group])
        return self._analysis.units(list(self._pinned), list(self._pinned.values()))

    @np.errstate(all="ignore")
    def measured(self, units: Units | None, result: pt.Result, z: Any, tol: float) -> Units | None:
        """Better units, if powers that matter are uneven at this result and its multipliers."""
        sizes, prices = self._sizes(units, result.x), abs(self._outline.turn @ z) / 2
        stakes = np.bincount(self._power, prices[sizes.unsure] * sizes.values)
        stakes[~np.isfinite(stakes * sizes.ratios)] = 0.0
        shares = stakes / max(stakes.sum(), abs(result.objective) if result.converged else 0.0)
        limit = _AWKWARD if result.status in ("limit", "interrupted") else _UNEVEN
        loose = result.converged & (sizes.ratios > _SKEWED) & (sizes.violations > _BROKEN * tol)
        # A power that vanishes has no price, and is too small for its two sides to agree.
        loose &= (shares > _PRICED * tol) | (sizes.violations < _RESOLVED)
        if not (shares[sizes.ratios > limit].sum() > _FELT or loose.any()):
            return None
        shown = (loose | (stakes > _FELT * stakes.max()))[:, None]
        shown = shown & (self._outline.pooled(self._varies)[self._groups] > 0)
        return self._analysis.units(self._groups[shown], sizes.groups[shown])

    @np.errstate(all="ignore")
    def _sizes(self, units: Units | None, x: Any) -> _Sizes:
        outline, u, v = self._outline, self._u, self._u + 1
        factors, x = (units.rows, x * units.columns) if units else (1.0, x)
        rows = abs(factors * (outline.table @ np.append(x, 1.0)))
        sureness = np.where(self._varies, rows, np.inf)
        sure = np.where(sureness[u] >= sureness[v], u, v)
        unsure, squares = u + v - sure, np.bincount(outline.cones, rows**2 * self._is_w)[u]
        # The cone itself gives a floor to what rounding may have hidden from the solver.
        seen = rows[unsure]
        rows[unsure] = values = np.fmax(seen, np.where(rows[sure] > 0, squares / rows[sure], 0))
        violations = 1 - np.bincount(self._power, seen) / np.bincount(self._power, values)
        here, groups = (outline.pooled(r)[self._groups] for r in (rows, rows / factors))
        groups[:, W] = np.sqrt(groups[:, U] * groups[:, V])
        ratios = np.exp(abs(np.log(here[:, U] / here[:, V])))
        return _Sizes(unsure, values, groups, np.where(ratios < np.inf, ratios, np.nan), violations)
