"""Routes on which a matrix unknown stays factored."""

from __future__ import annotations

from ..methods.saddle import Metric, Point
from ..spaces import Vector
from .options import Options
from .problem import Problem
from .route import Plan


def factored_plan(
    problem: Problem, metric: Metric, options: Options, start: Point, center: Vector
) -> Plan | None:
    """None where the route does not suit."""
    return None
