"""Finds the units of a problem, so that the user's units do not decide how it is solved.

No data is rescaled. The scales become the metric in which the methods take their steps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..methods.saddle import Metric
from ..operators import Operator
from ..operators.base import Product, Sum, compose, split_factor
from ..operators.elementary import Diagonal, Gather, Reshape
from ..operators.estimates import estimate_norm, has_faint_entry, looks_uneven, sampled_norms
from ..operators.gram import as_rows_of_gram
from ..operators.routing import BlockRow
from ..spaces import Array, Blocks, Space, Vector, blockwise, leaves, norm, scaled_norm
from .counts import count_scales
from .faint_rows import with_faint_rows
from .problem import Problem, Term, output_space
from .variances import variance_scales

_EVEN = 2.0  # norms within this factor of each other are not worth equilibrating
_EVEN_IF_COUPLED = 8.0  # there, a prox with uneven steps costs several plain ones


@dataclass(frozen=True, eq=False)
class Scaling:
    """A metric that equilibrates the operators, and each term's typical gain.

    Attributes:
        metric: Scales for columns and rows, and the operators' norms under them.
        gains: ‖Aᵢ·primal‖ in the Frobenius norm, with the rows in the units that hᵢ feels.
        shares: The same for each term (a row) on each variable (a column).
    """

    metric: Metric
    gains: Array
    shares: Array

    def typical_entry(self, x: Vector) -> float:
        """The root mean square of x in the metric, which times a gain is the size of an image."""
        return scaled_norm(x, self.metric.primal) / math.sqrt(Space.like(x).size)


class _Scaled:
    """rows·A·columns on the space of x, with one random probe of it."""

    def __init__(self, operator: Operator, spaces: tuple[Space, Space], rng: Any) -> None:
        self.operator, (self.space, self.out_space), self.rng = operator, spaces, rng
        self.rows: Any = 1.0
        self.columns: Any = 1.0
        self.back: Vector = None
        self.gram_rows: Array | None = None
        # A single transform has like columns and a known norm, so probing it would show nothing.
        bare = operator.precision is None and operator.norm_bound is not None
        simple = not any(isinstance(part, Sum) for part in operator.walk())
        self.known = bare and simple and not isinstance(self.space.origin, Blocks)
        # Nor would probing the plain sum of all the variables.
        self.adds = isinstance(operator, BlockRow) and operator.adds_all
        self.known |= self.adds
        self.stored = None if self.known else operator.column_norms()
        if not self.known and self.stored is None:
            self.draw()

    def rescale_columns(self, columns: Any) -> None:
        self.columns = columns
        if self.back is not None:
            self.back = _times(columns, self.back)
        elif self.known and not _is_one(columns):
            self.known = False
            self.draw()

    def gain(self) -> float:
        """The Frobenius norm, roughly."""
        if not self.known:
            return norm(self.back if self.stored is None else _times(self.columns, self.stored))
        tight = self.adds or self.operator.isometry or self.operator.coisometry
        return self.norm() * math.sqrt(min(self.operator.shape)) * (1 if tight else 0.5)

    def shares(self) -> list[float]:
        """The gain on each variable."""
        origins = list(leaves(self.space.origin))
        if self.known or len(origins) == 1:
            return [self.gain()] * len(origins)
        parts = self.back if self.stored is None else _times(self.columns, self.stored)
        return [norm(part) for part in leaves(parts)]

    def forward(self, x: Vector) -> Vector:
        return _times(self.rows, self.operator.forward(_times(self.columns, x)))

    def adjoint(self, y: Vector) -> Vector:
        return _times(self.columns, self.space.cast(self.operator.adjoint(_times(self.rows, y))))

    def draw(self) -> Vector:
        self.probe = self.out_space.random(self.rng)
        self.back = self.adjoint(self.probe)
        if not math.isfinite(norm(self.back)):
            raise FloatingPointError("an operator gave NaN or infinity")
        return self.back

    def norm(self) -> float:
        bound = self.operator.norm_bound
        if bound is not None and _is_one(self.rows) and _is_one(self.columns):
            return bound or 1.0
        if self.back is None:
            self.draw()
        return estimate_norm(self.forward, self.adjoint, self.probe, self.back) or 1.0

    def column_norms(self) -> Vector:
        """For each variable: the norms, or their root mean square if they are much alike."""
        if self.known:
            first = _first_factor(self.operator)
            if not isinstance(first, Gather):
                return 1.0
            return first.column_norms().reshape(self.operator.in_shape)
        if self.stored is not None:
            return self.stored
        uneven = blockwise(looks_uneven, self.back)
        if self.operator.isometry or not any(leaves(uneven)):
            return blockwise(_like_norms, self.back)
        if (gram := as_rows_of_gram(self.operator)) is None:
            return self._sampled_norms(self.operator, self.out_space)
        # One long column of A enters every column of AᴴA, so both sides are scaled by A's own.
        A, sources, factors = gram
        if (norms := A.column_norms()) is None:
            norms = self._sampled_norms(A, output_space(A, self.space))
        self.gram_rows = (abs(factors) * norms.ravel()[sources]).reshape(self.operator.out_shape)
        return norms

    def _sampled_norms(self, A: Operator, out_space: Space) -> Vector:
        return sampled_norms(lambda: self.space.cast(A.adjoint(out_space.random(self.rng))))

    def row_norms(self, each_counts: bool) -> Array | None:
        """The norms of the rows, unless they are much alike: nearly all, or each if it counts."""
        if self.operator.coisometry and _is_one(self.columns):
            return None
        if self.gram_rows is not None:
            return self.gram_rows

        def sample(rng: Any = self.rng) -> Vector:
            return self.forward(self.space.random(rng))

        again = partial(sample, np.random.default_rng(2))
        if not (looks_uneven(first := sample()) or (each_counts and has_faint_entry(first, again))):
            return None
        norms: Array = sampled_norms(sample)
        return norms


def _first_factor(A: Operator) -> Operator:
    """What is applied to x first, after any reshaping."""
    A = split_factor(A)[1]
    factors = reversed(A.parts) if type(A) is Product else ()
    return next((factor for factor in factors if not isinstance(factor, Reshape)), A)


def _like_norms(back: Array) -> Any:
    """One norm for the columns, from Aᴴg. Those of a slice's other entries are zero."""
    count = np.count_nonzero(back)
    typical = norm(back) / math.sqrt(count or 1)
    return typical * (back != 0) if 0 < count < back.size else typical


