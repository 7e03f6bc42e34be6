"""Solves a program in one set of units after another, until they suit its answer."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any, NamedTuple

import pytfocs as pt

from .powers import Powers
from .program import Answer, Program
from .units import Units, are_alike

_ROUNDS = 4  # attempts from each first guess at the units
_GRACE = 20  # iterations after a failed interior-point solve, which may yet give an answer
_MIXED = 1e6  # a disagreement between the data and the units; entries vanish from about 1e8
_CHECK = 1000  # iterations for a second opinion, or twice those of the first
_DEFAULT_TOL = 1e-6
_TIED = "mu", "center", "lipschitz", "strong_convexity"  # options in the units of the unknowns
_DOUBT = "The powers in this problem are too uneven to certify. State the data in units near 1."


def solve(program: Program, options: dict[str, Any], earlier: Answer | None) -> Answer:
    """The answer, from any `earlier` one to a program of the same size."""
    powers = None if any(options.get(name) is not None for name in _TIED) else program.powers()
    if powers is None:
        start = earlier.result if earlier and earlier.units is None else None
        return program.solve({"start": start} | options, None)
    first = suggested = powers.suggested()
    if earlier and are_alike(earlier.suggested, suggested):
        first, options = earlier.units, {"start": earlier.result} | options
    try:
        answer = _Attempts(program, powers, options, first).run()
    except ValueError as error:
        if first is None or "checkpoint of a different problem" not in str(error):
            raise
        return program.solve(options, None)  # the file may hold this one in CVXPY's own units
    return answer._replace(suggested=suggested)


class _Attempt(NamedTuple):
    """An answer, the `powers` that judge it, and whether its units are `trusted` on sight."""

    answer: Answer
    powers: Powers
    trusted: bool
    cut_short: bool

    @property
    def error(self) -> float:
        result = self.answer.result
        measures = result.gap, result.infeasibility, result.dual_infeasibility
        return math.inf if math.isnan(sum(measures)) else max(measures)


class _Attempts:
    """They share the user's limits. A start and a checkpoint belong to the first one's units."""

    def __init__(
        self, program: Program, powers: Powers, options: dict[str, Any], first: Units | None
    ) -> None:
        self._program, self._powers, self._options = program, powers, options
        self._began, self._made = time.perf_counter(), list[_Attempt]()
        self._first, self._tol = first, options.get("tol") or _DEFAULT_TOL

    def run(self) -> Answer:
        """The first claim that stands, unless one in other likely units refutes it.

        Units that a vector shares can hide an entry, and so can any that the data contradict.
        """
        answer, fitted = self._settle(self._powers, self._first), self._powers.fitted
        if self._is_open(answer, self._powers.spread()):
            detailed = self._program.powers(detailed=True)
            if detailed and not are_alike(detailed.fitted, fitted):
                before, answer = answer, self._weighed(answer, detailed, detailed.fitted)
                fitted = fitted if answer is before else detailed.fitted
        if self._first and self._is_open(answer, fitted.misfit):
            answer = self._weighed(answer, self._powers, None)
        if not (_claims(answer) or self._is_stopped()):
            answer = self._last_try()
        if not _claims(answer):
            best = min(self._made, key=lambda attempt: attempt.error).answer
            answer = _with(best, status=answer.result.status, message=answer.result.message)
        names = "iterations", "operator_calls", "seconds"
        return _with(answer, **{name: self._total(name) for name in names})

    def _settle(self, powers: Powers, units: Units | None, most: int | None = None) -> Answer:
        """From this guess on. A claim stands if the powers that matter are even at its answer."""
        rough, trusted = None, units is self._first
        for _ in range(_ROUNDS):
            answer = self._attempt(powers, units, trusted, most)
            if self._is_stopped():
                return answer
            units, seen = self._judge_last()
            if units is None and _claims(answer) and seen:
                return answer
            if answer.result.converged and seen:
                rough = answer  # a power that is zero at the solution is uneven in any units
            if units is None:
                break
        return rough or _doubted(answer)

    def _is_open(self, answer: Answer, disagreement: float) -> bool:
        """Whether other units are worth a try, given how far the data disagree with these."""
        return not self._is_stopped() and (disagreement > _MIXED or not _claims(answer))

    def _weighed(self, answer: Answer, powers: Powers, units: Units | None) -> Answer:
        """The better of an answer and one from this guess on."""
        other = self._settle(powers, units, max(_CHECK, 2 * self._total("iterations")))
        if _claims(answer) and _claims(other):
            pair = (other, answer) if other.units is None else (answer, other)
            return self._program.sounder(*pair, self._tol) or _doubted(answer)
        return answer if _claims(answer) and not self._is_stopped() else other

    def _last_try(self) -> Answer:
        """The nearest of those that were cut short, now left to run its course."""
        unfinished = [a for a in self._made if a.cut_short and (a.trusted or a.answer.units)]
        if not unfinished:
            return _doubted(self._made[-1].answer)
        answer, powers, trusted, _ = min(unfinished, key=lambda attempt: attempt.error)
        answer = self._attempt(powers, answer.units, trusted, patient=True)
        better, seen = self._judge_last()
        return answer if better is None and seen else _doubted(answer)

    def _judge_last(self) -> tuple[Units | None, bool]:
        """Any units that suit its answer better, and whether the solver had all in its sight."""
        (result, z, units, _), powers, trusted, _ = self._made[-1]
        seen = trusted or powers.are_in_sight(units, result.x)
        if result.converged and (better := powers.mended(units, result.x)):
            return better, False
        return powers.measured(units, result, z, self._tol), seen

    def _attempt(
        self,
        powers: Powers,
        units: Units | None,
        trusted: bool,
        most: int | None = None,
        patient: bool = False,
    ) -> Answer:
        options, watch = dict(self._options), _Watch(powers, units, self._options.get("callback"))
        if units is not self._first:
            options |= {"start": None, "checkpoint": None}
        if self._made and options.get("max_iter"):
            options["max_iter"] = max(options["max_iter"] - self._total("iterations"), 1)
        if most:
            options["max_iter"] = min(options.get("max_iter") or most, most)
        if self._made and options.get("time_limit"):
            options["time_limit"] = max(options["time_limit"] - self._seconds, 1e-9)
        if not patient and (watch.theirs is None or callable(watch.theirs)):
            options["callback"] = watch
        answer = self._program.solve(options, units)
        self._made.append(_Attempt(answer, powers, trusted, watch.gave_up))
        return answer

    def _total(self, name: str) -> Any:
        return sum(getattr(attempt.answer.result, name) for attempt in self._made)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _is_stopped(self) -> bool:
        """Whether the user, or a limit of theirs, has ended the last attempt."""
        last = self._made[-1]
        if last.answer.result.status != "limit":
            return last.answer.result.status == "interrupted" and not last.cut_short
        spent = {"max_iter": self._total("iterations"), "time_limit": self._seconds}
        return any(0 < (self._options.get(name) or 0) <= spent[name] for name in spent)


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


def _claims(answer: Answer) -> bool:
    return answer.result.status in ("solved", "infeasible", "unbounded")


def _with(answer: Answer, **fields: Any) -> Answer:
    return answer._replace(result=dataclasses.replace(answer.result, **fields))


def _doubted(answer: Answer) -> Answer:
    return _with(answer, status=pt.Status.LIMIT, message=_DOUBT) if _claims(answer) else answer
