"""Finds nearly parallel columns, such as timestamps and ones, without forming any column."""

from __future__ import annotations

import numpy as np

from ..spaces import Array, Blocks
from ..spaces.combination import as_flat
from .problem import Problem

_PROBES = 4
_WIDEST = 1e-3  # radians; by chance, thousands of columns seldom have a pair so near
_NEIGHBOURS = 3  # in the sorted order, where others may fall between the two of a pair


def nearly_parallel(problem: Problem, weights: Array, rounding: float) -> Array:
    """Pairs of real columns of the terms' operators, under these weights, the nearest first.

    Aᴴg for a few random g gives each column a short vector, and those keep the columns' angles.
    """
    rng, factors = np.random.default_rng(0), Blocks((weights / weights.max()).tolist())
    probes = (factors * problem.dual_space.random(rng) for _ in range(_PROBES))
    sketches = np.array([as_flat(problem.operator.adjoint(probe)) for probe in probes])
    lengths = np.copysign(np.linalg.norm(sketches, axis=0), sketches[0])
    (columns,) = np.nonzero(np.isfinite(lengths) & (lengths != 0))
    columns = columns[np.argsort(sketches[0, columns] / lengths[columns])]
    directions, pairs, angles = sketches[:, columns] / lengths[columns], [], []
    for gap in range(1, _NEIGHBOURS + 1):
        apart = np.linalg.norm(directions[:, gap:] - directions[:, :-gap], axis=0)
        # Columns that are equal to within rounding make no valley.
        (near,) = np.nonzero((100 * rounding < apart) & (apart < _WIDEST))
        pairs.append(np.stack([columns[near], columns[near + gap]], axis=1))
        angles.append(apart[near])
    return np.asarray(np.concatenate(pairs)[np.argsort(np.concatenate(angles))])
