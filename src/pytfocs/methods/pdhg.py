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
from typing import Any

from ..spaces import Blocks, Space, combine, epsilon
from .acceleration import Anderson, Halpern
from .balance import Balance
from .saddle import Metric, Point, Saddle

_SUFFICIENT_DECAY = 0.2  # restart once the residual has fallen to this fraction,
_NECESSARY_DECAY = 0.8  # or to this one and has begun to rise,
_LONGEST_SHARE = 0.2  # or once the epoch is this share of all iterations so far


_SHORTEST = 5  # but not before this many, since a shorter move says little about the balance
_ANDERSON_PATIENCE = 100  # an epoch this long ends Anderson's turn
_LOCAL_FROM = 80  # iterations before a local norm is worth the calls that measure it


def pdhg(
    problem: Saddle, metric: Metric, point: Point, step: float, size: float
) -> Iterator[Point]:
    """Iterate from `point`, with a first primal step and a guess at ‖x‖ in the metric."""
    layout = Space.like(Blocks((point.x, point.z)))
    balance = Balance(metric, step, epsilon(point.x))
    mixer: Halpern = Anderson(layout.real_size)
    unit, iteration, local_due = size / math.sqrt(step), 0, _LOCAL_FROM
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
        last, age = residuals[-1], len(residuals)
        if last > 2 * residuals[0]:
            balance.back_off(point.x - old_x, point.image - (old_z - q) / sigma)
        del p, q, q_shifted, dp, dq, next_p, next_q
        if isinstance(mixer, Anderson) and age > _ANDERSON_PATIENCE:
            del mixer
            mixer = Halpern(layout.real_size)
        unit *= last or 1.0
        balance.update((old_x, old_z), point)
        if iteration >= local_due:
            balance.localise(problem, (old_x, old_z), point)
            local_due = 4 * iteration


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
