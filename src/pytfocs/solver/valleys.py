"""Looks for a long, nearly level valley, whose slope passes for a small residual of stationarity.

Timestamps beside a column of ones make one: x can go 1e7 times its own length while Ax hardly
moves, so a slope of 1e-7 is worth the whole objective. The dual objective is a bound only if x
nearly minimises the Lagrangian f(x) + ⟨z, Ax⟩. So this takes the move that lowers that most for a
given change in the images, which needs the columns that f leaves free, and reports the fall.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..methods.saddle import Point
from ..spaces import Array, Vector, blockwise, norm
from ..spaces.combination import as_flat, flat_real
from .problem import Problem
from .scaling import Scaling
from .twins import nearly_parallel

_MOST_PROBES = 64  # columns that may be had at a call each
_MOST_ENTRIES = 2**23  # in the free columns, unless more than that are stored anyway
# Operations in a decomposition: what goes unnoticed, and half the time of an iteration.
_UNNOTICED, _PER_ITERATION, _PER_ENTRY = 5e8, 1e6, 3
_RADIUS = 0.01  # the least relative change in the images; a true fall is of second order in it
_FRACTIONS = 1.0, 0.03, 1e-3  # of a move, which knows nothing of f's kinks and bounds
_EVEN = 1e2  # columns within this factor hide no valley by their lengths alone
_ROUNDS = 8  # each holds still the entries whose bounds stopped the one before


def _has_uneven_columns(matrix: Array) -> bool:
    lengths = np.linalg.norm(matrix, axis=0)
    return bool(lengths.max() > _EVEN * lengths.min(where=lengths > 0, initial=math.inf))


class Valleys:
    """The search, for one problem. It keeps the columns that it has taken out.

    Attributes:
        saw_all: Whether the last search took in every free column.
    """

    def __init__(
        self, problem: Problem, scaling: Scaling, tol: float, iterations: Callable[[], int]
    ) -> None:
        self._problem, self._scaling, self._tol = problem, scaling, tol
        self._iterations = iterations
        parts = list(problem.operator.walk())
        precisions = [A.precision for A in parts if A.precision is not None]
        self._rounding = max(float(np.finfo(p).eps) for p in (problem.precision, *precisions))
        self._stored = problem._stored_entries
        self._room = max(_MOST_ENTRIES, 2 * self._stored) // problem.dual_space.real_size
        self._possible = not any(A.blocked for A in parts)  # such a matrix is never gathered
        small = problem.space.size <= 100 * _MOST_PROBES
        self._possible &= small or bool(self._stored) or problem.h.smooth
        self._probed: dict[int, Array] = {}
        self.saw_all = False
        self._twins: Array | None = None
        self._found: tuple[Array, Array, Array, float] | None = None

    def fall(self, point: Point, shrink: float, objective: float) -> float:
        """How far the Lagrangian at shrink·z is found to fall; 0 if looking would cost too much."""
        if not (self._possible and objective):
            return 0.0
        z = shrink * as_flat(point.z)
        lagrangian = partial(_Lagrangian, self._problem, self._rounding, point.x, z)
        if self._found is not None:  # a stalled method comes back to the same valley many times
            free, known, move, before = self._found
            if (fall := lagrangian(free, known).fall(move)) > before / 2:
                return fall
        self._found, weights = None, self._weights(point, objective)
        if not (gain := norm(weights * self._scaling.gains)):
            return 0.0
        slope, free = self._slope(point, shrink, objective, gain)
        count, free = len(free), self._affordable(free, weights)
        self.saw_all = len(free) == count
        if (columns := self._columns(free)) is None:
            return 0.0
        rows = np.repeat(weights, [flat_real(part).size for part in point.z])
        trial, matrix = lagrangian(free, columns), rows[:, None] * columns
        fall, move = self._search(trial, matrix, slope[free] / objective, objective)
        if not fall and not self._problem.f.separable and _has_uneven_columns(matrix):
            # Such columns are not equilibrated, and a move of its own would leave f's equations.
            fall, move = trial.best(self._tangent_moves(point, shrink, objective, free, matrix))
        if fall > 2 * self._tol * objective:
            self._found = free, columns, move, fall
        return fall

    def _search(
        self, lagrangian: _Lagrangian, matrix: Array, slope: Array, objective: float
    ) -> tuple[float, Array]:
        """The greatest fall, and its move, with ‖matrix·move‖ as the change in the images."""
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = lengths.max() or 1.0
        triangle = np.asarray(np.linalg.qr(matrix / lengths, mode="r"))
        moving = np.ones(len(slope), bool)
        for _ in range(_ROUNDS):
            if not (parts := self._moves(triangle[:, moving], (slope / lengths)[moving])):
                break
            moves = np.zeros((len(parts), len(slope)))
            moves[:, moving] = parts / lengths[moving]
            if (best := lagrangian.best(list(moves)))[0] > self._tol * objective:
                return best
            stops = (lagrangian.stops(_FRACTIONS[-1] * move) for move in moves)
            stopped = next((stop for stop in stops if stop.any()), moving)
            if not (moving := moving & ~stopped).any():
                break
        return 0.0, 0 * slope

    def _weights(self, point: Point, objective: float) -> Array:
        """For each term, 1 over the change in its image that rivals its data or the objective."""
        problem, scaling, weights = self._problem, self._scaling, []
        entry = scaling.typical_entry(point.x)
        for term, image, z, gain in zip(
            problem.terms, point.image, point.z, scaling.gains, strict=True
        ):
            # Where Ax = 0 is asked for, the image is no measure of what was summed.
            summed = gain * entry * term.function.indicator
            data = max(norm(image), term._data_size or summed)
            weights.append(max(norm(z) / objective, 1 / data if data else 0.0))
        return np.array(weights)

    def _slope(self, point: Point, shrink: float, objective: float, gain: float) -> tuple[Any, Any]:
        """The Lagrangian's proximal gradient, and the places at which f does not pin x."""
        f, space = self._problem.f, self._problem.space
        unit = self._scaling.metric.primal * (math.sqrt(space.size) / gain)
        step = unit**2 / objective
        moved = point.x - shrink * step * point.back
        nudge = 1e-3 * unit * space.random(np.random.default_rng(0))
        nudge = nudge + blockwise(lambda a, b: 1e-3 * abs(a) * np.sign(b), moved, nudge)
        free = np.flatnonzero(self._prox(moved + nudge, step) != self._prox(moved - nudge, step))
        return as_flat((point.x - f._prox(space.cast(moved), step)) / step), free

    def _tangent_moves(
        self, point: Point, shrink: float, objective: float, free: Array, matrix: Array
    ) -> list[Array]:
        """The steepest among the moves that f's prox passes on unchanged, as equations do."""
        space, step = self._problem.space, point.natural_step(1.0)
        if not step:
            return []
        moved, length = point.x - shrink * step * point.back, 1e-2 * norm(point.x)
        nudges = (space.views(length * np.eye(1, space.real_size, j)[0]) for j in free)
        origin, *ends = (self._prox(moved + nudge, step)[free] for nudge in (0.0, *nudges))
        jacobian = (np.array(ends) - origin) / length
        values, vectors = np.linalg.eigh((jacobian + jacobian.T) / 2)
        tangents = vectors[:, values > 0.999]
        if not (size := norm(matrix @ tangents)):
            return []
        slope, tangents = (as_flat(point.x)[free] - origin) / (step * objective), tangents / size
        return [tangents @ move for move in self._moves(matrix @ tangents, slope @ tangents)]

    def _prox(self, x: Vector, step: Any) -> Array:
        return as_flat(self._problem.f._prox(self._problem.space.cast(x), step))

    def _affordable(self, free: Array, weights: Array) -> Array:
        """These columns if they can all be decomposed, or else the likeliest to make a valley.

        Those are the nearly parallel ones, and then the flattest: the data's own among the slacks
        of a cone program, and the nearly constant ones among the data's.
        """
        count = len(free)
        work = count**2 * (self._problem.dual_space.real_size + 10 * count)
        spent = max(self._iterations(), 200) * (_PER_ITERATION + _PER_ENTRY * self._stored)
        cheap = count <= self._room and work <= _UNNOTICED + spent
        if cheap and (count <= _MOST_PROBES or self._entries is not None):
            return free
        if self._twins is None:
            self._twins = nearly_parallel(self._problem, weights, self._rounding)
        likely = self._twins[np.isin(self._twins, free).all(axis=1)].ravel()
        if self._entries is not None:
            likely = np.r_[likely, free[np.argsort(-self._flatness[free])[:_MOST_PROBES]]]
        firsts = np.sort(np.unique(likely, return_index=True)[1])
        return np.sort(likely[firsts[: min(_MOST_PROBES, self._room)]])

    @cached_property
    def _flatness(self) -> Array:
        """‖a‖₁ / ‖a‖₂ for each stored column."""
        sums, squares = abs(self._entries).sum(axis=0), self._entries.power(2).sum(axis=0)
        return np.asarray(sums / np.sqrt(np.where(squares > 0, squares, 1)))

    def _columns(self, free: Array) -> Array | None:
        """These real columns of all the operators, if they can be had."""
        if not len(free):
            return None
        if len(self._probed.keys() | free.tolist()) > _MOST_PROBES:
            if self._entries is not None:
                return np.asarray(self._entries[:, free].toarray())
            self._probed = {j: self._probed[j] for j in self._probed.keys() & free.tolist()}
        for index in set(free.tolist()) - self._probed.keys():
            self._probed[index] = self._problem._column(index)
        columns = np.array([self._probed[index] for index in free.tolist()]).T
        return columns if np.isfinite(columns).all() else None

    @cached_property
    def _entries(self) -> Any:
        """All the columns, if the matrices are real and stored; otherwise None."""
        spaces = self._problem.space, self._problem.dual_space
        if not self._stored or any(space.real_size != space.size for space in spaces):
            return None
        from .interior.entries import Unsuitable, entries

        try:
            return entries(self._problem.operator, False).real.astype(float, copy=False)
        except Unsuitable:
            return None

    def _moves(self, matrix: Array, slope: Array) -> list[Array]:
        """The steepest moves for a given ‖matrix·move‖, if they promise a fall that matters.

        Each has its own floor under the singular values, since the longest may meet a bound.
        """
        _, values, directions = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
        values, along = np.pad(values, (0, len(slope) - len(values))), directions @ slope
        radius, moves = max(_RADIUS, math.sqrt(self._tol)), []
        for floor in self._rounding ** np.array([0.8, 0.55, 0.3]):
            newton = along / (values**2 + floor**2)
            if radius * (steepness := math.sqrt(along @ newton)) > self._tol:
                moves.append(-radius / steepness * (newton @ directions))
        return moves


