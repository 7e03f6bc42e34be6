"""The method of multipliers with Newton steps, for min Σ hᵢ(Mᵢw + bᵢ) with few unknowns w.

A function with kinks or bounds is replaced by its augmented Lagrangian, whose gradient at u is the
prox of σh* at z + σu. Curvatures are finite differences of these gradients, so any function with
a prox or a gradient will do. Once the sum is nearly minimised, z takes the gradient, and σ
grows for the functions whose arguments are furthest from where their gradients belong.

References:
    Rockafellar (1976); Li, Sun and Toh (2018).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..functions import Function
from ..functions.base import ZERO
from ..functions.custom import has_own_prox
from ..spaces import Array, Space, flat_real, norm
from .carrying import carry

_INNER_ACCURACY = 0.01  # the fall still to come, beside what the multipliers have changed by
_LONGEST_INNER = 30
_STIFFEST = 1e9  # the most that σ outgrows its multiplier; the gradient loses as many digits
_NEARLY_WORST = 1 / 3  # of the largest miss, from which a σ grows at the full rate
_PATIENCE = 20  # idle steps
_FARTHEST = 1e30  # times the move that costs the objective; a longer one is down an endless slope
_LEAST_DAMPING = 1e-13
_ROWS_AT_ONCE = 4096


class Part:
    """One h with its real `matrix`, its argument `u`, its multiplier `z` and its penalty `sigma`.

    All are flat and in double precision, but `sigma` is a number or has the shape of `layout`.
    """

    STATE = ("u", "z", "sigma", "stiffness", "smooth", "_met_edge")

    def __init__(self, h: Function, layout: Array, matrix: Array, u: Array, sigma: Any) -> None:
        self.h, self.matrix, self.u, self.sigma = h, matrix, u, sigma
        self.z = np.zeros_like(u)  # a method that needed rescuing has none worth keeping
        self.smooth = h.smooth and h.domain() == ZERO
        self._wary = has_own_prox(h)  # without one, no multiplier on an edge could be certified
        self._conjugate, self._space = h.conjugate(), Space(layout)
        self._entrywise = h.separable and layout.dtype.kind != "c"
        self._nudge = float(np.finfo(layout.dtype).eps) ** 0.45
        self.rounding = self._nudge**1.7
        self.stiffness = 1.0  # σ over its first value
        self._met_edge = False
        self.slope = self.gradient(u)
        if self._met_edge:
            self.move_to(u)

    def gradient(self, u: Array) -> Array:
        """NaN beyond an edge that a user's function has not named, if its prox knows it."""
        view = self._space.views
        if not self.smooth:
            return flat_real(self._conjugate._prox(view(self.z) + self.sigma * view(u), self.sigma))
        slope = self.h.value_and_gradient(view(u))[1] if self._wary else self.h.gradient(view(u))
        self._met_edge |= slope is None
        return u * math.nan if slope is None else flat_real(slope)

    def move_to(self, u: Array) -> None:
        """An edge, once it has been met, counts as a kink."""
        self.smooth &= not self._met_edge
        self.u, self.slope = u, self.gradient(u)

    def change(self) -> float:
        """‖slope − z‖²/σ, which is σ times the square by which u misses `nearest`."""
        return 0.0 if self.smooth else float((step := self.slope - self.z) @ self.over_sigma(step))

    def update(self, growth: float, worth: float) -> bool:
        """Take the slope for z, and let σ grow. Returns whether σ has reached its limit."""
        # A bound that can barely be met has a multiplier far beyond what the first σ reckoned with.
        price = math.sqrt(self.stiffness * (self.slope @ self.over_sigma(self.slope)) / worth)
        room = _STIFFEST * max(price, 1.0) / self.stiffness
        self.z, growth = self.slope, min(growth, room)
        self.sigma, self.stiffness = growth * self.sigma, growth * self.stiffness
        self.move_to(self.u)
        return growth == room

    def nearest(self) -> Array:
        """The point at which `slope` is a subgradient. It has the exact zeros and bounds of h."""
        u, z = self._space.views(self.u), self._space.views(self.z)
        return (
            self.u if self.smooth else flat_real(self.h._prox(u + z / self.sigma, 1 / self.sigma))
        )

    def over_sigma(self, slope: Array) -> Array:
        return flat_real(self._space.views(slope) / self.sigma)

    def root(self) -> Array:
        """An R with few rows for which RᵀR is the Hessian in w."""
        matrix, sizes = self.matrix, np.abs(self.u)
        if self.smooth:
            sizes += sizes.mean()
        else:
            # A kink is rounded over z/σ, which a growing σ soon makes narrower than a step in u.
            widths = self.over_sigma(np.abs(self.z) + np.abs(self.slope))
            sizes += widths
            sizes = np.sqrt(sizes) * np.sqrt(widths + self._nudge**0.85 * sizes)
        steps = self._nudge * np.where(sizes > 0, sizes, sizes.mean() or 1.0)
        if not self._entrywise:
            if len(matrix) <= matrix.shape[1]:
                return np.asarray(_root(self._bent(np.eye(len(matrix)), norm(steps))) @ matrix)
            return _root(self._bent(matrix, norm(steps)))
        bends = (self.gradient(self.u + steps) - self.slope) / steps
        rows = np.flatnonzero(bends > 0)
        batches = np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)
        roots = (np.sqrt(bends[batch])[:, None] * matrix[batch] for batch in batches)
        if len(rows) <= matrix.shape[1]:
            return np.concatenate(list(roots))
        return _root(sum(root.T @ root for root in roots))

    def _bent(self, directions: Array, step: float) -> Array:
        """The Hessian of h between the columns of `directions`, at one gradient for each."""
        steps = step / _positive(np.linalg.norm(directions, axis=0))
        pairs = zip(steps, directions.T, strict=True)
        bends = [(self.gradient(self.u + t * d) - self.slope) / t for t, d in pairs]
        return np.asarray(np.nan_to_num(bends) @ directions)


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)


