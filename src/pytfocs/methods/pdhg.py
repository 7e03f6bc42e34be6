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

from ..spaces import Blocks, Space, Vector, epsilon
from ..spaces.combination import combine
from .acceleration import Anderson, Halpern
from .balance import Balance
from .carrying import carry
from .pdhg_maps import Epoch, map_for
from .saddle import Metric, Point, Saddle

_SUFFICIENT_DECAY = 0.2  # restart once the residual has fallen to this fraction,
_NECESSARY_DECAY = 0.8  # or to this one and has begun to rise,
_LONGEST_SHARE = 0.2  # or once the epoch is this share of all iterations so far,
_SHORTEST = 5  # but not before this many, since a shorter move says little about the balance
_ANDERSON_PATIENCE = 100  # an epoch this long ends Anderson's turn
_RESOLVED = 1e-7  # a steeper fall is rounding; a unit that followed it would shrink without end
_LOCAL_FROM = 80  # iterations before a local norm is worth the calls that measure it


def pdhg(
    problem: Saddle, metric: Metric, point: Point, step: float, size: float
) -> Iterator[Point]:
    """Iterate from `point`, with a first primal step and a guess at ‖x‖ in the metric."""
    length = Space.like(Blocks((point.x, point.z))).real_size
    balance = Balance(metric, step, epsilon(point.x))
    run = _Progress(unit=size / math.sqrt(step))
    # One entry may shrink for ever while the others rest. The unit must not follow it out of range.
    least_unit = run.unit * balance.rounding**2
    run.begin_epoch(point, balance.steps())
    resumed = carry("pdhg", run, *vars(run))
    mixer: Halpern = Anderson(length) if run.mixing else Halpern(length)
    carry("mixer", mixer, *mixer.STATE)
    if not resumed:
        mixer.restart()
    while True:  # one pass for each restart
        epoch = map_for(Epoch(problem, run.anchor, balance.steps(), run.unit), mixer)
        while not _time_to_restart(run.residuals, run.iteration, mixer):
            del point  # its memory serves the next one
            point = epoch.step()
            run.residuals.append(epoch.advance(point))
            run.iteration += 1
            yield point
        first, last = run.residuals[0], run.residuals[-1]
        if last > 2 * first:
            # The image at the epoch's start is too large to have been kept.
            image = (run.origin[1] - run.anchor[1]) / balance.steps()[1]
            balance.back_off(point.x - run.origin[0], point.image - image)
            del image
        del epoch
        run.anchor = ()
        if run.mixing and len(run.residuals) > _ANDERSON_PATIENCE:
            del mixer
            mixer, run.mixing = Halpern(length), False
            carry("mixer", mixer, *mixer.STATE)
        run.unit = max(run.unit * (max(last, _RESOLVED * first) or 1.0), least_unit)
        balance.update(problem, run.origin, point, len(run.residuals))
        if run.iteration >= run.local_due:
            balance.localise(problem, run.origin, point)
            run.local_due = 4 * run.iteration
        mixer.restart()
        run.begin_epoch(point, balance.steps())


class _Progress:
    """All that a run remembers, beside its steps and its mixer.

    Attributes:
        origin: The x and z at the start of the epoch.
        anchor: Their p and q.
        residuals: One for each step of the epoch.
        unit: The size of a displacement from the anchor.
    """

    def __init__(self, unit: float) -> None:
        self.unit, self.iteration, self.local_due, self.mixing = unit, 0, _LOCAL_FROM, True

    def begin_epoch(self, start: Point, steps: tuple[Any, Blocks]) -> None:
        self.origin, (tau, sigma) = (start.x, start.z), steps
        self.residuals: list[float] = []
        self.anchor: tuple[Vector, ...] = (
            combine((1.0, start.x), (-tau, start.back)),
            combine((1.0, start.z), (-sigma, start.image)),
        )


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
