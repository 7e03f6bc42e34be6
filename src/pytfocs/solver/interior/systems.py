"""Three ways to solve the Newton equations Gᵀz = p and G x − H z = q, each with its cost."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...methods.carrying import carry
from ...spaces import Array, norm
from .band import Band
from .border import Core
from .cones import Cones, Curvature, Equalities, Inequalities, SecondOrder
from .entries import MOST_ENTRIES
from .gram import Bordered, Gram, joined, within_room
from .matrices import Sparse, scaled, selection
from .ordering import elimination_cost, likely_counts
from .pivoted import Pivoted, pivoted_forms
from .program import Program
from .refinement import Equations, Solution
from .shifted import Shifted

_ASSEMBLY = 1e-7  # nominal seconds for each entry of a sparse matrix that is built and factorised
_SHORT, _DEARER = 1.0, 100  # what row exchanges may cost at worst: seconds, or times the forecast
_FIRST, _SHIFTED = -2, -1  # choices of factors
_TRIES = 3  # of row exchanges; no factors mend a system that has no solution


class System(ABC):
    """The equations of one program. `cost` is the nominal time to factorise and use them once."""

    cost: float
    _inexact: list[Cones]  # the cones whose rows of the second equation do not hold by design

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def factor(self) -> None:
        """Factorise at the cones' present scaling."""

    @abstractmethod
    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]: ...

    def carry(self, name: str) -> None:  # noqa: B027
        """Have checkpoints hold what it has learnt of its own rounding."""

    def _learn(self, solution: Array, residual: Array) -> None:  # noqa: B027
        """Take note of a solution that needs refining. Both hold the parts for x and then z."""

    def solve(self, p: Array, q: Array, enough: float) -> tuple[Array, Array]:
        """x and z, refined until the residual is `enough` or no longer falls."""
        both = self._solution(p, q, enough).x
        return both[: len(p)], both[len(p) :]

    def _solution(self, p: Array, q: Array, enough: float) -> Solution:
        (G, transposed), count = self.program.products, len(p)

        def on_inexact_rows(part: Callable[[Cones, slice], Array]) -> Array:
            values = np.zeros_like(q)
            for cones in self._inexact:
                values[cones.rows] = part(cones, cones.rows)
            return values

        def product(both: Array) -> Array:
            image, z = G @ both[:count], both[count:]
            second = on_inexact_rows(lambda cones, at: image[at] - cones.times(z[at]))
            return np.concatenate([transposed @ z, second])

        def rough(right: Array) -> Array:
            return np.concatenate(self._solve(right[:count], right[count:]))

        both = rough(np.concatenate([p, q]))
        right = np.concatenate([p, on_inexact_rows(lambda _, at: q[at])])
        if not (error := norm(residual := right - product(both))) > enough:
            return Solution(both, error, True)
        self._learn(both, residual)
        return Equations(product, rough, right).refined(both, residual, enough)


