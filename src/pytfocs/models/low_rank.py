"""Matrices of low rank: the least nuclear norm that fits the data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _checks
from ..modeling import Variable
from ..modeling.atoms import norm1, norm_nuclear, norm_spectral
from ..modeling.lowering import Model
from ..operators.elementary import Gather
from ..operators.ledger import open_ledger
from ..solver import Result
from ..solver.driver import announce
from ..solver.options import Options
from ..spaces import Array, norm
from .data import Data, Fit

_LOW_RANK_TOL = 1e-4


def _options(given: dict[str, Any]) -> Options:
    tol = given.get("tol")
    return Options.parse({**given, "tol": _LOW_RANK_TOL if tol is None else tol})


def _least_nuclear_norm(data: Data, fit: Fit, real: bool, options: Options) -> Result:
    X = data.variable(real)
    model = Model(*fit.state(norm_nuclear(X), data, X, norm_spectral))
    return announce(model.solve(options, factored=X))


def low_rank(
    A: Any,
    y: Any,
    *,
    eps: float | None = None,
    delta: float | None = None,
    lam: float | None = None,
    shape: Any = None,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise the nuclear norm ‖X‖* with a fit. With none of eps, delta and lam, A X = y.

    Args:
        A: An array, a sparse matrix or an operator; None denoises the matrix y.
        y: The measurements.
        eps: Requires ‖A X − y‖₂ ≤ eps.
        delta: Requires that no singular value of Aᴴ(A X − y) exceed delta.
        lam: Minimises ½‖A X − y‖₂² + lam·‖X‖* instead.
        shape: The shape of X, where A sees it flattened in row order.
        real: Whether X is real even though A or y is complex.
        **options: The usual ones. Here `tol` is 1e-4 by default.

    Returns:
        A Result whose `x` is `Factored`.
    """
    fit, parsed, real = Fit(eps, delta, lam), _options(options), _checks.flag(real, "real")
    with open_ledger():
        data = Data.of(A, y, shape)
        if len(data.A.in_shape) != 2:
            raise ValueError(
                f"The unknown has shape {data.A.in_shape}, which is not a matrix's. "
                "Give shape=(rows, columns)."
            )
        return _least_nuclear_norm(data, fit, real, parsed)


def complete_matrix(
    observed: Any,
    *,
    eps: float | None = None,
    delta: float | None = None,
    lam: float | None = None,
    **options: Any,
) -> Result:
    """Fill in a matrix: minimise ‖X‖* with a fit to the known entries, by default an exact one.

    Args:
        observed: An array in which NaN (or a mask) marks the holes, or a SciPy sparse array that
            stores the known entries, zeros included. An entry that is stored twice counts as two
            measurements. A row or column with no known entry is filled with zeros.
        eps, delta, lam, **options: As in `low_rank`, with A taking the known entries.

    Returns:
        A Result whose `x` is `Factored`.
    """
    fit, parsed = Fit(eps, delta, lam), _options(options)
    with open_ledger():
        shape, positions, values = _known_entries(observed)
        if fit.delta is None and fit.lam is None:
            _require_consistent(shape, positions, values, fit.eps or 0.0)
        return _least_nuclear_norm(Data(Gather(shape, positions), values), fit, False, parsed)


def _known_entries(observed: Any) -> tuple[tuple[int, ...], Array, Array]:
    """The shape, and the flat positions and values of the known entries in row order."""
    sparse = _checks.is_sparse(observed)
    if isinstance(observed, np.ma.MaskedArray):
        holes = np.ma.getmaskarray(observed)
        observed = np.where(holes, np.nan, _checks.floating(observed.data, "observed"))
    elif not sparse:
        if isinstance(observed, list | tuple) and None in np.array(observed, object).flat:
            raise TypeError("observed holds None. Mark a hole with NaN.")
        observed = _checks.floating(observed, "observed")
    if observed.ndim != 2:
        raise ValueError(f"observed has shape {observed.shape}. Give a matrix.")
    shape = tuple(map(int, observed.shape))
    if sparse:
        stored = observed.tocoo()
        positions = stored.row.astype(np.intp) * shape[1] + stored.col
        order = np.argsort(positions, kind="stable")
        positions, values = positions[order], _checks.floating(stored.data, "observed")[order]
    else:
        positions = np.flatnonzero(~np.isnan(observed))
        values = observed.flat[positions]
    if not positions.size:
        raise ValueError("observed has no known entry. Give at least one.")
    if not (finite := np.isfinite(values)).all():
        first = np.argmin(finite)
        raise ValueError(
            f"observed holds {values[first]} at {divmod(int(positions[first]), shape[1])}. "
            + ("Store only the known entries." if sparse else "Mark a hole with NaN.")
        )
    return shape, positions, values


def _require_consistent(
    shape: tuple[int, ...], positions: Array, values: Array, eps: float
) -> None:
    """Refuse repeated entries that disagree by more than the fit allows."""
    clashes = (positions[1:] == positions[:-1]) & (values[1:] != values[:-1])
    if not clashes.any():
        return
    _, starts, counts = np.unique(positions, return_index=True, return_counts=True)
    least = norm(values - np.repeat(np.add.reduceat(values, starts) / counts, counts))
    if least > eps:
        entry = divmod(int(positions[np.argmax(clashes)]), shape[1])
        raise ValueError(
            f"observed gives entry {entry} different values, so no matrix fits it to within "
            f"{eps:g}. Give lam, or an eps above {least:.6g}, or keep one value for each entry."
        )


def robust_pca(M: Any, lam: float | None = None, **options: Any) -> Result:
    """Split M into low rank plus sparse: minimise ‖L‖* + lam·‖S‖₁ subject to L + S = M.

    Args:
        M: A matrix, real or complex.
        lam: The price of an entry of S; by default 1/√(the longer side of M).
        **options: The usual ones. Here `tol` is 1e-4 by default.

    Returns:
        A Result whose `x` is the pair (L, S). L is `Factored`, and S is an array with exact zeros.
    """
    parsed, M = _options(options), _checks.finite_array(M, "M")
    if M.ndim != 2:
        raise ValueError(f"M has shape {M.shape}. Give a matrix, with one sample to a column.")
    lam = 1 / math.sqrt(max(M.shape)) if lam is None else _checks.positive(lam, "lam")
    L, S = (Variable(M.shape, complex=M.dtype.kind == "c") for _ in range(2))
    with open_ledger():
        model = Model(norm_nuclear(L) + lam * norm1(S), [L + S == M])
        return announce(model.solve(parsed, factored=L))
