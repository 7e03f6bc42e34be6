"""Offers the certificate a nearby point, where the method's own would pass late or never."""

from __future__ import annotations

from ..methods.saddle import Point
from ..spaces import epsilon
from .certificate import Certificate, Certifier
from .repair import DualRepair
from .vanishing import Fading, FreeOrigin, without_specks

_ADRIFT = 0.1  # a gap such as two objectives leave that both tend to zero


class Mender:
    """It may repair the multipliers, or set what is vanishing to zero."""

    def __init__(self, certify: Certifier, tol: float) -> None:
        self._certify, self._tol = certify, tol
        self.repair = DualRepair(certify.problem, certify.scaling.metric, tol)
        self._fading, self._origin = Fading(certify.problem), FreeOrigin(certify.problem)

    def __call__(
        self, point: Point, now: Certificate, iteration: int, interior: bool
    ) -> tuple[Point, Certificate]:
        """A mended point if it passes, or else the same. An `interior` one has no exact zeros."""
        certify, allowed = self._certify, self._tol
        problem, adrift = certify.problem, now.gap > _ADRIFT
        # Any looser than this, and a small objective could hide in the violations.
        strict = min(self._tol, epsilon(point.x) ** 0.75)
        if self._origin(now.objective) and adrift and now.dual_infeasibility <= strict:
            origin = problem._point_inside(problem.space.zeros(), point.z)
            if (own := certify(origin)).error <= strict:
                return origin, own
        mended = self.repair(iteration, point, now) or self._fading(point)
        if not mended and interior and adrift and now.infeasibility <= self._tol:
            mended, allowed = without_specks(problem, certify.scaling.metric, point), strict
        if mended and (own := certify(mended)).error <= self._tol and own.infeasibility <= allowed:
            return mended, own
        return point, now
