"""Finds a valley among any number of columns, by conjugate gradients that run until they settle.

Smooth terms count as they are. Any other counts as ⟨z, Ax⟩, plus a square of the change in its
image that is worth half the objective when that change rivals the objective or the term's data. A
valley's slope is the part that the first steps cannot remove, so they go on until none is left.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...functions.base import ZERO
from ...spaces import Array, Blocks, Vector, blockwise, inner, norm
from ...spaces.combination import as_flat
from ..problem import Problem
from ..scaling import Scaling
from .anchors import firmness, is_anchored
from .levels import Levels
from .nearby import Move, bend, conjugate_gradients
from .slope import Slope, coarsest_rounding, linear_part
from .valleys import Valleys

_PATIENCE = 44  # steps that even the shortest solve may be given
_SETTLED = 1e-6  # of the first slope, which is itself below tol
_GROWTH = 4  # of the model's promise, between one trial of a move and the next
_REBOUND = 30  # of the slope, as conjugate gradients turn into a valley
_FIRM = 1e-6  # a nudge that frees only the entries that are off their kinks
_ROUNDS = 4  # each holds still the entries that spoilt the one before
_GREAT = 100  # times tol; a lesser fall is made up in a few more iterations
_LEAST_BEND = 0.1  # of the stiffness that a term would have if it were not smooth
_ROUNDINGS = 8  # of what is summed in an image, by which it may err


class DistantSearch:
    """The search, for one problem. It offers `valleys` the moves that the method would miss.

    Attributes:
        steps: Those taken so far, each of which costs about as much as an iteration.
    """

    def __init__(
        self,
        problem: Problem,
        scaling: Scaling,
        tol: float,
        iterations: Callable[[], int],
        valleys: Valleys,
    ) -> None:
        self._tol, self._iterations, self._valleys = tol, iterations, valleys
        self._needed = problem.h.smooth or not is_anchored(problem, scaling)
        self._levels = valleys.levels
        # Below the rounding of the operators, what is left of a slope is noise.
        self._settled = max(_SETTLED, coarsest_rounding(problem) / max(tol, 1e-6) / 4)
        self._found: Vector = None
        self.steps = 0

    def gap(self, slope: Slope, gap_of: Callable[[float], float], anew: bool) -> float:
        """The `gap_of` the fall along the last move found; or if `anew`, along a new one."""
        if not ((anew or self._found is not None) and self._applies(slope)):
            return 0.0
        probe = max(self._tol, 1e-12) * slope.objective
        if (
            not (matters := self._tol * probe / (gap_of(probe) or math.inf))
            or matters > 1e3 * probe
        ):
            return 0.0  # the objective is as good as zero
        model = _Model(slope)
        # A slow method comes back to the same valley many times.
        if self._found is not None and (fall := model.along(self._found, matters)[0]) > matters:
            return gap_of(fall)
        self._found = None
        if not anew:
            return 0.0
        if (fall := self._shift_level(model, matters)) > matters or not self._needed:
            return gap_of(fall)
        if (fall := self._search(model, slope.free(), matters)) > _GREAT * matters:
            self._valleys.waiting.append(as_flat(self._found))
        return gap_of(fall)

    def explore(self, slope: Slope) -> float:
        """The fall where f is linear, from a point of a slow solve that has yet to pass."""
        if not self._applies(slope) or (free := linear_part(slope.problem)[0]).sum() < 2:
            return 0.0
        model, matters = _Model(slope), self._tol * slope.objective
        level = self._shift_level(model, matters)
        if not self._needed:
            return level
        fall = self._search(model, free, matters)
        if self._found is not None:
            self._valleys.waiting.append(as_flat(self._found))
        return max(fall, level)

    def _applies(self, slope: Slope) -> bool:
        return bool((self._needed or self._levels) and slope.gain)

    def _shift_level(self, model: _Model, matters: float) -> float:
        """The fall from a change of level. Conjugate gradients would come to that move last."""
        if self._levels is None:
            return 0.0
        shift, promise = model.best_shift(self._levels)
        if not promise > matters:
            return 0.0
        move = self._levels.move(shift)
        if (fall := model.along(move, matters, promise)[0]) > matters:
            self._found = move
            self._valleys.waiting.append(as_flat(move))
        return fall

    def _search(self, model: _Model, free: Array, matters: float) -> float:
        """The greatest fall. Entries at kinks that are in the way are held still."""
        best = 0.0, None
        for _ in range(_ROUNDS):
            for move in self._worth_a_trial(self._affordable(model.moves(free)), matters):
                fall, blocked = model.along(move.x, matters, move.promise)
                best = (fall, move.x) if fall > best[0] else best
                if best[0] <= min(matters, move.promise / _GROWTH):
                    fewer = free & ~blocked & model.slope.free(_FIRM)
                    if (fewer != free).any():
                        free = fewer
                        break
            else:
                break
        self._found = best[1] if best[0] > matters else None
        return best[0]

    def _affordable(self, moves: Iterator[Move]) -> Iterator[Move]:
        """The first few, by the solve's own length. A slope that grows back earns more."""
        steps, lowest = _PATIENCE + self._iterations() / 2, 1.0
        while steps > 0 and (move := next(moves, None)):
            lowest, self.steps = min(lowest, move.left), self.steps + 1
            steps -= 1 / _GROWTH if move.left > _REBOUND * lowest else 1
            yield move

    def _worth_a_trial(self, moves: Iterator[Move], matters: float) -> Iterator[Move]:
        """Those that promise far more than the one before, and the last."""
        least, untried = matters, None
        for move in moves:
            untried = move if move.promise > matters else None
            if move.promise > least:
                yield move
                least, untried = _GROWTH * move.promise, None
            if move.left < self._settled:
                break
        if untried is not None:
            yield untried


