"""The inner loops of parametric pivoting. `solver.finish.pivoting` explains the method.

They are array expressions that run as they stand on small problems, and compiled on large ones.
Every quantity is affine in the path's parameter t, and is stored as its constant and its slope.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

NOISE = 1e-11  # the relative size below which a violation or a pivot is taken for rounding
OPTIMAL, UNFINISHED, BLOCKED_BY_NOTHING = 0, 1, 2


class Tableau(NamedTuple):
    """The matrix `base − leftᵀ·right`. Rank-one updates wait there to be applied in one product."""

    base: Array
    left: Array
    right: Array


class Path(NamedTuple):
    """All the pairs. Each has one slot, which holds whichever half of it is moving."""

    limits: Array  # [end, coefficient, pair] of the measure
    noise: Array  # [0 for the measure or 1 for the value, pair]
    side: Array  # [pair] −1 or +1 if the measure is held at that end, 0 if the value is held
    free: Array  # [pair] whether the value may take either sign, as for an equality
    owner: Array  # [slot] the pair
    slack: Array  # [end, coefficient, slot] distance from each end of the range
    tolerance: Array  # [slot]


def _row(tableau: Tableau, waiting: int, i: int) -> Array:
    row: Array = tableau.base[i].copy()
    for k in range(waiting):
        _subtract(row, tableau.left[k, i], tableau.right[k])
    return row


def _column(tableau: Tableau, waiting: int, j: int) -> Array:
    column: Array = tableau.base[:, j].copy()
    for k in range(waiting):
        _subtract(column, tableau.right[k, j], tableau.left[k])
    return column


def _subtract(target: Array, factor: float, vector: Array) -> None:
    target -= factor * vector


def _subtract_in_place(target: Array, factor: float, vector: Array) -> None:
    for i in range(len(target)):
        target[i] -= factor * vector[i]


def _exchange(tableau: Tableau, waiting: int, i: int, j: int, row: Array, column: Array) -> None:
    """Jordan's exchange of row i and column j."""
    base, left, right = tableau
    pivot = row[j]
    for k in range(waiting):
        left[k, i] = right[k, j] = 0.0
    left[waiting], right[waiting] = column / pivot, row
    base[i], base[:, j] = row / -pivot, left[waiting]
    base[i, j] = 1 / pivot
    left[waiting, i] = right[waiting, j] = 0.0


def _next_break(path: Path) -> tuple[float, int, int]:
    """The largest t at which a quantity leaves its range, with its slot and end; 0 if none does."""
    t, slot, end = 0.0, 0, 0
    for e in range(2):
        times = (-path.tolerance - path.slack[e, 0]) / np.maximum(path.slack[e, 1], path.tolerance)
        worst = int(times.argmax())
        if times[worst] > t:
            t, slot, end = times[worst], worst, 2 * e - 1
    return min(t, 1.0), slot, end


def _first_block(path: Path, first: int, t: float, speed: Array) -> tuple[float, int, int]:
    """How far the slots from `first` on can move at these speeds, and which one stops at which end."""
    slots = slice(first, first + len(speed))
    least = 1e2 * NOISE * math.sqrt((speed * speed).sum())  # rounding must never become a pivot
    closing, slot, end = 0.0, 0, 0
    for e in range(2):
        constant, slope = path.slack[e, 0, slots], path.slack[e, 1, slots]
        rates = ((2 * e - 1) * speed - least) / (
            np.maximum(constant + t * slope, 0.0) + path.tolerance[slots]
        )
        worst = int(rates.argmax())
        if rates[worst] > closing:
            closing, slot, end = rates[worst], first + worst, 2 * e - 1
    return (1 / closing if closing > 0 else math.inf), slot, end


def _shift(path: Path, first: int, effect: Array, coefficient: int, move: float) -> None:
    slots = slice(first, first + len(effect))
    _subtract(path.slack[0, coefficient, slots], -move, effect)
    _subtract(path.slack[1, coefficient, slots], move, effect)


