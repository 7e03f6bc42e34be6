"""What a path returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..solver import Result, Status, storage
from ..solver.result import MEASURES
from ..solver.summary import Summarised, Summary, work_done
from ..spaces import Array

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolutionPath(Summarised):
    """The solutions of one model at several values of its parameter.

    `path[k]` is the Result at `path.values[k]`, with its own certificate and its own share of the
    work. A path that was cut short holds only the points that it reached.

    Attributes:
        parameter: "lam" or "delta".
        values: The parameter at each point.
        x: The solutions, along an extra last axis.
        results: The Result at each point.
        status: "solved" if every point asked for is, or else the worst outcome.
        message: The same in a sentence, with what to try.
        operator_calls: Applications of A plus Aᴴ for the whole path.
        seconds: Wall-clock time for the whole path.
    """

    parameter: str
    values: Array
    x: Array
    results: tuple[Result, ...]
    status: Status
    message: str
    operator_calls: int
    seconds: float

    @property
    def converged(self) -> bool:
        """Whether the status is "solved"."""
        return self.status == Status.SOLVED

    @property
    def iterations(self) -> int:
        """The total over all points."""
        return sum(result.iterations for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole path to a .npz file, atomically, for `pytfocs.load`."""
        storage.backend().save(self, path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each entry of x that is ever nonzero against the parameter; moduli if complex.

        Args:
            ax: The Matplotlib Axes to draw on; by default, those of a new figure.

        Returns:
            The Axes. Each curve is labelled with its flat index, for `ax.legend()`.
        """
        from ..plot import draw_path

        rows = self.x.reshape(-1, len(self)).T
        title = f"{len(self)} points: {self.status}"
        return draw_path(ax, (self.parameter, self.values), rows, title)

    def _summary(self) -> Summary:
        worst = (np.max([getattr(result, name) for result in self]) for name in MEASURES)
        rows = {
            self.parameter: f"{self.values[0]:.4g} to {self.values[-1]:.4g}",
            "nonzeros": f"{np.count_nonzero(self[0].x)} to {np.count_nonzero(self[-1].x)}",
            "worst gap": f"{next(worst):.1e}",
            "worst infeasibility": f"{np.max(list(worst)):.1e}",
            "work": work_done(self.iterations, self.operator_calls, self.seconds),
        }
        note = "" if self.converged else self.message
        return Summary(f"SolutionPath of {len(self)} points: {self.status}", rows, note)
