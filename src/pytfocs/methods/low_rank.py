"""Primal-dual steps for min ‖X‖* + h(AX + b), with X factored throughout.

    z⁺ = prox of σh* at z + σ(AX + b),   X⁺ = thresholding of X − τAᴴ(2z⁺ − z).

The usual limit τσ‖A‖² ≤ 1 is far too cautious here. X moves along matrices of low rank, on which
sampling a share p of the entries has a squared gain near p, not 1. So the gain is measured on each
move, and a move that begins to diverge shows the larger gain that stops it.

References:
    Chambolle and Pock (2011); Cai, Candès and Shen (2010); Applegate et al. (2021).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..spaces import Vector, cast_like, distance, epsilon, scaled_norm
from ..spaces.factored import Factored
from ..spaces.implicit import Implicit
from ..spaces.sampled import LowRankPlus
from .ascent import Coupled, ascent_for
from .carrying import carry
from .thresholding import Thresholding

_EPOCH = 4  # the fewest iterations between two changes of τ
_LEANING = 16  # iterations in which an isometry's τ errs low, which settles X sooner
_BOLDEST = 4.0  # the most that τ changes at once
_NOISE = 16  # roundings, below which a move is none


@dataclass(frozen=True, eq=False)
class Pair:
    """X and z with their images, and the start and size of the dual step that gave z."""

    x: Factored
    image: Vector
    z: Vector
    back: Vector
    earlier_z: Vector = None
    sigma: Any = None


def low_rank_steps(
    problem: Coupled, start: Pair, guess: Callable[[], tuple[float, float]]
) -> Iterator[Pair]:
    """Iterate from `start`. `guess` gives a first primal step and a first squared gain."""
    x, image, z, back = start.x, start.image, start.z, start.back
    steps = _Steps(problem, start)
    del start
    if carry("steps", steps, *steps.STATE):  # the dual step that led to the start is taken again
        z, back = steps.z, cast_like(x, problem.operator.adjoint(steps.z))
    else:
        steps.begin(*guess())
    ascend = ascent_for(problem, x, z)
    for count in itertools.count():
        tau, sigma = steps.tau, problem.rows**2 / (steps.tau * steps.gain)
        steps.z = z
        z, back, push, lengths = ascend(z, back, image, sigma, tau)
        if count:
            yield Pair(x, image, z, back, steps.z, sigma)
        old, old_image = x, image
        x = problem.nuclear.threshold(LowRankPlus(x, push()), tau)
        image = problem.operator.forward(x)
        if not problem.operator.isometry and (moved := _movement(x, old)):
            steps.feel((_felt(problem, image, old_image) / moved) ** 2)
        del push, old, old_image
        steps.rebalance(x, z, lengths)


class _Steps:
    """τ, and the squared gain that gives σ. `z` is where the latest dual step began."""

    STATE = (
        *("z", "tau", "gain", "_limits", "_anchor"),
        *("_iteration", "_due", "_alarms", "_last_alarm"),
    )

    def __init__(self, problem: Coupled, start: Pair) -> None:
        self._problem, self.z = problem, start.z
        # An isometry has no gain to learn, so τ may change as often as it likes.
        self._epoch = 1 if problem.operator.isometry else _EPOCH
        self._anchor: tuple[Vector, Vector] = start.x, start.z
        self._iteration, self._due = 0, max(self._epoch, 2)
        self._alarms, self._last_alarm = 0, -_EPOCH

    def begin(self, tau: float, gain: float) -> None:
        rounding = epsilon(self._anchor[0])
        self.tau, self.gain, self._limits = tau, gain, (tau * rounding, tau / rounding)

    def feel(self, seen: float) -> None:
        """Take in the squared gain of the latest move.

        A spike on a few entries has a far larger gain than the rest, and is soon thresholded away.
        So it is forgotten quickly, but less so each time, and in the end the steps are constant.
        """
        ceiling = self._problem.ceiling
        if seen > 2 * self.gain:
            self._alarms += self._iteration - self._last_alarm >= _EPOCH
            self._last_alarm = self._iteration
        forgetting = min(0.05, 25 / (self._iteration + 1))
        if self._alarms and self.gain > 4 * seen:
            forgetting = max(forgetting, 0.5 / self._alarms)
        gain = min(max((1 - forgetting) * self.gain, seen, 1e-12 * ceiling), ceiling)
        if gain > self.gain or forgetting > 0.05:
            self.tau *= math.sqrt(self.gain / gain)  # both steps share it, to keep their balance
        self.gain = gain

    def rebalance(self, x: Factored, z: Vector, lengths: tuple[float, float] | None) -> None:
        """Count an iteration, and if it is time, change τ by how far X and z have moved.

        An isometry's dual step may have found the `lengths` of its move and of z.
        """
        self._iteration += 1
        isometry = self._problem.operator.isometry
        if not (isometry or x.rank) and self._iteration < _LEANING:
            # z is still climbing to the threshold, which says nothing about the balance.
            self._due, self._anchor = self._iteration + _EPOCH, (x, z)
        if self._iteration < self._due:
            if isometry:  # its last step shows the balance, and an older z would cost a matrix
                self._anchor = x, z
            return
        self._due += max(self._epoch, (self._iteration - 1) // 8)
        primal = _movement(x, self._anchor[0])
        rows = self._problem.rows
        dual = _beyond_rounding(*lengths, z) if lengths else _movement(z, self._anchor[1], rows)
        dual *= math.sqrt(self.gain)
        lean = 0.5 if isometry and self._iteration <= _LEANING else 1.0
        tau = self.tau * _change(lean * primal, self.tau * dual)
        if not primal and self.tau * dual < _NOISE * epsilon(x) * scaled_norm(x, 1.0):
            tau = self.tau * _BOLDEST  # z only echoes the rounding of X, which a longer τ damps
        self.tau, self._anchor = min(max(tau, self._limits[0]), self._limits[1]), (x, z)


def _movement(new: Vector, old: Vector, scale: Any = 1.0) -> float:
    """How far a block moved, or 0 if that is lost in rounding."""
    moved = new._distance(old) if isinstance(new, Implicit) else distance(new, old, scale)
    return _beyond_rounding(moved, scaled_norm(new, scale), new)


def _beyond_rounding(moved: float, size: float, like: Vector) -> float:
    if not math.isfinite(moved):
        raise FloatingPointError("the iterates overflowed or became NaN")
    return moved if moved > _NOISE * epsilon(like) * size else 0.0


def _felt(problem: Coupled, image: Vector, old: Vector) -> float:
    """How much of a change in AX reaches z, which may itself be confined to a low rank."""
    if isinstance(problem.h_conjugate, Thresholding):
        return problem.h_conjugate.tangent_norm(image - old)
    return distance(image, old, 1 / problem.rows)


def _change(primal: float, dual: float) -> float:
    """The factor on τ that goes half way to making the two moves alike in the steps' metric."""
    if not dual:
        return _BOLDEST if primal else 1.0
    return min(max(math.sqrt(primal / dual), 1 / _BOLDEST), _BOLDEST)
