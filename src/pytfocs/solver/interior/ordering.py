"""The order in which to factorise a sparse symmetric matrix, and a forecast of its fill."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ...spaces import Array
from .fill import exact_counts, postordered
from .gram import FLOP
from .matrices import Sparse

_ROUNDS = 12
_SAMPLE = 64  # rows that show how full a matrix is
_HUB = 4  # times the usual degree
_WORTH_ORDERING = 0.1  # nominal seconds
_ORDERING = 2e-7  # nominal seconds for each entry of the matrix's square
_WIDE = 0.05  # of the rows, in one front
_DENSE = 0.25  # from this share on, even a banded matrix is best factorised as a dense one


def uncrowded(matrix: Sparse, most: float | None = None) -> tuple[Array, Sparse]:
    """The rows that are not crowded, and their pattern. The others are best eliminated last."""
    most = 20 + 3 * math.sqrt(matrix.shape[0]) if most is None else most
    kept = np.flatnonzero(np.diff(matrix.indptr) <= most)
    return kept, _pattern(matrix)[kept][:, kept]


def _pattern(matrix: Sparse) -> Sparse:
    parts = np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=matrix.shape)


def crowded_last(first: Array, size: int) -> Array:
    """Each row's place, if the uncrowded ones come `first`."""
    return np.argsort(np.r_[first, np.setdiff1d(np.arange(size), first, assume_unique=True)])


def minimum_degree(matrix: Sparse) -> Array:
    """Each row's place in a fill-reducing order. SciPy offers one only with a factorisation.

    An incomplete one that drops everything costs little beside the ordering.
    """
    order, core = uncrowded(matrix)
    if order.size:
        dominant = core.T.astype(float)
        dominant.setdiag(len(order))
        found = spilu(
            dominant, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        # SuperLU pads its blocks with zeros unless each subtree is a run, up to 30 times the work.
        order = order[np.argsort(postordered(core, found.perm_c.astype(int))[0])]
    return crowded_last(order, matrix.shape[0])


def narrow_order(matrix: Sparse, most: float | None = None) -> tuple[Array, int]:
    """Each row's place in an order that keeps entries near the diagonal, and how many are in it.

    The crowded rows follow those.
    """
    order, core = uncrowded(matrix, most)
    if order.size:
        order = order[reverse_cuthill_mckee(core, symmetric_mode=True)]
    return crowded_last(order, matrix.shape[0]), len(order)


def column_counts(matrix: Sparse) -> Array:
    """The entries in each column of the factor, under an order that is quick to analyse.

    It takes the rows of least degree, many at a time, and then bounds the rest by their envelope.
    The matrix must have a full diagonal.
    """
    graph, counts, rng = _pattern(matrix), [], np.random.default_rng(0)
    for _ in range(_ROUNDS):
        degrees = np.diff(graph.indptr).astype(float)
        ranks = degrees + rng.random(len(degrees))
        # Rows that rank below all their neighbours do not touch one another.
        chosen = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        chosen &= degrees <= 2 * np.median(degrees)
        fill = degrees[chosen] @ degrees[chosen]
        if chosen.all() or chosen.mean() < 0.05 or fill > 30 * matrix.nnz:
            break
        counts.append(degrees[chosen])
        rest = graph[:, ~chosen]
        links, size = rest[chosen], rest.shape[1]
        sample = links[:, :: 1 + size // _SAMPLE].T @ links
        if sample.nnz > _DENSE * math.prod(sample.shape):  # forming it all would show no more
            return np.concatenate([*counts, np.arange(size, 0, -1)])
        graph = (rest[~chosen] + links.T @ links).tocsr()
    degrees = np.diff(graph.indptr)
    # One row that joins far parts of a mesh widens the whole envelope, unless it comes last.
    limits = [None, hub] if degrees.max() > (hub := _HUB * float(np.median(degrees))) else [None]
    return np.concatenate([*counts, min((_envelope(graph, most) for most in limits), key=np.sum)])


def _envelope(graph: Sparse, most: float | None) -> Array:
    first = np.minimum.reduceat(narrow_order(graph, most)[0][graph.indices], graph.indptr[:-1])
    return np.asarray(np.cumsum(np.bincount(first, minlength=len(first)) - 1.0) + 1)


def likely_counts(matrix: Sparse, limit: float = math.inf) -> Array:
    """The same, but under the order that will be used if that may be far better.

    On a mesh it is. Where the fronts are wide, it gains little and can be slow to find. It is not
    sought if that would take over `limit` nominal seconds, since nothing can interrupt it.
    """
    fronts = column_counts(matrix)
    if elimination_cost(fronts) < _WORTH_ORDERING or fronts.max() > _WIDE * len(fronts):
        return fronts
    if ordering_cost(matrix) > limit:
        return fronts
    return exact_counts(matrix, minimum_degree(matrix))


def ordering_cost(matrix: Sparse) -> float:
    """Nominal seconds for `minimum_degree`, by how many rows lie within two links of each.

    A wide stencil has few, whereas rays through a picture join every pixel to most of the others.
    """
    kept, core = uncrowded(matrix)
    sample = np.random.default_rng(0).permutation(len(kept))[: 16 * _SAMPLE]
    return float(_ORDERING * (core[sample] @ core).nnz * len(kept) / max(len(sample), 1))


def elimination_cost(fronts: Array) -> float:
    """Nominal seconds for these `column_counts`.

    SuperLU works on both triangles, at a tenth of the speed of dense Cholesky.
    """
    return float(2e-8 * fronts.sum() + 10 * FLOP * fronts @ fronts)
