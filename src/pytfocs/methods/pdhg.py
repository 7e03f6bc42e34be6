"""Restarted, reflected primal-dual hybrid gradient for min f(x) + Σ hᵢ(Aᵢx + bᵢ).

With p = x − τAᴴz and q = z − σAx, one step is the map T:

    x = prox of τf at p,   z = prox of σh* at q + σ(2Ax + b),   then p and q anew.

It costs one A and one Aᴴ, and both images are fresh. Anderson mixing drives T while that pays, and
Halpern's iteration, which always converges, takes over when it does not. Each restart rebalances
the steps by how far x and each zᵢ have moved.

References:
    Chambolle and Pock (2011); Applegate et al. (2021); Lu and Yang (2024).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions import Function
from ..operators import Operator
from ..spaces import Array, Blocks, Space, Vector, combine, distance, epsilon, norm, scaled_norm
from .acceleration import Anderson, Halpern

_SUFFICIENT_DECAY = 0.2  # restart once the residual has fallen to this fraction,
_NECESSARY_DECAY = 0.8  # or to this one and has begun to rise,
_LONGEST_SHARE = 0.2  # or once the epoch is this share of all iterations so far


_SHORTEST = 5  # but not before this many, since a shorter move says little about the balance
_ANDERSON_PATIENCE = 100  # an epoch this long ends Anderson's turn
_BOLD_UPDATES = 6  # the first steps are a guess; after this many updates, changes are damped


@dataclass(frozen=True, eq=False)
class Point:
    """A primal-dual pair with its images. Its arrays are never written to again.

    Attributes:
        x: The primal point.
        z: One multiplier for each term.
        image: A·x, without the offsets.
        back: Aᴴ·z.
        fresh: Whether the images came straight from the operators, not from mixing older ones.
    """

    x: Vector
    z: Blocks
    image: Blocks
    back: Vector
    fresh: bool = True


@dataclass(frozen=True, eq=False)
class Metric:
    """Steps τ = t·primal² and σᵢ = sᵢ·dual[i]², which are stable if t·Σ sᵢ·norms[i]² ≤ 1.

    Attributes:
        primal: A scale for x: a number, an array, or Blocks of them.
        dual: Likewise for each zᵢ.
        norms: ‖dual[i]·Aᵢ·primal‖ for each term, or an estimate.
    """

    primal: Any
    dual: Blocks
    norms: Array


@dataclass(frozen=True, eq=False)
class Saddle:
    """min over x, max over z of f(x) + ⟨z, A x + b⟩ − h*(z)."""

    f: Function
    h_conjugate: Function
    operator: Operator
    offset: Blocks


def pdhg(
    problem: Saddle, metric: Metric, point: Point, step: float, size: float
) -> Iterator[Point]:
    """Iterate from `point`, with a first primal step and a guess at ‖x‖ in the metric."""
    layout = Space.like(Blocks((point.x, point.z)))
    balance = _Balance(metric, step, epsilon(point.x))
    mixer: Halpern = Anderson(layout.real_size)
    unit, iteration = size / math.sqrt(step), 0
    while True:  # one pass for each restart
        tau, sigma = balance.steps()
        # Displacements are held in units where both blocks, and the residual, are of order 1.
        to_p, to_q = unit * tau**0.5, unit * sigma**0.5
        old_x, old_z = point.x, point.z
        p = combine((1.0, point.x), (-tau, point.back))
        q = combine((1.0, point.z), (-sigma, point.image))
        q_shifted = combine((1.0, q), (sigma, problem.offset))
        (dp, dq), (next_p, next_q) = layout.views(mixer.point), layout.views(mixer.image)
        mixer.restart()
        residuals: list[float] = []
        while not _time_to_restart(residuals, iteration, mixer):
            del point  # its memory serves the next one
            point = _step(
                problem, tau, sigma, ((1.0, p), (to_p, dp)), ((1.0, q_shifted), (to_q, dq))
            )
            yield point
            combine((1.0, point.x), (-1.0, p), (-tau, point.back), scale=1 / to_p, out=next_p)
            combine((1.0, point.z), (-1.0, q), (-sigma, point.image), scale=1 / to_q, out=next_q)
            residuals.append(mixer.advance())
            iteration += 1
        if isinstance(mixer, Anderson):
            if mixer.age > _ANDERSON_PATIENCE:
                del mixer, dp, dq, next_p, next_q
                mixer = Halpern(layout.real_size)
        elif residuals[-1] > 2 * residuals[0]:
            # Halpern's iteration cannot grow unless a norm was underestimated.
            balance.correct_norms(point.x - old_x, point.image - (old_z - q) / sigma)
        del p, q, q_shifted
        unit *= residuals[-1] or 1.0
        balance.update((old_x, old_z), point)


def _step(
    problem: Saddle, tau: Any, sigma: Blocks, p: tuple[Any, ...], q: tuple[Any, ...]
) -> Point:
    """The map T, from p and q + σb given as terms to combine."""
    x = problem.f._prox(combine(*p), tau)
    image = problem.operator.forward(x)
    z = problem.h_conjugate._prox(combine(*q, (2 * sigma, image)), sigma)
    return Point(x, z, image, problem.operator.adjoint(z))


def _time_to_restart(residuals: list[float], iteration: int, mixer: Halpern) -> bool:
    if not residuals:
        return False
    first, now = residuals[0], residuals[-1]
    if not math.isfinite(now):
        raise FloatingPointError("the iterates overflowed or became NaN")
    if now <= _SUFFICIENT_DECAY * first or now > 100 * first:
        return True
    if len(residuals) >= max(_SHORTEST, _LONGEST_SHARE * iteration):
        return True
    if isinstance(mixer, Anderson):
        return len(residuals) > _ANDERSON_PATIENCE
    return len(residuals) > 1 and residuals[-2] < now <= _NECESSARY_DECAY * first


class _Balance:
    """The steps that minimise ‖Δx‖²/t + Σ‖Δzᵢ‖²/sᵢ, taking the last move as the distance to go."""

    def __init__(self, metric: Metric, step: float, rounding: float) -> None:
        self.metric, self.rounding = metric, rounding
        self.norms = metric.norms.copy()
        # sᵢ·‖Aᵢ‖² for each term; their sum is 1/t.
        self.weights = np.full(len(self.norms), 1 / (step * len(self.norms)))
        self.limits = rounding / step, 1 / (rounding * step)
        self.count = 0

    def steps(self) -> tuple[Any, Blocks]:
        dual = Blocks((self.weights / self.norms**2).tolist())
        return self.metric.primal**2 / float(self.weights.sum()), dual * self.metric.dual**2

    def correct_norms(self, move: Vector, image: Blocks) -> None:
        """Raise any norm that a move shows to be too low. Diverging iterates line up with it."""
        moved = scaled_norm(move, self.metric.primal)
        if moved:
            seen = np.array([norm(part) for part in image * self.metric.dual]) / moved
            self.norms = np.clip(1.02 * seen, self.norms, 1.2 * self.norms)

    def update(self, old: tuple[Vector, Blocks], new: Point) -> None:
        moved = self._distance(old[0], new.x, self.metric.primal)
        dual_moved = np.array([*map(self._distance, old[1], new.z, self.metric.dual)]) * self.norms
        if not moved and not dual_moved.any():
            return
        target = dual_moved / moved if moved else 10 * self.weights
        target = np.clip(target, self.weights / 10, self.weights * 10)
        self.count += 1
        trust = min(1.0, max(0.5, _BOLD_UPDATES / self.count))
        target = target**trust * self.weights ** (1 - trust)
        # A block that has not moved may yet have to, so it keeps a share.
        target = np.maximum(target, 0.02 * target.max())
        self.weights = np.clip(target, *self.limits)

    def _distance(self, old: Vector, new: Vector, scale: Any) -> float:
        """How far a block moved, or 0 if that is lost in rounding."""
        moved = distance(new, old, scale)
        return moved if moved > 16 * self.rounding * scaled_norm(new, scale) else 0.0
