"""Runs the attempts at one program under the user's limits, and keeps their record."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any, NamedTuple

import pytfocs as pt

from .powers import Powers
from .program import Answer, Program
from .units import Units

_GRACE = 20  # iterations after a failed interior-point solve, which may yet give an answer


class Attempt(NamedTuple):
    """An answer, the `powers` that judge it, and whether its units are `trusted` on sight."""

    answer: Answer
    powers: Powers
    trusted: bool
    cut_short: bool

    @property
    def error(self) -> float:
        """The worst measure of its certificate."""
        result = self.answer.result
        measures = result.gap, result.infeasibility, result.dual_infeasibility
        return math.inf if math.isnan(sum(measures)) else max(measures)


class Ledger:
    """The attempts `made`. A start and a checkpoint belong to those in the `first` units."""

    def __init__(self, program: Program, options: dict[str, Any], first: Units | None) -> None:
        self._program, self._options, self._began = program, options, time.perf_counter()
        self.first, self.made = first, list[Attempt]()

    def attempt(
        self,
        powers: Powers,
        units: Units | None,
        trusted: bool,
        most: int | None = None,
        patient: bool = False,
    ) -> Answer:
        """Solves in at `most` so many iterations. Unless `patient`, it gives up on poor units."""
        options, watch = dict(self._options), _Watch(powers, units, self._options.get("callback"))
        if units is not self.first:
            options |= {"start": None, "checkpoint": None}
        if self.made and options.get("max_iter"):
            options["max_iter"] = max(options["max_iter"] - self.total("iterations"), 1)
        if most:
            options["max_iter"] = min(options.get("max_iter") or most, most)
        if self.made and options.get("time_limit"):
            options["time_limit"] = max(options["time_limit"] - self._seconds, 1e-9)
        if not patient and (watch.theirs is None or callable(watch.theirs)):
            options["callback"] = watch
        answer = self._program.solve(options, units)
        self.made.append(Attempt(answer, powers, trusted, watch.gave_up))
        return answer

    def total(self, name: str) -> Any:
        """The sum of this field of their results."""
        return sum(getattr(attempt.answer.result, name) for attempt in self.made)

    def is_stopped(self) -> bool:
        """Whether the user, or a limit of theirs, has ended the last attempt."""
        last = self.made[-1]
        if last.answer.result.status != "limit":
            return last.answer.result.status == "interrupted" and not last.cut_short
        spent = {"max_iter": self.total("iterations"), "time_limit": self._seconds}
        return any(0 < (self._options.get(name) or 0) <= spent[name] for name in spent)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._began


@dataclasses.dataclass
class _Watch:
    """A callback that gives up once the interior-point method has failed in doubtful units."""

    powers: Powers
    units: Units | None
    theirs: Any
    due: int | None = None
    gave_up: bool = False

    def __call__(self, state: pt.State) -> Any:
        if state.method == "interior point":
            self.due = state.iteration + _GRACE
        verdict = self.theirs(state) if self.theirs else None
        if state.iteration == self.due and not verdict:
            verdict = self.gave_up = bool(self.units) or self.powers.are_awkward(None, state.x)
        return verdict
