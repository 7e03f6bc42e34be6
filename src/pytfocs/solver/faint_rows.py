"""Tells stored rows in tiny units, such as moments of nanometres, from rows that are only rounding.

Both are about 1e-16 of the others. But what is left of a dependent equation has signs at random,
and should not be obeyed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from ..operators.base import split_factor
from ..operators.elementary import without_reshapes
from ..operators.matrix import Matrix
from ..spaces import Array
from .problem import Term

_IN_PROPORTION = 1e3  # times the usual ratio of a constant to its row


def with_faint_rows(term: Term, norms: Array, columns: Any) -> Array:
    """The norms of a term's rows under this column scale, with some that were taken for zero.

    Those count whose entries have one sign, and whose constant is as tiny as they are.
    """
    factor, A = split_factor(term.operator)
    A = without_reshapes(A)
    if not isinstance(A, Matrix) or A.is_complex or norms.ndim > 1 or term.offset is None:
        return norms
    constants = np.abs(term.offset, dtype=float)
    faint, seen = np.flatnonzero((norms == 0) & (constants > 0)), norms > 0
    if not (faint.size and seen.any()):
        return norms
    rows = scipy.sparse.csr_array(A.coefficients[faint], dtype=float)
    one_sign = ((rows > 0).sum(axis=1) == 0) | ((rows < 0).sum(axis=1) == 0)
    squares = np.broadcast_to(columns, term.operator.in_shape).ravel().astype(float) ** 2
    lengths = abs(factor) * np.sqrt(rows.power(2) @ squares)
    usual = np.max(constants[seen] / norms[seen])
    in_proportion = constants[faint] < _IN_PROPORTION * usual * lengths
    # The steps go with the square of a row's scale, and have to stay in range.
    in_range = lengths > norms.max() * float(np.finfo(term.offset.dtype).max) ** -0.3
    norms = norms.copy()
    norms[faint] = lengths * (one_sign & in_proportion & in_range)
    return norms
