"""Finds a valley among a few hundred columns, by decomposing those that f leaves free.

It takes the move that most lowers the Lagrangian for a given change in the images.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...spaces import Array, Vector, norm
from ...spaces.combination import as_flat, flat_real
from ..problem import Problem
from ..scaling import Scaling
from ..unsuitable import Unsuitable
from .slope import Slope, coarsest_rounding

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


class ColumnSearch:
    """The search, for one problem. It keeps the columns that it has taken out."""

    def __init__(
        self, problem: Problem, scaling: Scaling, tol: float, iterations: Callable[[], int]
    ) -> None:
        self._problem, self._tol, self._iterations = problem, tol, iterations
        self._rounding, self._stored = coarsest_rounding(problem), problem._stored_entries
        self._room = max(_MOST_ENTRIES, 2 * self._stored) // problem.dual_space.real_size
        self._possible = not problem._is_blocked
        small = problem.space.size <= 100 * _MOST_PROBES
        self._possible &= small or bool(self._stored) or problem.h.smooth
        self._probed: dict[int, Array] = {}
        self._found: tuple[Array, Array, Array, float] | None = None

    def fall(self, slope: Slope) -> float | None:
        """How far the Lagrangian is found to fall; None if looking would cost too much."""
        if not self._possible:
            return None
        point, objective = slope.point, slope.objective
        if not slope.gain:
            return 0.0
        if self._found is not None:  # a stalled method comes back to the same valley many times
            free, known, move, before = self._found
            if (fall := _Lagrangian(slope, free, known).fall(move)) > before / 2:
                return fall
        self._found, free = None, np.flatnonzero(slope.free())
        if not self._affordable(len(free)):
            return None
        if (columns := self._columns(free)) is None:
            return 0.0
        rows = np.repeat(slope.weights(), [flat_real(part).size for part in point.z])
        trial, matrix = _Lagrangian(slope, free, columns), rows[:, None] * columns
        fall, move = self._search(trial, matrix, slope.gradient()[free] / objective, objective)
        if not fall and not self._problem.f.separable and _has_uneven_columns(matrix):
            # Such columns are not equilibrated, and a move of its own would leave f's equations.
            fall, move = trial.best(self._tangent_moves(slope, free, matrix))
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

    def _tangent_moves(self, slope: Slope, free: Array, matrix: Array) -> list[Array]:
        """The steepest among the moves that f's prox passes on unchanged, as equations do."""
        space, point = self._problem.space, slope.point
        if not (step := point.natural_step(1.0)):
            return []
        moved, length = point.x - slope.shrink * step * point.back, 1e-2 * norm(point.x)
        nudges = (space.views(length * np.eye(1, space.real_size, j)[0]) for j in free)
        origin, *ends = (slope.prox(moved + nudge, step)[free] for nudge in (0.0, *nudges))
        jacobian = (np.array(ends) - origin) / length
        if not np.isfinite(jacobian).all():  # the step overflows where the slope has underflowed
            return []
        values, vectors = np.linalg.eigh((jacobian + jacobian.T) / 2)
        tangents = vectors[:, values > 0.999]
        if not (size := norm(matrix @ tangents)):
            return []
        gradient = (as_flat(point.x)[free] - origin) / (step * slope.objective)
        tangents = tangents / size
        return [tangents @ move for move in self._moves(matrix @ tangents, gradient @ tangents)]

    def _affordable(self, count: int) -> bool:
        """Whether this many columns can be had and decomposed for little beside the solve."""
        work = count**2 * (self._problem.dual_space.real_size + 10 * count)
        spent = max(self._iterations(), 200) * (_PER_ITERATION + _PER_ENTRY * self._stored)
        cheap = count <= self._room and work <= _UNNOTICED + spent
        return cheap and (count <= _MOST_PROBES or self._entries is not None)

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
        from ..interior.entries import entries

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

    def __init__(self, slope: Slope, free: Array, columns: Array) -> None:
        problem, x, z = slope.problem, slope.point.x, slope.shrink * as_flat(slope.point.z)
        self._problem, self._free = problem, free
        self._x, self._value, self._back = as_flat(x), problem.f.value(x), z @ columns
        rounding = coarsest_rounding(problem)
        if rounding > 1e-10:  # the sums are exact here, and the entries' errors are independent
            self._noise = 8 * rounding * np.sqrt(z**2 @ columns**2)
        else:
            self._noise = rounding * max(8, 2 * math.sqrt(len(z))) * np.abs(z) @ np.abs(columns)
        self._noise += slope.cost_error[free]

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
