"""Solves and certifies each independent part of a problem as if it stood alone.

Under one gap, a part with a small objective could be left anywhere, and steps that suit the
largest part would hardly move it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..methods.saddle import Metric, Point
from ..spaces import Array, Blocks, Vector
from .certificate import Certificate, Certifier
from .monitor import Monitor
from .part_solve import PartSolve
from .problem import Problem
from .rays import Verdict
from .residuals import ratio
from .result import MEASURES, Status
from .route import Offer, Plan, Ray
from .scaling import Scaling


class Apart(Certifier):
    """Certifies a point that passes in the part of each of the `solves`."""

    def __init__(
        self, solves: list[PartSolve], problem: Problem, start: Point, monitor: Monitor
    ) -> None:
        scaling = _joined_scaling(solves, problem)
        super().__init__(problem, scaling, start, monitor.tol, lambda: monitor.iteration)
        self._solves = solves

    @property
    def dominated(self) -> bool:
        return any(solve.certify.dominated for solve in _working(self._solves))

    def __call__(self, point: Point) -> Certificate:
        return self._joined(point, [solve.judge(point, self.wary) for solve in self._solves])

    def watched(self, point: Point) -> Certificate:
        return self._joined(point, [solve.measure(point) for solve in self._solves])

    def _joined(self, point: Point, parts: list[Certificate]) -> Certificate:
        total, constant = sum(part.objective for part in parts), self.problem.constant
        pairs = zip(self._solves, parts, strict=True)
        shrinks = {k: own.shrink for solve, own in pairs for k in solve.part.terms}
        shrink = Blocks(shrinks[k] for k in range(len(shrinks)))
        whole = _worst(Certificate(total + constant, 0.0, 0.0, 0.0, shrink), parts)
        if whole.error > self._tol:
            return whole
        # Objectives that cancel leave less for their gaps to be relative to.
        width = sum(part.gap * abs(part.objective) for part in parts)
        if (gap := ratio(width, min(abs(total), abs(total + constant)))) > self._tol:
            gap = min(gap, super().__call__(point).gap)
        return replace(whole, gap=max(whole.gap, gap))

    def explored(self, point: Point, certificate: Certificate) -> Certificate:
        return _worst(certificate, [s.explored(point) for s in self._solves if not s.rests])


class Together(Plan):
    """Each iteration takes a step in every part that is not at rest.

    It has the traits that the parts at work need, and the name of the last one's method.
    """

    def __init__(self, solves: list[PartSolve], problem: Problem, center: Vector) -> None:
        super().__init__("", self._points())
        self._solves, self._problem = solves, problem
        for solve in solves:
            solve.begin(problem, center)
        self._take_traits(solves)

    def _take_traits(self, working: list[PartSolve]) -> None:
        self.method = working[-1].finisher.credited(working[-1].plan.method)
        finishing = any(solve.finisher.active for solve in working)
        self.check_cost = 0.0 if finishing else min(solve.plan.check_cost for solve in working)

    def _points(self) -> Iterator[Offer]:
        while True:
            for solve in (working := _working(self._solves)):
                solve.step()
            self._take_traits(working)
            yield self._point

    def _point(self) -> Point:
        x = back = self._problem.space.origin
        z = image = self._problem.dual_space.origin
        for solve in self._solves:
            own, part = solve.point(), solve.part
            x, back = part.with_primal(x, own.x), part.with_primal(back, own.back)
            z, image = part.with_dual(z, own.z), part.with_dual(image, own.image)
        return Point(x, z, image, back, all(solve.point().fresh for solve in self._solves))

    def sharpened(self, problem: Problem, point: Point, scale: Any) -> Vector:
        x = point.x
        for solve in () if point.fresh else self._solves:
            x = solve.part.with_primal(x, solve.sharpened(point))
        return x

    def diagnose(
        self, point: Point, now: Certificate, ray: Ray | None, monitor: Monitor
    ) -> Verdict | None:
        """One infeasible part decides. An unbounded one waits until the rest are feasible."""
        x, proofs, problem = point.x, {}, self._problem
        for solve in self._solves:
            if not solve.rests:
                solve.review(point)
            if verdict := solve.verdict:
                x = solve.part.with_primal(x, verdict.x)
                proofs[verdict.status] = solve.part, verdict.direction
        self._take_traits(_working(self._solves))
        if Status.INFEASIBLE in proofs:
            part, z = proofs[Status.INFEASIBLE]
            return Verdict(Status.INFEASIBLE, part.with_dual(problem.dual_space.zeros(), z), x)
        feasible = (s.rests or s.certificate.infeasibility <= monitor.tol for s in self._solves)
        if proofs and all(feasible):
            part, own = proofs[Status.UNBOUNDED]
            return Verdict(Status.UNBOUNDED, part.with_primal(problem.space.zeros(), own), x)
        return None


def _joined_scaling(solves: list[PartSolve], problem: Problem) -> Scaling:
    """The parts' own, side by side. Probing the whole would take time quadratic in their number."""
    primal, dual = (Blocks([1.0] * len(s.origin)) for s in (problem.space, problem.dual_space))
    gains, shares = np.zeros(len(dual)), np.zeros((len(dual), len(primal)))
    with_terms = [(solve.part, solve.scaling) for solve in solves if solve.part.terms]
    for part, own in with_terms:
        ones = part.primal(primal)
        primal = part.with_primal(primal, ones * own.metric.primal)
        dual, gains[part.terms] = part.with_dual(dual, own.metric.dual), own.gains
        shares[np.ix_(part.terms, part.variables)] = own.shares

    def norms() -> Array:
        joined = np.ones(len(dual))
        for part, own in with_terms:
            joined[part.terms] = own.metric.norms
        return joined

    return Scaling(Metric(primal, dual, norms), gains, shares)


def _working(solves: list[PartSolve]) -> list[PartSolve]:
    """Those that do not rest, or all if each passes and the whole does not."""
    return [solve for solve in solves if not solve.rests] or solves


def _worst(whole: Certificate, parts: list[Certificate]) -> Certificate:
    def worst(measure: str) -> float:
        return float(np.max([getattr(certificate, measure) for certificate in (whole, *parts)]))

    return replace(whole, **{measure: worst(measure) for measure in MEASURES})
