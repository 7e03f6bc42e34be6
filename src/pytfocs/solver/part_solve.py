"""One independent part's own scaling, method, exact finish, certificate and proofs."""

from __future__ import annotations

import operator
from dataclasses import replace

from ..methods.carrying import carried_as, carry
from ..methods.saddle import Point
from ..spaces import Blocks, Vector, leaves
from .certificate import Certificate, Certifier
from .finish import Finisher
from .monitor import Monitor
from .parts import Part
from .plan import make_plan
from .problem import Problem
from .rays import Diagnosis, Verdict
from .route import Offer, Plan, taken
from .scaling import find_scaling
from .start import fitted_pair


class PartSolve:
    """It rests while its latest `certificate` passes, or once it has a `verdict`."""

    plan: Plan
    certificate: Certificate

    def __init__(self, part: Part, problem: Problem, start: Point, monitor: Monitor) -> None:
        self.part, self._name, self._whole = part, f"part{part.variables[0]}", monitor
        self._problem = own = part.of(problem)
        self.scaling, tol = find_scaling(own), monitor.tol
        start = part.point(start)
        if own.is_f_alone and own.f.strong_convexity:
            start = own.point(fitted_pair(own, None, None)[0], start.z)
        self._offer: Offer = start
        # A finish is due by the part's own rate, which that of the whole may not show.
        unseen = replace(monitor.options, progress=False)
        self._monitor = Monitor(unseen, tol, monitor.ledger, monitor.present)
        self.finisher = Finisher(own, unseen, self._monitor)
        with carried_as(self._name):
            self.certify = Certifier(own, self.scaling, start, tol, lambda: monitor.iteration)
            self._diagnose = Diagnosis(own, self.scaling.metric, tol)
            carry("finisher", self.finisher, "_earliest")
        self.verdict: Verdict | None = None
        self._passed: list[Vector] = []  # the arrays of the latest point, if it did

    @property
    def rests(self) -> bool:
        return bool(self._passed or self.verdict)

    def begin(self, problem: Problem, center: Vector) -> None:
        """Plan on `problem`, which is the whole as the methods are to see it."""
        origin = self.point(), None if center is None else self.part.primal(center)
        options, valleys = self._whole.options, self.certify.searches.valleys
        with carried_as(self._name):
            self.plan = make_plan(self.part.of(problem), self.scaling, options, origin, valleys)

    def step(self) -> None:
        self._monitor.iteration = self._whole.iteration + 1
        with carried_as(self._name):
            self._offer = self.finisher.next_point() or next(self.plan.points)

    def point(self) -> Point:
        self._offer = taken(self._offer)
        return self._offer

    def sharpened(self, whole: Point) -> Vector:
        """Its x, with any exact zeros that its method has blurred."""
        point = replace(self.part.point(whole), fresh=self.point().fresh)
        return self.plan.sharpened(self._problem, point, self.scaling.metric.primal)

    def measure(self, whole: Point) -> Certificate:
        """The part's certificate. That of a point at rest is kept, as its tests can be costly."""
        point = self.part.point(whole)
        kept = self._passed and all(map(operator.is_, _arrays(point), self._passed))
        return self.certificate if kept else self.certify(point)

    def judge(self, whole: Point, wary: bool) -> Certificate:
        """The same at a check, which decides whether it rests."""
        self.certify.wary |= wary
        self.certificate = self.measure(whole)
        passes = self.certificate.error <= self._whole.tol
        self._passed = _arrays(self.part.point(whole)) if passes else []
        return self.certificate

    def explored(self, whole: Point) -> Certificate:
        return self.certify.explored(self.part.point(whole), self.certificate)

    def review(self, whole: Point) -> None:
        """After a check that it failed: seek a proof, and begin a finish if one is due."""
        point, ray = self.part.point(whole), self.plan.take_ray()
        self.verdict = self._diagnose(point, self.certificate, ray, self._whole)
        self._monitor.iteration = self._whole.iteration
        self._monitor.note(None, self.certificate)
        self.finisher.consider(point)


def _arrays(point: Point) -> list[Vector]:
    return list(leaves(Blocks((point.x, point.back, point.image))))
