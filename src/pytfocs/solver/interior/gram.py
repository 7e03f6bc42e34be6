"""Dense matrices Σ rowsᵀ·H·rows and their Cholesky factors, with a forecast of what each costs."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ...spaces import Array
from .cones import Cones, Curvature, Semidefinite
from .matrices import Sparse, scaled

# Nominal seconds. They are compared with one another and never with a clock.
FLOP = 3e-11  # in a dense product or factorisation
TOUCH = 4e-9  # one entry, in a pass over a large array
SCATTER = 1e-8  # one multiplication in a product of sparse matrices

MOST_DENSE = 40_000_000  # entries in any one dense array
_WIDEST_SPARSE = 16  # a semidefinite cone with more rows than this is treated on its own


def within_room(cost: float, *sizes: float) -> float:
    """The cost, unless an array of one of these sizes is too large."""
    return cost if max(sizes) <= MOST_DENSE else math.inf


def joined(parts: list[Curvature]) -> Curvature:
    """The curvature of several groups of cones, one after another."""
    if len(parts) == 1:
        return parts[0]
    base, signs = _diagonal([p.base for p in parts]), np.concatenate([p.signs for p in parts])
    if not signs.size:
        return Curvature(base)
    empty = [
        sparse.csr_array((0, p.base.shape[0])) if p.spikes is None else p.spikes for p in parts
    ]
    return Curvature(base, _diagonal(empty), signs)


def _diagonal(parts: list[Sparse]) -> Sparse:
    """As `scipy.sparse.block_diag`, which takes longer than a small program's whole step."""
    corners = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0)
    indices = np.concatenate([p.indices + at for p, at in zip(parts, corners[:, 1], strict=False)])
    starts = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]).cumsum()
    data = np.concatenate([part.data for part in parts])
    return sparse.csr_array((data, indices, starts), shape=tuple(corners[-1]))


class Gram:
    """Σ rowsᵀ·H·rows over groups of cones, or the same with H⁻¹. `cost` is for one evaluation."""

    def __init__(self, terms: list[tuple[Cones, Sparse]], order: int, inverse: bool) -> None:
        self._order, self._inverse = order, inverse
        self._parts: list[_Narrow | _Wide] = []
        narrow: dict[bool, list[tuple[Cones, Sparse]]] = {False: [], True: []}
        for cones, rows in terms:
            if isinstance(cones, Semidefinite) and cones.width > _WIDEST_SPARSE:
                self._parts += [_Wide(cones, k, rows) for k in range(cones.count)]
            else:
                sparse_cost, dense_cost = _Narrow.costs(cones, rows)
                narrow[dense_cost < sparse_cost].append((cones, rows))
        self._parts[:0] = [_Narrow(group, dense) for dense, group in narrow.items() if group]
        self.cost = within_room(sum(part.cost for part in self._parts), order**2)

    def __call__(self) -> Array:
        total = None
        for part in self._parts:
            total = part.add_to(total, self._inverse)
        return np.zeros((self._order, self._order)) if total is None else total


class _Narrow:
    """Cones whose curvature is a sparse matrix."""

    def __init__(self, terms: list[tuple[Cones, Sparse]], dense: bool) -> None:
        self._terms, self._dense = terms, dense
        self.cost = sum(self.costs(*term)[dense] for term in terms)

    @staticmethod
    def costs(cones: Cones, rows: Sparse) -> tuple[float, float]:
        """With sparse products, and with dense ones."""
        (height, order), counts = rows.shape, np.diff(rows.indptr).astype(float)
        by_cone = np.minimum(counts.reshape(cones.count, -1).sum(axis=1), order)
        products = counts @ counts + (cones.width > 1) * 2 * by_cone @ by_cone
        dense = height * order * (FLOP * order + TOUCH)
        return 3e-4 + SCATTER * products, within_room(dense, height * order)

    @cached_property
    def _rows(self) -> Sparse:
        rows = sparse.vstack([rows for _, rows in self._terms], "csr")
        return rows.toarray() if self._dense else rows

    @cached_property
    def _columns(self) -> Sparse:
        return self._rows.T.tocsr()

    def add_to(self, total: Array | None, inverse: bool) -> Array:
        base, spikes, signs = joined([cones.curvature(inverse) for cones, _ in self._terms])
        rows = self._rows
        if not self._dense:
            gram = (self._columns @ (base @ rows)).toarray()
        elif base.nnz == len(rows):
            half = rows * np.sqrt(base.data)[:, None]
            gram = half.T @ half  # which BLAS knows to be symmetric
        else:
            gram = rows.T @ (base @ rows)
        if spikes is not None:
            tips = spikes @ rows
            if self._dense or 10 * tips.nnz > math.prod(tips.shape):
                tips = tips if self._dense else tips.toarray()
                gram += tips.T @ (signs[:, None] * tips)
            else:
                gram += (tips.T @ scaled(tips, signs)).toarray()
        return np.asarray(gram if total is None else np.add(total, gram, out=total))


