"""The evidence that a point solves the problem: two infeasibilities and the duality gap.

The dual of min f(x) + Σ hᵢ(Aᵢx + bᵢ) is max −f*(−Aᴴz) − Σ hᵢ*(zᵢ) + ⟨b, z⟩. Everything here is
computed from a point's cached images, and is relative to the data: there is no absolute floor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from ..functions import Function, Nuclear, SeparableSum
from ..functions.base import ORIGIN, ZERO
from ..functions.norms import Ball
from ..functions.quadratic import Regularized
from ..methods.saddle import Point
from ..spaces import Blocks, Vector, epsilon, inner, leaves, norm
from ..spaces.factored import Factored
from ..spaces.spectrum import spectral_bound
from .baseline import Baseline
from .conic import farthest_bound, is_linear_program
from .entrywise import Entrywise
from .floors import Floors
from .least import Least, least_values
from .outliers import Outliers
from .problem import Problem, Term
from .residuals import (
    SPECK,
    Miss,
    Residuals,
    is_solid_ball,
    ratio,
    unresolved,
    variable_lengths,
)
from .scaling import Scaling
from .searches import Searches, Slope
from .sensitivity import Sensitivity
from .spectral_bounds import dual_norm, smoothed_conjugate
from .stakes import at_stake, mending_moves
from .subgradients import fenchel_pair, sharper_pair
from .vanishing import terms_vanish

_BLUNT = 100  # a step that mends a violation can cost this much more than the best such step
_FAR = 1e3  # a bound this many times the largest entry of x has no bearing on it
_STEEP = 0.03  # a dual infeasibility that is no valley's; the problem may be unbounded
_REFUSED = 100  # times tol; a narrower miss is made up in a few more iterations
_CLOSE = 1e3  # times tol, within which a gap is worth some operator calls
_USUAL_TOL = 1e-6
_SEEK_FROM = 50  # iterations; most solves never ask a user's prox for extreme steps
_REACHABLE = 1e3  # roundings, to which a method can be asked to meet a constraint
_NOISE = 100  # roundings by which a projection can miss a set


@dataclass(frozen=True)
class Certificate:
    """The three measures at one point, and the factor by which z was shrunk to reach them.

    A problem in independent parts has a factor for each term.
    """

    objective: float
    gap: float
    infeasibility: float
    dual_infeasibility: float
    shrink: float | Blocks = 1.0

    @cached_property
    def error(self) -> float:
        """The worst of the three, or infinity if any is NaN."""
        measures = (self.gap, self.infeasibility, self.dual_infeasibility)
        return math.inf if any(map(math.isnan, measures)) else max(measures)


@dataclass
class _Side:
    """One of the two objectives, with its problem's infeasibility."""

    value: float = 0.0
    magnitude: float = 0.0  # of the summands, which may cancel
    infeasibility: float = 0.0
    unearned: float = 0.0  # what the violations are worth at the other side's prices
    doubt: float = 0.0  # what the costs would change by, if carried on past their domains' edges
    overhang: float = 0.0  # the largest violation of such an edge
    share: float = 1.0  # of the value that a gap is relative to; the rest is the cost of outliers

    def alone(self) -> _Side:
        """The value, with no regard to violations."""
        return _Side(self.value, self.magnitude, share=self.share)

    def add(self, value: float) -> None:
        self.value += value
        self.magnitude += abs(value)

    def violate(self, amount: float) -> None:
        self.infeasibility = math.inf if math.isnan(amount) else max(self.infeasibility, amount)


