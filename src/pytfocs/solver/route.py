"""What a way of solving hands to the driver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..methods.saddle import Point
from .certificate import Certificate

# A method that works in place offers a function that makes its point, until the next is taken.
Offer = Point | Callable[[], Point]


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


@dataclass(frozen=True, eq=False)
class Plan:
    """A method's name and its endless points.

    Attributes:
        check_cost: Roughly how many iterations take as long as one check of the certificate.
        blurs_zeros: Whether x is an average of prox outputs, and so lacks their exact zeros.
    """

    method: str
    points: Iterator[Offer]
    blurs_zeros: bool = False
    check_cost: float = 0.3
