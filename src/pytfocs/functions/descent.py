"""The prox of a smooth function that has no formula for it.

It is the root of u − x + step·∇f(u). That residual bounds the distance to the answer, and unlike
values, it still tells points apart next to it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..spaces import Blocks, Vector, blockwise, inner, leaves, norm
from .base import ZERO, Function, Step, rounding

_MOST_STEPS, _MOST_SECANTS, _MOST_HALVINGS = 1000, 200, 100
_MOST_LEAPS = 15  # by 2, 4, 8, …, which together make a factor of 1e41
_FAR = 1e15  # a guess this long lies beyond an edge in any likely units
_SHORT_OF_EDGE = 0.01  # the share of the way to an edge that a step leaves; a pole may lie there


class _Trial(NamedTuple):
    u: Vector
    residual: Vector


class _Equation:
    """That of one prox, on the domain of f."""

    def __init__(self, function: Function, x: Vector, step: Step) -> None:
        self.function, self.x, self.step = function, x, step
        self.domain, self.noise = function.domain(), rounding(x)
        self.has_edge = self.domain != ZERO
        self.entrywise = not isinstance(x, Blocks) and x.dtype.kind == "f" and self.domain.separable

    def at(self, u: Vector) -> _Trial | None:
        """None outside the domain, and on an edge where the slope is infinite, as an entropy's."""
        slope = self.function.value_and_gradient(u)[1]
        if slope is None or not _finite(slope):
            return None
        return _Trial(u, u - self.x + self.step * slope)

    def miss(self, trial: _Trial) -> float:
        """The length of the residual, less what the domain's edge takes up."""
        u, residual = trial
        return norm(u - self.domain._prox(u - residual, 1.0) if self.has_edge else residual)

    def towards(self, u: Vector, target: Vector) -> _Trial | None:
        """The target, or a point short of the edge that it crosses."""
        nearest = self.domain._prox(target, 1.0)
        if not self.domain.separable and norm(target - nearest) > rounding(target):
            # On a curved edge, rounding can leave a finite value where the gradient raises.
            return self.at(nearest + _SHORT_OF_EDGE * (u - nearest))
        if (trial := self.at(nearest)) or not self.entrywise:
            return trial
        # An edge that is not named is most often at zero.
        edge = nearest if self.has_edge else 0
        crossed = nearest != target if self.has_edge else np.sign(target) == -np.sign(u)
        short = np.where(crossed, edge + _SHORT_OF_EDGE * (u - edge), nearest)
        return self.at(short) if crossed.any() else None


def prox_by_descent(function: Function, x: Vector, step: Step) -> Vector:
    """Minimise f(u) + ‖u − x‖²/(2·step), from the values and gradients of f."""
    if not _finite(x):
        return x
    equation = _Equation(function, x, step)
    trial, done = _first_trial(equation), False
    if equation.entrywise and x.ndim:
        trial, done = _by_entries(equation, trial)
    return trial.u if done else _by_gradient_steps(equation, trial)


def _finite(x: Vector) -> bool:
    return all(np.isfinite(part).all() for part in leaves(x))


