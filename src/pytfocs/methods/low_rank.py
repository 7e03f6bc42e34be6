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
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..functions import Function
from ..operators import Operator
from ..spaces import Vector, cast_like, combine, distance, epsilon, scaled_norm
from ..spaces.factored import Factored
from ..spaces.implicit import Implicit
from ..spaces.sampled import LowRankPlus
from .thresholding import Thresholding

_EPOCH = 4  # the fewest iterations between two changes of τ
_LEANING = 16  # iterations in which an isometry's τ errs low, which settles X sooner
_BOLDEST = 4.0  # the most that τ changes at once


@dataclass(frozen=True, eq=False)
class Coupled:
    """min over X, max over z of nuclear(X) + ⟨z, AX + b⟩ − h*(z).

    Attributes:
        rows: The scale of each entry of z; its step goes with the square.
        ceiling: A bound on the squared norm of rows·A.
    """

    nuclear: Thresholding
    h_conjugate: Function
    operator: Operator
    offset: Vector
    rows: Any
    ceiling: float


@dataclass(frozen=True, eq=False)
class Pair:
    """X and z with their images, and the argument and step of the prox that gave z."""

    x: Factored
    image: Vector
    z: Vector
    back: Vector
    ascent: Vector = None
    sigma: Any = None


def low_rank_steps(problem: Coupled, start: Pair, tau: float, gain: float) -> Iterator[Pair]:
    """Iterate from `start`, with a first primal step and a first guess at the squared gain."""
    x, image, z, back = start.x, start.image, start.z, start.back
    # An isometry has no gain to learn, so τ may change as often as it likes.
    unit_gain = problem.operator.isometry
    epoch = 1 if unit_gain else _EPOCH
    anchor, due, limits = (x, z), max(epoch, 2), (tau * epsilon(x), tau / epsilon(x))
    del start
    for iteration in itertools.count():
        sigma = problem.rows**2 / (tau * gain)
        ascent = _total((1.0, z), (sigma, image), (sigma, problem.offset))
        z = problem.h_conjugate._prox(ascent, sigma)
        old_back, back = back, cast_like(x, problem.operator.adjoint(z))
        if iteration:
            yield Pair(x, image, z, back, ascent, sigma)
        del ascent
        push = _total((-2 * tau, back), (tau, old_back))
        del old_back
        old, old_image = x, image
        x = problem.nuclear.threshold(LowRankPlus(x, push), tau)
        image = problem.operator.forward(x)
        if not unit_gain and (moved := _movement(x, old)):
            seen = (_felt(problem, image, old_image) / moved) ** 2
            # The memory of a large gain lengthens, so that in the end the steps are constant.
            memory = 1 - min(0.05, 25 / (iteration + 1))
            gain = min(max(memory * gain, seen, 1e-12 * problem.ceiling), problem.ceiling)
        del push, old, old_image
        if iteration + 1 == due:
            due += max(epoch, iteration // 8)
            moves = _movement(x, anchor[0]), _movement(z, anchor[1], problem.rows) * math.sqrt(gain)
            lean = 0.5 if unit_gain and iteration < _LEANING else 1.0
            tau = min(max(tau * _change(lean * moves[0], tau * moves[1]), limits[0]), limits[1])
            anchor = x, z


def _total(*terms: tuple[Any, Vector]) -> Vector:
    if not any(isinstance(vector, Implicit) for _, vector in terms):
        return combine(*terms)
    return sum(factor * vector for factor, vector in terms if vector is not None)


def _movement(new: Vector, old: Vector, scale: Any = 1.0) -> float:
    """How far a block moved, or 0 if that is lost in rounding."""
    moved = new._distance(old) if isinstance(new, Implicit) else distance(new, old, scale)
    if not math.isfinite(moved):
        raise FloatingPointError("the iterates overflowed or became NaN")
    return moved if moved > 16 * epsilon(new) * scaled_norm(new, scale) else 0.0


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
