"""The interior-point method's turn in a relay, which a checkpoint takes up where it stopped."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..methods.carrying import carry, forget_unclaimed
from ..methods.saddle import Point
from ..operators.matrix import Matrix
from ..spaces import Blocks, Vector
from .options import Options
from .problem import Problem
from .route import Offer, Ray, Relay
from .unsuitable import unless_unsuitable

if TYPE_CHECKING:
    from .interior.method import InteriorPoint

_LONGEST_STEP = 10.0  # nominal seconds; neither Ctrl-C nor time_limit can cut a factorisation short
# Nominal seconds: to state one entry of a matrix; for any iteration, and for each entry of x in it.
_STATING, _ITERATION, _ENTRY = 1e-6, 1.5e-4, 1e-8
LATEST = 9000  # iterations after which a turn is due in any case; the driver may give up at 10,000


def longest_step(options: Options) -> float:
    """The nominal seconds that one step of a second-order method may take."""
    return min(_LONGEST_STEP, (options.time_limit or math.inf) / 2)


def stating_due(problem: Problem) -> float:
    """The iterations that repay writing out a matrix once for each column that it is applied to."""
    matrices = (A for A in problem.operator.walk() if isinstance(A, Matrix))
    repeated = sum(A.coefficients.size * (A.repeats - 1) for A in matrices)
    return min(_STATING * repeated / (_ITERATION + _ENTRY * problem.space.size), LATEST)


@dataclass(eq=False)
class InteriorTurn:
    """Up to so many `rounds`, each centred on the best x so far.

    Attributes:
        name: Tells it from the solve's other turns.
        rounds: Those that are left.
        x: The best x, at first a guess or None.
        z: Its multipliers, once a round has come near a solution.
        leader: The best x and z of the round under way, and their error.
        ray: What the last round met in place of a solution.
    """

    name: str
    problem: Problem
    rounds: int
    x: Vector = None
    z: Blocks | None = None
    leader: tuple[Vector, Blocks, float] | None = None
    ray: Ray | None = None

    def __post_init__(self) -> None:
        carry(self.name, self, "rounds", "x", "z", "leader", "ray")

    def take(
        self, around: Callable[[Vector], InteriorPoint], relay: Relay
    ) -> Generator[Offer, None, Point | None]:
        """The points of the solves that `around` sets up, and then the best, if any is good."""
        best = None
        with unless_unsuitable():
            while self.rounds:
                interior = around(self.x)
                relay.hand_to("interior point", blurs_zeros=True)
                yield from self._round(interior)
                if interior.best is None:
                    self.ray, self.rounds = interior.ray, 0
                    break
                best, self.rounds = interior.best, self.rounds - 1
                self.x, self.z = best.x, best.z
        if self.rounds and self.z is None:
            return None  # it may suit a later call, with another time limit
        self.rounds, relay.ray = 0, self.ray or relay.ray
        if best is not None:
            forget_unclaimed()  # the steps from before this turn would lead away from it
        return best or (None if self.z is None else self.problem.point(self.x, self.z))

    def _round(self, interior: InteriorPoint) -> Iterator[Point]:
        if self.leader is not None:
            interior.best, interior.error = self.problem.point(*self.leader[:2]), self.leader[2]
        for point in interior.points(f"{self.name}{self.rounds}"):
            best = interior.best
            self.leader = None if best is None else (best.x, best.z, interior.error)
            yield point
        self.leader = None
