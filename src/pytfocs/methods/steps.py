"""Step sizes by backtracking (the paper's section 5.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .. import _checks
from ..spaces import Vector, epsilon, inner, norm
from .composite import Composite

TESTS = ("hybrid", "value", "gradient")


@dataclass(frozen=True)
class StepRule:
    """How a template chooses L, whose inverse is its step.

    Attributes:
        lipschitz: The first L, or with no backtracking the only one. None estimates it.
        backtracking: "value" tests the quadratic upper bound on function values. "gradient" tests
            a stricter bound that does not suffer cancellation. "hybrid" (or True) uses the first
            until rounding would decide it, then the second. False keeps the step fixed.
        decay: Each iteration first tries decay·L, so steps grow again (the paper's α).
        growth: A failed test multiplies L by at least this (the paper's 1/β).
        ceiling: An L that is known to be enough. It is accepted untested, so that rounding in
            the tests cannot drive L beyond it.
    """

    lipschitz: float | None = None
    backtracking: str | bool = "hybrid"
    decay: float = 0.9
    growth: float = 2.0
    ceiling: float = math.inf

    def __post_init__(self) -> None:
        _checks.choice(self.backtracking, "backtracking", (*TESTS, True, False))
        if self.lipschitz is not None:
            _checks.positive(self.lipschitz, "lipschitz")
        if _checks.positive(self.decay, "decay") > 1 or _checks.number(self.growth, "growth") <= 1:
            raise ValueError("Use decay in (0, 1] and growth above 1, such as 0.9 and 2.")

    def curvature(
        self, smooth: SmoothModel, image: Vector, squared_step: float, lipschitz: float
    ) -> float:
        """The least L that passes the test for a step from the model's point to `image`.

        Both tests work on cached images, so they apply no operator.
        """
        function, change = smooth.problem.smooth, image - smooth.image
        margin = lipschitz * squared_step / 2
        drowned = margin < 1e3 * epsilon(image) * abs(smooth.value)
        if self.backtracking == "value" or (self.backtracking != "gradient" and not drowned):
            rise = function(image) - smooth.value - inner(smooth.slope, change)
            return 2 * rise / squared_step
        value, slope = function.value_and_gradient(image)
        if value == math.inf:
            return math.inf
        return 2 * abs(inner(change, slope - smooth.slope)) / squared_step


@dataclass(frozen=True, eq=False)
class SmoothModel:
    """The smooth term to first order at one point, given by its image."""

    problem: Composite
    image: Vector
    value: float
    slope: Vector

    @staticmethod
    def at(problem: Composite, image: Vector) -> SmoothModel:
        value, slope = problem.smooth.value_and_gradient(image)
        if math.isnan(value):
            raise FloatingPointError("the smooth function or the operator gave NaN")
        return SmoothModel(problem, image, value, slope)


def first_lipschitz(model: SmoothModel, x: Vector, gradient: Vector) -> float:
    """The curvature along the gradient, from a second point close by; one operator call."""
    problem = model.problem
    direction = gradient if problem.step_scale is None else problem.step_scale * gradient
    length = inner(direction, gradient)
    if length == 0:
        return 1.0
    along = direction if problem.operator is None else problem.operator.forward(direction)
    reach = norm(along) and 1e-2 * (norm(model.image) or norm(model.slope)) / norm(along)
    if not 0 < 1e-40 * reach * length < math.inf:
        raise FloatingPointError("the gradient is too large or small for its number type, or NaN")
    for _ in range(40):
        nearby = SmoothModel.at(problem, model.image - reach * along)
        # Only a modest change of slope says something about the curvature here.
        if nearby.value < math.inf and norm(nearby.slope - model.slope) <= norm(model.slope):
            curvature = inner(model.slope - nearby.slope, along) / (reach * length)
            if curvature > 0:
                return curvature
            break
        reach /= 10
    return math.sqrt(length / (problem.inner(x, x) or 1.0))
