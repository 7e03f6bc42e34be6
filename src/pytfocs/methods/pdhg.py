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

import functools
import math
from collections.abc import Iterator
from typing import Any

from ..kernels import LARGE
from ..spaces import Blocks, Space, Vector, epsilon
from ..spaces.combination import combination, combine
from .acceleration import Anderson, Halpern
from .balance import Balance
from .carrying import carry
from .saddle import Metric, Point, Saddle

_SUFFICIENT_DECAY = 0.2  # restart once the residual has fallen to this fraction,
_NECESSARY_DECAY = 0.8  # or to this one and has begun to rise,
_LONGEST_SHARE = 0.2  # or once the epoch is this share of all iterations so far,
_SHORTEST = 5  # but not before this many, since a shorter move says little about the balance
_ANDERSON_PATIENCE = 100  # an epoch this long ends Anderson's turn
_LOCAL_FROM = 80  # iterations before a local norm is worth the calls that measure it


def pdhg(
    problem: Saddle, metric: Metric, point: Point, step: float, size: float
) -> Iterator[Point]:
    """Iterate from `point`, with a first primal step and a guess at ‖x‖ in the metric."""
    length = Space.like(Blocks((point.x, point.z))).real_size
    balance = Balance(metric, step, epsilon(point.x))
    run = _Progress(unit=size / math.sqrt(step))
    run.begin_epoch(point, balance.steps())
    resumed = carry("pdhg", run, *vars(run))
    mixer: Halpern = Anderson(length) if run.mixing else Halpern(length)
    carry("mixer", mixer, *mixer.STATE)
    if not resumed:
        mixer.restart()
    while True:  # one pass for each restart
        epoch = _Map(problem, run.anchor, balance.steps(), run.unit, mixer)
        while not _time_to_restart(run.residuals, run.iteration, mixer):
            del point  # its memory serves the next one
            point = epoch.step()
            epoch.record(point)
            run.residuals.append(mixer.advance())
            run.iteration += 1
            yield point
        first, last = run.residuals[0], run.residuals[-1]
        if last > 2 * first:
            balance.back_off(
                point.x - run.origin[0], point.image - epoch.first_image(run.origin[1])
            )
        del epoch
        run.anchor = ()
        if run.mixing and len(run.residuals) > _ANDERSON_PATIENCE:
            del mixer
            mixer, run.mixing = Halpern(length), False
            carry("mixer", mixer, *mixer.STATE)
        run.unit *= last or 1.0
        balance.update(problem, run.origin, point)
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


class _Map:
    """T for one epoch, acting on the mixer's displacement from the (p, q) of the epoch's start."""

    def __init__(
        self,
        problem: Saddle,
        anchor: tuple[Vector, ...],
        steps: tuple[Any, Blocks],
        unit: float,
        mixer: Halpern,
    ) -> None:
        self._problem, (tau, sigma), (p, q) = problem, steps, anchor
        self._tau, self._sigma, self._q = tau, sigma, q
        layout = Space.like(Blocks(anchor))
        (dp, dq), (next_p, next_q) = layout.views(mixer.point), layout.views(mixer.image)
        # Displacements are held in units where both blocks, and the residual, are of order 1.
        to_p, to_q = unit * tau**0.5, unit * sigma**0.5
        shifted = combine((1.0, q), (sigma, problem.offset))
        bind = functools.partial(combination, compiled=layout.real_size >= LARGE)
        self._primal_argument = bind([(1.0, p), (to_p, dp)])
        self._dual_argument = bind([(1.0, shifted), (to_q, dq)], 2 * sigma)
        self._record_p = bind([(-1.0, p)], 1.0, -tau, scale=1 / to_p, out=next_p)
        self._record_q = bind([(-1.0, q)], 1.0, -sigma, scale=1 / to_q, out=next_q)

    def step(self) -> Point:
        """The point that the mixer's displacement leads to."""
        problem = self._problem
        x = problem.f._prox(self._primal_argument(), self._tau)
        image = problem.operator.forward(x)
        z = problem.h_conjugate._prox(self._dual_argument(image), self._sigma)
        return Point(x, z, image, problem.operator.adjoint(z))

    def record(self, point: Point) -> None:
        """Give the mixer the displacement of this point's own p and q."""
        self._record_p(point.x, point.back)
        self._record_q(point.z, point.image)

    def first_image(self, first_z: Blocks) -> Vector:
        """A x at the epoch's start, which is too large to have been kept."""
        return (first_z - self._q) / self._sigma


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
