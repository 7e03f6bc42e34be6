"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ..spaces import Vector
from . import storage
from .summary import Summarised, Summary, work_done

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.axes import Axes

MEASURES = ("gap", "infeasibility", "dual_infeasibility")


class Status(enum.StrEnum):
    """How a solve ended. Each member equals its name in lower case."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


class ConvergenceWarning(UserWarning):
    """A solve ended with a status other than "solved"."""


class Record(NamedTuple):
    """One check of the certificate."""

    iteration: int
    operator_calls: int
    seconds: float
    objective: float
    gap: float
    infeasibility: float
    dual_infeasibility: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarised):
    """A solution with the evidence for it. `result[variable]` gives one variable's value.

    Attributes:
        x: The solution, or the best point found; a tuple if there are several variables.
        dual: The multiplier λ, signed as in the paper so that Σ Aᵢᴴλᵢ ∈ ∂f(x); a tuple if
            several terms have one. If the problem is infeasible, the direction that proves it.
        objective: The objective at x; +inf if infeasible and −inf if unbounded.
        gap: The duality gap, relative to the objective.
        infeasibility: The worst relative violation of a constraint.
        dual_infeasibility: The relative violation of the dual problem's constraints.
        status: "solved" if those three are within `tol`, or else what stopped the solve.
        message: The same in a sentence, with what to try.
        method: The method that ran.
        iterations: Its steps.
        operator_calls: Applications of A plus Aᴴ, set-up and checks included.
        seconds: Wall-clock time.
        history: A Record for each check of the certificate.
        ray: If the problem is unbounded, a direction along which the objective falls forever.
        coefficients: What `weights=` applies to in an imaging model: W x for `analysis`, the c
            with x = Wᴴc for `synthesis`, and each pixel's variation for `total_variation`.
    """

    x: Vector
    dual: Vector
    objective: float
    gap: float
    infeasibility: float
    dual_infeasibility: float
    status: Status
    message: str
    method: str
    iterations: int
    operator_calls: int
    seconds: float
    history: tuple[Record, ...]
    ray: Vector = None
    coefficients: Vector = None
    _lookup: Any = field(default=None)
    _journal: Any = field(default=None)  # of the call that made it, if that had a checkpoint

    __iter__ = None  # __getitem__ is a look-up; it does not make this a sequence

    @property
    def converged(self) -> bool:
        """Whether the status is "solved"."""
        return self.status == Status.SOLVED

    def __getitem__(self, key: Any) -> Any:
        """The value of a variable or affine expression, or the multiplier of a constraint."""
        if self._lookup is None:
            raise KeyError("This result has no named variables. Its solution is result.x.")
        return self._lookup(self, key)

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything in this result to a .npz file, atomically, for `pytfocs.load`."""
        storage.backend().save(self, path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the gap and the infeasibilities at each check, against operator calls.

        A method that applies no operator between its checks is drawn against iterations.

        Args:
            ax: The Matplotlib Axes to draw on; by default, those of a new figure.

        Returns:
            The Axes. `ax.figure.savefig(name)` saves the picture.
        """
        from ..plot import draw_convergence

        def column(name: str) -> list[float]:
            return [getattr(record, name) for record in self.history]

        work = "operator calls", column("operator_calls")
        if len(set(work[1])) < len(set(column("iteration"))) / 2:
            work = "iterations", column("iteration")
        measures = {name.replace("_", " "): column(name) for name in MEASURES}
        return draw_convergence(ax, work, measures, f"{self.status} by {self.method}")

    def _summary(self) -> Summary:
        rows = {
            "objective": f"{self.objective:.9g}",
            **{name.replace("_", " "): f"{getattr(self, name):.1e}" for name in MEASURES},
            "work": work_done(self.iterations, self.operator_calls, self.seconds),
        }
        note = "" if self.converged else self.message
        return Summary(f"Result: {self.status} by {self.method}", rows, note)
