"""Solves and certifies each independent part of a problem as if it stood alone.

Under one gap, a part with a small objective could be left anywhere, and steps that suit the
largest part would hardly move it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..methods.carrying import carried_as
from ..methods.saddle import Point
from ..spaces import Blocks, Vector, leaves
from .certificate import Certificate, Certifier
from .monitor import Monitor
from .options import Options
from .parts import Part
from .plan import make_plan
from .problem import Problem
from .rays import Diagnosis, Verdict
from .residuals import ratio
from .result import Status
from .route import Offer, Plan, Ray, taken
from .scaling import Scaling, find_scaling


class _Solve:
    """One part's. It rests while its latest `certificate` passes, or once it has a `verdict`."""

    plan: Plan
    certificate: Certificate

    def __init__(
        self, part: Part, problem: Problem, start: Point, tol: float, iterations: Callable[[], int]
    ) -> None:
        self.part, self._name, self._tol = part, f"part{part.variables[0]}", tol
        self._scaling = find_scaling(own := part.of(problem))
        self._offer: Offer = part.point(start)
        with carried_as(self._name):
            self.certify = Certifier(own, self._scaling, self._offer, tol, iterations)
            self._diagnose = Diagnosis(own, self._scaling.metric, tol)
        self.verdict: Verdict | None = None
        self._passed: list[Vector] = []  # the arrays of the latest point, if it did

    @property
    def rests(self) -> bool:
        return bool(self._passed or self.verdict)

    def begin(self, problem: Problem, options: Options, center: Vector) -> None:
        origin = self.point(), None if center is None else self.part.primal(center)
        valleys = self.certify.searches.valleys
        with carried_as(self._name):
            self.plan = make_plan(self.part.of(problem), self._scaling, options, origin, valleys)

    def step(self) -> None:
        with carried_as(self._name):
            self._offer = next(self.plan.points)

    def point(self) -> Point:
        self._offer = taken(self._offer)
        return self._offer

    def judge(self, whole: Point, wary: bool) -> Certificate:
        """The part's certificate. That of a point at rest is kept, as its tests can be costly."""
        point = self.part.point(whole)
        arrays = list(leaves(Blocks((point.x, point.back, point.image))))
        if not (self._passed and all(map(operator.is_, arrays, self._passed))):
            self.certify.wary |= wary
            self.certificate = self.certify(point)
            self._passed = arrays if self.certificate.error <= self._tol else []
        return self.certificate

    def explored(self, whole: Point) -> Certificate:
        return self.certify.explored(self.part.point(whole), self.certificate)

    def diagnose(self, whole: Point, monitor: Monitor) -> None:
        point, ray = self.part.point(whole), self.plan.take_ray()
        self.verdict = self._diagnose(point, self.certificate, ray, monitor)


class Apart(Certifier):
    """Certifies a point that passes in each of the `parts`."""

    def __init__(
        self,
        parts: list[Part],
        problem: Problem,
        scaling: Scaling,
        start: Point,
        tol: float,
        iterations: Callable[[], int],
    ) -> None:
        super().__init__(problem, scaling, start, tol, iterations)
        self._solves = [_Solve(part, problem, start, tol, iterations) for part in parts]

    @property
    def dominated(self) -> bool:
        return any(solve.certify.dominated for solve in _working(self._solves))

    def __call__(self, point: Point) -> Certificate:
        parts = [solve.judge(point, self.wary) for solve in self._solves]
        total, constant = sum(part.objective for part in parts), self.problem.constant
        shrinks = {k: s.certificate.shrink for s in self._solves for k in s.part.terms}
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

    def diagnose(
        self, point: Point, now: Certificate, ray: Ray | None, monitor: Monitor
    ) -> Verdict | None:
        """One infeasible part decides. An unbounded one waits until the rest have their points."""
        x, proofs = point.x, {}
        for solve in self._solves:
            if not solve.rests:
                solve.diagnose(point, monitor)
            if verdict := solve.verdict:
                x = solve.part.with_primal(x, verdict.x)
                proofs[verdict.status] = solve.part, verdict.direction
        if Status.INFEASIBLE in proofs:
            part, z = proofs[Status.INFEASIBLE]
            return Verdict(Status.INFEASIBLE, part.with_dual(self.problem.dual_space.zeros(), z), x)
        if proofs and all(solve.rests for solve in self._solves):
            part, own = proofs[Status.UNBOUNDED]
            return Verdict(Status.UNBOUNDED, part.with_primal(self.problem.space.zeros(), own), x)
        return None

    def plan(self, problem: Problem, options: Options, center: Vector) -> Plan:
        """Each iteration takes a step in every part that is not at rest."""
        for solve in self._solves:
            solve.begin(problem, options, center)
        return _Together(self._solves, problem)


class _Together(Plan):
    """It has the traits that the parts at work need, and the name of the last one's method."""

    def __init__(self, solves: list[_Solve], problem: Problem) -> None:
        super().__init__("", self._points())
        self._solves, self._problem = solves, problem
        self._take_traits(solves)

    def _take_traits(self, working: list[_Solve]) -> None:
        self.method = working[-1].plan.method
        self.check_cost = min(solve.plan.check_cost for solve in working)
        self.blurs_zeros = any(solve.plan.blurs_zeros for solve in self._solves)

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


def _working(solves: list[_Solve]) -> list[_Solve]:
    """Those that do not rest, or all if each passes and the whole does not."""
    return [solve for solve in solves if not solve.rests] or solves


def _worst(whole: Certificate, parts: list[Certificate]) -> Certificate:
    def worst(measure: str) -> float:
        return float(np.max([getattr(certificate, measure) for certificate in (whole, *parts)]))

    return replace(whole, **{m: worst(m) for m in ("gap", "infeasibility", "dual_infeasibility")})
