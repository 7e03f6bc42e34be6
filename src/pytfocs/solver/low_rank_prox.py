"""The prox of f in Coordinates, where it has none of its own.

Its prox in a metric that is diagonal plus rank k comes from the plain one and k unknowns (Becker,
Fadili and Ochs, 2019).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..functions import Function
from ..functions.base import Step
from ..functions.custom import is_custom
from ..spaces import Array, Vector, norm
from ..spaces.combination import as_flat
from .coordinates import Coordinates, Restated

_ACCURACY = 1e-4  # of a prox, beside its move from the one before
_ROUNDING = 2 * np.finfo(float).eps
_NUDGE, _NOISE = 1e-9, 1e-6  # of a finite difference, and the rounding that it then has
# A smooth kernel has some twenty stiff directions. A prox left unfinished makes the method diverge.
_MOST_SEARCHES, _MOST_TRIALS = 600, 30


class _Trial(NamedTuple):
    """The plain prox under some pulls along the directions, and how far off those are."""

    pulls: Array
    argument: Array
    x: Vector
    flat: Array
    along: Array
    residual: Array


class InCoordinates(Restated):
    """For directions that are shortened."""

    STATE = ("_last", "_slopes", "_inverse_hessian")

    def __init__(self, function: Function, coordinates: Coordinates) -> None:
        super().__init__(function, coordinates)
        real = coordinates.space.real_size == coordinates.space.size
        # A user's prox may be too rough for a finite difference.
        self._entrywise = real and function.separable and not is_custom(function)
        self._stiffness = coordinates.ratios**-2 - 1
        self._last = np.zeros(coordinates.in_shape), np.zeros(len(self._stiffness))
        self._slopes = np.zeros(len(self._stiffness))
        self._inverse_hessian = np.eye(len(self._stiffness))

    def _prox(self, x: Array, step: Step) -> Array:
        """With v the stretched x, find α = stiffness·V(u − v) for u = prox(v − Vᵀα), by BFGS."""
        to_x, stiffness = self.to_x, self._stiffness
        target, steps = to_x.stretch(x), step * to_x.scale**2
        aim, (last, last_along) = to_x.directions @ target, self._last

        def plain(argument: Array) -> tuple[Vector, Array]:
            u = self.function._prox(to_x.scale * to_x.space.views(argument), steps)
            return u, as_flat(u / to_x.scale)

        def trial(pulls: Array) -> _Trial:
            u, flat = plain(argument := target - pulls @ to_x.directions)
            along = to_x.directions @ flat
            return _Trial(pulls, argument, u, flat, along, pulls / stiffness - (along - aim))

        def is_accurate(found: _Trial) -> bool:
            moved = norm(found.flat - last) ** 2 + stiffness @ (found.along - last_along) ** 2
            noise = _ROUNDING * (norm(target) + norm(found.pulls))
            error = found.residual**2
            return not (stiffness @ error > _ACCURACY**2 * moved and error.sum() > noise**2)

        now = trial(step * self._slopes)
        for count in range(_MOST_SEARCHES):
            if is_accurate(now):
                break
            if count and self._entrywise:
                nudge = _NUDGE * (np.abs(now.argument) + norm(now.argument) / len(target))
                self._measure((plain(now.argument + nudge)[1] - now.flat) / nudge)
            before, now = now, _search(trial, now, -self._inverse_hessian @ now.residual)
            if not self._learn(now.pulls - before.pulls, now.residual - before.residual):
                break
        self.x, self._slopes = to_x.space.cast(now.x), now.pulls / step
        self._last = now.flat, now.along
        return np.asarray(to_x.own.cast(to_x.stretch(now.flat, -1)))

    def _measure(self, derivatives: Array) -> None:
        """Set the exact inverse Hessian, from the derivative of the plain prox in each entry.

        Where few entries are free of their kinks, BFGS takes hundreds of steps to learn it.
        """
        free = derivatives > _NOISE
        rows = self.to_x.directions[:, free]
        hessian = np.diag(1 / self._stiffness) + (rows * derivatives[free].clip(max=1)) @ rows.T
        self._inverse_hessian = np.linalg.inv(hessian)

    def _learn(self, move: Array, change: Array) -> bool:
        """Update the inverse Hessian, unless rounding has swallowed the change."""
        if not (curvature := move @ change) > 0:
            self._inverse_hessian = np.eye(len(move))
            return False
        mixer = np.eye(len(move)) - np.outer(move, change) / curvature
        self._inverse_hessian = (
            mixer @ self._inverse_hessian @ mixer.T + np.outer(move, move) / curvature
        )
        return True


def _search(trial: Callable[[Array], _Trial], start: _Trial, direction: Array) -> _Trial:
    """A point along the direction at which the slope has levelled off. It only ever rises."""
    first = start.residual @ direction
    low, high, length = (0.0, first), None, 1.0
    for _ in range(_MOST_TRIALS):
        found = trial(start.pulls + length * direction)
        slope = found.residual @ direction
        if not (slope < 0.9 * first or slope > -0.3 * first):
            break
        low, high = ((length, slope), high) if slope < 0 else (low, (length, slope))
        if high is None:
            length *= 8
        else:
            length = low[0] + (high[0] - low[0]) * np.clip(low[1] / (low[1] - high[1]), 0.1, 0.9)
    return found
