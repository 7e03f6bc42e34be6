"""Gathers the pieces of a model that touch one variable directly into its f.

Whatever f absorbs is handled by a prox: it needs no multiplier, and it holds exactly at every
iterate, so zeros are exact and bounds are never crossed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions import Box, Function, Norm, SquaredL2
from ..functions.base import ZERO, ConvexSet, like
from ..functions.calculus import Dilated, Shifted, Tilted
from ..functions.eigen import OfEigenvalues
from ..functions.norms import L1
from ..functions.quadratic import Regularized
from ..functions.restriction import restrict
from ..operators.base import split_factor
from ..operators.elementary import Diagonal, Identity
from ..spaces import Array, inner
from .expressions import Expression, Variable


@dataclass(frozen=True, eq=False)
class Piece:
    """function(expression), with the Constraint it came from, if any."""

    function: Function
    expression: Expression
    source: object = None


@dataclass(frozen=True)
class Hermitian(ConvexSet):
    """The matrices that equal their conjugate transpose."""

    sign: float = 1.0  # −1 gives the skew-Hermitian ones, which are the orthogonal complement

    def project(self, x: Array) -> Array:
        return np.asarray((x + self.sign * x.conj().T) / 2)

    def conjugate(self) -> Function:
        return Hermitian(-self.sign)


def _as_function_of(piece: Piece, variable: Variable, origin: Array) -> Function | None:
    """The piece as a function of the variable itself, if it has that simple a form."""
    maps, offset, function = piece.expression._maps, piece.expression._offset, piece.function
    if len(maps) != 1 or variable not in maps:
        return None
    factor: Any
    factor, operator = split_factor(maps[variable])
    if isinstance(operator, Diagonal) and isinstance(function, L1) and offset is None:
        return L1(function.weight * abs(factor) * np.abs(operator.coefficients))
    if not isinstance(operator, Identity) or isinstance(factor, complex) or factor == 0:
        return None
    if np.iscomplexobj(offset) and origin.dtype.kind != "c":
        return None
    center: Any = None if offset is None else like(-np.asarray(offset) / factor, origin)
    if isinstance(function, Box) and not np.iscomplexobj(center):
        ends = [
            end / factor + (0 if center is None else center)
            for end in (function.lower, function.upper)
        ]
        return Box(*(ends if factor > 0 else ends[::-1]))
    if isinstance(function, Norm):
        function = abs(factor) * function
    elif isinstance(function, SquaredL2):
        function = factor**2 * function
    elif factor != 1:
        function = Dilated(function, factor)
    return function if center is None else Shifted(function, center)


def _keeps_hermitian(function: Function) -> bool:
    """Whether the function's own domain holds only Hermitian matrices, as the PSD cone does."""
    region = function.domain()
    while isinstance(region, Dilated | Shifted):
        center = np.asarray(getattr(region, "center", 0.0))
        if center.shape != center.T.shape or center.ndim == 1 or np.any(center != center.conj().T):
            return False
        region = region.function
    return isinstance(region, OfEigenvalues) and region.hermitian


def absorb(
    variable: Variable, origin: Array, pieces: list[Piece], slope: Array | None
) -> tuple[Function, float, list[Piece]]:
    """The variable's f with a constant to add to it, and the pieces that are left over.

    f takes one function with a prox, then any bounds that combine with it, then any squared
    distances and the linear cost `slope`, which combine with everything.
    """
    forms = {piece: _as_function_of(piece, variable, origin) for piece in pieces}
    direct = {piece: form for piece, form in forms.items() if form is not None}
    squares = [p for p in direct if isinstance(p.function, SquaredL2)]
    boxes = {p: form for p, form in direct.items() if isinstance(form, Box)}
    others = [p for p in direct if p not in boxes and p not in squares and not p.function.smooth]

    f: Function = ZERO
    if variable.hermitian:
        others, boxes, f = (
            [p for p in others if _keeps_hermitian(direct[p])],
            {},
            Hermitian(),
        )
    # A regulariser comes first, since its prox is what gives exact zeros.
    taken = sorted(others, key=lambda piece: piece.expression._offset is not None)[:1]
    f = direct[taken[0]] if taken else f
    box = _intersection(list(boxes.values()))
    if box is not None and (restricted := restrict(f, box)) is not None:
        f, taken = restricted, [*taken, *boxes]

    constant = 0.0
    if squares:
        f, constant = _with_squares(f, [direct[piece] for piece in squares], origin)
    if slope is not None:
        # A skew part costs nothing, and would only inflate the size that residuals are judged by.
        f = Tilted(f, Hermitian().project(slope) if variable.hermitian else slope)
    return f, constant, [piece for piece in pieces if piece not in {*taken, *squares}]


def _intersection(boxes: list[Box]) -> Box | None:
    """None if there are no boxes, or if they do not meet, which the solver then proves."""
    if not boxes:
        return None
    lower, upper = boxes[0].lower, boxes[0].upper
    for box in boxes[1:]:
        lower, upper = np.maximum(lower, box.lower), np.minimum(upper, box.upper)
    return None if np.any(lower > upper) else Box(lower, upper)


def _with_squares(f: Function, squares: list[Function], origin: Array) -> tuple[Function, float]:
    """Σ (mᵢ/2)‖x − cᵢ‖² is one such square about the weighted mean, plus a constant."""
    centers = [origin + g.center if isinstance(g, Shifted) else origin for g in squares]
    weights = [g.strong_convexity for g in squares]
    total = sum(weights)
    if len(squares) == 1:
        return Regularized(f, total, centers[0]), 0.0
    mean = sum(weight / total * center for weight, center in zip(weights, centers, strict=True))
    spread = sum(w * inner(c - mean, c - mean) for w, c in zip(weights, centers, strict=True))
    return Regularized(f, total, mean), spread / 2