def _pin(path: Path, first: int, effect: Array, slot: int, end: int, released: int) -> Array:
    """Release a pair's held half until `slot` sits on one end; return where that half then is."""
    at = np.zeros(2)
    side = path.side[released]
    for c in range(2):
        move = end * path.slack[(end + 1) // 2, c, slot] / effect[slot - first]
        _shift(path, first, effect, c, move)
        at[c] = move + (path.limits[(side + 1) // 2, c, released] if side else 0.0)
    return at


def _seat(path: Path, slot: int, pair: int, end: int, at: Array) -> None:
    """Swap which half of a pair is held, as it reaches an end, and put the other in a slot."""
    side = path.side[pair] = 0 if path.side[pair] else end
    path.owner[slot], path.tolerance[slot] = pair, path.noise[abs(side), pair]
    for e in range(2):
        sign = 2 * e - 1
        for c in range(2):
            limit = 0.0 if side else path.limits[e, c, pair]
            path.slack[e, c, slot] = sign * (limit - at[c])
        if side == sign or (side and path.free[pair]):
            path.slack[e, 0, slot] = math.inf


def linear_pivots(tableau: Tableau, path: Path, ray: Array) -> int:
    """Pivot on a linear program until it is solved or the tableau's batch is full.

    The tableau T gives the primal slots, which come first, and −Tᵀ gives the dual ones.
    """
    rows, waiting = len(tableau.base), 0
    for _ in range(4 * len(tableau.left)):
        t, slot, end = _next_break(path)
        if t == 0:
            return OPTIMAL
        # The broken quantity's partner is released, and moves the other edge until it is blocked.
        primal, pair = slot < rows, path.owner[slot]
        near, far = (0, rows) if primal else (rows, 0)
        effect = -_row(tableau, waiting, slot) if primal else _column(tableau, waiting, slot - rows)
        distance, blocker, blocked_end = _first_block(path, far, t, end * effect)
        width = path.limits[1, :, pair] - path.limits[0, :, pair]
        if path.side[pair] and math.isfinite(width[0]) and width[0] + t * width[1] <= distance:
            # The partner gets to its other limit first, so the value just changes sign.
            e = (end + 1) // 2
            at = -end * path.slack[e, :, slot]
            for c in range(2):
                _shift(path, far, effect, c, end * width[c])
            path.side[pair] = 0
            _seat(path, slot, pair, end, at)
            continue
        if distance == math.inf:
            ray[path.owner[far : far + len(effect)]] = end * effect
            ray[pair] = end
            return BLOCKED_BY_NOTHING
        other = path.owner[blocker]
        if primal:
            answer = _column(tableau, waiting, blocker - rows)
            _exchange(tableau, waiting, slot, blocker - rows, -effect, answer)
        else:
            answer = -_row(tableau, waiting, blocker)
            _exchange(tableau, waiting, blocker, slot - rows, -answer, effect)
        arriving = _pin(path, near, answer, slot, end, other)
        leaving = _pin(path, far, effect, blocker, blocked_end, pair)
        _seat(path, slot, other, blocked_end, arriving)
        _seat(path, blocker, pair, end, leaving)
        waiting += 1
        if waiting == len(tableau.left):
            break
    return UNFINISHED


def _principal_pivot(
    tableau: Tableau, waiting: int, path: Path, slot: int, end: int, row: Array
) -> None:
    # The tableau is symmetric, but for the sign of entries between a measure and a value.
    column = np.where((path.side == 0) == (path.side[slot] == 0), row, -row)
    _exchange(tableau, waiting, slot, slot, row, column)
    _seat(path, slot, slot, end, _pin(path, 0, column, slot, end, slot))


def quadratic_pivots(tableau: Tableau, path: Path, ray: Array) -> int:
    """The same for a quadratic program, where a pair's halves trade places within one slot."""
    waiting = 0
    while waiting + 2 <= len(tableau.left):
        t, slot, end = _next_break(path)
        if t == 0:
            return OPTIMAL
        row = _row(tableau, waiting, slot)
        if path.side[slot] == 0 and -row[slot] < 1e-2 * NOISE * (1 + (row * row).sum()):
            # This column depends on the support, so it can enter only in place of another.
            speed = -end * row * np.abs(path.side)
            distance, blocker, blocked_end = _first_block(path, 0, t, speed)
            if distance == math.inf:
                return BLOCKED_BY_NOTHING
            _principal_pivot(
                tableau, waiting, path, blocker, blocked_end, _row(tableau, waiting, blocker)
            )
            waiting += 1
            row = _row(tableau, waiting, slot)
        _principal_pivot(tableau, waiting, path, slot, end, row)
        waiting += 1
    return UNFINISHED
