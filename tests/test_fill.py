"""The order of a sparse factorisation, and the forecast of its fill."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from pytfocs.solver.interior.fill import exact_counts, postordered
from pytfocs.solver.interior.ordering import (
    column_counts,
    likely_counts,
    minimum_degree,
    ordering_cost,
)


def by_elimination(pattern, places):
    order = np.argsort(places)
    filled, counts = pattern.toarray()[np.ix_(order, order)] != 0, []
    for k in range(len(filled)):
        below = k + np.flatnonzero(filled[k:, k])
        filled[np.ix_(below, below)] = True
        counts.append(len(below))
    return np.array(counts)


def mesh(side):
    line = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csc_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("seed", range(12))
def test_counts_are_those_of_elimination_in_any_order(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 70))
    links = sparse.random_array((size, size), density=rng.uniform(0, 0.08), rng=rng)
    pattern, places = (links + links.T + sparse.eye_array(size)).tocsr(), rng.permutation(size)
    by_row = by_elimination(pattern, places)[places]
    runs = postordered(pattern, places)[0]
    assert np.array_equal(by_elimination(pattern, runs)[runs], by_row)
    assert np.array_equal(np.sort(exact_counts(pattern, places)), np.sort(by_row))


def test_superlu_stores_little_padding_in_our_order():
    matrix = mesh(60)
    order = np.argsort(places := minimum_degree(matrix))
    factors = splu(matrix[order][:, order].tocsc(), "NATURAL", 0, options={"SymmetricMode": True})
    assert factors.nnz < 1.1 * 2 * exact_counts(matrix, places).sum()


def test_a_row_that_joins_far_parts_of_a_mesh_does_not_spoil_the_forecast():
    plain = mesh(100) @ mesh(100)
    hub = sparse.random_array((1, 10_000), density=0.02, rng=np.random.default_rng(0))
    joined = sparse.block_array([[plain, hub.T], [hub, sparse.eye_array(1)]], format="csc")
    assert column_counts(joined).sum() < 1.1 * column_counts(plain.tocsc()).sum()
    assert likely_counts(joined).sum() == exact_counts(joined, minimum_degree(joined)).sum()


def test_small_subtrees_do_not_cut_up_a_dense_block():
    leaves = sparse.random_array((200, 30), density=0.05, rng=np.random.default_rng(0))
    pattern = sparse.block_array([[sparse.eye_array(200), leaves], [leaves.T, np.ones((30, 30))]])
    places = postordered(pattern.tocsr(), np.arange(230))[0]
    assert np.ptp(places[200:]) == 29


def test_an_order_is_not_sought_if_that_would_outlast_the_limit():
    """Long rows through a mesh, as rays through a picture are, make minimum degree very slow."""
    plain = mesh(70)
    rays = sparse.random_array((150, 4900), density=0.03, rng=np.random.default_rng(0))
    joined = sparse.block_array([[plain, rays.T], [rays, sparse.eye_array(150)]], format="csc")
    joined = sparse.block_diag([joined] * 6, format="csc")
    quick = column_counts(joined).sum()
    assert likely_counts(joined, 1e3).sum() < quick == likely_counts(joined, 0.1).sum()
    stencil = sparse.block_diag([plain @ plain @ plain] * 6, format="csc")
    assert stencil.nnz > joined.nnz and ordering_cost(stencil) < ordering_cost(joined)
