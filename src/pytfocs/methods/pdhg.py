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
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions import Function
from ..operators import Operator
from ..spaces import Array, Blocks, Space, Vector, combine, epsilon, norm
from .acceleration import Anderson, Halpern


def _e(n, d):
    return float(os.environ.get(n, d))


_SUFFICIENT_DECAY = _e("SUF", 0.2)  # restart once the residual has fallen to this fraction,
_NECESSARY_DECAY = 0.8  # or to this one and has begun to rise,
_LONGEST_SHARE = _e("ART", 0.2)  # or once the epoch is this share of all iterations so far
_ANDERSON_MEMORY = int(_e("MEM", 5))
_ANDERSON_PATIENCE = _e(
    "PAT", 30
)  # an epoch this long without sufficient decay ends Anderson's turn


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
    mixer: Halpern = Anderson(layout.real_size, _ANDERSON_MEMORY)
    unit, iteration = size / math.sqrt(step), 0
    while True:  # one pass for each restart
        tau, sigma = balance.steps()
        # Displacements are held in units where both blocks, and the residual, are of order 1.
        to_p, to_q = unit * tau**0.5, unit * sigma**0.5
        anchor = point
        p = combine((1.0, point.x), (-tau, point.back))
        q = combine((1.0, point.z), (-sigma, point.image))
        q_shifted = combine((1.0, q), (sigma, problem.offset))
        (dp, dq), (next_p, next_q) = layout.views(mixer.point), layout.views(mixer.image)
        mixer.restart()
        first = last = math.inf
        while True:
            x = problem.f._prox(combine((1.0, p), (to_p, dp)), tau)
            image = problem.operator.forward(x)
            ascent = combine((1.0, q_shifted), (to_q, dq), (2 * sigma, image))
            z = problem.h_conjugate._prox(ascent, sigma)
            del ascent
            point = Point(x, z, image, problem.operator.adjoint(z))
            yield point
            combine((1.0, x), (-1.0, p), (-tau, point.back), scale=1 / to_p, out=next_p)
            combine((1.0, z), (-1.0, q), (-sigma, image), scale=1 / to_q, out=next_q)
            residual = mixer.advance()
            if not math.isfinite(residual):
                raise FloatingPointError("the iterates overflowed or became NaN")
            iteration += 1
            first = residual if mixer.age == 1 else first
            decayed = residual <= _SUFFICIENT_DECAY * first
            turned = not isinstance(mixer, Anderson) and last < residual <= _NECESSARY_DECAY * first
            overdue = mixer.age > max(2, _LONGEST_SHARE * iteration) or residual > 100 * first
            stuck = isinstance(mixer, Anderson) and mixer.age > _ANDERSON_PATIENCE
            if decayed or turned or overdue or stuck:
                break
            last = residual
        if stuck:
            del mixer, dp, dq, next_p, next_q
            mixer = Halpern(layout.real_size)
        unit *= residual or 1.0
        balance.update(anchor, point)


class _Balance:
    """The steps that minimise ‖Δx‖²/t + Σ‖Δzᵢ‖²/sᵢ, taking the last move as the distance to go."""

    def __init__(self, metric: Metric, step: float, rounding: float) -> None:
        self.metric, self.rounding = metric, rounding
        self.norms = metric.norms.copy()
        # sᵢ·‖Aᵢ‖² for each term; their sum is 1/t.
        self.weights = np.full(len(self.norms), 1 / (step * len(self.norms)))
        self.limits = rounding / step, 1 / (rounding * step)

    def steps(self) -> tuple[Any, Blocks]:
        dual = Blocks((self.weights / self.norms**2).tolist())
        return self.metric.primal**2 / float(self.weights.sum()), dual * self.metric.dual**2

    def update(self, old: Point, new: Point) -> None:
        primal, dual = self.metric.primal, self.metric.dual
        moved = self._distance(old.x, new.x, primal)
        dual_moved = np.array([*map(self._distance, old.z, new.z, dual)]) * self.norms
        if moved > math.sqrt(self.rounding) * norm(new.x / primal):
            # If a norm was underestimated, the iterates line up with the direction that shows it.
            seen = np.array([norm(part) for part in (new.image - old.image) * dual]) / moved
            self.norms = np.where(seen > 1.001 * self.norms, 1.05 * seen, self.norms)
        if moved:
            target = dual_moved / moved
        elif dual_moved.any():
            target = 10 * self.weights
        else:
            return
        target = np.clip(target, self.weights / 10, self.weights * 10)
        sm = _e("SM", 1)
        target = target**sm * self.weights ** (1 - sm)
        target = np.maximum(target, _e("SHARE", 0.02) * target.max())
        self.weights = np.clip(target, *self.limits)

    def _distance(self, old: Vector, new: Vector, scale: Any) -> float:
        """How far a block moved, or 0 if that is lost in rounding."""
        distance = norm((new - old) / scale)
        return distance if distance > 16 * self.rounding * norm(new / scale) else 0.0
