"""The loop that the six variants share: momentum, backtracking and restart (sections 5.3–5.6)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .. import _checks
from ..spaces import Blocks, Vector, blockwise, cast_like, epsilon, is_stacked, mix, shape_of
from . import variants
from .carrying import carry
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
    """A first-order method. Calling it gives an endless iterator; the caller stops it."""

    name: str
    update: Callable[[Trial], tuple[Cached, Cached]] = field(repr=False)
    momentum: bool = field(default=True, repr=False)
    cumulative: bool = field(default=False, repr=False)
    averages: bool = field(default=False, repr=False)  # x mixes prox outputs, blurring its zeros
    _carried: bool = field(default=False, repr=False, compare=False)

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
            start: A point at which the smooth term is finite; a tuple if the operator takes blocks.
            steps: The step rule; by default, hybrid backtracking from an estimated L.
            restart: True drops the momentum whenever it points uphill, a number drops it at
                that interval, and False never does.
            strong_convexity: A known m of the smooth term, which only N83 can use.
            image: operator·start + offset, if already known.
        """
        steps = steps or StepRule()
        if not steps.backtracking and steps.lipschitz is None:
            raise ValueError("A fixed step needs lipschitz. Give it, or allow backtracking.")
        if _checks.nonnegative(strong_convexity, "strong_convexity") and self != N83:
            raise ValueError(f"{self.name} cannot use strong_convexity. Use N83, or restart.")
        if image is None:
            start = _checked_start(problem, start)
            image = problem.image(start)
        if not problem.smooth.domain().contains(image):
            raise ValueError("The smooth term is infinite at start. Start inside its domain.")
        search = _Search(self, problem, steps, strong_convexity)
        run = _Epoch(_Momentum.at_rest(Cached((start, image))))
        if self._carried:
            carry("search", search, "lipschitz", "floor")
            carry("template", run, *vars(run))
        return self._run(search, run, restart_rule(restart))

    def _run(self, search: _Search, run: _Epoch, restart: bool | int) -> Iterator[Iterate]:
        while True:
            before = _Momentum(*run.state)
            state, step, iterate = search.advance(before)
            slope, run.age = iterate.step_length * iterate.lipschitz, run.age + 1
            if restart is not True:
                done = run.age == restart
            elif run.age == 1:
                done, run.first_slope = False, slope
            else:
                # Variants tied to their origin never overshoot, so progress restarts them.
                gained = self.cumulative and slope < run.first_slope / 10
                done = gained or search.problem.inner(step, state.z[0] - before.z[0]) < 0
            if done or not self.momentum:
                state, run.age = _Momentum.at_rest(state.z), 0
            run.state = state
            yield iterate

    def _resumable(self) -> Template:
        """The same method, with its state kept in the checkpoints of the solve that runs it."""
        return replace(self, _carried=True)


class _Momentum(NamedTuple):
    """What the steps since the last restart have built up."""

    z: Cached
    z_bar: Cached
    origin: Vector
    past_gradients: Vector
    scale: float  # the last θ²L

    @staticmethod
    def at_rest(z: Cached) -> _Momentum:
        return _Momentum(z, z, z[0], 0.0, math.inf)


@dataclass(eq=False)
class _Epoch:
    """The steps since the last restart."""

    state: tuple[Any, ...]
    age: int = 0
    first_slope: float = 0.0


class _Search:
    """Takes one step at a time, backtracking on L and θ together."""

    def __init__(
        self, template: Template, problem: Composite, steps: StepRule, convexity: float
    ) -> None:
        self.template, self.problem = template, problem
        self.steps, self.convexity = steps, convexity
        self.lipschitz = steps.lipschitz or math.nan
        self.floor = 0.0

    def advance(self, state: _Momentum) -> tuple[_Momentum, Vector, Iterate]:
        """The next state, the step z − y that led to it, and the iterate to report."""
        problem, steps = self.problem, self.steps
        for _ in range(_MOST_BACKTRACKS):
            theta, pull = _momentum(state.scale, self.lipschitz, self.convexity)
            y = mix(state.z, state.z_bar, pull)
            model = SmoothModel.at(problem, y[1])
            if model.value == math.inf:  # the momentum has left the domain
                state = _Momentum.at_rest(state.z)
                continue
            gradient = blockwise(cast_like, y[0], problem.pull_back(model.slope))
            if math.isnan(self.lipschitz):
                self.lipschitz = first_lipschitz(model, y[0], gradient)
            lipschitz = self.lipschitz
            trial = Trial(
                problem,
                state.z,
                state.z_bar,
                y,
                gradient,
                theta,
                lipschitz,
                state.origin,
                state.past_gradients,
            )
            z, z_bar = self.template.update(trial)
            step = z[0] - y[0]
            squared = problem.inner(step, step)
            if math.isnan(squared):
                raise FloatingPointError("the iterates overflowed or became NaN")
            # A step lost in rounding says nothing about the curvature.
            visible = squared > (4 * epsilon(step)) ** 2 * problem.inner(y[0], y[0])
            if steps.backtracking and visible and lipschitz < steps.ceiling:
                needed = steps.curvature(model, z[1], squared, lipschitz)
                if not needed <= lipschitz:
                    # Capped, since a long step on a steep function overstates the curvature here.
                    raised = max(steps.growth * lipschitz, min(1e3 * lipschitz, needed))
                    self.lipschitz = min(raised, steps.ceiling)
                    continue
            self.floor = self.floor or max(self.convexity, lipschitz * epsilon(step))
            if steps.backtracking and squared:
                self.lipschitz = max(steps.decay * lipschitz, self.floor)
            past = trial.gradient_sum() if self.template.cumulative else 0.0
            iterate = Iterate(z[0], z[1], model.slope, gradient, lipschitz, math.sqrt(squared))
            return _Momentum(z, z_bar, state.origin, past, theta**2 * lipschitz), step, iterate
        raise FloatingPointError("no step passed the backtracking test; check the gradient")


def _checked_start(problem: Composite, start: Any) -> Vector:
    if isinstance(start, Blocks):
        return start
    if problem.operator is None:
        return _checks.finite_array(start, "start")
    shape = problem.operator.in_shape
    if is_stacked(shape) and isinstance(start, tuple | list):
        start = Blocks(_checks.finite_array(part, "start") for part in start)
    else:
        start = _checks.finite_array(start, "start")
    if shape_of(start) != shape:
        raise ValueError(f"start has shape {shape_of(start)}. Give the operator's input, {shape}.")
    return start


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