def _by_entries(equation: _Equation, first: _Trial) -> tuple[_Trial, bool]:
    """A bracketed secant method for each entry, unless f shows that it is no sum over entries.

    Near a pole or a bend, one entry's curvature can be any multiple of another's.
    """
    now, (u, residual) = first, first
    share = 1 / (32 * math.sqrt(u.size))  # of a vector's rounding, that one entry may err by
    below, above = np.where(residual < 0, u, -math.inf), np.where(residual > 0, u, math.inf)
    target, pinned = u - residual, np.zeros(u.shape, bool)
    for _ in range(_MOST_SECANTS):
        close = share * rounding(u) + 4 * np.finfo(u.dtype).eps * abs(u)
        found = (abs(residual) <= close + share * equation.noise) | (above - below <= 2 * close)
        if np.all(found | pinned):
            return now, True
        # A step is never so short that it could not close the bracket.
        target = np.where(abs(target - u) < close, u - close * np.sign(residual), target)
        if (trial := equation.towards(u, target := np.where(found, u, target))) is None:
            target = u + (target - u) / 4
            continue
        move, rise = abs(trial.u - u), (trial.residual - residual) * np.sign(trial.u - u)
        # In a sum, an entry's residual rises at least as fast as the entry, and with no other.
        if np.any((rise < move / 2 - equation.noise) | (move == 0) & (trial.residual != residual)):
            break
        slow = abs(trial.residual) > abs(residual) / 2
        now, (u, residual), pinned = trial, trial, (trial.u != target) & (move <= close)
        below, above = np.where(residual < 0, u, below), np.where(residual > 0, u, above)
        target = u - np.divide(move, rise, out=np.ones_like(u), where=rise > move) * residual
        halve = np.isfinite(above - below) & (slow | (target < below) | (target > above))
        target[halve] = (below[halve] + above[halve]) / 2
    return min(first, now, key=equation.miss), False


def _by_gradient_steps(equation: _Equation, now: _Trial) -> Vector:
    """Steps of Barzilai–Borwein length."""
    length = 1.0
    for _ in range(_MOST_STEPS):
        if equation.miss(now) <= (rounding(now.u) + equation.noise) / 32:
            break
        if trial := equation.towards(now.u, now.u - length * now.residual):
            move = trial.u - now.u
            curvature = inner(scaled := move / equation.step, trial.residual - now.residual)
            if curvature <= 0 and norm(move) <= rounding(now.u) + equation.noise:
                break
            if 0 < curvature < -2 * inner(scaled, now.residual):
                now, length = trial, min(1.0, inner(scaled, move) / curvature)
                continue
        length /= 4
    return now.u


def _first_trial(equation: _Equation) -> _Trial:
    """From the first guess that leads inside the domain."""
    function, finite = equation.function, False
    for guess in _guesses(equation.domain, equation.x):
        if trial := equation.at(u := _best_fraction(equation, guess)):
            return trial
        finite |= function(u) < math.inf
    if finite:
        raise FloatingPointError(f"the gradient of {function!r} is not finite")
    raise ValueError(
        f"{function!r} is infinite wherever its prox was sought. Give it a prox, or a domain."
    )


def _guesses(domain: Function, x: Vector) -> Iterator[Vector]:
    """x, points that the usual domains hold, and points beside a named domain's nearest one."""
    if domain.contains(x):
        yield x
    size = max(float(np.abs(part).max()) for part in leaves(x)) or 1.0
    if not isinstance(x, Blocks) and x.ndim == 2 and len(x) == len(x.T):
        yield size * np.eye(len(x), dtype=x.dtype)
    nearest: Any = 0
    if domain != ZERO:
        yield 2 * (nearest := domain._prox(x, 1.0)) - x
        yield nearest
    # Each is scaled down from there, so a long one serves for an edge that is far from x.
    for shift in (size, -size, _FAR, -_FAR):
        yield nearest + blockwise(np.full_like, x, shift)


def _best_fraction(equation: _Equation, u: Vector) -> Vector:
    """The best of u, u/2, u/4, …. At u a steep function may overflow, or take long to descend."""

    def cost(u: Vector) -> float:  # less ‖x‖²/(2·step), which could swamp the rest
        return equation.function.value(u) + inner(u, (u / 2 - equation.x) / equation.step)

    inside = equation.domain._prox
    least = cost(u := inside(u, 1.0))
    for count in range(_MOST_HALVINGS):
        # Outside the domain, it is a matter of orders of magnitude.
        lower = cost(part := inside(u / 2.0 ** (1 if least < math.inf else 1 + count), 1.0))
        if lower >= least and (least < math.inf or count == _MOST_LEAPS):
            break
        u, least = part, lower
    return blockwise(np.asarray, u)
