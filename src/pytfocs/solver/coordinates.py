"""Coordinates w with x = scale·(I − V(1 − ρ)Vᵀ)·w, which shorten a few directions V by ratios ρ.

In them f has no prox of its own. But its prox in a metric that is diagonal plus rank k comes from
the plain one and k unknowns (Becker, Fadili and Ochs, 2019).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function
from ..functions.base import Step
from ..operators import Operator
from ..spaces import Array, Space, Vector, norm
from ..spaces.combination import as_flat

_ACCURACY = 1e-3  # of a prox, beside its move from the one before
_ROUNDING = 2 * np.finfo(float).eps
_MOST_SEARCHES, _MOST_TRIALS = 50, 30


class Coordinates(Operator):
    """w ↦ x. The orthonormal `directions` are rows, and w is flat and real."""

    rank = 0

    def __init__(self, space: Space, scale: Any, directions: Array, ratios: Array) -> None:
        self.space, self.scale, self.directions, self.ratios = space, scale, directions, ratios
        self.in_shape, self.out_shape = (space.real_size,), space.shape
        self.own = Space.of(self.in_shape, space.precision)

    def stretch(self, flat: Array, power: float = 1.0) -> Array:
        """The directions' shares of a flat vector, multiplied by the ratios to this power."""
        along = self.directions @ flat
        rest = flat - along @ self.directions
        # What rounding leaves of a long share would swamp the shortened one, so it is taken out.
        shares = along * self.ratios**power - self.directions @ rest
        return np.asarray(rest + shares @ self.directions)

    def _forward(self, x: Array) -> Vector:
        return self.space.cast(self.scale * self.space.views(self.stretch(x)))

    def _adjoint(self, y: Vector) -> Vector:
        return self.own.cast(self.stretch(as_flat(self.scale * self.space.cast(y))))

    def inverse(self, x: Vector) -> Vector:
        """The w of this x."""
        return self.own.cast(self.stretch(as_flat(x / self.scale), -1))

    def slope_in_x(self, slope: Array) -> Vector:
        """The inverse of the adjoint."""
        return self.space.cast(self.space.views(self.stretch(slope, -1)) / self.scale)


class _Trial(NamedTuple):
    """The plain prox under some pulls along the directions, and how far off those are."""

    pulls: Array
    x: Vector
    flat: Array
    along: Array
    residual: Array


class InCoordinates(Function):
    """f as a function of w. It remembers its last prox, so it belongs to one solve.

    Attributes:
        x: The last prox as f itself gave it, with its exact zeros and bounds.
    """

    STATE = ("_last", "_slopes", "_inverse_hessian")

    def __init__(self, function: Function, coordinates: Coordinates) -> None:
        self.function, self._coordinates = function, coordinates
        self._stiffness = coordinates.ratios**-2 - 1
        self.x: Vector = None
        self._last = np.zeros(coordinates.in_shape), np.zeros(len(self._stiffness))
        self._slopes = np.zeros(len(self._stiffness))
        self._inverse_hessian = np.eye(len(self._stiffness))

    def value(self, x: Array) -> float:
        return self.function.value(self.function.domain()._prox(self._coordinates.forward(x), 1.0))

    def _prox(self, x: Array, step: Step) -> Array:
        """With v the stretched x, BFGS finds α = stiffness·V(u − v) for u = prox(v − Vᵀα)."""
        to_x, stiffness = self._coordinates, self._stiffness
        target, steps = to_x.stretch(x), step * to_x.scale**2
        aim, (last, last_along) = to_x.directions @ target, self._last

        def trial(pulls: Array) -> _Trial:
            argument = to_x.scale * to_x.space.views(target - pulls @ to_x.directions)
            flat = as_flat((u := self.function._prox(argument, steps)) / to_x.scale)
            along = to_x.directions @ flat
            return _Trial(pulls, u, flat, along, pulls / stiffness - (along - aim))

        def is_accurate(found: _Trial) -> bool:
            moved = norm(found.flat - last) ** 2 + stiffness @ (found.along - last_along) ** 2
            noise = _ROUNDING * (norm(target) + norm(found.pulls))
            error = found.residual**2
            return not (stiffness @ error > _ACCURACY**2 * moved and error.sum() > noise**2)

        now = trial(step * self._slopes)
        for _ in range(_MOST_SEARCHES):
            if is_accurate(now):
                break
            before, now = now, _search(trial, now, -self._inverse_hessian @ now.residual)
            if not self._learn(now.pulls - before.pulls, now.residual - before.residual):
                break
        self.x, self._slopes = to_x.space.cast(now.x), now.pulls / step
        self._last = now.flat, now.along
        return np.asarray(to_x.own.cast(to_x.stretch(now.flat, -1)))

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
