"""Exact solvers for small dense ℓ1 problems, from any guess at the support.

An ℓ1 problem's optimality conditions pair each *value* (an xⱼ or a multiplier) with a *measure*
(a correlation or a residual). The measure lies between two limits, and the value may be positive
only at the upper one and negative only at the lower. Of each pair, one half is held and one moves.

Any guess at which are held is optimal for some perturbed problem. The perturbation is scaled by t,
and as t falls from 1 to 0 a pivot mends each condition just as it would break. A good guess
therefore needs few pivots. For a linear program this is Dantzig's parametric self-dual method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np

from ...kernels import pivots
from ...kernels.pivots import NOISE, Path, Tableau
from ...spaces import Array

MOST_ROUNDS = 100  # of any one attempt at a finish
_PIVOTS_PER_PAIR = 30  # far more than a path takes, unless rounding has made it cycle


class Breakdown(ArithmeticError):
    """Pivoting ran out of time or memory, or lost its way to rounding."""


@dataclass
class Pairs:
    """One family of pairs.

    Attributes:
        lower: Each measure's lower limit.
        upper: Its upper limit.
        side: −1 or +1 where the measure is held at that limit, and 0 where the value is held at 0.
        value: A guess at each value.
        measure: A guess at each measure.
    """

    lower: Array
    upper: Array
    side: Array
    value: Array
    measure: Array

    def held(self) -> Array:
        """The limit at which each measure is held, or 0 where it is the value that is held."""
        return np.where(self.side > 0, self.upper, np.where(self.side < 0, self.lower, 0.0))

    def violations(self) -> Array:
        """How far each moving measure is outside its limits."""
        outside = np.maximum(self.measure - self.upper, self.lower - self.measure)
        return np.asarray(outside.clip(0) * (self.side == 0))

    def set_values(self, support: Array, values: Array) -> None:
        """Store the values, with exact zeros where a degenerate vertex leaves only rounding."""
        if not np.isfinite(values).all():
            raise Breakdown
        one_sided = np.isinf((self.upper - self.lower)[support])
        wrong_sign = one_sided & (values * self.side[support] < 0)
        negligible = np.abs(values) < 1e-2 * NOISE * np.abs(values).max(initial=0)
        self.value = np.zeros(len(self.side))
        self.value[support] = np.where(wrong_sign | negligible, 0.0, values)


def limit_sizes(lower: Array, upper: Array, measure: Array) -> Array:
    """What a violation of each pair of limits is measured against."""
    width = upper - lower
    if width.min() > 0 and width.max() < math.inf:
        return np.asarray(width / 2)
    size = np.where(width < math.inf, width / 2, np.minimum(np.abs(lower), np.abs(upper)))
    return np.where((size > 0) & (size < math.inf), size, np.abs(measure).max() or 1.0)


def _perturbed(rng: np.random.Generator, pairs: Pairs, lift: float) -> tuple[Array, ...]:
    """Widen the limits around the guesses and `lift` the values; randomly, so as to break ties."""
    size = limit_sizes(pairs.lower, pairs.upper, pairs.measure)
    moving = pairs.side == 0
    outside = pairs.violations()
    free = (pairs.lower == pairs.upper) & ~moving

    # Widening all alike lets the worst violations be mended first, which takes the fewest pivots.
    widening = size * (moving * (outside / size).max() + 1e-6) * (1 + rng.random(len(size)) / 10)
    widening[free] = 0
    largest = np.abs(pairs.value).max() or 1.0
    value = pairs.side * (np.abs(pairs.value) + lift + 1e-6 * largest * rng.random(len(size)))
    limits = np.array([[pairs.lower, -widening], [pairs.upper, widening]])
    noise = NOISE * np.array([size, np.full(len(size), largest)])
    return limits, noise, pairs.side, free, np.where(moving, pairs.measure, value)


def _path(families: list[Pairs], lifts: list[float], owner: Array, now: Array) -> Path:
    """The path from the guesses at t = 1 to the moving quantities as they are `now`, at t = 0."""
    rng = np.random.default_rng(0)
    parts = zip(*map(partial(_perturbed, rng), families, lifts), strict=True)
    limits, noise, side, free, start = (np.concatenate(part, axis=-1) for part in parts)
    own_side, is_free = side[owner], free[owner]
    ends = np.where(own_side == 0, limits[:, :, owner], 0.0)
    ends[0, 0, (own_side < 0) | is_free] = -math.inf
    ends[1, 0, (own_side > 0) | is_free] = math.inf
    slack = np.ascontiguousarray(ends - np.array([now, start[owner] - now]))
    slack[0] *= -1
    return Path(limits, noise, side, free, owner, slack, noise[np.abs(own_side), owner])


def _exchanged(matrix: Array, rows: Array, columns: Array) -> Array:
    """The T with moving = T·held, once rows[p] is exchanged against columns[p] for every p."""
    count = len(rows)
    down, across = (
        np.concatenate([first, np.delete(np.arange(size), first)])
        for first, size in zip((rows, columns), matrix.shape, strict=True)
    )
    # With the pivots in one corner, no product is spent on entries that another replaces.
    table = matrix.take(down, 0).take(across, 1)
    top, bottom = table[:count], table[count:]
    inverse = np.linalg.inv(top[:, :count])
    top[:, count:] = -(inverse @ top[:, count:])
    bottom[:, count:] += bottom[:, :count] @ top[:, count:]
    top[:, :count], bottom[:, :count] = inverse, bottom[:, :count] @ inverse
    return table.take(np.argsort(down), 0).take(np.argsort(across), 1)


class Pivoter:
    """Runs the pivoting loops, compiled if the problem is large enough to repay loading them."""

    def __init__(self, compiled: bool, expired: Callable[[], bool]) -> None:
        self._compiled, self._expired = compiled, expired

    def _loops(self) -> ModuleType:
        if not self._compiled:
            return pivots
        from ...kernels import compiled_pivots

        return compiled_pivots

    def _follow(self, loop: Callable[..., int], matrix: Array, path: Path) -> Array | None:
        """Take the path to t = 0, or return the direction in which a pivot found no block."""
        batch = 32 if self._compiled else 2
        left, right = np.zeros((batch, matrix.shape[0])), np.zeros((batch, matrix.shape[1]))
        tableau, ray = Tableau(matrix, left, right), np.zeros(len(path.side))
        update = np.empty_like(matrix)
        for _ in range(_PIVOTS_PER_PAIR * len(ray) // batch + 10):
            outcome = loop(tableau, path, ray)
            if outcome != pivots.UNFINISHED:
                return None if outcome == pivots.OPTIMAL else ray
            if self._expired():
                break
            matrix -= np.matmul(left.T, right, out=update)
            left.fill(0)
        raise Breakdown

    def solve_linear(self, G: Array, columns: Pairs, rows: Pairs) -> Array | None:
        """min Σ wⱼ|xⱼ| with G x between limits. Columns pair x with −Gᵀz; rows pair z with G x.

        It updates the sides and values of both. If the limits cannot be met it stops early, and
        returns a direction for z that proves so.
        """
        height, width = G.shape
        S, T = np.flatnonzero(columns.side), np.flatnonzero(rows.side)
        matrix = _exchanged(G, T, S)
        owner = np.arange(height + width)
        owner[T], owner[height + S] = height + S, T
        held = np.concatenate([rows.held(), columns.held()])[owner]
        now = np.concatenate([matrix @ held[height:], -held[:height] @ matrix])
        # Each family's values share a side of the tableau with the other's measures. Giving them
        # as much room as those saves about a seventh of the pivots.
        lifts = [columns.violations().max(), rows.violations().max()]
        path = _path([rows, columns], lifts, owner, now)
        ray = self._follow(self._loops().linear_pivots, matrix, path)

        rows.side, columns.side = path.side[:height], path.side[height:]
        S, T = np.flatnonzero(columns.side), np.flatnonzero(rows.side)
        basis = G[T][:, S]
        columns.set_values(S, np.linalg.solve(basis, rows.held()[T]))
        rows.set_values(T, np.linalg.solve(basis.T, -columns.held()[S]))
        return None if ray is None else ray[:height]

    def solve_quadratic(self, gram: Array, target: Array, columns: Pairs) -> None:
        """min ½xᵀ·gram·x − targetᵀx + Σ wⱼ|xⱼ|, where gram has a unit diagonal.

        Columns pair x with target − gram·x. It updates their sides and values.
        """
        active = columns.side != 0
        S = np.flatnonzero(active)
        matrix = _exchanged(-gram, S, S)
        now = matrix @ (columns.held() - target * active) + target * ~active
        path = _path([columns], [0.0], np.arange(len(gram)), now)
        if self._follow(self._loops().quadratic_pivots, matrix, path) is not None:
            raise Breakdown
        columns.side = path.side
        S = np.flatnonzero(columns.side)
        columns.set_values(S, np.linalg.solve(gram[S][:, S], (target - columns.held())[S]))