class _Lagrangian:
    """f(x) + ⟨z, Ax⟩ as the `free` entries of x move, which have these columns of A."""

    def __init__(
        self, problem: Problem, rounding: float, x: Vector, z: Array, free: Array, columns: Array
    ) -> None:
        self._problem, self._free = problem, free
        self._x, self._value = as_flat(x), problem.f.value(x)
        # A linear cost such as Σ(Ax)ᵢ was itself summed over all the rows.
        rounding *= 8 if rounding > 1e-10 else max(8, 2 * math.sqrt(len(z)))
        self._back, self._noise = z @ columns, rounding * np.abs(z) @ np.abs(columns)

    def _moved(self, move: Array) -> Vector:
        x = self._x.copy()
        x[self._free] += move
        return self._problem.space.views(x.astype(self._problem.precision))

    def fall(self, move: Array) -> float:
        """Less whatever rounding could explain."""
        x, old = self._moved(move), self._x[self._free]
        new = as_flat(x)[self._free]
        fall = self._value - self._problem.f(x) - self._back @ (new - old)
        return float(np.nan_to_num(fall - self._noise @ (abs(new) + abs(old)), posinf=0.0))

    def best(self, moves: list[Array]) -> tuple[float, Array]:
        """The greatest fall along any of these moves, with the part of the move that gives it."""
        trials = [fraction * move for move in moves for fraction in _FRACTIONS]
        falls = [(0.0, np.zeros(len(self._free))), *((self.fall(move), move) for move in trials)]
        return max(falls, key=lambda pair: pair[0])

    def stops(self, move: Array) -> Array:
        """Which entries would leave the domain of f."""
        x = self._moved(move)
        inside = self._problem.f.domain()._prox(x, 1.0)
        return np.asarray(abs(as_flat(inside - x)[self._free]) > abs(move) / 100)