def _root(gram: Any) -> Array:
    """The root of the nearest semidefinite matrix, found with its diagonal scaled to 1."""
    scale = np.sqrt(_positive(gram.diagonal()))
    values, vectors = np.linalg.eigh((gram + gram.T) / (2 * np.outer(scale, scale)))
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scale)


@dataclass(eq=False)
class Course:
    """What the steps so far have shown.

    Attributes:
        worth: The size of objective from which the first penalties came.
        fall: That which the latest step expected.
        inner_steps: Those since the multipliers moved.
        idle: Those at the stiffest σ, or that moved by no more than rounding.
    """

    worth: float = 0.0
    damping: float = 1e-6
    fall: float = 0.0
    stiff: bool = False
    steps: int = 0
    inner_steps: int = 0
    idle: int = 0

    def review(self, parts: list[Part]) -> None:
        """After a step: move the multipliers if the sum is nearly minimised."""
        self.inner_steps += 1
        change = sum(part.change() for part in parts)
        work = sum(np.abs(part.slope) @ np.abs(part.u) for part in parts)
        self.idle += bool(self.fall + change <= 1e-22 * work or self.stiff)
        if self.fall <= _INNER_ACCURACY * change or self.inner_steps == _LONGEST_INNER:
            # A larger σ speeds the multipliers, but sharpens the kinks that slow Newton's steps.
            growth = max(10 / max(self.inner_steps - 3, 1), 0.5)
            self.stiff = _update([p for p in parts if not p.smooth], growth, self.worth)
            self.inner_steps = 0


def newton_steps(others: list[Part], measured: list[Part], run: Course) -> Iterator[None]:
    """Move the parts a step for each item, until rounding stops them.

    A step is damped in proportion to the curvature of the `measured` parts.
    """
    parts = others + measured
    for index, part in enumerate(parts):
        if carry(f"newton{index}", part, *part.STATE):
            part.move_to(part.u)
    while True:
        if run.steps:
            run.review(parts)
        if run.idle >= _PATIENCE:
            return
        gradient = np.sum([part.slope @ part.matrix for part in parts], axis=0)
        # Where nothing else holds w, it would follow a slope of mere rounding for ever.
        noise = sum(part.rounding * np.abs(part.slope) @ np.abs(part.matrix) for part in others)
        gradient[np.abs(gradient) <= noise] = 0
        direction = -_newton_solve(others, measured, run.damping, gradient)
        moves = [part.matrix @ direction for part in parts]
        run.fall = -float(gradient @ direction)
        if not math.isfinite(run.fall):
            return
        length = _line_search(_derivative(parts, moves), -run.fall)
        if length * norm(direction) > _FARTHEST * math.sqrt(run.worth):
            return
        # A step that had to be cut shows curvature that the Hessian has yet to see.
        run.damping = min(max(run.damping * (10 if length < 0.1 else 0.1), _LEAST_DAMPING), 1.0)
        for part, move in zip(parts, moves, strict=True):
            part.move_to(part.u + length * move)
        run.steps += 1
        yield


def _update(parts: list[Part], growth: float, worth: float) -> bool:
    """Move the multipliers. Returns whether some σ has reached its limit.

    One for all would make every kink as sharp as the hardest constraint needs its own to be.
    """
    misses = [math.sqrt(part.change() / part.stiffness) for part in parts]
    stiff, large = False, _NEARLY_WORST * max(misses, default=0.0)
    for part, miss in zip(parts, misses, strict=True):
        own = max(growth * miss / large, 1.0) if miss < large else growth
        stiff |= part.update(min(own, growth), worth)
    return stiff


def _newton_solve(others: list[Part], measured: list[Part], damping: float, gradient: Any) -> Array:
    """(Σ RᵀR + damping)⁻¹·gradient, by QR, since one R may dwarf the others."""
    roots = [part.root() for part in measured]
    diagonals = zip(measured, (np.einsum("ij,ij->j", root, root) for root in roots), strict=True)
    # The kinks that are felt now say little of those that a step will meet in any one direction.
    diagonal = np.sum([d if part.smooth else 0 * d + d.mean() for part, d in diagonals], axis=0)
    damper = np.diag(np.sqrt(damping * _positive(diagonal)))
    stacked = np.concatenate([*(part.root() for part in others), *roots, damper])
    triangle = np.linalg.qr(stacked, mode="r")
    return np.asarray(scipy.linalg.cho_solve((triangle, False), gradient, check_finite=False))


def _derivative(parts: list[Part], moves: list[Array]) -> Callable[[float], float]:
    pairs = list(zip(parts, moves, strict=True))
    return lambda t: float(sum(part.gradient(part.u + t * move) @ move for part, move in pairs))


def _line_search(derivative: Callable[[float], float], first: float) -> float:
    """A length at which a rising derivative has lost nine tenths of its `first` value."""
    (low, below), (high, above), length = (0.0, first), (math.inf, math.inf), 1.0
    for trial in range(40 if first < 0 else 0):
        if abs(value := derivative(length)) <= -0.1 * first:
            return length
        if value < 0:
            low, below = length, value
        else:
            high, above = length, value
        if high == math.inf:
            length *= 4
        elif trial % 2 or not math.isfinite(above):  # secants alone would creep towards a kink
            length = math.sqrt(low * high) if low else high / 16
        else:
            length = low + (high - low) * below / (below - above)
    return low
