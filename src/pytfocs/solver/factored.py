"""Routes on which a matrix unknown stays factored.

`factored_form` restates a large nuclear-norm problem on factored values, `with_thresholding` gives
any such problem a prox that keeps its subspace, and `factored_plan` chooses the method.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ..functions import Function, Norm, Nuclear, SeparableSum, Spectral
from ..functions.base import ORIGIN, ZERO
from ..functions.norms import Ball
from ..functions.quadratic import Regularized
from ..methods.ascent import Coupled
from ..methods.low_rank import Pair, low_rank_steps
from ..methods.saddle import Metric, Point
from ..methods.templates import TEMPLATES
from ..methods.thresholding import Thresholding
from ..operators import Operator
from ..operators.base import Adjoint, Product
from ..operators.elementary import Gather
from ..operators.routing import BlockRow
from ..operators.sampling import Formed, Sampling
from ..spaces import Blocks, Space, Vector, cast_like, combine, leaves, norm
from ..spaces.factored import Factored
from ..spaces.implicit import adjoint_times, times
from ..spaces.sampled import Sampled
from .options import Options
from .problem import Problem, Term
from .result import Result
from .route import Offer, Plan
from .smoothed_dual import SmoothedDual
from .whitening import DenseFit

# A smaller matrix is decomposed whole, which lets the accelerated dense methods take fewer steps.
_FACTORED_FROM, _SHORTEST_SIDE = 2**14, 48
_TOO_LARGE_ANYWAY = 2**20  # entries; from here on even a thin matrix is worth keeping factored
_WIDE = 4  # columns to a row


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatrixResult(Result):
    """The Result of a problem with a nuclear norm.

    Attributes:
        decompositions: The singular value thresholdings, full or partial, that the method took.
    """

    decompositions: int


def factored_form(problem: Problem, options: Options) -> Problem:
    """The same problem on a space of factored matrices, or itself where that does not suit."""
    factored = _on_factors(problem, options) if len(problem.terms) == 1 else problem
    if any(isinstance(term.offset, Sampled) for term in factored.terms) and (
        not isinstance(factored.dual_space.origin[0], Factored)
    ):
        dense = [
            term.changed(offset=term.offset.toarray()) if isinstance(term.offset, Sampled) else term
            for term in factored.terms
        ]
        return factored.restated(dense, factored.space)
    return factored


def _on_factors(problem: Problem, options: Options) -> Problem:
    (term,), origin = problem.terms, problem.space.origin
    if isinstance(origin, Blocks):
        low = _low_rank_part(problem) if _may_choose(options) else None
        if low is None or not _is_large(origin[low]):
            return problem
        origin = Blocks(_zero(part) if j == low else part for j, part in enumerate(origin))
        row = BlockRow(problem.space.shape, dict.fromkeys((0, 1), Formed(term.operator.parts[0])))
        return problem.restated([term.changed(operator=row)], Space(origin))
    suits = isinstance(problem.f, Nuclear) and _is_large(origin) and _stays_dual(problem, options)
    if suits and _may_choose(options) and (fit := DenseFit.of(term)):
        # Unless the matrix is wide, the image is as large as X, and whitening saves far more.
        suits = fit.matrix.shape[1] > _WIDE * fit.matrix.shape[0]
    if not suits or not _bounded_below(term.function, problem.dual_space.origin[0]):
        return problem
    space = Space(_zero(origin))
    if (dantzig := _sampled_correlation(term)) and problem.dual_space.origin[
        0
    ].dtype == origin.dtype:
        return problem.restated([dantzig], space, Space(Blocks([space.origin])))
    A = term.operator
    operator = Sampling(A) if isinstance(A, Gather) else Formed(A)
    return problem.restated([term.changed(operator=operator)], space)


def _zero(origin: Vector) -> Factored:
    return Factored._zero(origin.shape, origin.dtype)


def _is_large(origin: Vector) -> bool:
    wide = min(origin.shape) >= _SHORTEST_SIDE
    return bool(origin.size >= (_FACTORED_FROM if wide else _TOO_LARGE_ANYWAY))


def _may_choose(options: Options) -> bool:
    """Whether the options leave the choice of a primal-dual method open."""
    plain = options.mu is None and not options.tunes_a_template
    return plain and options.method in ("auto", "PDHG")


def _stays_dual(problem: Problem, options: Options) -> bool:
    """False if the options ask for a template on the primal, or for PDHG on a smoothed problem."""
    if _may_choose(options):
        return True
    if options.method == "PDHG":
        return False
    primal_constants = problem.h.smooth and (options.lipschitz or options.strong_convexity)
    return not primal_constants and (bool(options.continuation) or options.mu is not None)


def _bounded_below(h: Function, origin: Vector) -> bool:
    """Whether h*(0) is finite, so that the certificate may shrink z."""
    conjugate = h.conjugate()
    if isinstance(conjugate, Norm | Ball):
        return True
    return conjugate.evaluable and math.isfinite(conjugate(origin))


def _low_rank_part(problem: Problem) -> int | None:
    """Which variable is L, if the problem is min ‖L‖* + another norm of S, with L + S = M."""
    f, (term,) = problem.f, problem.terms
    if not isinstance(f, SeparableSum) or len(f.functions) != 2 or term.function != ORIGIN:
        return None
    adds = isinstance(term.operator, BlockRow) and term.operator.adds_all
    alike = len(
        {a.dtype for a in leaves(Blocks((problem.space.origin, problem.dual_space.origin)))}
    )
    if not adds or alike > 1:
        return None
    nuclear = [isinstance(g, Nuclear) for g in f.functions]
    norms = all(isinstance(g, Norm) and g.dual().domain() == ZERO for g in f.functions)
    return nuclear.index(True) if norms and sum(nuclear) == 1 else None


def _bounds_spectrum(h: Function) -> bool:
    return isinstance(h, Ball) and isinstance(h.norm, Spectral) and h.radius > 0


def _sampled_correlation(term: Term) -> Term | None:
    """The term on sparse values, if it bounds the spectral norm of Aᴴ(AX − y) for a Gather A."""
    parts = term.operator.parts if type(term.operator) is Product else ()
    if len(parts) != 2 or not _bounds_spectrum(term.function) or term.offset is None:
        return None
    outer, A = parts
    if not (isinstance(A, Gather) and isinstance(outer, Adjoint) and outer.H is A):
        return None
    sampling = Sampling(A)
    offset = Sampled(sampling.pattern, sampling.pattern.entries(term.offset))
    stored = term.offset.values if isinstance(term.offset, Sampled) else term.offset
    if np.count_nonzero(stored) > np.count_nonzero(offset.values):
        return None
    return term.changed(operator=Product(sampling.H, sampling), offset=offset)


def is_factored(problem: Problem) -> bool:
    """Whether the problem came from `factored_form`."""
    return any(isinstance(part, Factored) for part in leaves(problem.space.origin))


def surely_feasible(problem: Problem) -> bool:
    """Whether a factored problem is known to have a solution, so that no ray need be sought."""
    term = problem.terms[0]
    sampled = any(isinstance(part, Sampling) for part in term.operator.walk())
    onto = term.operator.coisometry or term.function.domain() == ZERO
    # Past that size, the dense search for a ray would be all that takes memory.
    return sampled and (onto or problem.space.size > _TOO_LARGE_ANYWAY)


@dataclasses.dataclass(frozen=True, eq=False)
class _SpectralBound(Ball):
    """A spectral ball whose conjugate is one solve's own Thresholding."""

    thresholding: Thresholding

    def conjugate(self) -> Function:
        return self.thresholding


