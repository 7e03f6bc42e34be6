"""Solves a program in one set of units after another, until they suit its answer."""

from __future__ import annotations

import dataclasses
from typing import Any

import pytfocs as pt

from .ledger import Ledger
from .powers import Powers
from .program import Answer, Program
from .units import Units, are_alike

_ROUNDS = 4  # attempts from each first guess at the units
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


class _Attempts:
    """Chooses the units of each attempt, from the `first` on, and the answer that stands."""

    def __init__(
        self, program: Program, powers: Powers, options: dict[str, Any], first: Units | None
    ) -> None:
        self._program, self._powers = program, powers
        self._ledger = Ledger(program, options, first)
        self._tol = options.get("tol") or _DEFAULT_TOL

    def run(self) -> Answer:
        """The first claim that stands, unless one in other likely units refutes it.

        Units that a vector shares can hide an entry, and so can any that the data contradict.
        """
        answer, fitted = self._settle(self._powers, self._ledger.first), self._powers.fitted
        most = max(_CHECK, 2 * self._ledger.total("iterations"))
        if self._is_open(answer, self._powers.spread()):
            detailed = self._program.powers(detailed=True)
            if detailed and not are_alike(detailed.fitted, fitted):
                before, answer = answer, self._weighed(answer, detailed, detailed.fitted, most)
                fitted = fitted if answer is before else detailed.fitted
        if self._ledger.first and self._is_open(answer, fitted.misfit):
            answer = self._weighed(answer, self._powers, None, most if _claims(answer) else None)
        if not (_claims(answer) or self._ledger.is_stopped()):
            answer = self._last_try()
        if not _claims(answer):
            best = min(self._ledger.made, key=lambda attempt: attempt.error).answer
            answer = _with(best, status=answer.result.status, message=answer.result.message)
        names = "iterations", "operator_calls", "seconds"
        return _with(answer, **{name: self._ledger.total(name) for name in names})

    def _settle(self, powers: Powers, units: Units | None, most: int | None = None) -> Answer:
        """From this guess on. A claim stands if the powers that matter are even at its answer."""
        rough, trusted = None, units is self._ledger.first
        for _ in range(_ROUNDS):
            answer = self._ledger.attempt(powers, units, trusted, most)
            if self._ledger.is_stopped():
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
        return not self._ledger.is_stopped() and (disagreement > _MIXED or not _claims(answer))

    def _weighed(
        self, answer: Answer, powers: Powers, units: Units | None, most: int | None
    ) -> Answer:
        """The better of an answer and one from this guess on."""
        other = self._settle(powers, units, most)
        if _claims(answer) and _claims(other):
            pair = (other, answer) if other.units is None else (answer, other)
            return self._program.sounder(*pair, self._tol) or _doubted(answer)
        return answer if _claims(answer) and not self._ledger.is_stopped() else other

    def _last_try(self) -> Answer:
        """The nearest of those that were cut short, now left to run its course."""
        unfinished = [a for a in self._ledger.made if a.cut_short and (a.trusted or a.answer.units)]
        if not unfinished:
            return _doubted(self._ledger.made[-1].answer)
        answer, powers, trusted, _ = min(unfinished, key=lambda attempt: attempt.error)
        answer = self._ledger.attempt(powers, answer.units, trusted, patient=True)
        better, seen = self._judge_last()
        return answer if better is None and seen else _doubted(answer)

    def _judge_last(self) -> tuple[Units | None, bool]:
        """Any units that suit its answer better, and whether the solver had all in its sight."""
        (result, z, units, _), powers, trusted, _ = self._ledger.made[-1]
        seen = trusted or powers.are_in_sight(units, result.x)
        if result.converged and (better := powers.mended(units, result.x)):
            return better, False
        return powers.measured(units, result, z, self._tol), seen


def _claims(answer: Answer) -> bool:
    return answer.result.status in ("solved", "infeasible", "unbounded")


def _with(answer: Answer, **fields: Any) -> Answer:
    return answer._replace(result=dataclasses.replace(answer.result, **fields))


def _doubted(answer: Answer) -> Answer:
    return _with(answer, status=pt.Status.LIMIT, message=_DOUBT) if _claims(answer) else answer
