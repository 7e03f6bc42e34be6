"""The dual step of `low_rank_steps`: z⁺ = prox of σh* at z + σ(AX + b), and −τAᴴ(2z⁺ − z)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..functions import L1, Function
from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from ..operators import Operator
from ..operators.elementary import Identity
from ..operators.sampling import Formed
from ..spaces import Array, Vector, cast_like, combine, flat_real
from ..spaces.factored import Factored
from ..spaces.implicit import Implicit
from .thresholding import Thresholding


@dataclass(frozen=True, eq=False)
class Coupled:
    """min over X, max over z of nuclear(X) + ⟨z, AX + b⟩ − h*(z).

    Attributes:
        rows: The scale of each entry of z; its step goes with the square.
        ceiling: A bound on the squared norm of rows·A.
    """

    nuclear: Thresholding
    h_conjugate: Function
    operator: Operator
    offset: Vector
    rows: Any
    ceiling: float


class Ascent(NamedTuple):
    """z⁺, Aᴴz⁺, the push on X, and ‖z⁺ − z‖ with ‖z⁺‖ if those came at no cost.

    The push is made late, to save memory, and is good only until the next step.
    """

    z: Vector
    back: Vector
    push: Callable[[], Vector]
    lengths: tuple[float, float] | None = None


def ascent_for(problem: Coupled, x: Factored, z: Vector) -> Callable[..., Ascent]:
    """The step as a function of z, Aᴴz, AX, σ and τ, for values like these."""
    A, offset, h = problem.operator, problem.offset, problem.h_conjugate.conjugate()
    plain = isinstance(A, Formed) and isinstance(A.parts[0], Identity) and np.isscalar(problem.rows)
    real = type(offset) is np.ndarray and offset.dtype == z.dtype and z.dtype.kind == "f"
    if plain and real and z.size >= LARGE and type(h) is L1 and isinstance(h.weight, float):
        return partial(_clipped, flat_real(offset), h.weight, np.empty(z.shape, z.dtype))
    return partial(_general, problem, Factored._zero(x.shape, x.dtype))


def _general(
    problem: Coupled, like: Factored, z: Vector, back: Vector, image: Vector, sigma: Any, tau: float
) -> Ascent:
    z = problem.h_conjugate._prox(_total((1.0, z), (sigma, image), (sigma, problem.offset)), sigma)
    new = cast_like(like, problem.operator.adjoint(z))
    return Ascent(z, new, partial(_total, (-2 * tau, new), (tau, back)))


def _clipped(
    offset: Array, limit: float, push: Array, z: Array, _: Array, x: Array, sigma: float, tau: float
) -> Ascent:
    """One pass over memory in place of five, where the term is limit·‖X + b‖₁."""
    new, factors = np.empty(z.shape, z.dtype), np.array([sigma, tau, limit], z.dtype)
    arrays = (new.ravel(), push.ravel()), factors, (flat_real(z), flat_real(x), offset)
    squares = in_parallel(loaded("vectors").clipped_ascent, z.size, z.size, *arrays)
    moved, size = np.sqrt(np.sum(squares, axis=0)).tolist()
    return Ascent(new, new, lambda: push, (moved, size))


def _total(*terms: tuple[Any, Vector]) -> Vector:
    if not any(isinstance(vector, Implicit) for _, vector in terms):
        return combine(*terms)
    return sum(factor * vector for factor, vector in terms if vector is not None)