class _Wide:
    """One semidefinite cone: from the entries of H that its rows use, or by congruence."""

    def __init__(self, cones: Semidefinite, index: int, rows: Sparse) -> None:
        rows = rows[index * cones.width : (index + 1) * cones.width]
        self._cones, self._index, self._order = cones, index, rows.shape[1]
        self._used, self._kept = np.unique(rows.indices), np.flatnonzero(np.diff(rows.indptr))
        self._columns = rows[:, self._used].T.tocsr()
        used, kept, side = len(self._used), len(self._kept), cones.triangle.side
        field = 4 if cones.triangle.is_complex else 1
        by_entries = 4 * field * TOUCH * kept**2 + TOUCH / 4 * rows.nnz * (kept + used)
        by_entries = within_room(by_entries, 3 * field * kept**2)
        congruence = used * field * side**2 * (4 * FLOP * side + 2 * TOUCH)
        congruence = within_room(congruence + FLOP * used**2 * cones.width, used * cones.width)
        self._by_entries = by_entries < congruence
        self.cost = 2e-4 + min(by_entries, congruence) + TOUCH * used**2

    def add_to(self, total: Array | None, inverse: bool) -> Array:
        cones, index, used = self._cones, self._index, self._used
        if self._by_entries:
            columns = self._columns[:, self._kept]
            (inner,) = cones.entries(inverse, slice(index, index + 1), self._kept)
            gram = columns @ (columns @ inner).T
        else:
            root, triangle = cones.roots[inverse][index], cones.triangle
            half, batch = np.empty((len(used), cones.width)), 1 + 2**18 // cones.width
            for start in range(0, len(used), batch):
                matrices = triangle.unpack(self._columns[start : start + batch].toarray())
                half[start : start + batch] = triangle.pack(root.conj().T @ matrices @ root)
            gram = half @ half.T
        if len(used) == self._order:
            return np.asarray(gram if total is None else np.add(total, gram, out=total))
        total = np.zeros((self._order, self._order)) if total is None else total
        total[np.ix_(used, used)] += gram
        return total


def outer_square(matrix: Sparse) -> Array:
    """matrixᵀ·matrix, as a dense array."""
    counts, (height, order) = np.diff(matrix.indptr).astype(float), matrix.shape
    if SCATTER * counts @ counts < within_room(FLOP * height * order**2, height * order):
        return np.asarray((matrix.T.tocsr() @ matrix).toarray())
    dense = matrix.toarray()
    return np.asarray(dense.T @ dense)


def solve_factored(lower: Array, v: Array) -> Array:
    """(L Lᵀ)⁻¹ v, for a vector or a matrix v."""
    if v.ndim > 1:
        return np.asarray(lapack.dpotrs(lower, v, lower=True)[0])
    half = blas.dtrsv(lower, v, lower=True)  # for one vector, under half the time of dpotrs
    return np.asarray(blas.dtrsv(lower, half, lower=True, trans=1))


class Cholesky:
    """The factor of a semidefinite matrix, whose diagonal is raised until it has one."""

    def __init__(self, matrix: Array) -> None:
        diagonal = matrix.diagonal().copy()
        for shift in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6) if len(matrix) else ():
            np.fill_diagonal(matrix, np.where(diagonal > 0, diagonal * (1 + shift), 1e-8))
            self.lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failed:
                return
        if len(matrix):
            raise np.linalg.LinAlgError("the normal equations are not positive definite")

    def solve(self, v: Array) -> Array:
        return solve_factored(self.lower, v) if v.size else v


class Bordered:
    """Solves S u + Bᵀw = f and B u = g. S may be singular, since BᵀB is added to it."""

    def __init__(self, B: Sparse) -> None:
        self._B = B
        self.cost = self.forecast(*B.shape)

    @staticmethod
    def forecast(border: int, order: int) -> float:
        flops = order**3 / 3 + order**2 * border + order * border**2 + border**3 / 3
        touched = (order + border) ** 2
        return within_room(FLOP * flops + 3 * TOUCH * touched, touched)

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        return self._B.toarray(), outer_square(self._B)

    def factor(self, S: Array) -> None:
        if not self._B.shape[0]:
            self._first = Cholesky(S)
            return
        B, square = self._dense
        S += square
        self._first = Cholesky(S)
        half = blas.dtrsm(1.0, self._first.lower, B.T, lower=True) if len(S) else B.T
        self._second = Cholesky(half.T @ half)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        if not g.size:
            return self._first.solve(f), g
        B = self._dense[0]
        f = f + g @ B
        w = self._second.solve(B @ self._first.solve(f) - g)
        return self._first.solve(f - w @ B), w
