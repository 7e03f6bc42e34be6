"""The primal and dual steps of PDHG, rebalanced at each restart."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..operators.estimates import estimate_norm
from ..spaces import Array, Blocks, Space, Vector, distance, norm, scaled_norm
from .carrying import carry
from .saddle import Metric, Point, Saddle

_BOLD_UPDATES = 10  # the first steps are a guess; after this many updates, changes are damped
_DRIFT_FROM = 20  # updates, after which z moves mostly where x cannot feel it


class Balance:
    """The steps that minimise ‖Δx‖²/t + Σ‖Δzᵢ‖²/sᵢ, taking the last move as the distance to go."""

    def __init__(self, metric: Metric, step: float, rounding: float) -> None:
        self.metric, self.rounding = metric, rounding
        self.norms = metric.norms.copy()
        # sᵢ·‖Aᵢ‖² for each term; their sum is 1/t.
        self.weights = np.full(len(self.norms), 1 / (step * len(self.norms)))
        self._limits = rounding / step, 1 / (rounding * step)
        self._updates = 0
        # With several blocks, each one's move is noisier, so changes are damped from the start.
        self._bold_updates = _BOLD_UPDATES if len(self.norms) == 1 else 0
        self._share = 1.0  # of the norm, that the moving entries feel
        self._may_localise = len(self.norms) == 1
        carry("balance", self, "norms", "weights", "_updates", "_share", "_may_localise")

    def steps(self) -> tuple[Any, Blocks]:
        """τ, and σ for each term."""
        dual = Blocks((self.weights / (self._share * self.norms) ** 2).tolist())
        return self.metric.primal**2 / float(self.weights.sum()), dual * self.metric.dual**2

    def update(self, problem: Saddle, old: tuple[Vector, Blocks], new: Point, steps: int) -> None:
        """Rebalance after a move in so many `steps` from `old`, the pair (x, z)."""
        moved = self._distance(old[0], new.x, self.metric.primal)
        dual_moved = np.array([*map(self._distance, old[1], new.z, self.metric.dual)]) * self.norms
        if not moved and not dual_moved.any():
            return
        if len(self.norms) > 1 and self._updates >= _DRIFT_FROM:
            dual_moved = self._without_drift(problem, old[1], new.z, dual_moved)
        self._updates += 1
        if moved and not dual_moved.any() and self._echoes_z(moved / steps, new.z):
            change = np.ones(len(self.norms))
        elif moved:
            change = dual_moved / (moved * self.weights)
        else:
            # If z only echoes the rounding of x, longer dual steps would make that louder.
            echo = np.all(dual_moved <= self._noise(new.x, self.metric.primal) * self.weights)
            change = np.full(len(self.norms), 0.1 if echo else 10.0)
        change = change.clip(0.1, 10) ** min(1, max(0.5, self._bold_updates / self._updates))
        weights = change * self.weights
        if moved and (least := problem.inner_move() / moved) > weights.sum():
            # An inexact prox errs in step with τ, and its errors would pass for moves of x.
            weights *= min(least / weights.sum(), 10)
        # A block that has not moved may yet have to, so it keeps a share.
        self.weights = np.maximum(weights, 0.02 * weights.max()).clip(*self._limits)

    def _echoes_z(self, moved: float, z: Blocks) -> bool:
        """Whether the rounding of z explains one step of x. Longer ones would only amplify it."""
        noise = np.array([*map(self._noise, z, self.metric.dual)]) @ self.norms
        return bool(moved * self.weights.sum() <= noise)

    def _without_drift(self, problem: Saddle, old: Blocks, new: Blocks, moved: Array) -> Array:
        """For each tall block, the geometric mean of ‖Aᵢ‖‖Δzᵢ‖ and ‖AᵢᴴΔzᵢ‖.

        Under a redundant frame zᵢ drifts in the null space of Aᵢᴴ, the faster the longer its step.
        Counting all of that move would lengthen the step again, without end.
        """
        felt = moved.copy()
        for index, A in enumerate(problem.operator.parts):
            if A.shape[0] > A.shape[1] and moved[index]:
                felt[index] = norm(A.adjoint(new[index] - old[index]) * self.metric.primal)
        geometric_mean: Array = np.sqrt(moved * felt)
        return geometric_mean

    def _distance(self, old: Vector, new: Vector, scale: Any) -> float:
        """How far a block moved, or 0 if that is lost in rounding."""
        moved = distance(new, old, scale)
        return moved if moved > self._noise(new, scale) else 0.0

    def _noise(self, vector: Vector, scale: Any) -> float:
        return 16 * self.rounding * scaled_norm(vector, scale)

    def localise(self, problem: Saddle, old: tuple[Vector, Blocks], new: Point) -> None:
        """Lengthen the steps to suit the part of A between the entries that still move.

        When both x and z are sparse, as in the Dantzig selector, that part has a far smaller norm.
        """
        if not self._may_localise or isinstance(new.x, Blocks):
            return
        moving_x, moving_z = new.x != old[0], new.z[0] != old[1][0]
        self._share = 1.0
        if not (0 < moving_x.mean() < 0.5 and 0 < moving_z.mean() < 0.5):
            return
        columns, rows = self.metric.primal, self.metric.dual[0]

        def forward(x: Array) -> Vector:
            return problem.operator.forward(x * columns)[0] * moving_z * rows

        def adjoint(z: Array) -> Vector:
            return problem.operator.adjoint(Blocks([z * rows])) * moving_x * columns

        probe = Space.like(new.z[0]).random(np.random.default_rng(0)) * moving_z
        share = 1.1 * estimate_norm(forward, adjoint, probe, adjoint(probe)) / self.norms[0]
        self._share = float(np.clip(share, 0.1, 1.0))

    def back_off(self, move: Vector, image: Blocks) -> None:
        """Answer a growing residual, given a move in x and its image.

        A local norm is given up for good. Failing that, any norm that the move shows to be too low
        is raised: diverging iterates line up with the direction that shows it.
        """
        moved = scaled_norm(move, self.metric.primal)
        if self._share < 1:
            self._share, self._may_localise = 1.0, False
        elif moved > 0:
            seen = np.array([norm(part) for part in image * self.metric.dual]) / moved
            self.norms = np.clip(1.02 * seen, self.norms, 1.2 * self.norms)
