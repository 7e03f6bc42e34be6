"""A step search for the smoothed dual of a nuclear norm, which needs no decomposition of its own.

The usual test evaluates the dual at the trial point, and that is a second thresholding (the paper's
section 6.4). But the dual is a squared distance from a spectral ball. While no new singular value
crosses the threshold, a change Δ lifts it above its tangent by at most ‖P Δ‖²/(2μ), where P keeps
what shares a row or column space with the last thresholding. Two thin products give that.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ..functions import Function
from ..spaces import Vector
from .steps import SmoothModel, StepRule
from .thresholding import Thresholding


@dataclass(frozen=True, kw_only=True)
class TangentRule(StepRule):
    """Backtracking on that bound."""

    nuclear: Thresholding = field(repr=False)
    mu: float
    decay: float = 0.95  # slowly, since momentum moves the point to threshold when a step fails

    def curvature(
        self, smooth: SmoothModel, image: Vector, squared_step: float, lipschitz: float
    ) -> float:
        return self.nuclear.tangent_norm(image - smooth.image) ** 2 / (self.mu * squared_step)


class Remembered(Function):
    """A smooth function that is not evaluated anew when a step is retried from the same point."""

    smooth = True

    def __init__(self, function: Function) -> None:
        self._function = function
        self._last: tuple[Vector, tuple[float, Vector]] | None = None

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        if self._last is None or self._last[0] is not x:
            self._last = x, self._function.value_and_gradient(x)
        return self._last[1]

    def value(self, x: Vector) -> float:
        return self.value_and_gradient(x)[0]

    def __call__(self, x: Vector) -> float:
        return self.value(x)
