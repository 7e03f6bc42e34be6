"""A dimensional analysis: sizes for the rows and the unknowns that explain a matrix's entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

_REFITS, _STEPS = 12, 100
_RIDGE = 1e-13  # what nothing settles keeps its units


def fit_dimensions(sizes: Any, trust: Any, freedom: Any, rough: bool) -> tuple[Any, Any]:
    """r and c that minimise Σ trustᵢⱼ (log sizesᵢⱼ − rᵢ − cⱼ)², with r in the range of `freedom`.

    `sizes` is a COO array, whose last column holds constants and so has no c. Each entry has two
    values of `trust`: for when it lies above the fit, and below. A `rough` fit factorises nothing.
    """
    (height, width), logs, count = sizes.shape, np.log(sizes.data), np.arange(sizes.nnz)
    places = np.tile(count, 2), np.r_[sizes.row, height + sizes.col]
    basis = scipy.sparse.block_diag([freedom, scipy.sparse.eye_array(width, width - 1)], "csr")
    design = scipy.sparse.csr_array((np.ones(2 * sizes.nnz), places), (sizes.nnz, height + width))
    design, above = design @ basis, np.ones(sizes.nnz, bool)
    effects = np.zeros(design.shape[1])
    for _ in range(_REFITS):
        weighted = design.T @ scipy.sparse.diags_array(np.where(above, *trust.T))
        normal = weighted @ design + _RIDGE * scipy.sparse.eye_array(design.shape[1])
        right = weighted @ logs
        effects = _roughly(normal, right, effects) if rough else _exactly(normal, right)
        above, before = logs >= design @ effects, above
        if (above == before).all():
            break
    rows, columns = np.split(basis @ effects, [height])
    return rows, columns[:-1]


def _exactly(normal: Any, right: Any) -> Any:
    factors = scipy.sparse.linalg.splu(
        normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return factors.solve(right)


def _roughly(normal: Any, right: Any, guess: Any) -> Any:
    jacobi = scipy.sparse.diags_array(1 / normal.diagonal())
    return scipy.sparse.linalg.cg(normal, right, guess, rtol=1e-12, maxiter=_STEPS, M=jacobi)[0]
