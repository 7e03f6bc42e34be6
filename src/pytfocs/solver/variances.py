"""What a covariance S says about the units of X in −log det X + ⟨S, X⟩, as in the graphical lasso.

Entry (i, j) of X is of the size uᵢuⱼ, where 1/uᵢ² is the cost of Xᵢᵢ. In those units a determinant
changes only by a factor, and the semidefinite cone not at all, so both keep their proxes.
"""

from __future__ import annotations

import numpy as np

from ..functions import L1, PSD, Function, NegLogDet
from ..functions.base import ZERO
from ..functions.calculus import Tilted, split_weight
from ..operators import Operator
from ..operators.base import split_factor
from ..operators.elementary import Diagonal, Gather, Identity
from ..spaces import Array
from .conic import holds_hermitian
from .problem import KnownScales, Problem

_EVEN = 4.0  # variances within this factor of each other are not worth steps of their own


def variance_scales(problem: Problem) -> KnownScales | None:
    """uᵢuⱼ, and the scales of each term's rows. None for another problem, or if u is even."""
    if (costs := _diagonal_costs(problem)) is None or not 0 < _EVEN * costs.min() < costs.max():
        return None
    units = np.sqrt(np.median(costs) / costs)
    columns = np.outer(units, units).astype(problem.precision)
    images = {term: np.abs(term.operator.forward(columns)) for term in problem.terms}
    return KnownScales(columns, {term: 1 / np.where(v > 0, v, 1) for term, v in images.items()})


def _diagonal_costs(problem: Problem) -> Array | None:
    """Sᵢᵢ plus the weights on |Xᵢᵢ|, if the only other functions are X's determinant and cone."""
    f, origin = problem.f, problem.space.origin
    if not isinstance(f, Tilted) or any(term.offset is not None for term in problem.terms):
        return None
    pairs = [(term.function, term.operator) for term in problem.terms]
    if not any(_is_barrier(g) for g, _ in pairs) or origin.ndim != 2:
        return None
    costs = f.slope.real + origin.real
    for g, A in [(f.function, Identity(origin.shape)), *pairs]:
        keeps_prox = _is_barrier(g) or g == ZERO or isinstance(g, PSD)
        if isinstance(g, L1) and _is_entrywise(A):
            costs = costs + np.abs(A.adjoint(g.weight + np.zeros(A.out_shape)))
        elif not (isinstance(A, Identity) and (keeps_prox or holds_hermitian(g, origin))):
            return None
    return np.asarray(costs.diagonal())


def _is_barrier(function: Function) -> bool:
    return isinstance(split_weight(function)[1], NegLogDet)


def _is_entrywise(A: Operator) -> bool:
    return isinstance(split_factor(A)[1], Identity | Diagonal | Gather)