class ByColumns(System):
    """Dense, with one unknown for each variable. It suits many constraints, as in an LMI."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        G = program.G
        self._inexact = [cones for cones in program.cones if isinstance(cones, Equalities)]
        self._cones = program.cones[len(self._inexact) :]
        self._gram = Gram([(cones, G[cones.rows]) for cones in self._cones], G.shape[1], True)
        self._equations = Bordered(G[: program.equalities])
        self.cost = self._gram.cost + self._equations.cost

    def factor(self) -> None:
        self._equations.factor(self._gram())

    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        (G, transposed), count = self.program.products, self.program.equalities
        x, y = self._equations.solve(p + transposed @ self._divided(q), q[:count])
        z = self._divided(G @ x - q)
        z[:count] = y
        return x, z

    def _divided(self, v: Array) -> Array:
        return self.program.join(lambda cones, at: cones.times(v[at], inverse=True))


class ByRows(System):
    """Dense, with one unknown for each row that couples variables. It suits standard forms.

    A variable that lies in a cone of its own, or has bounds, is eliminated through them.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        G, (m, n) = program.G, program.G.shape
        self._own = [c for c in program.cones if c.direct and not isinstance(c, Inequalities)]
        self._inexact = [cones for cones in program.cones if not cones.direct]
        self._bounds = next((c for c in program.cones if c.direct and c not in self._own), None)
        free = np.ones(n, bool)
        self._singles = [(G[c.rows].indices, G[c.rows].data) for c in self._own]
        for variables, _ in self._singles:
            free[variables] = False
        if self._bounds and not free[G[self._bounds.rows].indices].all():
            self._inexact.append(self._bounds)  # some variable has a cone and a bound
            self._bounds = None
        places = [np.arange(m)[cones.rows] for cones in self._inexact]
        self._coupling = np.concatenate([np.empty(0, int), *places])
        self._M, order = G[self._coupling], len(self._coupling)
        self._columns = columns = self._M.T.tocsr()

        pairs = zip(self._own, self._singles, strict=True)
        terms = [(cones, scaled(columns[at], 1 / factors)) for cones, (at, factors) in pairs]
        if self._bounds:
            rows = G[self._bounds.rows]
            self._bounded, self._owner = np.unique(rows.indices, return_inverse=True)
            self._factors, self._merged = rows.data, Inequalities(len(self._bounded))
            free[self._bounded] = False
            terms.append((self._merged, columns[self._bounded]))
        start = 0
        for cones in self._inexact:
            if not isinstance(cones, Equalities):
                terms.append((cones, selection(start + np.arange(cones.size), order)))
            start += cones.size
        self._free = np.flatnonzero(free)
        self._gram, self._equations = Gram(terms, order, False), Bordered(columns[self._free])
        self.cost = self._gram.cost + self._equations.cost

    def factor(self) -> None:
        if self._bounds:
            stiffness = np.bincount(self._owner, self._bounds.times(self._factors**2, True))
            self._merged.update(np.ones_like(stiffness), stiffness)
        self._equations.factor(self._gram())

    def _eliminated(self, p: Array, q: Array) -> tuple[Array, Array]:
        """The solution without the coupling rows and the free variables."""
        x, z = np.zeros_like(p), np.zeros_like(q)
        for cones, (variables, factors) in zip(self._own, self._singles, strict=True):
            z[cones.rows] = p[variables] / factors
            x[variables] = (q[cones.rows] + cones.times(z[cones.rows])) / factors
        if bounds := self._bounds:
            pull = np.bincount(self._owner, self._factors * bounds.times(q[bounds.rows], True))
            x[self._bounded] = moved = self._merged.times(p[self._bounded] + pull)
            z[bounds.rows] = bounds.times(self._factors * moved[self._owner] - q[bounds.rows], True)
        return x, z

    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        misfit = self._M @ self._eliminated(p, q)[0] - q[self._coupling]
        y, w = self._equations.solve(misfit, p[self._free])
        x, z = self._eliminated(p - self._columns @ y, q)
        x[self._free], z[self._coupling] = -w, y
        return x, z


