"""The inner loops of parametric pivoting. `solver.finish.pivoting` explains the method.

They run as they stand on small problems. `compiled_pivots` compiles them for large ones.
Every quantity is affine in the path's parameter t, and is stored as its constant and its slope.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Line = tuple[float, float]  # constant and slope

NOISE = 1e-11  # the relative size below which a violation is taken for rounding
PIVOT_NOISE = 1e-9  # and likewise a pivot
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


# The four vector operations. Each has a twin, written as a loop, in `compiled_pivots`.


def _assign(target: Array, factor: float, vector: Array) -> None:
    np.multiply(vector, factor, out=target)


def _subtract(target: Array, factor: float, vector: Array) -> None:
    target -= factor * vector


def _latest(constant: Array, slope: Array, tolerance: Array) -> tuple[float, int]:
    """The largest t at which a slack turns negative, and which slack."""
    times = (-tolerance - constant) / np.maximum(slope, tolerance)
    return float(times.max()), int(times.argmax())


def _soonest(
    room: tuple[Array, Array, Array], t: float, sign: int, speed: Array
) -> tuple[float, int]:
    """The highest rate at which sign·speed uses up a slack at t, and which slack."""
    constant, slope, tolerance = room
    least = PIVOT_NOISE * math.sqrt(speed @ speed)
    rates = (sign * speed - least) / (np.maximum(constant + t * slope, 0.0) + tolerance)
    return float(rates.max()), int(rates.argmax())


def _line(first: Array, factor: float, weights: Array, vectors: Array) -> Array:
    """factor·(first − Σ weightₖ·vectorₖ): a row or a column of the tableau."""
    line = np.empty(len(first))
    _assign(line, factor, first)
    for k in range(len(weights)):
        _subtract(line, factor * weights[k], vectors[k])
    return line


def _row(tableau: Tableau, waiting: int, i: int, factor: float) -> Array:
    return _line(tableau.base[i], factor, tableau.left[:waiting, i], tableau.right)


def _column(tableau: Tableau, waiting: int, j: int) -> Array:
    return _line(tableau.base[:, j], 1.0, tableau.right[:waiting, j], tableau.left)


def _exchange(
    tableau: Tableau, waiting: int, i: int, j: int, minus_row: Array, column: Array
) -> None:
    """Jordan's exchange of row i and column j."""
    base, left, right = tableau
    pivot = -minus_row[j]
    _assign(left[waiting], 1 / pivot, column)
    _assign(right[waiting], -1.0, minus_row)
    _assign(base[i], 1 / pivot, minus_row)
    _assign(base[:, j], 1 / pivot, column)
    base[i, j] = 1 / pivot
    for k in range(waiting + 1):
        left[k, i] = right[k, j] = 0.0


def _next_break(path: Path) -> tuple[float, int, int]:
    """The largest t at which a quantity leaves its range, with its slot and end; 0 if none does."""
    t, slot, end = 0.0, 0, 0
    for e in range(2):
        time, worst = _latest(path.slack[e, 0], path.slack[e, 1], path.tolerance)
        if time > t:
            t, slot, end = time, worst, 2 * e - 1
    return min(t, 1.0), slot, end


def _first_block(
    path: Path, first: int, t: float, sign: int, speed: Array
) -> tuple[float, int, int]:
    """How far the slots from `first` on can move at sign·speed, and which stops at which end."""
    last = first + len(speed)
    closing, slot, end = 0.0, 0, 0
    for e in range(2):
        room = (
            path.slack[e, 0][first:last],
            path.slack[e, 1][first:last],
            path.tolerance[first:last],
        )
        rate, worst = _soonest(room, t, (2 * e - 1) * sign, speed)
        if rate > closing:
            closing, slot, end = rate, first + worst, 2 * e - 1
    return (1 / closing if closing > 0 else math.inf), slot, end


