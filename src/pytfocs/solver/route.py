"""What a way of solving hands to the driver."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..methods.saddle import Point
from ..spaces import Blocks, Vector
from .certificate import Certificate
from .problem import Problem
from .tidying import sharpened

# A method that works in place offers a function that makes its point, until the next is taken.
Offer = Point | Callable[[], Point]
Resume = Callable[[Point], Iterator[Offer]]  # a first-order method's points, from a start
Ray = tuple[Vector, Blocks]


def taken(offer: Offer) -> Point:
    """The point on offer."""
    return offer() if callable(offer) else offer


@dataclass(frozen=True, eq=False)
class Estimated:
    """An offer that can measure itself for far less than its point costs to make.

    The estimate only says when a real check is worthwhile; it never decides a status.
    """

    point: Callable[[], Point]
    estimate: Callable[[], Certificate]

    def __call__(self) -> Point:
        return self.point()


@dataclass(eq=False)
class Plan:
    """A method's name and its endless points.

    Attributes:
        check_cost: Roughly how many iterations take as long as one check of the certificate. At 0,
            every point is checked.
        blurs_zeros: Whether x is an average of prox outputs, and so lacks their exact zeros.
        ray: An x and z that the method has met, which may prove that there is no solution.
    """

    method: str
    points: Iterator[Offer]
    blurs_zeros: bool = False
    check_cost: float = 0.3
    ray: Ray | None = None

    def go_on_with(self, other: Plan) -> Iterator[Offer]:
        """The other's points, under the name of whichever method it is then using."""
        for offer in other.points:
            self.method = other.method
            yield offer
            del offer  # its memory serves the next one

    def mapped(self, change: Callable[[Offer], Offer]) -> Plan:
        """A plan of the same method, with each offer changed, and the default traits."""
        plan = Plan(self.method, self.points)
        plan.points = map(change, plan.go_on_with(self))
        return plan

    def take_ray(self) -> Ray | None:
        """Any `ray`, once."""
        ray, self.ray = self.ray, None
        return ray

    def sharpened(self, problem: Problem, point: Point, scale: Any) -> Vector:
        """The x of one of its points, with any exact zeros that the method has blurred."""
        return sharpened(problem, point, scale) if self.blurs_zeros and not point.fresh else point.x


class Relay(Plan):
    """A plan with the traits of whichever method has the turn. Its `script` gives the turns."""

    def __init__(self, first: Plan, script: Callable[[Relay], Iterator[Offer]]) -> None:
        super().__init__(first.method, script(self), first.blurs_zeros, first.check_cost)
        self._taken = 0

    def follow(self, plan: Plan, until: float = math.inf) -> Iterator[Offer]:
        """A first-order plan's points, until that many have been followed in all."""
        while (left := until - self._taken) > 0:
            offer = next(plan.points)
            self.method, self.blurs_zeros = plan.method, plan.blurs_zeros
            self.ray = plan.take_ray() or self.ray
            # Checks are at most 200·√cost apart. They close up so as to miss no costly point.
            self.check_cost = min(plan.check_cost, (left / 200) ** 2)
            self._taken += 1
            yield offer
            del offer  # its memory serves the next one

    def hand_to(self, method: str, blurs_zeros: bool) -> None:
        """Name a second-order method, every step of which is worth a check."""
        self.method, self.blurs_zeros, self.check_cost = method, blurs_zeros, 0.0
