"""The options that every solve takes."""

from __future__ import annotations

import dataclasses
import difflib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..methods.steps import StepRule
from ..methods.templates import TEMPLATES, restart_rule

METHODS = ("auto", *TEMPLATES, "PDHG")


@dataclass(frozen=True, eq=False)
class Options:
    """Checked keyword options; docs/options.md describes each."""

    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    start: Any = None
    callback: Callable[[Any], Any] | None = None
    progress: bool | None = None
    checkpoint: Any = None
    method: str = "auto"
    mu: float | None = None
    center: Any = None
    continuation: bool | str = True
    restart: Any = True
    backtracking: bool | str = True
    lipschitz: float | None = None
    strong_convexity: float = 0.0
    finish: bool | None = None

    @staticmethod
    def parse(given: dict[str, Any]) -> Options:
        known = [field.name for field in dataclasses.fields(Options)]
        for name in given.keys() - set(known):
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Those are {', '.join(known)}."
            raise TypeError(
                f"{name} is not one of this function's own keywords (see its help), and not an "
                f"option of the solver. {hint}"
            )
        return Options(**{name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        optional: dict[str, Callable[[Any, str], Any]] = {
            "tol": _checks.positive,
            "max_iter": _checks.count,
            "time_limit": _checks.positive,
            "mu": _checks.positive,
            "progress": _checks.flag,
            "finish": _checks.flag,
        }
        for name, check in optional.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(getattr(self, name), name))
        if self.tol is not None and self.tol >= 1:
            raise ValueError(f"tol is relative, so {self.tol:g} certifies nothing. Use tol < 1.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError("callback must be a function of one argument, the solver's state.")
        if isinstance(self.start, str | os.PathLike):
            raise TypeError("start is a file name. Pass pytfocs.load(name), or use checkpoint.")
        if hasattr(self.start, "results"):  # the class belongs to a higher layer
            raise TypeError("start is a whole path. Pass one of its points, such as path[-1].")
        _checks.choice(self.method, "method", METHODS)
        _checks.choice(self.continuation, "continuation", (True, False, "standard", "accelerated"))
        object.__setattr__(self, "restart", restart_rule(self.restart))
        StepRule(self.lipschitz, self.backtracking)
        if _checks.nonnegative(self.strong_convexity, "strong_convexity") and self.method != "N83":
            raise ValueError('Only N83 can use strong_convexity. Pass method="N83".')
        if not self.continuation and self.mu is None and self.center is not None:
            raise ValueError("center has no effect without mu or continuation. Give mu too.")
        if self.checkpoint is not None:  # from here on it is open, and copies of these share it
            from .checkpoint import journal_for

            object.__setattr__(self, "checkpoint", journal_for(self.checkpoint, self.start))

    @property
    def steps(self) -> StepRule:
        return StepRule(self.lipschitz, self.backtracking)

    @property
    def solves_smoothed(self) -> bool:
        """Whether the problem to solve and certify is the smoothed one."""
        return self.mu is not None and not self.continuation

    @property
    def tunes_a_template(self) -> bool:
        """Whether any option was given that only the paper's variants use."""
        steps = self.lipschitz is not None or self.backtracking is not True
        recentring = self.mu is not None or self.center is not None or self.continuation is not True
        return steps or (recentring and bool(self.continuation))

    @property
    def _automatic(self) -> bool:
        """Whether the user has left the choice of method open."""
        return self.method == "auto" and not self.tunes_a_template

    def tolerance(self, precision: np.dtype[Any]) -> float:
        return self.tol or (1e-6 if precision == np.float64 else 1e-4)