def _shift(path: Path, first: int, effect: Array, move: Line) -> None:
    """Follow a held quantity that has this effect on the slots from `first` on, and has moved."""
    last = first + len(effect)
    for e in range(2):
        for c in range(2):
            _subtract(path.slack[e, c][first:last], (2 * e - 1) * move[c], effect)


def _pin(path: Path, first: int, effect: Array, slot: int, end: int, released: int) -> Line:
    """Release a pair's held half until `slot` sits on one end; return where that half then is."""
    e, side = (end + 1) // 2, path.side[released]
    constant = end * path.slack[e, 0, slot] / effect[slot - first]
    slope = end * path.slack[e, 1, slot] / effect[slot - first]
    _shift(path, first, effect, (constant, slope))
    if side == 0:
        return constant, slope
    limit = path.limits[(side + 1) // 2]
    return constant + limit[0, released], slope + limit[1, released]


def _seat(path: Path, slot: int, pair: int, end: int, at: Line) -> None:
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
        if primal:
            effect = _row(tableau, waiting, slot, -1.0)
        else:
            effect = _column(tableau, waiting, slot - rows)
        distance, blocker, blocked_end = _first_block(path, far, t, end, effect)
        width = path.limits[1, 0, pair] - path.limits[0, 0, pair]
        widening = path.limits[1, 1, pair] - path.limits[0, 1, pair]
        if path.side[pair] and width < math.inf and width + t * widening <= distance:
            # The partner gets to its other limit first, so the value just changes sign.
            slack = path.slack[(end + 1) // 2]
            _shift(path, far, effect, (end * width, end * widening))
            path.side[pair] = 0
            _seat(path, slot, pair, end, (-end * slack[0, slot], -end * slack[1, slot]))
            continue
        if distance == math.inf:
            for k in range(len(effect)):
                ray[path.owner[far + k]] = end * effect[k]
            ray[pair] = end
            return BLOCKED_BY_NOTHING
        other = path.owner[blocker]
        if primal:
            answer = _column(tableau, waiting, blocker - rows)
            _exchange(tableau, waiting, slot, blocker - rows, effect, answer)
        else:
            answer = _row(tableau, waiting, blocker, -1.0)
            _exchange(tableau, waiting, blocker, slot - rows, answer, effect)
        arriving = _pin(path, near, answer, slot, end, other)
        leaving = _pin(path, far, effect, blocker, blocked_end, pair)
        _seat(path, slot, other, blocked_end, arriving)
        _seat(path, blocker, pair, end, leaving)
        waiting += 1
        if waiting == len(tableau.left):
            break
    return UNFINISHED


def _principal_pivot(
    tableau: Tableau, waiting: int, path: Path, slot: int, end: int, column: Array
) -> None:
    _exchange(tableau, waiting, slot, slot, _row(tableau, waiting, slot, -1.0), column)
    _seat(path, slot, slot, end, _pin(path, 0, column, slot, end, slot))


def quadratic_pivots(tableau: Tableau, path: Path, ray: Array) -> int:
    """The same for a quadratic program, where a pair's halves trade places within one slot."""
    waiting = 0
    while waiting + 2 <= len(tableau.left):
        t, slot, end = _next_break(path)
        if t == 0:
            return OPTIMAL
        column = _column(tableau, waiting, slot)
        if path.side[slot] == 0 and -column[slot] < 1e-2 * NOISE * (1 + (column * column).sum()):
            # This column depends on the support, so it can enter only in place of another.
            distance, blocker, blocked_end = _first_block(path, 0, t, end, column * path.side**2)
            if distance == math.inf:
                return BLOCKED_BY_NOTHING
            leaving = _column(tableau, waiting, blocker)
            _principal_pivot(tableau, waiting, path, blocker, blocked_end, leaving)
            waiting += 1
            column = _column(tableau, waiting, slot)
        _principal_pivot(tableau, waiting, path, slot, end, column)
        waiting += 1
    return UNFINISHED
