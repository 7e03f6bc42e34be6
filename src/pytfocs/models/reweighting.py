"""Reweighted ℓ1 minimisation.

Candès, Wakin and Boyd, "Enhancing Sparsity by Reweighted ℓ1 Minimization" (2008), as used in
section 6.5 of the TFOCS paper.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from ..solver import Result, Status
from ..solver.driver import announce
from ..spaces import Array, Vector

_MINOR_SHARE = 0.1
_SETTLED = 0.01


def reweighted(
    model: Callable[..., Result],
    /,
    *args: Any,
    rounds: int = 5,
    offset: float | None = None,
    coefficients: Callable[[Result], Any] | None = None,
    **kwargs: Any,
) -> Result:
    """Solve an ℓ1 model repeatedly, with weights wᵢ = offset/(|cᵢ| + offset) from the last answer.

    Each round lowers the concave penalty offset·Σ log(1 + |cᵢ|/offset), which favours sparsity
    more than ‖c‖₁ does. A zero coefficient keeps the weight 1, so `lam` is still the threshold
    that it must pass, while large ones are shrunk less.

    Args:
        model: A ready model, or any function that takes the keywords `weights` and `start` and
            returns a Result. In the first round both are None unless given in `kwargs`.
        *args: The model's arguments, for one right-hand side.
        rounds: The most solves, the first included. The loop ends sooner when no wᵢ moves by
            0.01, or when a round is not solved.
        offset: The size below which a coefficient counts as small. By default, the size below
            which the first answer has a tenth of its ℓ1 norm.
        coefficients: A function from a Result to the c that the weights apply to. By default, c
            is `result.coefficients` if the model sets that, and otherwise `result.x`.
        **kwargs: The model's keywords. `weights` multiply w, and limits apply to each round.

    Returns:
        The last round's Result, with the work and history of all rounds. Its objective and
        certificate are those of the last weighted problem.
    """
    if not callable(model):
        raise TypeError("model must be a function, as in pt.reweighted(pt.bpdn, A, y, eps).")
    if coefficients is not None and not callable(coefficients):
        raise TypeError("coefficients must be a function, such as lambda result: W @ result.x.")
    rounds = _checks.count(rounds, "rounds")
    offset = None if offset is None else _checks.positive(offset, "offset")
    given, start = kwargs.pop("weights", None), kwargs.pop("start", None)
    base = 1.0 if given is None else _checks.weights(given, "weights")

    def solve(weights: Any, start: Any) -> Result:
        result = model(*args, weights=weights, start=start, **kwargs)
        if not isinstance(result, Result):
            raise TypeError(f"model must return a Result, but returned {type(result).__name__}.")
        return result

    result = solve(given, start)
    factors: Any = 1.0
    try:
        for _ in range(rounds - 1):
            if not result.converged:
                break
            sizes = _sizes(result, coefficients)
            if not sizes.any():
                break
            # The offset stays fixed, so that every round descends on the same penalty.
            offset = offset or _small_size(sizes)
            previous, factors = factors, offset / (sizes + offset)
            if np.abs(factors - previous).max() < _SETTLED:
                break
            result = _after(result, solve(base * factors, result))
    except KeyboardInterrupt:  # a solve handles its own, so this one came between two
        message = "Interrupted between rounds. This is the answer of the last complete round."
        return announce(dataclasses.replace(result, status=Status.INTERRUPTED, message=message))
    return result


def _sizes(result: Result, coefficients: Callable[[Result], Any] | None) -> Array:
    """|c|."""
    if coefficients is not None:
        c: Vector = _checks.finite_array(coefficients(result), "What coefficients returns")
    else:
        c = result.x if result.coefficients is None else result.coefficients
    if isinstance(c, tuple):
        raise TypeError(
            "The model has several variables. Say which the weights apply to, as in "
            "coefficients=lambda result: result[x]."
        )
    return np.asarray(np.abs(c))


def _small_size(sizes: Array) -> float:
    """A low quantile by ℓ1 mass, which unlike a quantile by count ignores all the near-zeros."""
    ordered = np.sort(sizes, axis=None)
    mass = np.cumsum(ordered, dtype=float)
    return float(ordered[np.searchsorted(mass, _MINOR_SHARE * mass[-1])])


def _after(earlier: Result, later: Result) -> Result:
    """The later result, with its work counted on from the earlier one's."""
    history = tuple(
        record._replace(
            iteration=earlier.iterations + record.iteration,
            operator_calls=earlier.operator_calls + record.operator_calls,
            seconds=earlier.seconds + record.seconds,
        )
        for record in later.history
    )
    return dataclasses.replace(
        later,
        iterations=earlier.iterations + later.iterations,
        operator_calls=earlier.operator_calls + later.operator_calls,
        seconds=earlier.seconds + later.seconds,
        history=earlier.history + history,
    )
