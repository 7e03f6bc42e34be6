"""The elimination tree, and the size of a Cholesky factor (Gilbert, Ng and Peyton, 1994).

Row i of the factor is the part of the elimination tree that joins i to its earlier neighbours. So a
column's count is the number of such parts that pass through it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from ...spaces import Array
from .matrices import Sparse


def postordered(matrix: Sparse, places: Array) -> tuple[Array, Array]:
    """Places with the same fill, in which each subtree is a run that ends at its root.

    With them comes each place's parent. That of a root is one past the last place.
    """
    size, (rows, columns) = len(places), _below_diagonal(matrix, places)
    parents = _elimination_tree(rows, columns, size)
    # Numbered from the root, so that a node's last child stays beside it, in one dense block.
    links = size - parents, size - np.arange(size)
    tree = sparse.csr_array((np.ones(size), links), (size + 1, size + 1))
    order = size - depth_first_order(tree, 0, return_predecessors=False)[::-1]
    labels = np.argsort(order)
    return labels[places], labels[parents[order[:-1]]]


def exact_counts(matrix: Sparse, places: Array) -> Array:
    """For each column, if the symmetric matrix's rows are eliminated in these places."""
    size, (places, parents) = len(places), postordered(matrix, places)
    rows, columns = _below_diagonal(matrix, places)
    pairs = np.sort(np.r_[rows * size + columns, np.arange(size) * (size + 1)])
    rows, columns = np.divmod(pairs, size)
    # Paths up from each neighbour count once each, until they meet the next one's, or leave i.
    same = rows[1:] == rows[:-1]
    ends = np.r_[_greatest(parents, columns[:-1][same], columns[1:][same]), parents]
    counts = (np.bincount(columns, minlength=size + 1) - np.bincount(ends, None, size + 1)).tolist()
    for node, parent in enumerate(parents.tolist()):
        counts[parent] += counts[node]
    return np.array(counts[:-1], float)


def _below_diagonal(matrix: Sparse, places: Array) -> tuple[Array, Array]:
    rows, columns = (places[index] for index in matrix.tocoo().coords)
    return rows[rows > columns], columns[rows > columns]


def _elimination_tree(rows: Array, columns: Array, size: int) -> Array:
    """Each node's parent, or `size`. Only the first link between two subtrees matters."""
    places = rows.astype(np.int32), columns.astype(np.int32)  # which SciPy 1.15 insists on
    links = sparse.csr_array((rows + 1.0, places), (size, size))
    ends = np.sort(minimum_spanning_tree(links).nonzero(), axis=0)
    earlier, later = ends[:, np.argsort(ends[1])]
    parents, tops = [size] * size, list(range(size))
    for row, node in zip(later.tolist(), earlier.tolist(), strict=True):
        while tops[node] != node:
            tops[node], node = row, tops[node]
        parents[node] = tops[node] = row
    return np.array(parents)


def _greatest(values: Array, starts: Array, stops: Array) -> Array:
    """The maximum over each range. Over the parents, that is where the paths from its ends meet."""
    found, levels = np.empty_like(starts), np.log2(stops - starts).astype(int)
    for level in range(levels.max(initial=-1) + 1):
        here, width = levels == level, 2**level
        found[here] = np.maximum(values[starts[here]], values[stops[here] - width])
        values = np.maximum(values[:-width], values[width:])
    return found
