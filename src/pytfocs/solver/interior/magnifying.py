"""Brings the faint parts of a program that falls apart up to the size of the others.

One μ serves every cone, so a fit to a dim pixel would still be far off when that to a bright one
closed the gap. Parts that share no unknown may each have units of their own.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...spaces import Array
from .program import Program, Restore

_ROUNDING = 1e-12  # of the program's unit; such data are taken for zero, and give no size


def magnify_parts(program: Program) -> tuple[Program, Restore] | None:
    """An equilibrated program with some h and some slope of 1 in each part; None if it is one."""
    count, of_row, of_column = _parts(program)
    if of_column.min() == of_column.max():
        return None
    has_unknowns = np.bincount(of_column, minlength=count) > 0

    def largest(values: Array, parts: Array) -> Array:
        peaks = np.zeros(count)
        np.maximum.at(peaks, parts, np.abs(values))
        return peaks

    def units(sizes: Array) -> Array:
        return np.where(has_unknowns & (sizes > _ROUNDING), np.minimum(sizes, 1.0), 1.0)

    # A square turns a slope into a distance, and a distance into a slope.
    squared = program.compliance > 0
    compliance, of_square = program.compliance[squared], of_row[squared]
    slopes = largest(program.c, of_column)
    reach = slopes * largest(compliance, of_square)
    primal = units(np.maximum(largest(program.h, of_row), reach))
    dual = units(np.maximum(slopes, primal * largest(1 / compliance, of_square)))

    def restore(x: Array, z: Array, tau: float) -> tuple[Array, Array]:
        return primal[of_column] * x, dual[of_row] * z

    cones = [group.rescaled((dual / primal)[of_row[group.rows]]) for group in program.cones]
    c, h = program.c / dual[of_column], program.h / primal[of_row]
    return Program(c, program.G, h, cones), restore


def _parts(program: Program) -> tuple[int, Array, Array]:
    """Their number, and the part of each row and of each column."""
    G, width = program.G, program.G.shape[1]
    # Each cone is a node after those of the columns, with the entries of all its rows as edges.
    firsts = [np.arange(g.rows.start, g.rows.stop, g.width) for g in program.cones]
    bounds = np.concatenate([*firsts, [G.shape[0]]])
    starts = np.r_[np.zeros(width, G.indptr.dtype), G.indptr[bounds]]
    graph = sparse.csr_array((G.data, G.indices, starts), shape=(len(starts) - 1,) * 2)
    count, parts = connected_components(graph, directed=False)
    return count, parts[width:].repeat(np.diff(bounds)), parts[:width]
