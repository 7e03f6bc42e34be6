"""A template applied to the problem itself, which needs no dual when every term is smooth."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..methods import Composite, Template
from ..methods.saddle import Metric, Point
from .options import Options
from .problem import Problem


def primal_points(
    problem: Problem, metric: Metric, template: Template, options: Options, start: Point
) -> Iterator[Point]:
    """Iterate on Σ hᵢ(Aᵢx + bᵢ) + f(x). The multipliers are the gradients of the hᵢ."""
    offset = problem.arguments(problem.dual_space.origin)
    # A given L or m is in the user's own norm.
    users_norm = options.lipschitz or options.strong_convexity
    scale = None if users_norm or type(metric.primal) is float else metric.primal**2
    composite = Composite(problem.h, problem.f, problem.operator, offset, scale)
    steps = options.steps
    if steps.lipschitz is None and not steps.backtracking:
        steps = dataclasses.replace(steps, lipschitz=_lipschitz_bound(problem, metric))
    iterates = template._resumable()(
        composite,
        start.x,
        image=problem.arguments(start.image),
        steps=steps,
        restart=options.restart,
        strong_convexity=options.strong_convexity,
    )
    return (
        Point(iterate.x, iterate.slope, iterate.image - offset, iterate.gradient, fresh=False)
        for iterate in iterates
    )


def _lipschitz_bound(problem: Problem, metric: Metric) -> float | None:
    """Σ Lᵢ‖Aᵢ‖², where 1/Lᵢ is the strong convexity of hᵢ*; None if that is not known."""
    moduli = np.array([term.function.conjugate().strong_convexity for term in problem.terms])
    return float(np.sum(metric.norms**2 / moduli)) if moduli.all() else None