def with_thresholding(
    problem: Problem, options: Options, start: Point
) -> tuple[Problem, list[Thresholding]]:
    """The problem as a method should see it, and the thresholdings that it then holds."""
    made: list[Thresholding] = []
    accuracy = None if is_factored(problem) and _may_choose(options) else 0.1

    def warmed(f: Function, x: Vector) -> Function:
        if isinstance(f, Nuclear):
            made.append(Thresholding(f.weight, accuracy, x))
            return made[-1]
        before = len(made)
        if isinstance(f, Regularized):
            new: Function = dataclasses.replace(f, function=warmed(f.function, x))
        elif isinstance(f, SeparableSum):
            new = SeparableSum(*map(warmed, f.functions, x))
        return new if len(made) > before else f

    f = warmed(problem.f, start.x)
    if not made:
        return problem, made
    terms = list(problem.terms)
    for index, (term, z) in enumerate(zip(terms, start.z, strict=True)):
        if isinstance(h := term.function, Ball) and _bounds_spectrum(h):
            leader = made[0] if is_factored(problem) else None
            made.append(Thresholding(cast(Nuclear, h.conjugate()).weight, accuracy, z, leader))
            terms[index] = term.changed(function=_SpectralBound(h.norm, h.radius, made[-1]))
    return problem.restated(terms, problem.space, problem.dual_space).with_f(f), made