class _Model:
    """The function that is searched, around one point."""

    def __init__(self, slope: Slope) -> None:
        self.slope, self.problem, point = slope, slope.problem, slope.point
        self._scales = slope.objective * slope.weights(slope.scaling.metric.dual) ** 2
        prices = np.array(list(map(norm, point.z)))
        self._noise = _ROUNDINGS * coarsest_rounding(self.problem) * (prices @ slope.scaling.gains)

    @cached_property
    def _stiffness(self) -> Blocks:
        firm = Blocks(map(firmness, self.problem.h.functions, self.problem.dual_space.origin))
        return Blocks(self._scales.tolist()) * (self.slope.scaling.metric.dual * firm) ** 2

    @cached_property
    def _cost(self) -> float:
        return self.problem.f.value(self.slope.point.x)

    @cached_property
    def _arguments(self) -> Blocks:
        return self.problem.arguments(self.slope.point.image)

    def moves(self, free: Array) -> Iterator[Move]:
        """Those of conjugate gradients, on the `free` entries."""
        space, scale = self.problem.space, self.slope.scaling.metric.primal
        # The two parts of a complex entry move or stay together.
        scale = scale * blockwise(lambda part: part != 0, space.views(1.0 * free))
        descent = space.cast(-scale * space.views(self.slope.gradient()))
        parts = list(map(self._hessian, range(len(self.problem.terms))))
        moves = conjugate_gradients(
            self.problem,
            scale,
            descent,
            lambda image: Blocks(part(own) for part, own in zip(parts, image, strict=True)),
        )
        # Past this, they would follow rounding along a direction that the operators cannot see.
        return itertools.takewhile(lambda move: move.promise > self._doubt(move.x), moves)

    def best_shift(self, levels: Levels) -> tuple[Array, float]:
        """The change in the levels that promises most, and that promise, with no large vector."""
        slope = self.slope
        bends = [_LEAST_BEND if h.smooth else 1 for h in self.problem.h.functions]
        hessian = np.tensordot(self._scales * bends, levels.grams, 1)
        slopes = slope.shrink * levels.slopes(slope.point.back)
        if self.problem.f != ZERO:  # finding a slope of zero would take several copies of x
            slopes += levels.slopes(slope.pull)
        units = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), math.inf))
        if not np.isfinite(scaled := hessian / units / units[:, None]).all():
            return 0 * slopes, 0.0
        shift = -np.linalg.pinv(scaled, hermitian=True) @ (slopes / units) / units
        return shift, float(-shift @ slopes / 2)

    def _doubt(self, move: Vector) -> float:
        """The fall along a move that rounding could explain."""
        of_cost = self.slope.cost_error @ abs(as_flat(move))
        return float(of_cost + self._noise * self.slope.scaling.typical_entry(move))

    def _hessian(self, index: int) -> Callable[[Vector], Vector]:
        term, image = self.problem.terms[index], self.slope.point.image[index]
        if not term.function.smooth:
            return lambda change: self._stiffness[index] * change
        if not term.function.separable:
            return lambda change: bend(term, image, change)
        # Finite differences in each new direction would not be linear enough to settle.
        diagonal = bend(term, image, np.ones_like(image)).real
        # Where a loss such as Huber's is straight, the model would fall without end.
        diagonal = np.maximum(diagonal, _LEAST_BEND * self._stiffness[index])
        return lambda change: diagonal * change

    def along(self, move: Vector, matters: float, promise: float = 0.0) -> tuple[float, Array]:
        """The greatest fall over parts of a move, and the entries that block its least part."""
        problem, x = self.problem, self.slope.point.x
        # The least part promises a few times the fall that matters.
        least = float(np.clip(2 * matters / promise, 1e-16, 0.1)) if promise else 1e-3
        image, fall = problem.operator.forward(move), 0.0
        for part in np.geomspace(1, least, min(2 - int(math.log(least, _GROWTH)), 8)).tolist():
            end = problem.space.cast(x + part * move)
            inside = problem.f.domain()._prox(end, 1.0)
            blocked = abs(as_flat(inside - end)) > part * abs(as_flat(move)) / 100
            change = problem.operator.forward(inside - x) if blocked.any() else part * image
            fall = max(fall, self._fall(inside, change))
        return fall, blocked

    def _fall(self, end: Vector, image: Blocks) -> float:
        """Less whatever rounding could explain."""
        problem, point = self.problem, self.slope.point
        fall = self._cost - problem.f.value(end)
        for index, (term, change) in enumerate(zip(problem.terms, image, strict=True)):
            h, argument = term.function, self._arguments[index]
            if h.smooth:
                fall += h.value(argument) - h(argument + change)
            else:
                price = self.slope.shrink * point.z[index] + self._stiffness[index] * change / 2
                fall -= inner(price, change)
        fall -= self._doubt(end - point.x)
        return fall if math.isfinite(fall) else 0.0