def _is_one(scale: Any) -> bool:
    return all(type(part) is float and part == 1 for part in leaves(scale))


def _times(scale: Any, x: Vector) -> Vector:
    return x if _is_one(scale) else scale * x


def find_scaling(problem: Problem) -> Scaling:
    """Equilibrate columns where f allows it and rows where hᵢ does, then estimate the norms."""
    rng = np.random.default_rng(1)
    spaces = [(problem.space, Space(origin)) for origin in problem.dual_space.origin]
    blocks = [
        _Scaled(_as_felt(t), pair, rng) for t, pair in zip(problem.terms, spaces, strict=True)
    ]
    known = count_scales(problem) or variance_scales(problem)
    primal = _column_scale(problem, blocks) if known is None else known.columns
    gains, shares = [], []
    for index, (term, block) in enumerate(zip(problem.terms, blocks, strict=True)):
        block.rescale_columns(primal)
        gains.append(block.gain())
        shares.append(block.shares())
        if block.operator is not term.operator:  # the steps have to suit the operator itself
            blocks[index] = block = _Scaled(term.operator, spaces[index], rng)
            block.rescale_columns(primal)
        h = term.function
        if known is not None and term in known.rows:
            block.rows = known.rows[term]
        elif h.separable and _has_data(term) and (rows := block.row_norms(h.indicator)) is not None:
            block.rows = _reciprocal(with_faint_rows(term, rows, primal), problem.precision)
        if not _is_one(block.rows):
            block.draw()
    dual = Blocks(block.rows for block in blocks)
    metric = Metric(primal, dual, lambda: np.array([block.norm() for block in blocks]))
    return Scaling(metric, np.array(gains), np.array(shares))


def _as_felt(term: Term) -> Operator:
    """The term's operator, times any units that its function hides."""
    units = term.function._units
    return term.operator if _is_one(units) else compose(Diagonal(units), term.operator)


def _has_data(term: Term) -> bool:
    """Whether the operator holds the user's numbers; a bare transform needs no equilibration."""
    return term.operator.precision is not None and not term.function.smooth


def _column_scale(problem: Problem, blocks: list[_Scaled]) -> Any:
    if not isinstance(problem.space.origin, Blocks) and not problem.f._uneven_steps:
        return 1.0
    squares: Any = 0.0
    columns = [block.column_norms() for block in blocks]
    units = _variable_units(problem, columns)
    for norms in columns:
        norms = _times(units, norms)
        # Each term counts alike, whatever its own units.
        typical = max(typical_norm(part) for part in leaves(norms))
        squares = squares + (norms / (typical or 1.0)) ** 2
    if not isinstance(squares, Blocks):
        return _entry_scales(problem.f, squares**0.5, problem.precision)
    functions = problem.f.functions if isinstance(problem.f, SeparableSum) else None
    if functions is None:
        return 1.0
    return units * Blocks(
        _entry_scales(f, part**0.5, problem.precision) / (typical_norm(part**0.5) or 1.0)
        for f, part in zip(functions, squares, strict=True)
    )


def _entry_scales(f: Function, norms: Any, precision: np.dtype[Any]) -> Any:
    if not f._uneven_steps:
        return 1.0
    return _reciprocal(norms, precision, _EVEN if f.separable else _EVEN_IF_COUPLED)


def _variable_units(problem: Problem, columns: list[Any]) -> Any:
    """A scale for each variable that undoes the user's choice of units for it and for each term.

    The logarithm of each gain is fitted by an effect of its term plus one of its variable.
    """
    origin = problem.space.origin
    if not isinstance(origin, Blocks) or len(columns) == 1:
        return 1.0
    spread = [
        [typical_norm(part) for part in leaves(Blocks([1.0] * len(origin)) * c)] for c in columns
    ]
    data = [t._data_size for t in problem.terms]
    table = np.column_stack([spread, data])
    terms, variables = np.nonzero(np.isfinite(table) & (table > 0))
    design = np.hstack([np.eye(len(table))[terms], np.eye(len(origin) + 1)[variables]])
    # The constants compare only those variables that share no term.
    weights = np.where(variables == len(origin), 1e-4, 1.0)
    effects = np.linalg.lstsq(weights[:, None] * design, weights * np.log2(table[terms, variables]))
    logs = effects[0][len(table) : -1]
    return Blocks(np.exp2(np.round(logs.max() - logs)).tolist())


def typical_norm(norms: Any) -> float:
    """The median of those that are not zero; 0 if all are."""
    nonzero = np.extract(norms, norms)
    return float(np.median(nonzero)) if nonzero.size else 0.0


def _reciprocal(norms: Any, precision: np.dtype[Any], even: float = _EVEN) -> Any:
    """Scales that bring the norms to their median; the number 1 if they are even already."""
    nonzero = np.extract(norms, norms)
    if nonzero.size == 0 or nonzero.max() <= even * nonzero.min():
        return 1.0
    typical = np.median(nonzero)
    return (typical / np.where(norms > 0, norms, typical)).astype(precision)
