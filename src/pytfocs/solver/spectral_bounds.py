"""What the certificate needs of a nuclear norm's conjugate, without a decomposition.

Each bound errs on the side of a wider gap, and by less than tol near a solution.
"""

from __future__ import annotations

from typing import Any

from ..functions import SeparableSum
from ..functions.quadratic import Regularized
from ..spaces import Vector, inner
from ..spaces.factored import Factored
from ..spaces.spectrum import spectral_bound


def dual_norm(f: Any, x: Vector, slope: Vector, tol: float) -> float:
    """A bound on the dual norm of `slope`. f is made of norms, nuclear where x is factored."""
    if isinstance(f, SeparableSum):
        return max(dual_norm(*block, tol) for block in zip(f.functions, x, slope, strict=True))
    if isinstance(x, Factored):
        return float(spectral_bound(slope, x._V, f.weight, tol) / f.weight)
    return float(f.dual().value(slope))


def smoothed_conjugate(f: Regularized, x: Factored, slope: Vector, tol: float) -> float:
    """A bound on f*(slope), the least ‖D‖²/(2μ) + ⟨D, center⟩ with slope − D in the dual ball."""
    pull = f.mu * (x - f.center)
    shrink = 1 / max(dual_norm(f.function, x, slope - pull, tol), 1.0)
    rest = (1 - shrink) * slope + shrink * pull
    return inner(rest, rest) / (2 * float(f.mu)) + inner(rest, f.center)
