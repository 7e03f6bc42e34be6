"""Mehrotra's predictor and corrector on the homogeneous model of Ye, Todd and Mizuno (1994).

The model is Gᵀz + cτ = 0, G x + s = hτ and cᵀx + hᵀz + κ = 0, with s and z in their cones and
τ, κ ≥ 0. If τ stays positive, (x, z)/τ solves the program. If κ does, x or z proves that nothing
solves it. Squares add zᵀH z/τ to the third equation, as in Andersen and Ye (1999).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...methods.carrying import carry
from ...spaces import Array, norm
from .cones import towards_center
from .systems import System

_MOST_STEPS = 150
_PATIENCE = 5  # steps without a gain before rounding is taken to have won
_LONG, _CORRECTORS = 0.7, 2  # a shorter step gets up to this many corrections of its centrality
_SHORT = 0.1  # a step this short is tried again, nearer the centre
_TRIAL, _CREEPING = 20, 20  # steps, and how little μ falls in their second half if the path creeps
_FAR_OFF, _ARRIVED = 1e-4, 1e-8  # a μ, and a relative error
_COLLAPSED = 1e-8  # of an earlier τ
_NEAR_PROOF = 1e-6  # τ over κ
_VANISHED = 1e-16  # τ and κ, which start at 1 or more
_OUTGROWN, _LARGE_START = 10, 1e6  # ‖z‖ over ‖s‖ or the reverse, and the second start's size


class Iterate(NamedTuple):
    """A point of the homogeneous model, or a step in it."""

    x: Array
    s: Array
    z: Array
    tau: float
    kappa: float


class Progress(NamedTuple):
    """An iterate, with its relative error as a solution and as a proof of each kind."""

    iterate: Iterate
    error: float
    infeasible: float
    unbounded: float


def central_path(system: System, name: str | None = None) -> Iterator[Progress]:
    """Follow the path until rounding stops it. A failed factorisation raises LinAlgError.

    Steps are short while the solution is far larger than the start, as the multipliers of high
    differences are. A start that is too large costs less, so a creeping path gives way to one,
    and goes on only if that one fails. A checkpoint holds both under any `name`.
    """
    if name:
        system.carry(f"{name}_system")
    first = _Path(system, 1.0, 1.0, name and f"{name}_path")
    yield from first.steps(_TRIAL)
    if len(first.gaps) == _TRIAL and (start := _larger_start(first.gaps, Iterate(*first.point))):
        for progress in _Path(system, *start, name and f"{name}_larger_path").steps():
            if min(progress.error, progress.infeasible, progress.unbounded) < _ARRIVED:
                first.ended = True
            yield progress
    yield from first.steps()


def _larger_start(gaps: list[float], point: Iterate) -> tuple[float, float] | None:
    """Sizes for s and z, if these values of μ creep and one side has outgrown the other."""
    creeps = gaps[-1] > max(_FAR_OFF, gaps[_TRIAL // 2] / _CREEPING)
    slacks, prices = norm(point.s), norm(point.z)
    if not (creeps and max(slacks, prices) > _OUTGROWN * min(slacks, prices)):
        return None
    return (_LARGE_START, 1.0) if slacks > prices else (1.0, _LARGE_START)


class _Path:
    """From s and z that are these multiples of the cones' centre.

    Attributes:
        point: The latest iterate.
        gaps: μ after each step.
        ended: Whether further steps would gain nothing.
    """

    def __init__(self, system: System, slack: float, price: float, name: str | None) -> None:
        self._system, program = system, system.program
        x, center = np.zeros(len(program.c)), program.join(lambda cones, _: cones.center())
        self.point: tuple[Any, ...] = x, slack * center, price * center, 1.0, slack * price
        self.gaps: list[float] = []
        self.ended, self._least, self._idle = False, math.inf, 0
        self._tau = self._kappa = 0.0  # the largest at which the other had vanished
        if name:
            carry(name, self, *(key for key in vars(self) if key != "_system"))

    def steps(self, until: int = _MOST_STEPS) -> Iterator[Progress]:
        """Go on until it has ended, or has taken so many in all."""
        here = _Linearisation(self._system, Iterate(*self.point))
        while not self.ended and len(self.gaps) < until:
            here = _Linearisation(self._system, here.advance())
            if not 0 < here.mu < math.inf:
                self.ended = True
                return
            self.ended = self._idles(here) or self._collapses(here.point.tau, here.point.kappa)
            self.point, self.gaps = tuple(here.point), [*self.gaps, here.mu]
            yield here.progress()

    def _idles(self, here: _Linearisation) -> bool:
        merit, self._idle = max(here.mu, norm(here.dual), norm(here.primal)), self._idle + 1
        before, now = (point.tau / point.kappa for point in (Iterate(*self.point), here.point))
        shrinks = now < _NEAR_PROOF and abs(now / before - 1) < 0.05  # as a whole, which is no gain
        if merit < 0.95 * self._least and not shrinks:
            self._least, self._idle = merit, 0
        return self._idle == _PATIENCE

    def _collapses(self, tau: float, kappa: float) -> bool:
        """The model is homogeneous, so a solution or a proof that merely shrinks seems to gain."""
        if max(tau, kappa) < _VANISHED:
            return True  # no step solves its equations if the cost falls where G x = 0
        if kappa < _ARRIVED * tau:
            self._tau = max(self._tau, tau)
        # On the way to a far solution κ falls too, but towards τ.
        if proving := tau < _ARRIVED * kappa:
            self._kappa = max(self._kappa, kappa)
        return tau < _COLLAPSED * self._tau or (proving and kappa < _COLLAPSED**0.5 * self._kappa)


class _Linearisation:
    """The model's residuals at one iterate, and Newton's steps from it."""

    def __init__(self, system: System, point: Iterate) -> None:
        self._system, self._program, self.point = system, system.program, point
        (x, s, z, tau, kappa), program = point, system.program
        G, transposed = program.products
        self.dual, self.primal = transposed @ z + tau * program.c, G @ x + s - tau * program.h
        self._squared, self._give = program.compliance > 0, program.compliance * z
        squares = float(self._give @ z) / (2 * tau)
        self._linear = float(program.c @ x), float(program.h @ z)
        self._values = self._linear[0] + squares, self._linear[1] + squares
        self._degree = 1 + sum(cones.degree for cones in program.cones)
        self.mu = float(s @ (z * ~self._squared) + tau * kappa) / self._degree

    def progress(self) -> Progress:
        (cost, price), c, h = self._values, self._program.c, self._program.h
        _, s, z, tau, _ = self.point
        misfit = max(norm(self.dual) / max(norm(c), 1), norm(self.primal) / (norm(h) or 1)) / tau
        gap = abs(cost + price) / max(abs(cost), abs(price), tau)

        def as_proof(residual: Array, ray: Array, fall: float) -> float:
            """A ray has no part in the squares."""
            return (norm(residual) + norm(ray[self._squared])) / fall if fall > 0 else math.inf

        infeasible = as_proof(self.dual - tau * c, z, -self._linear[1])
        unbounded = as_proof(self.primal + tau * h, s, -self._linear[0])
        return Progress(self.point, max(misfit, gap), infeasible, unbounded)

    def advance(self) -> Iterate:
        point, program = self.point, self._program
        for cones in program.cones:
            cones.update(point.s[cones.rows], point.z[cones.rows])
        self._system.factor()
        # How x and z follow τ, less (x, z)/τ itself, which would swamp the rest with rounding.
        both = np.where(self._squared, point.s + self._give, 2 * point.s)  # s + H z
        self._drift = self._solve(-self.dual, both - self.primal)
        predicted = self._direction(1.0, -point.s - self._give, -point.tau * point.kappa)
        centring = (1 - min(self._longest(predicted), 1.0)) ** 3
        step, length = self._corrected(centring, predicted)
        if length < _SHORT:
            still = Iterate(point.x, 0 * point.s, 0 * point.z, 0.0, 0.0)
            other = self._corrected(max(centring, 0.8), still)
            step, length = other if other[1] > length else (step, length)
        pairs: Iterator[tuple[Any, Any]] = zip(point, step, strict=True)
        return Iterate(*(a + length * b for a, b in pairs))

    def _corrected(self, centring: float, predicted: Iterate) -> tuple[Iterate, float]:
        point, mu = self.point, centring * self.mu
        ds, dz = predicted.s, predicted.z
        target = self._program.join(lambda cones, at: cones.target(mu, ds[at], dz[at]))
        product = mu - point.tau * point.kappa - predicted.tau * predicted.kappa
        step = self._direction(1 - centring, target, product)
        longest = self._longest(step)
        for _ in range(_CORRECTORS):
            if not longest < _LONG:
                break
            aim = min(1.5 * longest + 0.2, 1.0)
            target, product = self._recentred(step, aim, centring, target, product)
            other = self._direction(1 - centring, target, product)
            if not (longer := self._longest(other)) > 1.01 * longest:
                break
            step, longest = other, longer
        # A short step shows a poorly centred point, so it stops further from the boundary.
        return step, min(1.0, (0.9 + 0.09 * min(longest, 1.0)) * longest)

    def _recentred(
        self, step: Iterate, aim: float, centring: float, target: Array, product: float
    ) -> tuple[Array, float]:
        """The targets, mended where a step of length `aim` would stray (Gondzio, 1996)."""
        point, mu = self.point, self.mu * (1 - aim * (1 - centring))
        ds, dz = aim * step.s, aim * step.z
        change = self._program.join(lambda cones, at: cones.recentring(mu, ds[at], dz[at]))
        last = (point.tau + aim * step.tau) * (point.kappa + aim * step.kappa)
        return target + change, product + float(towards_center(last, mu))

    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        enough = 1e-5 * min(max(norm(self.dual), norm(self.primal)), self.mu) + 1e-15
        return self._system.solve(p, q, enough)

    def _direction(self, share: float, target: Array, product: float) -> Iterate:
        """Removes a share of the residuals, with ds + H dz = target, κ dτ + τ dκ = product."""
        (x, _, z, tau, kappa), program, (u, v) = self.point, self._program, self._drift
        c, h, value = program.c, program.h, sum(self._values)
        dx, dz = self._solve(-share * self.dual, -share * self.primal - target)
        prices = h + 2 * self._give / tau
        wanted = -share * (kappa + value) - product / tau - c @ dx - prices @ dz
        growth = wanted / (value + c @ u + prices @ v - kappa)  # dτ/τ
        dx, dz = dx + growth * (x + u), dz + growth * (z + v)
        # From the linear equation, so that the rounding in H spoils centrality, not feasibility.
        ds = growth * tau * h - share * self.primal - program.products[0] @ dx
        ds[: program.equalities] = 0
        return Iterate(dx, ds, dz, growth * tau, product / tau - growth * kappa)

    def _longest(self, step: Iterate) -> float:
        point = self.point
        fall = max(-step.tau / point.tau, -step.kappa / point.kappa, 0.5)
        limits = (c.longest_step(step.s[c.rows], step.z[c.rows]) for c in self._program.cones)
        return min(1 / fall, *limits)
