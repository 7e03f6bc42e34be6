"""Routes that factorise a stored matrix."""

from __future__ import annotations

from ..methods.saddle import Metric, Point
from ..spaces import Vector
from .options import Options
from .problem import Problem
from .route import Plan


def splitting_plan(
    problem: Problem, metric: Metric, options: Options, start: Point, center: Vector
) -> Plan | None:
    """None where the route does not suit."""
    return None
