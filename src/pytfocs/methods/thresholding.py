"""Singular value thresholding that keeps its subspace from one step to the next.

Successive arguments differ little, so block power steps from the last singular vectors are enough.
A block, unlike a single Lanczos vector, sees every copy of a repeated singular value. A few spare
columns watch the values just under the threshold, and the block grows when they cross it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..functions.base import Step
from ..functions.spectral import Nuclear
from ..spaces import Array, Space, Vector, epsilon, norm
from ..spaces.factored import Factored
from ..spaces.implicit import Implicit, adjoint_times, times

_SPARE = 4  # the fewest columns beyond the rank
_DENSE_SHARE = 0.4  # a block this wide, as a share of the shorter side, costs as much as an SVD
_SMALL = 2**13  # entries; so does any block on a matrix with fewer
_MOST_SWEEPS = 30
_FILTER_EVERY, _FILTER_DEGREE = 8, 12


class Thresholding(Nuclear):
    """The nuclear norm, with a prox that starts from its last answer. It belongs to one solve.

    Args:
        weight: Multiplies the norm.
        accuracy: A prox ends once its error is this share of its distance from the last answer.
            With None it takes one sweep, and the outer iteration converges the subspace too.
        start: The matrix that the solve starts from. If it is Factored, so is every prox.
        leader: For a multiplier, the thresholding of X. An early residual has full rank, but only
            its leading part is worth following, so the block is held near the leader's at first.

    Attributes:
        count: The decompositions so far.
    """

    def __init__(
        self,
        weight: float,
        accuracy: float | None,
        start: Vector,
        leader: Thresholding | None = None,
    ) -> None:
        super().__init__(weight)
        self.accuracy, self.count, self._leader = accuracy, 0, leader
        self._factored = isinstance(start, Factored)
        self._last: Factored = start if self._factored else Factored._zero(start.shape, start.dtype)
        self._left, self._basis = self._last.U, self._last._V
        self._width = _width_for(self._last.rank)
        self._rng = np.random.default_rng(3)

    def _prox(self, x: Vector, step: Step) -> Vector:
        answer = self.threshold(x, float(step))
        return answer if self._factored else answer.toarray()

    def tangent_norm(self, change: Implicit | Array) -> float:
        """The norm of the part that shares a row or column space with the kept vectors."""
        U, V = self._left, self._basis
        return math.hypot(norm(adjoint_times(change, U)), norm(_outside(U, times(change, V))))

    def threshold(self, matrix: Implicit | Array, step: float) -> Factored:
        """The matrix with each singular value lowered by step·weight, or dropped."""
        self.count += 1
        level, product, side = step * self.weight, None, min(matrix.shape)
        small, widest = matrix.size < _SMALL, self._widest(side)
        for sweep in range(_MOST_SWEEPS):
            if dense := small or self._width > _DENSE_SHARE * side:
                U, s, V = _full_svd(np.asarray(matrix))
            else:
                if product is None:
                    product = times(matrix, self._block(matrix))
                U, s, V = _sweep(matrix, product)
            rank = min(int(np.count_nonzero(s > level)), side if dense else widest)
            answer = Factored._of(U[:, :rank], s[:rank] - s.dtype.type(level), V[:, :rank])
            crowded = not dense and len(s) - rank < 2 and len(s) < widest
            self._width = min(max(_width_for(rank), 2 * rank * crowded), widest)
            self._left, self._basis, product = U[:, : self._width], V[:, : self._width], None
            if dense or (self.accuracy is None and (sweep or self.count > 1)):
                break
            if not crowded and sweep + self.count > 2:
                product = times(matrix, self._block(matrix))
                if self._settled(answer, product[:, :rank] / s[:rank] - answer.U, float(s[0])):
                    break
        if not dense and self.count % _FILTER_EVERY == 0 and rank + 2 <= self._basis.shape[1]:
            self._sharpen_spares(matrix, rank, s[: self._width], level)
        self._last = answer
        return answer

    def _widest(self, side: int) -> int:
        if self._leader is None:
            return side
        return 2 * self._leader._last.rank + 8 + self.count // 2

    def _block(self, matrix: Implicit | Array) -> Array:
        """The kept columns, with random ones to make up the width."""
        side, kept = self._basis.shape
        if kept == self._width:
            return self._basis
        fresh = Space.of((side, self._width - kept), matrix.dtype).random(self._rng)
        return np.hstack([self._basis, _outside(self._basis, fresh / math.sqrt(side))])

    def _settled(self, answer: Factored, turn: Array, largest: float) -> bool:
        """Whether the turn that another sweep would give the vectors is too small to matter."""
        moved = answer._distance(self._last)
        rounding = 16 * epsilon(answer) * largest * math.sqrt(answer.rank)
        return norm(turn * answer.s) <= max((self.accuracy or 0.0) * moved, rounding)

    def _sharpen_spares(self, matrix: Implicit | Array, rank: int, s: Array, level: float) -> None:
        """Turn the spare columns towards the largest values left, by a Chebyshev filter.

        At the edge of a dense spectrum, d products resolve as much this way as d² power steps.
        """
        if not s[-1] > level / 2:
            return
        held, previous = self._basis[:, :rank], self._basis[:, rank:]
        scale = 1 / float(s[-1])

        def shifted(block: Array) -> Array:
            image = scale * adjoint_times(matrix, scale * times(matrix, block))
            return np.asarray(2 * _outside(held, image) - block)

        current = shifted(previous)
        for _ in range(_FILTER_DEGREE - 1):
            previous, current = current, _outside(held, 2 * shifted(current) - previous)
            previous, current = previous / (size := norm(current) or 1.0), current / size
        self._basis = np.hstack([held, orthonormalise(current)[0]])


def _width_for(rank: int) -> int:
    return rank + _SPARE + rank // 8


def _outside(basis: Array, block: Array) -> Array:
    return np.asarray(block - basis @ (basis.conj().T @ block))


def _require_finite(array: Array) -> None:
    if not np.isfinite(array).all():  # LAPACK may raise or hang
        raise FloatingPointError("the iterates overflowed or became NaN")


def _full_svd(matrix: Array) -> tuple[Array, Array, Array]:
    _require_finite(matrix)
    U, s, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U, s, Vh.conj().T


def _sweep(matrix: Implicit | Array, product: Array) -> tuple[Array, Array, Array]:
    """The SVD of the matrix's projection on the range of `product`."""
    left = orthonormalise(product)[0]
    right, triangle = orthonormalise(adjoint_times(matrix, left))
    V, s, U = _full_svd(triangle)
    return left @ U, s, right @ V


def orthonormalise(block: Array) -> tuple[Array, Array]:
    """Q and R. Columns that are nearly orthogonal already take a few matrix products."""
    gram: Any = block.conj().T @ block
    sizes = np.sqrt(gram.diagonal().real)
    limits = np.finfo(block.dtype)
    if math.sqrt(limits.tiny / limits.eps) < sizes.min() and sizes.max() < math.inf:
        try:
            upper = np.linalg.cholesky(gram / sizes / sizes[:, None], upper=True)
            inverse = np.linalg.inv(upper)
            if norm(inverse) ** 2 < 4 * len(sizes):  # Cholesky QR squares the condition number
                return block @ (inverse / sizes[:, None]), upper * sizes
        except np.linalg.LinAlgError:
            pass
    _require_finite(block)
    return np.linalg.qr(block)