class Whole(System):
    """Sparse, with nothing eliminated: as a band if it is one, and failing that with a shift.

    If the shift spoils a solution, and row exchanges are affordable and mend it, those take over.
    They must not take over `limit` nominal seconds.
    """

    def __init__(self, program: Program, limit: float = math.inf) -> None:
        super().__init__(program)
        self._inexact, self._entries, self._limit = program.cones, program.G.tocoo(), limit
        self.cost, self._tries = math.inf, _TRIES
        self._choice, self._name = _FIRST, ""
        blocks = sum(c.size * c.width for c in program.cones if not isinstance(c, SecondOrder))
        if program.G.nnz + blocks < MOST_ENTRIES / 2:
            pattern = self._pattern()
            fronts = likely_counts(pattern, limit)
            work = _ASSEMBLY * pattern.nnz + elimination_cost(fronts)
            self.cost = within_room(1e-3 + work, fronts.sum() / 2)

    def _triplets(self, curvatures: list[Curvature]) -> tuple[Array, Array, Array]:
        """The matrix's entries, rows and columns. It has one more row for each spike."""
        G, (m, n), curvature = self._entries, self._entries.shape, joined(curvatures)
        base, diagonal = curvature.base.tocoo(), np.r_[np.zeros(n + m), curvature.signs]
        below = [(G.data, n + G.row, G.col)]
        if curvature.spikes is not None:
            spikes = curvature.spikes.tocoo()
            below.append((spikes.data, n + m + spikes.row, n + spikes.col))
        parts = [(diagonal, np.arange(len(diagonal)), np.arange(len(diagonal)))]
        parts += [(-base.data, n + base.row, n + base.col), *below]
        parts += [(data, columns, rows) for data, rows, columns in below]
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return data, rows, columns

    def _pattern(self) -> Sparse:
        data, rows, columns = self._triplets([cones.pattern() for cones in self.program.cones])
        return sparse.csc_array((data, (rows, columns)))

    @cached_property
    def _factors(self) -> Core | Shifted:
        return Band.of(pattern := self._pattern()) or Shifted(pattern, self._signs)

    @cached_property
    def _pivoted(self) -> list[Pivoted]:
        limit = min(max(_SHORT, _DEARER * self.cost), self._limit)
        return pivoted_forms(self._pattern(), self._signs, limit)

    @property
    def _signs(self) -> Array:
        m, n = self._entries.shape
        return np.repeat([1.0, -1.0], [n, m])

    def carry(self, name: str) -> None:
        self._name = name
        carry(name, self, "_tries", "_choice")
        self._choose(self._choice)

    def _choose(self, choice: int) -> None:
        """Go over to the shifted factors, or to the pivoted ones with this index."""
        if choice == _SHIFTED:
            self._factors = Shifted(self._pattern(), self._signs)
        elif 0 <= choice < len(self._pivoted):
            self._factors = self._pivoted[choice]
        self._choice = choice
        if self._name:
            carry(f"{self._name}_factors", self._factors, *self._factors.STATE)

    def _learn(self, solution: Array, residual: Array) -> None:
        if isinstance(self._factors, Shifted):
            self._factors.learn(solution, residual)

    def factor(self) -> None:
        triplets = self._triplets([cones.curvature(False) for cones in self.program.cones])
        try:
            self._factors.factor(*triplets)
        except np.linalg.LinAlgError:
            if isinstance(self._factors, Shifted):
                raise
            self._choose(_SHIFTED)
            self._factors.factor(*triplets)

    def _solution(self, p: Array, q: Array, enough: float) -> Solution:
        best, kept = super()._solution(p, q, enough), self._factors
        if best.bearable or not self._tries or isinstance(kept, Band):
            return best
        self._tries -= 1
        for other in [form for form in self._pivoted if form is not kept]:
            self._factors = other
            self.factor()
            found = super()._solution(p, q, enough)
            if found.bearable or found.error < best.error / 10:
                best, kept = found, other
                self._choose(self._pivoted.index(other))
            if best.bearable:
                break
        self._factors = kept
        return best

    def _solve(self, p: Array, q: Array) -> tuple[Array, Array]:
        solution = self._factors.solve(np.concatenate([p, q]))
        return solution[: len(p)], solution[len(p) :]


def cheapest(program: Program, limit: float = math.inf) -> System:
    """The system with the least cost, which is infinite if none fits in memory."""
    system = min(ByColumns(program), ByRows(program), key=lambda system: system.cost)
    if system.cost < 3e-3 + 2 * _ASSEMBLY * program.G.nnz:
        return system  # without the work of forecasting the fill
    return min(system, Whole(program, limit), key=lambda system: system.cost)
