"""From a Problem to a cone program, and from that program's points back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ... import functions as fn
from ...spaces import Array, Blocks, Space, Vector, leaves
from ...spaces.combination import as_flat
from ..conic import holds_hermitian, is_conic, linear_parts
from ..problem import Problem
from ..unsuitable import Unsuitable
from .cones import Cones, Equalities, Inequalities, Semidefinite
from .entries import entries, require_room
from .epigraphs import cone_form
from .matrices import Sparse, identity, selection, widened
from .probing import Probes
from .program import Program
from .statements import Statement, flat, statements
from .triangle import Triangle


class _Rows(NamedTuple):
    """Rows of the program, with the map from their multipliers to those of the Problem."""

    G: Sparse
    h: Array
    to_dual: Sparse


class Translation:
    """A Problem's `program`. Its first unknowns are x's real coordinates, packed if Hermitian.

    They are measured from `center`, if there is one, so that a large offset in x does not set the
    scale of the constants. Operators that are not stored need `probes`.
    """

    def __init__(
        self, problem: Problem, center: Vector = None, probes: Probes | None = None
    ) -> None:
        self._problem = problem
        origins, outputs = list(leaves(problem.space.origin)), list(problem.dual_space.origin)
        held = 4 * (problem.space.size + problem.dual_space.size)
        require_room(held)
        if len(linear_parts(problem.f)) != len(origins):
            raise Unsuitable("f couples the variables")
        parts = list(zip(linear_parts(problem.f), origins, strict=True))
        bases = [_basis(region, origin) for (region, _), origin in parts]
        self._basis = sparse.csr_array(sparse.block_diag(bases)) if parts[1:] else bases[0]
        slopes = [flat(slope, origin) for (_, slope), origin in parts]

        self._groups: dict[tuple[Any, ...], list[_Rows]] = defaultdict(list)
        self._c = np.concatenate(slopes) @ self._basis
        self._claimed = np.zeros(len(self._c), bool)
        self._precision = float(np.finfo(problem.precision).eps)
        self._slope = np.zeros(problem.dual_space.real_size)  # of the terms' linear parts
        self._general = not is_conic(problem)
        for ((region, _), origin), at in zip(parts, _places(origins), strict=True):
            self._state(region, origin, self._basis[at], np.zeros(at.stop - at.start), None)

        paired = any(a.dtype.kind == "c" for a in origins + outputs)
        paired |= any(A.is_complex for A in problem.operator.walk())
        inward = _embedding(origins) @ self._basis if paired else self._basis
        for term, origin, at in zip(problem.terms, outputs, _places(outputs), strict=True):
            try:
                matrix = entries(term.operator, paired) @ inward
                matrix = matrix[::2] if paired and origin.dtype.kind != "c" else matrix
            except Unsuitable:
                if probes is None:
                    raise
                matrix = probes.matrix(term.operator, origin) @ self._basis
            require_room(held := held + matrix.nnz)
            offset = flat(term.argument(origin), origin)
            self._state(term.function, origin, matrix, offset, at)
        self.program = self._assemble(self._c)
        self._origin = np.zeros(len(self._c))
        if center is not None:
            self._origin[: self._basis.shape[1]] = as_flat(center) @ self._basis
            self.program = replace(self.program, h=self.program.h - self.program.G @ self._origin)

    def _state(
        self, function: fn.Function, layout: Array, matrix: Sparse, offset: Array, at: slice | None
    ) -> None:
        """A function of u = matrix·x + offset, whose multiplier, if it has one, goes `at`."""
        stated: Iterable[Statement] = statements(function, layout)
        if self._general:
            stated, cost = cone_form(function, layout)
            size, known, added = len(offset), len(self._c), len(cost) - len(offset)
            own = selection(known + np.arange(added), known + added)
            matrix = sparse.vstack([widened(matrix, known + added), own], "csr")
            offset, self._claimed = np.pad(offset, (0, added)), np.pad(self._claimed, (0, added))
            self._c = np.pad(self._c, (0, added)) + cost @ matrix
            if at is not None:
                self._slope[at] = cost[:size]
        for statement in stated:
            self._add(statement, matrix, offset, at)

    def _add(self, statement: Statement, matrix: Sparse, offset: Array, at: slice | None) -> None:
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
            to_dual = sparse.csr_array((len(h), len(self._slope)))
        else:
            lift = lift[:, : at.stop - at.start] if self._general else lift
            parts = -lift.data, lift.indices + at.start, lift.indptr
            to_dual = sparse.csr_array(parts, shape=(len(h), len(self._slope)))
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
        whole = sparse.vstack([widened(part, len(c)) for part in G], "csr")
        return Program(c, whole, np.concatenate(h), groups)

    def pair(self, x: Array, z: Array, tau: float) -> tuple[Vector, Blocks]:
        """The Problem's x and multipliers, in double precision. For a ray, τ is 0."""
        x = x + tau * self._origin
        x, z = self._basis @ x[: self._basis.shape[1]], self._to_dual @ z + tau * self._slope
        return self._problem.space.views(x), self._problem.dual_space.views(z)


def _places(origins: list[Array]) -> list[slice]:
    ends = np.cumsum([0, *(Space(origin).real_size for origin in origins)]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


def _embedding(origins: list[Array]) -> Sparse:
    """Gives each real entry an imaginary part of zero."""
    held = np.concatenate([np.tile([True, a.dtype.kind == "c"], a.size) for a in origins])
    return selection(np.flatnonzero(held), len(held)).T.tocsr()


def _basis(region: fn.Function, origin: Array) -> Sparse:
    if (isinstance(region, fn.PSD) and region.hermitian) or holds_hermitian(region, origin):
        triangle = Triangle(origin.shape[-1], origin.dtype.kind == "c")
        return triangle.basis(math.prod(origin.shape[:-2])).T.tocsr()
    return identity(Space(origin).real_size)
