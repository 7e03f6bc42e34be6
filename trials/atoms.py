"""Every atom and set three times over: for pytfocs, in NumPy, and for CVXPY.

A maker takes a generator and a value `u` of the argument. It returns None if it does not suit the
shape or field of u.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.linalg import eigvalsh, norm, svdvals
from scipy import special

import pytfocs as pt
from pytfocs import functions as fn


@dataclass(frozen=True)
class Atom:
    """A cost, a set, or a cost on a set.

    Attributes:
        stated: The pytfocs form, from an expression and the unit that the expression is in.
        twin: A list of CVXPY costs and constraints, from an Affine.
        cost, violation: In NumPy. The violation is in the units of the argument.
        degree: The cost grows as the unit to this power. None if the argument can have no unit.
        inside: A value of the argument in the domain, if the one given to the maker is not.
        size: Of the set's own constants.
        radius: Of a norm's ball, whose violation is judged against the radius alone.
        floor: Whether the cost has a least value along every line.
    """

    name: str
    stated: Callable
    twin: Callable
    cost: Callable = lambda u: 0.0
    violation: Callable = lambda u: 0.0
    degree: int | None = 1
    inside: np.ndarray | None = None
    size: float = 0.0
    radius: float = 0.0
    floor: bool = True


def _plain(name, stated, cost, twin, **traits) -> Atom:
    return Atom(name, lambda e, unit: stated(e), lambda a: [twin(a)], cost, **traits)


def _real(u) -> bool:
    return not np.iscomplexobj(u)


def _square(u) -> bool:
    return u.ndim == 2 and u.shape[0] == u.shape[1]


def _below(u) -> float:
    return norm(np.minimum(u, 0))


def _eigenvalues(u):
    return eigvalsh((u + u.conj().T) / 2)


def _descending(u):
    return np.sort(np.abs(u).ravel())[::-1]


def _group_norms(u, labels):
    return np.sqrt(np.bincount(labels.ravel(), np.abs(u).ravel() ** 2))


def sparse_weights(rng, shape):
    return rng.uniform(0.2, 2, shape) * (rng.random(shape) > 0.15)


# Norms


def norm1(rng=None, u=None, weights=None):
    w = 1.0 if weights is None else weights.ravel()
    return _plain(
        "norm1",
        lambda e: pt.norm1(e, weights),
        lambda u: np.sum(w * np.abs(u).ravel()),
        lambda a: cp.sum(cp.multiply(w, a.moduli)),
    )


def weighted_norm1(rng, u):
    return norm1(weights=sparse_weights(rng, u.shape))


def norm2(rng=None, u=None):
    return _plain("norm2", pt.norm2, norm, lambda a: cp.norm(a.flat))


def norm_inf(rng=None, u=None):
    return _plain("norm_inf", pt.norm_inf, lambda u: np.abs(u).max(), lambda a: cp.max(a.moduli))


def tv(rng, u, isotropic=None):
    isotropic = bool(rng.random() < 0.7) if isotropic is None else isotropic
    pixels = np.tile(np.arange(u.size), u.ndim) if isotropic else np.arange(u.ndim * u.size)

    def steps(v):
        return np.stack([np.diff(v, axis=k, append=v.take([-1], k)) for k in range(u.ndim)])

    return _plain(
        "tv",
        lambda e: pt.tv(e, isotropic=isotropic),
        lambda u: _group_norms(steps(u), pixels).sum(),
        lambda a: cp.sum(a.map(steps).group_norms(pixels)),
    )


def grouped(labels, by_label=True, largest=False):
    atom, outer, twin = (
        (pt.max_group_norm, np.max, cp.max) if largest else (pt.norm_groups, np.sum, cp.sum)
    )
    return _plain(
        atom.__name__,
        lambda e: atom(e, labels=labels) if by_label else atom(e),
        lambda u: outer(_group_norms(u, labels)),
        lambda a: twin(a.group_norms(labels)),
    )


def some_labels(rng, shape):
    return np.unique(rng.integers(0, 4, shape), return_inverse=True)[1].reshape(shape)


def norm_groups(rng, u, largest=False):
    if u.ndim == 2 and rng.random() < 0.6:
        return grouped(np.indices(u.shape)[0], False, largest)
    return grouped(some_labels(rng, u.shape), True, largest)


def max_group_norm(rng, u):
    return norm_groups(rng, u, largest=True)


def row_norm(rng, u):
    if u.ndim != 2:
        return None
    name, stated, inner, outer = [
        ("norm_groups_inf", pt.norm_groups_inf, "max", "sum"),
        ("LinfL1", lambda e: pt.atom(fn.LinfL1(), e), "sum", "max"),
    ][rng.integers(2)]

    def reduced(library, moduli):
        return getattr(library, outer)(getattr(library, inner)(moduli, axis=1))

    return _plain(
        name,
        stated,
        lambda u: reduced(np, np.abs(u)),
        lambda a: reduced(cp, cp.reshape(a.moduli, u.shape, order="C")),
    )


def sorted_norm(weights):
    return _plain(
        "norm_sorted",
        lambda e: pt.norm_sorted(e, weights),
        lambda u: _descending(u) @ weights,
        lambda a: cp.dotsort(a.moduli, weights),
    )


def some_ranks(rng, size):
    return _descending(np.r_[2.0, sparse_weights(rng, size - 1).round(1)])


def norm_sorted(rng, u):
    return sorted_norm(some_ranks(rng, u.size))


def sorted_dual(rng, u):
    if u.size > 8:
        return None
    weights = some_ranks(rng, u.size)
    totals = np.cumsum(weights)
    return _plain(
        "SortedL1Dual",
        lambda e: pt.atom(fn.SortedL1Dual(weights), e),
        lambda u: (np.cumsum(_descending(u)) / totals).max(),
        lambda a: cp.max(
            cp.hstack([cp.sum_largest(a.moduli, k + 1) / t for k, t in enumerate(totals)])
        ),
    )


def norm_nuclear(rng, u):
    if u.ndim != 2:
        return None
    return _plain(
        "norm_nuclear",
        pt.norm_nuclear,
        lambda u: svdvals(u).sum(),
        lambda a: cp.normNuc(a.embedded) / (1 + a.is_complex),
    )


def norm_spectral(rng, u):
    if u.ndim != 2:
        return None
    return _plain(
        "norm_spectral", pt.norm_spectral, lambda u: norm(u, 2), lambda a: cp.sigma_max(a.embedded)
    )


# Other costs


def sum_squares(rng=None, u=None):
    return _plain(
        "sum_squares",
        pt.sum_squares,
        lambda u: norm(u) ** 2,
        lambda a: cp.sum_squares(a.flat),
        degree=2,
    )


def quad_form(rng, u):
    if u.ndim != 1:
        return None
    root = rng.standard_normal((rng.integers(1, u.size + 2), u.size)) / np.sqrt(u.size)
    root = root if _real(u) else root * np.exp(1j * rng.uniform(0, 6, root.shape))
    return _plain(
        "quad_form",
        lambda e: pt.quad_form(e, root.conj().T @ root),
        lambda u: norm(root @ u) ** 2,
        lambda a: cp.sum_squares(a.map(lambda table: root @ table).flat),
        degree=2,
    )


def huber(rng, u):
    delta = 10 ** rng.uniform(-2, 0.5)
    return Atom(
        "huber",
        lambda e, unit: pt.huber(e, delta * unit),
        lambda a: [cp.sum(cp.huber(a.moduli, delta)) / 2],
        lambda u: special.huber(delta, np.abs(u)).sum(),
        degree=2,
    )


def dead_zone(rng, u):
    width = 10 ** rng.uniform(-2, 0)
    return Atom(
        "dead_zone",
        lambda e, unit: pt.dead_zone(e, width * unit),
        lambda a: [cp.sum(cp.pos(a.moduli - width))],
        lambda u: np.maximum(np.abs(u) - width, 0).sum(),
    )


def hinge(rng, u):
    if not _real(u):
        return None
    labels = rng.choice([-1.0, 1.0], u.shape)
    return _plain(
        "hinge",
        lambda e: pt.hinge(e, labels),
        lambda u: np.maximum(1 - labels * u, 0).sum(),
        lambda a: cp.sum(cp.pos(1 - cp.multiply(labels, a.real))),
        degree=None,
    )


def logistic(rng, u, labels=None):
    if not _real(u):
        return None
    labels = rng.choice([-1.0, 1.0], u.shape) if labels is None else labels
    return _plain(
        "logistic",
        lambda e: pt.logistic(e, labels),
        lambda u: np.logaddexp(0, -labels * u).sum(),
        lambda a: cp.sum(cp.logistic(-cp.multiply(labels, a.real))),
        degree=None,
        floor=False,
    )


def own_function(rng, u):
    """Σ cosh uᵢ, known to pytfocs only by its value and gradient."""
    if not _real(u) or np.abs(u).max() > 3:
        return None
    cosh = fn.custom(lambda u: np.cosh(u).sum(), gradient=np.sinh, real_only=True)
    return _plain(
        "custom",
        lambda e: pt.atom(cosh, e),
        lambda u: np.cosh(u).sum(),
        lambda a: cp.sum(cp.exp(a.flat) + cp.exp(-a.flat)) / 2,
        degree=None,
    )


def poisson(rng, u):
    if not _real(u):
        return None
    means, barrier = np.abs(u) + 0.3, rng.random() < 0.3
    counts = rng.poisson(2 * means).astype(float)
    seen = counts > 0

    def twin(a):
        logs = [-counts[seen] @ cp.log(a[seen].real)] if seen.any() else []
        return [*logs, a.flat >= 0, (not barrier) * cp.sum(a.flat)]

    return Atom(
        "LogBarrier" if barrier else "poisson",
        lambda e, unit: pt.atom(fn.LogBarrier(counts), e) if barrier else pt.poisson(e, counts),
        twin,
        lambda u: (not barrier) * u.sum() - special.xlogy(counts, np.maximum(u, 0)).sum(),
        _below,
        degree=None,
        inside=means,
        floor=not barrier,
    )


def neg_entropy(rng, u):
    if not _real(u):
        return None
    return _plain(
        "neg_entropy",
        pt.neg_entropy,
        lambda u: -special.entr(np.maximum(u, 0)).sum(),
        lambda a: -cp.sum(cp.entr(a.flat)),
        violation=_below,
        degree=None,
        inside=np.abs(u) + 0.1,
    )


def log_sum_exp(rng, u):
    if not _real(u):
        return None
    cost, twin = special.logsumexp, lambda a: cp.log_sum_exp(a.flat)
    return _plain("log_sum_exp", pt.log_sum_exp, cost, twin, degree=None, floor=False)


def max_entry(rng, u):
    if not _real(u):
        return None
    return _plain("max_entry", pt.max_entry, np.max, lambda a: cp.max(a.flat), floor=False)


def linear(slope):
    return _plain(
        "inner",
        lambda e: pt.atom(fn.Linear(slope), e),
        lambda u: np.vdot(slope, u).real,
        lambda a: cp.sum(a.rows.map(lambda table: slope.conj().reshape(1, -1) @ table).real),
        floor=False,
    )


def inner(rng, u):
    slope = rng.standard_normal(u.shape)
    return linear(slope if _real(u) else slope + 1j * rng.standard_normal(u.shape))


def lambda_max(rng, u):
    if not _square(u):
        return None
    return _plain(
        "lambda_max",
        pt.lambda_max,
        lambda u: _eigenvalues(u)[-1],
        lambda a: cp.lambda_max(a.hermitian().embedded),
        floor=False,
    )


def neg_log_det(rng, u):
    if not _square(u):
        return None
    return _plain(
        "neg_log_det",
        pt.neg_log_det,
        lambda u: -np.log(np.maximum(_eigenvalues(u), 0)).sum(),
        lambda a: -cp.log_det(a.hermitian().embedded) / (1 + a.is_complex),
        degree=None,
        inside=_definite(u),
        floor=False,
    )


def trace_psd(rng, u):
    if (cone := psd(rng, u)) is None:
        return None
    return dataclasses.replace(
        cone,
        name="TracePSD",
        stated=lambda e, unit: pt.atom(fn.TracePSD(), e),
        twin=lambda a: [*cone.twin(a), cp.trace(a.real)],
        cost=lambda u: np.trace(u).real,
    )


def fixed_sum(rng, u):
    if not _real(u):
        return None
    total = u.sum()
    return Atom(
        "L1FixedSum",
        lambda e, unit: pt.atom(fn.L1FixedSum(total * unit), e),
        lambda a: [cp.norm1(a.flat), cp.sum(a.flat) == total],
        lambda u: np.abs(u).sum(),
        lambda u: abs(u.sum() - total) / np.sqrt(u.size),
        size=abs(total),
    )


# Sets


def _set(name, region, twin, violation, **traits) -> Atom:
    """`region` gives the pytfocs set for a unit."""
    stated = lambda e, unit: pt.within(e, region(unit))  # noqa: E731
    return Atom(name, stated, twin, violation=violation, **traits)


def ball(measure: Atom, radius: float) -> Atom:
    return Atom(
        f"{measure.name}<=",
        lambda e, unit: measure.stated(e, unit) <= radius * unit,
        lambda a: [measure.twin(a)[0] <= radius],
        violation=lambda u: max(measure.cost(u) - radius, 0.0),
        radius=radius,
    )


def norm_bound(rng, u):
    measure = choose(rng, NORMS, u)
    bound = ball(measure, measure.cost(u) * rng.uniform(1, 1.5))
    if measure.name != "norm2" or rng.random() < 0.7:
        return bound
    stated = lambda e, unit: pt.sum_squares(e) <= (bound.radius * unit) ** 2  # noqa: E731
    return dataclasses.replace(bound, name="sum_squares<=", stated=stated)


def equality(rng, u):
    stated, twin = lambda e, unit: e == 0, lambda a: [a.flat == 0]
    return Atom("==", stated, twin, violation=norm, inside=0 * u)


def nonnegative(rng, u):
    if not _real(u):
        return None
    stated, twin = lambda e, unit: e >= 0, lambda a: [a.flat >= 0]
    return Atom(">=0", stated, twin, violation=_below, inside=np.abs(u))


def between(lower, upper) -> Atom:
    """Bounds, which are numbers or arrays and may be infinite."""

    def stated(e, unit):
        if np.all(np.isinf(lower)):
            return e <= upper * unit
        return pt.within(e, fn.Box(lower * unit, upper * unit))

    def twin(a):
        ends = [(sign, np.broadcast_to(end, a.shape)) for sign, end in ((1, lower), (-1, upper))]
        held = [(sign, end, np.isfinite(end)) for sign, end in ends]
        return [sign * (a[at].real - end[at]) >= 0 for sign, end, at in held if at.any()]

    size = sum(norm(np.nan_to_num(end, posinf=0, neginf=0)) for end in (lower, upper))
    violation = lambda u: norm(u - np.clip(u, lower, upper))  # noqa: E731
    return Atom("box", stated, twin, violation=violation, size=size)


def box(rng, u):
    if not _real(u):
        return None
    lower, upper = u - sparse_weights(rng, u.shape) / 2, u + sparse_weights(rng, u.shape) / 2
    lower, upper = (lower.min(), upper.max()) if rng.random() < 0.4 else (lower, upper)
    return between(-np.inf if rng.random() < 0.4 else lower, upper)


def simplex(rng, u):
    if not _real(u):
        return None
    at_most, inside = bool(rng.integers(2)), np.abs(u) + 0.01
    total = inside.sum()
    return _set(
        "Simplex",
        lambda unit: fn.Simplex(total * unit, at_most=at_most),
        lambda a: [a.flat >= 0, cp.sum(a.flat) <= total if at_most else cp.sum(a.flat) == total],
        lambda u: _below(u) + _excess(u.sum() - total, at_most) / np.sqrt(u.size),
        inside=inside,
        size=total / np.sqrt(u.size),
    )


def _excess(difference, at_most):
    return max(difference, 0.0) if at_most else abs(difference)


def half_space(rng, u):
    normal = rng.standard_normal(u.shape)
    level, along = np.vdot(normal, u).real + rng.random(), linear(normal)
    return _set(
        "HalfSpace",
        lambda unit: fn.HalfSpace(normal, level * unit),
        lambda a: [along.twin(a)[0] <= level],
        lambda u: max(along.cost(u) - level, 0.0) / norm(normal),
        size=abs(level) / norm(normal),
    )


def box_hyperplane(rng, u):
    if not _real(u):
        return None
    normal, lower, upper = rng.standard_normal(u.shape), u - rng.random(u.shape), u.max() + 0.5
    level, along, bounds = np.vdot(normal, u), linear(normal), between(lower, upper)
    return _set(
        "BoxHyperplane",
        lambda unit: fn.BoxHyperplane(lower * unit, upper * unit, normal, level * unit),
        lambda a: [*bounds.twin(a), along.twin(a)[0] == level],
        lambda u: bounds.violation(u) + abs(along.cost(u) - level) / norm(normal),
        size=bounds.size,
    )


def affine_set(rng, u):
    if u.ndim != 1:
        return None
    A = rng.standard_normal((rng.integers(1, u.size // 2 + 2), u.size))
    b = A @ u

    def twin(a):
        constant = np.eye(a.table.shape[1])[-1]
        return [a.map(lambda table: A @ table - np.outer(b, constant)).flat == 0]

    violation = lambda v: norm(A @ v - b) / norm(A, 2)  # noqa: E731
    return _set("Affine", lambda unit: fn.Affine(A, b * unit), twin, violation, size=norm(u))


def norm_cone(rng, u):
    if u.ndim != 1 or u.size < 2:
        return None
    rows = 2 if u.size % 2 else 1
    shape = rows, (u.size - 1) // rows
    cones = [
        (fn.SecondOrderCone(), norm2),
        (fn.SecondOrderCone(), norm2),
        (fn.L1Cone(), norm1),
        (fn.LinfCone(), norm_inf),
        (fn.NuclearCone(shape), norm_nuclear),
        (fn.SpectralCone(shape), norm_spectral),
    ]
    cone, make = cones[rng.integers(6 if u.size < 14 else 4)]
    measure = make(rng, u[1:].reshape(shape))

    def twin(a):
        bound = measure.twin(a[1:].map(lambda table: table.reshape(*shape, -1)))[0] <= a[:1].real
        return [bound, a[:1].map(lambda table: 1j * table).real == 0] if a.is_complex else [bound]

    def violation(v):
        return (max(measure.cost(v[1:].reshape(shape)) - v[0].real, 0) + abs(v[0].imag)) / v.size

    inside = np.r_[measure.cost(u[1:].reshape(shape)) + rng.random(), u[1:]]
    return _set(type(cone).__name__, lambda unit: cone, twin, violation, inside=inside)


def exponential_cone(rng, u):
    if not _real(u) or u.shape[-1] != 3:
        return None
    x, y = u[..., 0].clip(-2, 2), np.abs(u[..., 1]) + 0.7

    def twin(a):
        triples = a.map(lambda table: table.reshape(-1, 3, table.shape[-1]))
        return [cp.ExpCone(*(triples[:, k].real for k in range(3)))]

    def violation(v):
        """The least shift along (−1, 1, 1), which points inside, that reaches the cone."""
        x, y, z = v.reshape(-1, 3).T[..., None]
        shifts = np.r_[0, norm(v) * np.logspace(-16, 1, 400)]
        with np.errstate(all="ignore"):
            inside = special.rel_entr(y + shifts, z + shifts) <= shifts - x
        return shifts[inside.all(axis=0).argmax()]

    inside = np.stack([x, y, y * np.exp(x / y) + 0.2], axis=-1)
    cone = fn.ExponentialCone()
    return _set("ExponentialCone", lambda unit: cone, twin, violation, inside=inside)


def _definite(u):
    return u @ u.conj().T / len(u) + 0.1 * np.eye(len(u))


def psd(rng, u):
    if not _square(u):
        return None

    def twin(a):
        skew = a.hermitian(-1.0).rows.parts.table
        skew = skew[np.abs(skew).max(axis=1) > 1e-13 * np.abs(a.table).max()]
        equations = [a.map(lambda _: skew).real == 0] if skew.size else []
        return [a.hermitian().embedded >> 0, *equations]

    violation = lambda u: _below(_eigenvalues(u)) + norm(u - u.conj().T) / 2  # noqa: E731
    return Atom("psd", lambda e, unit: pt.psd(e), twin, violation=violation, inside=_definite(u))


def spectraplex(rng, u):
    if (cone := psd(rng, u)) is None:
        return None
    at_most, total = bool(rng.integers(2)), np.trace(cone.inside).real

    def twin(a):
        return [*cone.twin(a), cp.trace(a.real) <= total if at_most else cp.trace(a.real) == total]

    return _set(
        "Spectraplex",
        lambda unit: fn.Spectraplex(total * unit, at_most=at_most),
        twin,
        lambda u: cone.violation(u) + _excess(np.trace(u).real - total, at_most) / len(u),
        inside=cone.inside,
        size=total / len(u),
    )


# A maker that is listed twice is drawn twice as often.
FULL_NORMS = (
    *(norm1, norm1, norm2, norm2, norm_inf, norm_groups, max_group_norm, row_norm, norm_sorted),
    *(sorted_dual, norm_nuclear, norm_nuclear, norm_spectral),
)
NORMS = (*FULL_NORMS, weighted_norm1, tv, tv)
COSTS = (
    *NORMS,
    *(sum_squares, sum_squares, sum_squares, quad_form, huber, dead_zone, hinge, logistic, poisson),
    *(neg_entropy, log_sum_exp, max_entry, inner, inner, own_function, fixed_sum),
    *(lambda_max, neg_log_det, trace_psd) * 2,
)
SETS = (
    *(norm_bound, norm_bound, norm_bound, equality, nonnegative, nonnegative, box, box, simplex),
    *(half_space, box_hyperplane, affine_set, norm_cone, norm_cone),
    *(exponential_cone, psd, psd, spectraplex) * 2,
)


def choose(rng, makers, u) -> Atom:
    """A random atom among those that suit u."""
    while (atom := makers[rng.integers(len(makers))](rng, u)) is None:
        pass
    return atom
