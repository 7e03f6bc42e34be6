"""The drawing behind `Result.plot` and `SolutionPath.plot`.

It takes plain arrays and imports nothing from the package, so any layer may load it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__: list[str] = []

_FLOOR = 1e-16  # relative measures below this are rounding, and a logarithmic axis has no zero
_MOST_MARKERS = 60
_MOST_CURVES = 500


def draw_convergence(
    ax: Axes | None, work: tuple[str, ArrayLike], measures: Mapping[str, ArrayLike], title: str
) -> Axes:
    """Each named measure, on a logarithmic axis, against the named work."""
    ax = _axes(ax)
    for name, given in measures.items():
        values = np.asarray(given, float)
        shown = np.where(np.isfinite(values), np.maximum(values, _FLOOR), np.nan)
        if values.size and not values.any():  # a line along the floor would squash the others
            name, shown = f"{name}: 0 throughout", np.full_like(shown, np.nan)
        ax.plot(work[1], shown, label=name, marker="." if values.size <= _MOST_MARKERS else "")
    if not any(np.isfinite(line.get_ydata()).any() for line in ax.get_lines()):
        ax.set_ylim(_FLOOR, 1)
    ax.set(yscale="log", xlabel=work[0], ylabel="relative error", title=title)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def draw_path(
    ax: Axes | None, levels: tuple[str, NDArray[Any]], x: NDArray[Any], title: str
) -> Axes:
    """The entries that are ever nonzero, against the named level; x has a row for each level."""
    ax = _axes(ax)
    name, values = levels
    order = np.argsort(values)
    peaks = np.abs(x).max(axis=0, initial=0)
    used = np.flatnonzero(peaks)
    shown = np.sort(used[np.argsort(-peaks[used])[:_MOST_CURVES]])
    curves, label = x[:, shown][order], "x"
    if np.iscomplexobj(curves):
        curves, label = np.abs(curves), "|x|"
    if len(shown) < len(used):
        label += f" (the {len(shown)} largest of {len(used):,} nonzero entries)"
    for index, curve in zip(shown, curves.T, strict=True):
        marker = "." if len(values) == 1 else ""
        ax.plot(values[order], curve, linewidth=1, marker=marker, label=f"x[{index}]")
    if values.min() > 0:
        ax.set_xscale("log")
    ax.xaxis.set_inverted(True)  # entries come in from left to right
    ax.set(xlabel=name, ylabel=label, title=title)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        if not hasattr(ax, "set_yscale"):
            raise TypeError(
                f"ax must be one Matplotlib Axes, but got {type(ax).__name__}. "
                "Leave it out for a new figure."
            )
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need Matplotlib. Run: pip install "pytfocs[plot]"') from error
    return pyplot.subplots(layout="constrained")[1]
