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
from .options import Options
from .parts import Part
from .plan import make_plan
from .problem import Problem
from .route import Offer, Plan, taken
from .scaling import Scaling, find_scaling


class _Solve:
    """One part's. It rests for as long as its latest certificate passes."""

    plan: Plan

    def __init__(
        self, part: Part, problem: Problem, start: Point, tol: float, iterations: Callable[[], int]
    ) -> None:
        self.part, self._name, self._tol = part, f"part{part.variables[0]}", tol
        self.scaling = find_scaling(own := part.of(problem))
        self.offer: Offer = part.point(start)
        with carried_as(self._name):
            self.certify = Certifier(own, self.scaling, self.offer, tol, iterations)
        self._passed: tuple[list[Vector], Certificate] | None = None

    @property
    def rests(self) -> bool:
        return self._passed is not None

    def begin(self, problem: Problem, options: Options, center: Vector) -> None:
        origin = self.point(), None if center is None else self.part.primal(center)
        valleys = self.certify.searches.valleys
        with carried_as(self._name):
            self.plan = make_plan(self.part.of(problem), self.scaling, options, origin, valleys)

    def step(self) -> None:
        with carried_as(self._name):
            self.offer = next(self.plan.points)

    def point(self) -> Point:
        self.offer = taken(self.offer)
        return self.offer

    def judge(self, whole: Point, wary: bool) -> Certificate:
        """The part's certificate. That of a point at rest is kept, as its tests can be costly."""
        point = self.part.point(whole)
        arrays = list(leaves(Blocks((point.x, point.back, point.image))))
        if self._passed and all(map(operator.is_, arrays, self._passed[0])):
            return self._passed[1]
        self.certify.wary |= wary
        certificate = self.certify(point)
        self._passed = (arrays, certificate) if certificate.error <= self._tol else None
        return certificate


class Apart(Certifier):
    """A point has to pass in each of the `parts`, and as a whole."""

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

    def __call__(self, point: Point) -> Certificate:
        whole = super().__call__(point)
        return _worst(whole, [solve.judge(point, self.wary) for solve in self._solves])

    def explored(self, point: Point, certificate: Certificate) -> Certificate:
        working = (solve for solve in self._solves if not solve.rests)
        found = [s.certify.explored(s.part.point(point), s.judge(point, False)) for s in working]
        return _worst(certificate, found)

    def plan(self, problem: Problem, options: Options, center: Vector) -> Plan:
        """Each iteration takes a step in every part that is not at rest."""
        for solve in self._solves:
            solve.begin(problem, options, center)
        return _Together(self._solves, problem)


class _Together(Plan):
    """It has the traits that the parts at work need, and the name of the last one's method."""

    def __init__(self, solves: list[_Solve], problem: Problem) -> None:
        super().__init__(solves[-1].plan.method, self._points())
        self._solves = solves
        self._zeros = problem.space.origin, problem.dual_space.origin

    def _points(self) -> Iterator[Offer]:
        while True:
            working = [solve for solve in self._solves if not solve.rests] or self._solves
            for solve in working:
                solve.step()
                if ray := solve.plan.take_ray():
                    self.ray = solve.part.placed(*ray, self._zeros)
            self.method = working[-1].plan.method
            self.check_cost = min(solve.plan.check_cost for solve in working)
            self.blurs_zeros = any(solve.plan.blurs_zeros for solve in self._solves)
            yield self._point

    def _point(self) -> Point:
        pair, images, fresh = self._zeros, self._zeros, True
        for solve in self._solves:
            own = solve.point()
            pair = solve.part.placed(own.x, own.z, pair)
            images = solve.part.placed(own.back, own.image, images)
            fresh &= own.fresh
        return Point(*pair, images[1], images[0], fresh)


def _worst(whole: Certificate, parts: list[Certificate]) -> Certificate:
    def worst(measure: str) -> float:
        return float(np.max([getattr(certificate, measure) for certificate in (whole, *parts)]))

    return replace(whole, **{m: worst(m) for m in ("gap", "infeasibility", "dual_infeasibility")})
