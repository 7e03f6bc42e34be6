"""The paper's second level: smooth the problem, solve its dual by a template, and recentre.

With f_μ = f + (μ/2)‖x − center‖², the dual is to minimise f_μ*(−Aᴴz) + Σ hᵢ*(zᵢ) − ⟨b, z⟩. Its
first term is smooth, and its gradient comes with the primal point x(z) = ∇f_μ*(−Aᴴz).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.calculus import Tilted
from ..functions.quadratic import Regularized
from ..methods import Composite, Iterate, StepRule, Template
from ..methods.carrying import carry
from ..methods.saddle import Metric, Point
from ..methods.tangent import Remembered, TangentRule
from ..methods.thresholding import Thresholding
from ..spaces import Blocks, Vector, inner, leaves, norm
from ..spaces.factored import Factored
from .guess import guess_solution
from .options import Options
from .problem import Problem

# Move the centre once the dual step is this small beside the distance of x from the centre.
_INNER_ACCURACY = 0.1


class SmoothedDual:
    """Runs one template on the dual of a problem whose f has been made strongly convex."""

    def __init__(
        self,
        problem: Problem,
        metric: Metric,
        template: Template,
        options: Options,
        share: float = 1.0,
    ) -> None:
        """`share` is how much of ‖A‖² the first steps of a search are expected to feel."""
        f = problem.f.function if isinstance(problem.f, Regularized) else problem.f
        self._nuclear = f if isinstance(f, Thresholding) else None
        self._share = share if options.backtracking else 1.0
        self.problem, self.metric, self.template, self.options = problem, metric, template, options
        self._operator = -problem.operator.H
        self._conjugate = SeparableSum(
            *(
                term.function.conjugate()
                if term.offset is None
                else Tilted(term.function.conjugate(), -term.offset)
                for term in problem.terms
            )
        )
        # Each block's step suits its own norm; L is measured in the units of the first block.
        ratios = Blocks(((metric.norms[0] / metric.norms) ** 2).tolist())
        self._step_scale = ratios * metric.dual**2

    def _steps(self, mu: float) -> StepRule:
        """The user's rule, starting from the bound L = ‖A‖²/μ unless it names its own."""
        bound = float(len(self.metric.norms) * self.metric.norms[0] ** 2 / mu)
        first = self.options.lipschitz or self._share * bound
        if not 0 < first < math.inf:
            raise FloatingPointError("the dual's curvature is out of range, or NaN")
        if self._nuclear is not None and self.options.backtracking in (True, "hybrid"):
            return TangentRule(first, ceiling=4 * bound, nuclear=self._nuclear, mu=mu)
        # The gradient test asks for twice the true L, and the norms may be estimates.
        return dataclasses.replace(self.options.steps, lipschitz=first, ceiling=4 * bound)

    def _iterate(self, f: Function, start: Point, steps: StepRule) -> Iterator[Iterate]:
        smooth = f.conjugate() if self._nuclear is None else Remembered(f.conjugate())
        dual = Composite(smooth, self._conjugate, self._operator, None, self._step_scale)
        return self.template._resumable()(
            dual,
            start.z,
            image=-start.back,
            steps=steps,
            restart=self.options.restart,
            strong_convexity=self.options.strong_convexity,
        )

    def _point(self, iterate: Iterate) -> Point:
        fresh = not self.template.averages
        return Point(iterate.slope, iterate.x, -iterate.gradient, -iterate.image, fresh)

    def direct(self, start: Point) -> Iterator[Point]:
        """For an f that is strongly convex already, and so needs no smoothing."""
        least = min(float(np.min(part)) for part in leaves(self.metric.primal))
        steps = self._steps(self.problem.f.strong_convexity * least**2)
        return map(self._point, self._iterate(self.problem.f, start, steps))

    def continuation(self, start: Point, center: Vector) -> Iterator[Point]:
        """The proximal point method on the centre (section 5.5), with a fixed μ."""
        mu = self.options.mu or guess_solution(self.problem, self.metric).mu
        scale, steps = self.metric.primal, self._steps(mu)
        outer = _Continuation(center, center)
        carry("continuation", outer, *vars(outer))
        f = Regularized(self.problem.f, mu / scale**2, outer.center)
        iterates = self._iterate(f, start, steps)
        while True:
            iterate = next(iterates)
            point = self._point(iterate)
            dual_step = iterate.step_length * (iterate.lipschitz / mu) ** 0.5
            if dual_step <= _INNER_ACCURACY * _distance(point.x, outer.center, scale):
                x = point.x  # a step behind, which is better than a decomposition of its own
                if self._nuclear is None:
                    x = self.problem.space.cast(f.conjugate().gradient(iterate.image))
                outer.move(x, scale, self.options.continuation == "accelerated")
                f = Regularized(self.problem.f, mu / scale**2, outer.center)
                steps = dataclasses.replace(steps, lipschitz=iterate.lipschitz)
                iterates = self._iterate(f, point, steps)
            yield point


@dataclasses.dataclass(eq=False)
class _Continuation:
    """The centre, the last smoothed solution, and the steps since the outer momentum restarted."""

    center: Vector
    previous: Vector
    age: int = 0

    def move(self, x: Vector, scale: Any, accelerated: bool) -> None:
        """Recentre on a smoothed solution. The momentum is dropped when it points uphill."""
        age = 0 if inner((self.center - x) / scale**2, x - self.previous) > 0 else self.age
        self.center = x + age / (age + 3) * (x - self.previous) if accelerated else x
        self.previous, self.age = x, age + 1


def _distance(x: Vector, center: Vector, scale: Any) -> float:
    return x._distance(center) / scale if isinstance(x, Factored) else norm((x - center) / scale)
