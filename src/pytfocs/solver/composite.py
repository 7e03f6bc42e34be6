"""The first level, certified: a user's own smooth function, operator and prox."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..functions import Function
from ..functions.base import ZERO
from ..methods import Composite
from ..operators import as_operator, identity
from ..operators.adapters import check_adjoints
from ..operators.ledger import open_ledger
from .driver import solve
from .problem import Problem, Term, natural_dtype
from .result import Result


def minimize_composite(
    smooth: Function,
    nonsmooth: Function | None = None,
    *,
    operator: Any = None,
    offset: Any = None,
    start: Any = None,
    **options: Any,
) -> Result:
    """Minimise smooth(operator·x + offset) + nonsmooth(x) with a first-order template.

    Args:
        smooth: A function with a gradient.
        nonsmooth: A function with a prox, or None.
        operator: Anything that `as_operator` takes, or None for the identity.
        offset: An array, or None for zero.
        start: The first x, or an earlier result. Without an operator it gives the shape of x.
        **options: The usual ones, among them `method`, `restart`, `backtracking`, `lipschitz`
            and `strong_convexity`.
    """
    nonsmooth = ZERO if nonsmooth is None else nonsmooth
    Composite(smooth, nonsmooth)
    given = {"start": start.x if isinstance(start, Result) else start, "offset": offset}
    data = [_checks.finite_array(v, name) for name, v in given.items() if v is not None]
    if operator is None:
        if not data:
            raise ValueError("The shape of x is not known. Give start, or an operator.")
        operator = identity(np.atleast_1d(data[0]).shape)
    with open_ledger():
        operator = as_operator(operator, name="operator")
        check_adjoints(operator)
        dtype = natural_dtype([operator], data, real=nonsmooth.real_only)
        problem = Problem(nonsmooth, [Term(smooth, operator, offset)], dtype)
        return solve(problem, start=start, **options)
