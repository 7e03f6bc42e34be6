"""The loop that the six variants share: momentum, backtracking and restart (sections 5.3–5.6)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .. import _checks
from ..spaces import Space, Vector, epsilon, mix
from . import variants
from .composite import Composite
from .steps import SmoothModel, StepRule, first_lipschitz
from .variants import Cached, Trial

_MOST_BACKTRACKS = 200


@dataclass(frozen=True, eq=False)
class Iterate:
    """The state after one step. Its arrays are never written to again.

    Attributes:
        x: The new point, the paper's z.
        image: operator·x + offset.
        slope: The smooth function's own gradient at the image of y, where the step began.
        gradient: The adjoint applied to `slope`.
        lipschitz: The L that was accepted.
        step_length: ‖x − y‖.
    """

    x: Vector
    image: Vector
    slope: Vector
    gradient: Vector
    lipschitz: float
    step_length: float


def restart_rule(restart: Any) -> bool | int:
    """True for adaptive restarts, False for none, or the number of iterations between them."""
    if restart is None or isinstance(restart, bool):
        return bool(restart)
    if isinstance(restart, str):
        return bool(_checks.choice(restart, "restart", ("adaptive", "auto")))
    return _checks.count(restart, "restart", least=0) or False


@dataclass(frozen=True)
class Template:
    """A first-order method. Calling it gives an endless iterator; the caller decides when to stop."""

    name: str
    update: Callable[[Trial], tuple[Cached, Cached]] = field(repr=False)
    momentum: bool = field(default=True, repr=False)
    cumulative: bool = field(default=False, repr=False)
    averages: bool = field(default=False, repr=False)  # x mixes prox outputs, blurring its zeros

    def __call__(
        self,
        problem: Composite,
        start: Any,
        *,
        steps: StepRule | None = None,
        restart: Any = True,
        strong_convexity: float = 0.0,
        image: Vector = None,
    ) -> Iterator[Iterate]:
        """Iterate on `problem` from `start`.

        Args:
            problem: What to minimise.
            start: A point at which the smooth term is finite.
            steps: The step rule; by default, hybrid backtracking from an estimated L.
            restart: True drops the momentum whenever it points uphill, a number drops it at
                that interval, and False never does.
            strong_convexity: A known m of the smooth term, which only N83 can use.
            image: operator·start + offset, if already known.
        """
        steps = steps or StepRule()
        if not steps.backtracking and steps.lipschitz is None:
            raise ValueError("A fixed step needs lipschitz. Give it, or allow backtracking.")
        if _checks.nonnegative(strong_convexity, "strong_convexity") and self is not N83:
            raise ValueError(f"{self.name} cannot use strong_convexity. Use N83, or restart.")
        if image is None:
            start = start if isinstance(start, Cached) else _checks.finite_array(start, "start")
            image = problem.image(start)
        if problem.smooth.domain().contains(image) is False:
            raise ValueError("The smooth term is infinite at start. Start inside its domain.")
        z = Cached((start, image))
        return self._run(problem, z, steps, restart_rule(restart), strong_convexity)

    def _run(
        self, problem: Composite, z: Cached, steps: StepRule, restart: bool | int, convexity: float
    ) -> Iterator[Iterate]:
        space, unit = Space.like(z[0]), epsilon(z[0])
        lipschitz, floor = steps.lipschitz or math.nan, 0.0
        while True:  # one pass for each restart
            z_bar, origin, past, scale = z, z[0], 0.0, math.inf  # scale is the last θ²L
            for age in itertools.count(1):
                for _ in range(_MOST_BACKTRACKS):
                    theta, pull = _momentum(scale, lipschitz, convexity)
                    y = z if z_bar is z else mix(z, z_bar, pull)
                    model = SmoothModel.at(problem, y[1])
                    if model.value == math.inf:
                        if y is z:
                            raise FloatingPointError("the smooth term is infinite at the iterate")
                        z_bar, origin, past, scale = z, z[0], 0.0, math.inf  # momentum overshot
                        continue
                    gradient = space.cast(problem.pull_back(model.slope))
                    if math.isnan(lipschitz):
                        lipschitz = first_lipschitz(model, y[0], gradient)
                    trial = Trial(problem, z, z_bar, y, gradient, theta, lipschitz, origin, past)
                    new, new_bar = self.update(trial)
                    step = new[0] - y[0]
                    squared_step = problem.inner(step, step)
                    # A step lost in rounding says nothing about the curvature.
                    tested = steps.backtracking and not (
                        squared_step <= (4 * unit) ** 2 * problem.inner(y[0], y[0])
                    )
                    needed = (
                        steps.curvature(model, new[1], squared_step, lipschitz) if tested else 0
                    )
                    if needed <= lipschitz:
                        break
                    # Capped, since a long step on a steep function overstates the local curvature.
                    lipschitz = max(steps.growth * lipschitz, min(1e3 * lipschitz, needed))
                else:
                    raise FloatingPointError("no step passed the test; check the gradient")
                if not math.isfinite(squared_step):
                    raise FloatingPointError("the iterates overflowed or became NaN")

                uphill = restart is True and age > 1 and problem.inner(step, new[0] - z[0]) < 0
                if self.cumulative:
                    past = trial.gradient_sum()
                z, z_bar, scale = new, new_bar, theta**2 * lipschitz
                length = math.sqrt(squared_step)
                yield Iterate(z[0], z[1], model.slope, gradient, lipschitz, length)
                floor = floor or max(convexity, lipschitz * unit)
                if tested:
                    lipschitz = max(steps.decay * lipschitz, floor)
                if uphill or not self.momentum or (restart is not True and age == restart):
                    break


def _momentum(scale: float, lipschitz: float, convexity: float) -> tuple[float, float]:
    """The θ with θ²L = (1−θ)·scale + θ·m, and the weight of z̄ in y; both are 1 on a restart."""
    if scale == math.inf:
        return 1.0, 1.0
    slack = 1 - convexity / scale
    theta = min(1.0, 2 / (slack + math.sqrt(slack**2 + 4 * lipschitz / scale)))
    return theta, theta * scale / (scale + theta * convexity)


AT = Template("AT", variants.auslender_teboulle, averages=True)
N07 = Template("N07", variants.nesterov_2007, cumulative=True)
TS = Template("TS", variants.tseng, cumulative=True, averages=True)
LLM = Template("LLM", variants.lan_lu_monteiro)
N83 = Template("N83", variants.nesterov_1983)
GRA = Template("GRA", variants.proximal_gradient, momentum=False)

TEMPLATES = {template.name: template for template in (AT, N07, TS, LLM, N83, GRA)}