def factored_plan(
    problem: Problem, metric: Metric, options: Options, start: Point, center: Vector
) -> Plan | None:
    """None unless the problem is in factored form."""
    if not is_factored(problem):
        return None
    if isinstance(problem.f, SeparableSum):
        return Plan("PDHG", _split_points(problem, problem.f, start), check_cost=5.0)
    if _may_choose(options):
        return Plan("PDHG", _points(problem, metric, start), check_cost=3.0)
    method = options.method
    if method == "auto":
        method = "N83" if options.solves_smoothed else "AT"
    (term,) = problem.terms
    size, gain = _first_look(term.operator, term.offset, metric.dual[0], start.x)
    if options.mu is None:
        assert isinstance(problem.f, Nuclear)
        options = dataclasses.replace(options, mu=problem.f.weight / size)
    share = min(1.0, 4 * gain / metric.norms[0] ** 2)
    dual = SmoothedDual(problem, metric, TEMPLATES[method], options, share)
    if options.solves_smoothed:
        return Plan(method, dual.direct(start), check_cost=1.0)
    points = dual.continuation(start, start.x if center is None else center)
    return Plan(method, points, check_cost=1.0)


def _first_look(A: Operator, offset: Vector, rows: Any, like: Factored) -> tuple[float, float]:
    """The size of the rank-one matrix that best fits the data, and the squared gain of A on it."""
    rng = np.random.default_rng(2)
    u, v = (Space.of((side, 1), like.dtype).random(rng) for side in like.shape)
    back = (
        None
        if offset is None
        else cast_like(like, A.adjoint(offset if type(rows) is float else rows**2 * offset))
    )
    strength = 0.0
    if back is not None and norm(back):
        for _ in range(4):
            u = times(back, v / norm(v))
            v = adjoint_times(back, u / norm(u))
        strength = norm(v)
    direction = Factored._of(u / norm(u), np.ones(1, u.real.dtype), v / norm(v))
    gain = norm(rows * A.forward(direction)) ** 2 or 1.0
    return strength / gain or 1.0, gain


def _pairs(coupled: Coupled, start: Pair) -> Iterator[Pair]:
    like = Factored._zero(start.x.shape, start.x.dtype)
    guess = functools.partial(_first_steps, coupled, like, isinstance(start.z, Factored))
    return low_rank_steps(coupled, start, guess)


def _first_steps(coupled: Coupled, like: Factored, factored_dual: bool) -> tuple[float, float]:
    size, gain = _first_look(coupled.operator, coupled.offset, coupled.rows, like)
    # The threshold starts near the data's leading singular values. Where A loses information it
    # starts above them, so that the aliases of the first residuals stay below it.
    tau = (0.6 if coupled.operator.isometry else 1.8) * size / coupled.nuclear.weight
    if factored_dual:  # z keeps to a low rank too, and so feels as little again
        gain *= 2 * gain / coupled.ceiling
    return tau, min(2 * gain, coupled.ceiling)


def _points(problem: Problem, metric: Metric, start: Point) -> Iterator[Offer]:
    (term,), nuclear = problem.terms, problem.f
    assert isinstance(nuclear, Thresholding)
    exact = term.operator.norm_bound is not None and type(metric.dual[0]) is float
    ceiling = float(metric.norms[0]) ** 2 * (1.0 if exact else 1.2)
    h_conjugate = term.function.conjugate()
    coupled = Coupled(nuclear, h_conjugate, term.operator, term.offset, metric.dual[0], ceiling)

    z, back = start.z[0], start.back
    if term.function.smooth and not start.x.rank:
        z, back = 0 * z, 0 * back  # the slope at X = 0 is the raw data, whose rank is full
    pairs = _pairs(coupled, Pair(start.x, start.image[0], z, back))
    return (Point(pair.x, Blocks([pair.z]), Blocks([pair.image]), pair.back) for pair in pairs)


def _split_points(problem: Problem, f: SeparableSum, start: Point) -> Iterator[Offer]:
    """With S = M − L, the other norm is a term in L alone. Its prox gives S with exact zeros."""
    low = 0 if isinstance(start.x[0], Factored) else 1
    (term,), nuclear, other = problem.terms, f.functions[low], f.functions[1 - low]
    assert isinstance(nuclear, Thresholding)
    formed = term.operator.parts[0]
    coupled = Coupled(nuclear, other.conjugate(), formed, term.offset, 1.0, 1.0)

    def point(pair: Pair) -> Point:
        step = 1 / pair.sigma
        terms = (-1.0, pair.image), (-1.0, term.offset), (-step, pair.earlier_z)
        sparse = other._prox(combine(*terms), step)
        x = Blocks((sparse, pair.x) if low else (pair.x, sparse))
        return Point(x, Blocks([pair.z]), Blocks([pair.image + sparse]), Blocks([pair.z] * 2))

    pairs = _pairs(coupled, Pair(start.x[low], start.x[low].toarray(), start.z[0], start.z[0]))
    return (functools.partial(point, pair) for pair in pairs)
