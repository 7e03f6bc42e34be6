"""The matrix P of a quadratic objective as RᵀR, whatever the units of its unknowns."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from cvxpy.atoms.quad_form import decomp_quad

_SMALL, _SPARSE = 1000, 0.05  # a block with a longer side and a smaller share is kept sparse
_SLACK = 1e-8  # the error in a unit diagonal's factors, if the matrix is nearly semidefinite


def square_root(P: Any) -> Any:
    """A sparse R with RᵀR = P and no row of zeros, made block by block."""
    P = scipy.sparse.csr_array((P + P.T) / 2, dtype=float)
    P.eliminate_zeros()
    _, labels = scipy.sparse.csgraph.connected_components(P, directed=False)
    sizes, diagonal = np.bincount(labels), P.diagonal()
    (alone,) = np.nonzero((sizes[labels] == 1) & (diagonal > 0))
    (coupled,) = np.nonzero(sizes[labels] > 1)
    coupled = coupled[np.argsort(labels[coupled], kind="stable")]
    if diagonal.min() < -_SLACK * abs(diagonal).max():
        raise _indefinite()
    blocks, ends = P[coupled][:, coupled], np.cumsum(sizes[sizes > 1])
    parts = map(slice, ends - sizes[sizes > 1], ends)
    roots = [scipy.sparse.diags_array(np.sqrt(diagonal[alone]))]
    roots += [_block_root(blocks[part, part]) for part in parts]
    gather = scipy.sparse.eye_array(len(labels), format="csr")[np.concatenate([alone, coupled])]
    return scipy.sparse.csr_array(scipy.sparse.block_diag(roots) @ gather)


def _block_root(P: Any) -> Any:
    """Scaling to a unit diagonal keeps the small entries' digits, unless they are only rounding."""
    diagonal = P.diagonal()
    largest = np.full_like(diagonal, abs(P).max())
    for squares in (np.where(diagonal > 0, diagonal, largest), largest):
        units = np.sqrt(squares)
        if (root := _cholesky(P * (1 / units) * (1 / units[:, None]))) is not None:
            return scipy.sparse.csr_array(root * units)
    raise _indefinite()


def _cholesky(P: Any) -> Any:
    """R with as many rows as P's rank, or None if P is not semidefinite. No entry exceeds 1."""
    side = P.shape[0]
    if side > _SMALL and side**2 * _SPARSE > P.nnz:
        scale, positive, negative = decomp_quad(scipy.sparse.csc_array(P))
        return None if negative.size else scipy.sparse.csr_array(np.sqrt(scale) * positive.T)
    dense = P.toarray()
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(dense)
    root, rest = np.triu(factor[:rank])[:, np.argsort(pivots)], pivots[rank:] - 1
    remainder = dense[np.ix_(rest, rest)] - root[:, rest].T @ root[:, rest]
    return root if abs(remainder).max(initial=0) <= _SLACK else None


def _indefinite() -> ValueError:
    return ValueError(
        "The matrix of a quad_form in the objective is not semidefinite. Set its negative "
        "eigenvalues to zero."
    )
