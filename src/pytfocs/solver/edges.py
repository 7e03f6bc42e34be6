"""Hands a problem from N83 to PDHG where a user's function has an edge that it did not name.

Gradient steps cannot slide along an edge, and a prox can.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..methods.saddle import Point
from ..spaces import norm
from .problem import Problem
from .route import Offer, Plan, Resume, taken

_BESIDE = 1e-3  # of an argument's typical entry, within which an edge counts as near


def until_edge(plan: Plan, problem: Problem, start: Point, pdhg: Resume) -> Plan:
    """The plan, which goes on with `pdhg` if its steps break down beside an edge."""

    def points(own: Iterator[Offer], last: Point) -> Iterator[Offer]:
        try:
            for offer in own:
                yield (last := taken(offer))
        except FloatingPointError:
            if not _is_beside_edge(problem, last):
                raise
        plan.method = "PDHG"
        yield from pdhg(last)

    plan.points = points(plan.points, start)
    return plan


def _is_beside_edge(problem: Problem, point: Point) -> bool:
    for h, u in zip(problem.h.functions, problem.arguments(point.image), strict=True):
        shift = _BESIDE * (norm(u) / math.sqrt(u.size) or 1.0)
        if math.inf in (h(u - shift), h(u + shift)):
            return True
    return False
