"""Solves a program in one set of units after another, until they suit its answer."""

from __future__ import annotations

import dataclasses
import time
from typing import Any

import pytfocs as pt

from .powers import Powers
from .program import Answer, Program
from .units import Units, are_alike

_ROUNDS = 4  # attempts from each first guess at the units
_GRACE = 20  # iterations after a failed interior-point solve, which may yet give an answer
_DEFAULT_TOL = 1e-6
_CLAIMS = "solved", "infeasible", "unbounded"
_TIED = "mu", "center", "lipschitz", "strong_convexity"  # options in the units of the unknowns
_DOUBT = "The powers in this problem are too uneven to certify. State the data in units near 1."


def solve(program: Program, options: dict[str, Any], earlier: Answer | None) -> Answer:
    """The answer, from any `earlier` one to a program of the same size."""
    powers = None if any(options.get(name) is not None for name in _TIED) else program.powers()
    if powers is None:
        start = earlier.result if earlier and earlier.units is None else None
        return program.solve({"start": start} | options, None)
    guesses = [suggested := powers.suggested(), None]
    if earlier and are_alike(earlier.suggested, suggested):
        guesses[0], options = earlier.units, {"start": earlier.result} | options
    try:
        answer = _Attempts(program, powers, options, list(dict.fromkeys(guesses))).run()
    except ValueError as error:
        if guesses[0] is None or "checkpoint of a different problem" not in str(error):
            raise
        return program.solve(options, None)  # the file may hold this one in CVXPY's own units
    return answer._replace(suggested=suggested)


class _Attempts:
    """They share the user's limits. A start and a checkpoint belong to the first one's units."""

    def __init__(
        self, program: Program, powers: Powers, options: dict[str, Any], guesses: list[Units | None]
    ) -> None:
        self._program, self._powers, self._options = program, powers, options
        self._began, self._results = time.perf_counter(), list[pt.Result]()
        self._guesses, self._cut_short = guesses, False

    def run(self) -> Answer:
        """A claim stands if the powers that matter are even at its answer."""
        unfinished = []
        for guess in self._guesses:
            units, rough, trusted = guess, None, guess is self._guesses[0]
            for _ in range(_ROUNDS):
                answer = self._attempt(units, impatient=True)
                if self._is_stopped(answer.result):
                    return self._summed(answer, at=rough)
                better = self._better_units(answer)
                # In units that the data spoke against, a power may be out of the solver's sight.
                seen = trusted or self._powers.are_in_sight(units, answer.result.x)
                if better is None and answer.result.status in _CLAIMS and seen:
                    return self._summed(answer)
                if answer.result.converged and seen:
                    rough = answer
                if (units := better) is None:
                    break
            if rough:  # a power that is zero at the solution is uneven in any units
                return self._summed(rough)
            unfinished.append((answer, self._cut_short))
        answer, cut_short = unfinished[0]
        if cut_short:
            answer = self._attempt(answer.units, impatient=False)
        if answer.result.status in _CLAIMS and self._better_units(answer):
            doubted = dataclasses.replace(answer.result, status=pt.Status.LIMIT, message=_DOUBT)
            answer = answer._replace(result=doubted)
        return self._summed(answer)

    def _better_units(self, answer: Answer) -> Units | None:
        tol = self._options.get("tol") or _DEFAULT_TOL
        return self._powers.measured(answer.units, answer.result, answer.z, tol)

    def _attempt(self, units: Units | None, impatient: bool) -> Answer:
        options, self._cut_short = dict(self._options), False
        if units is not self._guesses[0]:
            options |= {"start": None, "checkpoint": None}
        if self._results and options.get("max_iter"):
            options["max_iter"] = max(options["max_iter"] - self._iterations, 1)
        if self._results and options.get("time_limit"):
            options["time_limit"] = max(options["time_limit"] - self._seconds, 1e-9)
        if impatient and ((theirs := options.get("callback")) is None or callable(theirs)):
            options["callback"] = self._watcher(units, theirs)
        answer = self._program.solve(options, units)
        self._results.append(answer.result)
        return answer

    def _watcher(self, units: Units | None, theirs: Any) -> Any:
        """A callback that gives up once the interior-point method has failed in doubtful units."""
        due = None

        def watch(state: pt.State) -> Any:
            nonlocal due
            if state.method == "interior point":
                due = state.iteration + _GRACE
            verdict = theirs(state) if theirs else None
            if state.iteration == due and not verdict:
                verdict = self._cut_short = bool(units) or self._powers.are_awkward(units, state.x)
            return verdict

        return watch

    @property
    def _iterations(self) -> int:
        return sum(result.iterations for result in self._results)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _is_stopped(self, result: pt.Result) -> bool:
        """Whether the user, or a limit of theirs, has ended an attempt."""
        if result.status != "limit":
            return result.status == "interrupted" and not self._cut_short
        spent = {"max_iter": self._iterations, "time_limit": self._seconds}
        return any(0 < (self._options.get(name) or 0) <= spent[name] for name in spent)

    def _summed(self, answer: Answer, at: Answer | None = None) -> Answer:
        """With the cost of all the attempts, and moved to the point of any other answer."""
        status, message, point = answer.result.status, answer.result.message, at or answer
        totals: dict[str, Any] = {
            name: sum(getattr(result, name) for result in self._results)
            for name in ("iterations", "operator_calls", "seconds")
        }
        result = dataclasses.replace(point.result, status=status, message=message, **totals)
        return point._replace(result=result)