class Certifier:
    """Measures points of one problem. The more `iterations` so far, the more a check may cost.

    Attributes:
        floor: The objective if every term were at its own least, and f were zero.
        wary: Whether the costly tests are put to every point. At first they wait for one that
            passes the others, but once they have refused it, the others are no guide.
    """

    def __init__(
        self,
        problem: Problem,
        scaling: Scaling,
        start: Point,
        tol: float,
        iterations: Callable[[], int],
    ) -> None:
        self.problem, self.scaling = problem, scaling
        self._tol = tol  # how sharp a bound has to be, where an exact value is too dear
        self._factored = any(isinstance(x, Factored) for x in leaves(problem.space.origin))
        self._baseline = Baseline(problem, scaling.metric.primal, tol)
        self._entrywise = Entrywise(problem, scaling.metric, self._baseline, tol)
        self._outliers = Outliers(problem, tol)
        self.searches, self.wary = Searches(problem, scaling, tol, iterations), False
        self._rounding = epsilon(problem.space.origin)
        self._f_conjugate = problem.f.conjugate()
        self._beyond_balls = _without_balls(self._f_conjugate)
        self._farthest = farthest_bound(problem.f)
        self._conjugates = [term.function.conjugate() for term in problem.terms]
        self._least, self._iterations = least_values(problem), iterations
        self._admits_zero = list(map(math.isfinite, self._least.terms))
        self._may_shrink = all(self._admits_zero)
        self.floor = sum(self._least.terms) + problem.constant
        self._floors = Floors(problem, scaling.gains, start, self._least.f)
        self._sensitivity = Sensitivity(problem, scaling)
        self._residuals = Residuals(problem, scaling, self._baseline, self._floors.slopes)

    @property
    def dominated(self) -> bool:
        """Whether huge data, or their common level, make up nearly all of the objective."""
        return self._outliers.dominate

    def __call__(self, point: Point) -> Certificate:
        self._floors.follow(point)
        exact = self._measure(point, self._f_conjugate.evaluable)
        loose = (
            self._f_conjugate.evaluable
            and exact.gap > exact.infeasibility
            and self._is_wide(point.x)
        )
        if loose and (norm(point.x) or self._worth(point)):
            # Over a bounded set every z is dual feasible, but the bound that it gives prices each
            # residual at the set's whole width. Counting residuals as infeasibility may be sharper.
            return min(exact, self._measure(point, False), key=lambda c: c.error)
        return exact

    def watched(self, point: Point) -> Certificate:
        """That which a callback reads between checks."""
        return self(point)

    def explored(self, point: Point, certificate: Certificate) -> Certificate:
        """That of a failing point, after any search that is due, whose fall counts as gap."""
        if certificate.dual_infeasibility > _STEEP:
            return certificate
        fall = self.searches.explore(point, abs(certificate.objective - self.problem.constant))
        self.wary |= fall > _REFUSED * certificate.error
        return replace(certificate, gap=fall) if fall > certificate.gap else certificate

    def _is_wide(self, x: Vector) -> bool:
        """Whether f is a bounded set alone, or has a far bound such as stands for "none"."""
        if self.problem.f.indicator and self._f_conjugate.domain() == ZERO:
            return True
        return self._farthest > 0 and self._farthest > _FAR * max(abs(v).max() for v in leaves(x))

    def _worth(self, point: Point) -> float:
        """A size for the objective that needs no x, or 0 if the problem states none."""
        pairs = zip(self.problem.terms, point.z, strict=True)
        prices = (abs(inner(term.offset, z)) for term, z in pairs if term.offset is not None)
        return self._floors.cost + sum(prices)

    def _measure(self, point: Point, by_conjugate: bool) -> Certificate:
        primal, dual, summed = _Side(), _Side(), self._outliers.for_sums(point)
        primal.add(self.problem.f.value(summed.x))
        own_cost = primal.value
        shrink, miss = self._add_f_conjugate(summed, dual, by_conjugate)
        for index, term in enumerate(self.problem.terms):
            z = summed.z[index] if shrink == 1 else shrink * summed.z[index]
            self._add_term(index, term, summed, z, primal, dual)
        allowance = self._outliers.tame(summed, shrink, primal.value, primal.magnitude)
        primal.share, relief, hidden, slopes = allowance
        if self._outliers.swamp_sums and summed is point:
            return self._measure(point, by_conjugate)
        dual.value += relief
        primal.violate(unresolved(self.problem, point))
        if miss is not None:
            dual.violate(self._residuals.dual(point, shrink, miss, primal.magnitude) / slopes)
        objective = primal.value + self.problem.constant
        if primal.doubt:  # beside an objective of zero, the edge must be met far more closely
            primal.violate(min(primal.overhang / SPECK, ratio(primal.doubt, abs(objective))))
        nearly_zero = self._floors.negligible * _CLOSE * self._sensitivity.at_most(point)
        if max(abs(primal.value), abs(dual.value)) < self._tol * nearly_zero:
            # A loose tol does not widen what counts as zero.
            primal.magnitude += shrink * self._sensitivity(point) * min(1.0, _USUAL_TOL / self._tol)
        gap = max(self._gap(primal, dual), hidden)
        certificate = Certificate(objective, gap, primal.infeasibility, dual.infeasibility, shrink)
        if math.isfinite((least := self._least_for(certificate)).total):
            gap = self._gap(primal.alone(), _Side(least.total))
            may_vanish = gap >= 0.5 and own_cost <= least.f and not self._factored
            if may_vanish and terms_vanish(self.problem, self.scaling, point, least):
                gap = 0.0
            gap = max(gap, hidden)
            trivial = Certificate(objective, gap, primal.infeasibility, 0.0, 0.0)
            # With z = 0 nothing prices a violation, so it wins only when it is clearly better.
            if gap < 1e-3 * max(certificate.gap, certificate.dual_infeasibility):
                certificate, miss = trivial, None
        nearly = max(certificate.gap * primal.share, certificate.infeasibility) <= self._tol
        if nearly and primal.share < 1 and not self.wary:
            # Huge data hold the gap up, and would also hide that small rows can never be met.
            self.wary = self._entrywise.infeasibility(point) > _REFUSED * self._tol
        if certificate.error > self._tol and not (self.wary and certificate.error < math.inf):
            return certificate
        certificate = self._challenged(point, certificate, (primal, dual), (shrink, miss))
        self.wary |= certificate.error > _REFUSED * self._tol
        return certificate

    def _least_for(self, now: Certificate) -> Least:
        """The least values. Those with no formula are sought only for a solve that is stuck."""
        stuck = max(now.gap, now.dual_infeasibility) > _STEEP and self._iterations() >= _SEEK_FROM
        return self._sought_least if stuck else self._least

    @cached_property
    def _sought_least(self) -> Least:
        return least_values(self.problem, seek=True)

    def _challenged(
        self,
        point: Point,
        certificate: Certificate,
        sides: tuple[_Side, _Side],
        slopes: tuple[float, Miss | None],
    ) -> Certificate:
        """The certificate after the costly tests, which can only make it worse."""
        (primal, dual), (shrink, miss) = sides, slopes

        def gap_of(fall: float) -> float:
            return self._gap(primal.alone(), _Side(primal.value - fall)) if fall > 0 else 0.0

        rows = self._entrywise.infeasibility(point)
        costs = 0.0 if miss is None else self._entrywise.dual_infeasibility(point, miss.residual)
        gap = certificate.gap
        if miss is not None and dual.infeasibility > self._rounding:
            size = max(abs(primal.value), abs(dual.value))
            slope = Slope(self.problem, self.scaling, point, shrink, size)
            last = max(certificate.error, rows, costs) <= self._tol
            gap = max(gap, self.searches.gap(slope, primal.value, gap_of, last))
        scale = self.scaling.metric.primal
        if not self._factored and (moves := mending_moves(self.problem, scale, point)):
            mended = _Side(primal.value + at_stake(self.problem, point.x, moves) / _BLUNT)
            gap = max(gap, self._gap(primal.alone(), mended))
            rows = max(rows, self._entrywise.infeasibility_after(point, moves) / _BLUNT)
        rows = max(certificate.infeasibility, rows)
        costs = max(certificate.dual_infeasibility, costs)
        if not primal.value:
            gap = max(gap, self._doubt_of_zero(point, certificate))
        return replace(certificate, gap=gap, infeasibility=rows, dual_infeasibility=costs)

    def _doubt_of_zero(self, point: Point, certificate: Certificate) -> float:
        """A gap for an objective of exactly 0, all of which a slight miss could account for."""
        problem, share = self.problem, max(SPECK, _REACHABLE * self._rounding / self._tol)
        if share >= 1 or (problem.f.indicator and problem.h.indicator):
            return 0.0
        slopes = certificate.dual_infeasibility if is_linear_program(problem) else 0.0
        return max(self._entrywise.beside_lesser_unit(point, share), slopes / share)

    def _gap(self, primal: _Side, dual: _Side) -> float:
        if not math.isfinite(primal.value + dual.value):
            return math.inf
        difference = primal.value - dual.value
        unearned = primal.unearned + dual.unearned
        # An infeasible point can flatter either objective; its violations must not hide a gap.
        width = max(abs(difference), abs(unearned), abs(difference + unearned))
        constant = self.problem.constant
        size = whole = min(
            max(abs(primal.value + shift), abs(dual.value + shift)) for shift in (0.0, constant)
        )
        # The least that the terms can be, which a Poisson fit's counts set, excuses no gap.
        if (least := sum(self._least.terms)) and math.isfinite(least):
            # A deviance of 1 for each count is what noise gives, however large the counts are.
            # Each entry rounds on its own, and they are summed in double precision.
            count = self.problem.dual_space.size
            rounding = 1e3 * math.ulp(1.0) + 2 * self._rounding / math.sqrt(count)
            noise = max(count, ratio(rounding, self._tol) * size)
            size = min(
                size, max(abs(primal.value - least), min(noise, self._baseline.least * size))
            )
        # An optimum of zero has no size of its own: both objectives must vanish beside the data.
        data = self._floors.cost + primal.magnitude + dual.magnitude + abs(constant)
        beside_data = ratio(max(width, whole), self._floors.negligible * data)
        return min(ratio(width, size), beside_data) / primal.share

    def _add_f_conjugate(
        self, point: Point, dual: _Side, by_conjugate: bool
    ) -> tuple[float, Miss | None]:
        """Shrink z until −Aᴴz is inside whatever bounds f* has.

        Returns the factor, and how −Aᴴz misses the domain if it is still outside.
        """
        if self._factored:
            return self._add_spectral_bound(point, dual), None
        conjugate = self._f_conjugate
        if by_conjugate and self._may_shrink and is_solid_ball(conjugate):
            gauge = conjugate.gauge(point.back)  # shrinking alone brings it inside
            dual.violate(0.0 if math.isfinite(gauge) else math.inf)
            return 1 / gauge if gauge > 1 else 1.0, None
        slope, shrink = -point.back, 1.0
        if by_conjugate and conjugate is ORIGIN:  # f = 0, as in most imaging: all of it is residual
            dual.unearned -= inner(slope, point.x)
            return shrink, Miss([0.0 for _ in leaves(slope)], slope)
        if by_conjugate:
            domain = conjugate.domain()
            gauge = domain.gauge(slope) if self._may_shrink else 0.0
            if gauge > 1:
                shrink, slope = 1 / gauge, slope / gauge
            left = self._beyond_balls.domain() if self._may_shrink else domain
            inside = left._prox(slope, 1.0)
            dual.add(-conjugate.value(inside))
        else:
            _, inside, value = fenchel_pair(self.problem.f, point.x, slope, self._worth(point))
            dual.add(-value)
        if inside is slope:
            return shrink, None
        residual = slope - inside
        dual.unearned -= inner(residual, point.x)
        return shrink, Miss(variable_lengths(inside, 1 / self.scaling.metric.primal), residual)

    def _add_spectral_bound(self, point: Point, dual: _Side) -> float:
        """The same where x is factored. There f is made of norms, and z may always be shrunk."""
        f = self.problem.f
        if isinstance(f, Regularized):
            dual.add(-smoothed_conjugate(f, point.x, -point.back, self._tol))
            return 1.0
        return 1 / max(dual_norm(f, point.x, point.back, self._tol), 1.0)

    def _add_term(
        self, index: int, term: Term, point: Point, z: Vector, primal: _Side, dual: _Side
    ) -> None:
        h, conjugate = term.function, self._conjugates[index]
        argument = term.argument(point.image[index])
        if isinstance(z, Factored) and isinstance(h, Ball):
            dual.add(-conjugate.value(z))
            dual.add(inner(term.offset, z))
            self._add_spectral_excess(cast(Nuclear, conjugate).weight, term, argument, z, primal)
            return
        if conjugate.evaluable:
            zero = self.problem.dual_space.origin[index]  # which takes no memory
            inside, price = zero if h is ORIGIN else h.domain()._prox(argument, 1.0), z
            if not self._admits_zero[index]:  # z starts at zero, where it bounds nothing
                price = conjugate.domain()._prox(z, 1.0)
                dual.violate(ratio(norm(z - price), norm(price)))
            dual.add(-conjugate.value(price))
        else:
            inside = self._add_by_subgradient(index, point, (argument, z), dual)
        # Rounding can leave a projection just short of a pole that the argument is beyond. Without
        # a conjugate, the slope there is compared with z, which shows it.
        clipped = h.smooth and inside is not argument and conjugate.evaluable
        beyond = clipped and h.value(argument) == math.inf
        primal.add(math.inf if beyond else h.value(inside))
        if term.offset is not None:
            dual.add(inner(term.offset, z))
        if inside is not argument:
            residual = argument if h is ORIGIN else argument - inside
            primal.unearned += inner(z, residual)
            violation = self._residuals.primal(index, term, point, (argument, inside, residual))
            primal.violate(violation)
            if not h.indicator and _NOISE * self._rounding < violation < math.inf:
                # z may be zero here and price nothing. The mirror image shows the cost's own slope.
                mirrored = h.domain()._prox(inside - residual, 1.0)
                if norm(mirrored - inside) < norm(residual) / 100:
                    mirrored = argument  # a plane has no other side
                primal.doubt += abs(h.value(mirrored) - h.value(inside))
                primal.overhang = max(primal.overhang, violation)

    def _add_by_subgradient(
        self, index: int, point: Point, pair: tuple[Vector, Vector], dual: _Side
    ) -> Vector:
        """Add an h* that has no formula. Returns the argument, or a point near it inside h."""
        (argument, z), h, worth = pair, self.problem.h.functions[index], self._worth(point)
        first = fenchel_pair(h, argument, z, worth)
        slope, value = sharper_pair(h, first, z, worth, self._tol)
        dual.add(-value)
        dual.unearned -= inner(z - slope, argument)
        dual.violate(self._residuals.multiplier(index, point, z, slope))
        return argument if math.isfinite(h(argument)) else first[0]

    def _add_spectral_excess(
        self, radius: float, term: Term, argument: Vector, z: Factored, primal: _Side
    ) -> None:
        """Judge a bound on the spectral norm of a sparse argument, which is not projected."""
        size, data = spectral_bound(argument, z._V, radius, self._tol), norm(term.offset)
        if not size <= radius:
            primal.unearned += (1 - radius / size) * inner(z, argument)
            negligible = radius < math.sqrt(self._rounding) * data
            primal.violate(norm(argument) / data if negligible else size / radius - 1)


def _without_balls(conjugate: Function) -> Function:
    """With zero for each ball, which shrinking has met. A projection could take a whole SVD."""
    if isinstance(conjugate, SeparableSum):
        return SeparableSum(*map(_without_balls, conjugate.functions))
    return ZERO if is_solid_ball(conjugate) else conjugate
