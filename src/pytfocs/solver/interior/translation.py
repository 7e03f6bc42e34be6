"""From a Problem to a cone program, and from that program's points back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ... import functions as fn
from ...functions.base import ORIGIN, ZERO
from ...functions.calculus import Dilated, Shifted
from ...functions.norms import Ball
from ...spaces import Array, Blocks, Space, Vector, leaves
from ..conic import holds_hermitian, linear_parts
from ..problem import Problem
from .cones import Cones, Equalities, Inequalities, SecondOrder, Semidefinite, Triangle
from .entries import Sparse, Unsuitable, entries, identity, require_room, selection
from .exponential import Exponential
from .program import Program


class _Statement(NamedTuple):
    """matrix·u + shift lies in cones of this kind and width, or this side for matrices."""

    kind: type[Cones]
    matrix: Sparse
    shift: Any = 0.0
    width: int = 1
    is_complex: bool = False


class _Rows(NamedTuple):
    """Rows of the program, with the map from their multipliers to those of the Problem."""

    G: Sparse
    h: Array
    to_dual: Sparse


class Translation:
    """A Problem's `program`. Its unknowns are the real coordinates of x, packed if Hermitian."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        origins, outputs = list(leaves(problem.space.origin)), list(problem.dual_space.origin)
        held = 4 * (problem.space.size + problem.dual_space.size)
        require_room(held)
        parts = list(zip(linear_parts(problem.f), origins, strict=True))
        bases = [_basis(region, origin) for (region, _), origin in parts]
        self._basis = sparse.csr_array(sparse.block_diag(bases)) if parts[1:] else bases[0]
        slopes = [_flat(slope, origin) for (_, slope), origin in parts]

        self._groups: dict[tuple[Any, ...], list[_Rows]] = defaultdict(list)
        self._claimed = np.zeros(self._basis.shape[1], bool)
        self._precision = float(np.finfo(problem.precision).eps)
        self._dual_size = problem.dual_space.real_size
        for ((region, _), origin), at in zip(parts, _places(origins), strict=True):
            for statement in _statements(region, origin):
                self._add(statement, self._basis[at], np.zeros(at.stop - at.start), None)

        paired = any(a.dtype.kind == "c" for a in origins + outputs)
        paired |= any(A.is_complex for A in problem.operator.walk())
        inward = _embedding(origins) @ self._basis if paired else self._basis
        for term, origin, at in zip(problem.terms, outputs, _places(outputs), strict=True):
            matrix = entries(term.operator, paired) @ inward
            require_room(held := held + matrix.nnz)
            matrix = matrix[::2] if paired and origin.dtype.kind != "c" else matrix
            for statement in _statements(term.function, origin):
                self._add(statement, matrix, _flat(term.argument(origin), origin), at)
        self.program = self._assemble(np.concatenate(slopes) @ self._basis)

    def _add(self, statement: _Statement, matrix: Sparse, offset: Array, at: slice | None) -> None:
        """State it of u = matrix·x + offset, whose multiplier, if it has one, goes `at`."""
        kind, lift = statement.kind, statement.matrix
        G, h = -(lift @ matrix), lift @ offset + statement.shift
        if kind is Equalities:
            # An expression that is Hermitian by construction leaves only rounding in its skew part.
            noise = self._precision**0.75 * abs(lift)
            kept = abs(G).sum(axis=1) > noise @ abs(matrix).sum(axis=1)
            kept |= abs(h) > noise @ abs(offset)
            G, h, lift = G[kept], h[kept], lift[kept]
        G.eliminate_zeros()
        if at is None:
            to_dual = sparse.csr_array((len(h), self._dual_size))
        else:
            parts = -lift.data, lift.indices + at.start, lift.indptr
            to_dual = sparse.csr_array(parts, shape=(len(h), self._dual_size))
        single = np.diff(G.indptr) == 1
        if kind is not Inequalities:
            distinct = single.all() and len(np.unique(G.indices)) == len(h)
            direct = kind is not Equalities and distinct and not self._claimed[G.indices].any()
            self._claimed[G.indices] |= direct
            single = np.full(len(h), direct)
        for direct in np.unique(single).tolist():
            key, kept = (kind, statement.width, statement.is_complex, direct), single == direct
            rows = _Rows(G, h, to_dual) if kept.all() else _Rows(G[kept], h[kept], to_dual[kept])
            self._groups[key].append(rows)

    def _assemble(self, c: Array) -> Program:
        groups, rows = [], []
        for key in sorted(self._groups, key=lambda key: key[0] is not Equalities):
            kind, width, is_complex, direct = key
            size = sum(len(part.h) for part in self._groups[key])
            if kind is Semidefinite:
                triangle = Triangle(width, is_complex)
                cones: Cones = Semidefinite(size // len(triangle.i), triangle)
            else:
                cones = kind(size // width, width)
            cones.direct = direct
            groups.append(cones)
            rows += self._groups.pop(key)
        if not rows:
            raise Unsuitable("it has no constraints")
        G, h, to_dual = zip(*rows, strict=True)
        self._to_dual = sparse.vstack(to_dual, "csr").T
        return Program(c, sparse.vstack(G, "csr"), np.concatenate(h), groups)

    def pair(self, x: Array, z: Array) -> tuple[Vector, Blocks]:
        """The Problem's x and multipliers, in double precision."""
        problem = self._problem
        return problem.space.views(self._basis @ x), problem.dual_space.views(self._to_dual @ z)


def _places(origins: list[Array]) -> list[slice]:
    ends = np.cumsum([0, *(Space(origin).real_size for origin in origins)]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


def _flat(value: Any, origin: Array) -> Array:
    """A value that broadcasts to the origin, as real coordinates."""
    value = np.broadcast_to(value, origin.shape)
    if origin.dtype.kind == "c":
        return np.array(value, complex, order="C").reshape(-1).view(float)
    return np.asarray(value.real, float).reshape(-1)


def _embedding(origins: list[Array]) -> Sparse:
    """Gives each real entry an imaginary part of zero."""
    held = np.concatenate([np.tile([True, a.dtype.kind == "c"], a.size) for a in origins])
    return selection(np.flatnonzero(held), len(held)).T.tocsr()


def _basis(region: fn.Function, origin: Array) -> Sparse:
    if (isinstance(region, fn.PSD) and region.hermitian) or holds_hermitian(region, origin):
        triangle = Triangle(origin.shape[-1], origin.dtype.kind == "c")
        return triangle.basis(math.prod(origin.shape[:-2])).T.tocsr()
    return identity(Space(origin).real_size)


def _statements(region: fn.Function, origin: Array) -> Iterator[_Statement]:
    """What it takes for the real coordinates u of an array to lie in the region."""
    size, is_complex = Space(origin).real_size, origin.dtype.kind == "c"
    if region == ZERO:
        return
    if isinstance(region, Dilated):
        for part in _statements(region.function, origin):
            yield part._replace(matrix=region.factor * part.matrix)
    elif isinstance(region, Shifted):
        for part in _statements(region.function, origin):
            yield part._replace(shift=part.shift - part.matrix @ _flat(region.center, origin))
    elif region == ORIGIN or (isinstance(region, Ball) and not region.radius):
        yield _Statement(Equalities, identity(size))
    elif isinstance(region, fn.Box):
        yield from _between(_flat(region.lower, origin), _flat(region.upper, origin))
    elif isinstance(region, Ball) and isinstance(region.norm, fn.Linf) and not is_complex:
        bound = _flat(region.radius * region.norm.scale, origin)
        yield from _between(-bound, bound)
    elif isinstance(region, Ball) and isinstance(region.norm, fn.L2):
        matrix = sparse.vstack([sparse.csr_array((1, size)), identity(size)], "csr")
        height = np.eye(1, size + 1)[0] * region.radius / region.norm.weight
        yield _Statement(SecondOrder, matrix, height, size + 1)
    elif isinstance(region, fn.SecondOrderCone) and not is_complex:
        yield _Statement(SecondOrder, identity(size), width=origin.shape[-1])
    elif isinstance(region, fn.ExponentialCone):
        yield _Statement(Exponential, identity(size), width=3)
    elif isinstance(region, fn.PSD) or holds_hermitian(region, origin):
        triangle, count = Triangle(origin.shape[-1], is_complex), math.prod(origin.shape[:-2])
        if isinstance(region, fn.PSD):
            yield _Statement(Semidefinite, triangle.basis(count), 0.0, triangle.side, is_complex)
        if getattr(region, "hermitian", True):
            yield _Statement(Equalities, triangle.basis(count, skew=True))
    else:
        raise Unsuitable(f"{region!r} has no standard form")


def _between(lower: Array, upper: Array) -> Iterator[_Statement]:
    fixed = lower == upper
    for kind, sign, end, kept in (
        (Equalities, 1.0, lower, fixed),
        (Inequalities, 1.0, lower, np.isfinite(lower) & ~fixed),
        (Inequalities, -1.0, upper, np.isfinite(upper) & ~fixed),
    ):
        if kept.any():
            yield _Statement(
                kind, sign * selection(np.flatnonzero(kept), len(end)), -sign * end[kept]
            )
