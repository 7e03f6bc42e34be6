"""Problems for the ready models, each restated as pieces from the formula in its docstring."""

import dataclasses

import numpy as np

import pytfocs as pt

from . import atoms, maps
from .dice import Dice, blind_to
from .trial import Piece, Trial, Unknown


def _itself(x, *others):
    return x


def _trial(dice, model, unknowns, pieces, arguments, keywords, unit, tol=1e-6) -> Trial:
    """`arguments` is called inside the solve, so that a fault in an adapter counts as a crash."""

    def solve(**options):
        result = model(*arguments(), **keywords, **options)
        x = result.coefficients if model is pt.synthesis else result.x
        return result, list(x) if unknowns[1:] else [x]

    return Trial(model.__name__, frozenset(dice.traits), unknowns, pieces, solve, unit, tol)


class _Measured:
    """y = A x + noise, for an x of some shape. `identity` is the chance that there is no A."""

    def __init__(self, dice: Dice, shape, *, positive=False, identity=0.0) -> None:
        self.dice, self.real = dice, "complex" in dice and dice.chance(0.25)
        x = dice.sparse(shape, "complex" in dice and not (self.real or positive))
        self.x = Unknown(np.abs(x) if positive else x, dice.unit())
        self.gain, self.direction = dice.unit(), None
        if dice.chance(identity):
            self.matrix, self.gain, self.operator = np.eye(x.size), 1.0, lambda: None
        elif dice.chance(0.2):
            operator, plain = maps.transform(dice, shape)
            self.matrix = np.stack([plain(e.reshape(shape)).ravel() for e in np.eye(x.size)], 1)
            self.operator = lambda: operator if self.gain == 1 else self.gain * operator
        else:
            self.matrix, carry = dice.matrix(dice.side(24), x.size), maps.carrier(dice)
            if dice.tight:
                self.direction = np.sign(dice.normal(len(self.matrix)))
                self.matrix = blind_to(self.direction, self.matrix)
            self.operator = lambda: carry(self.gain * self.matrix)
        self.noise = dice.pick((0.0, 0.01, 0.3)) * dice.normal(len(self.matrix))
        self.noise = self.noise if self.direction is None else 0.3 * self.direction
        self.y = self.matrix @ self.x.planted.ravel() + self.noise
        self.y_unit = self.gain * self.x.unit

    def arguments(self):
        A, y = self.operator(), self.dice.given(self.y_unit * self.y)
        shape = self.x.planted.shape if A is None else getattr(A, "out_shape", y.shape)
        return A, y.reshape(shape)

    def residual(self, x):
        return self.matrix @ x.ravel() - self.y

    def correlation(self, x):
        return (self.matrix.conj().T @ self.residual(x)).reshape(x.shape)

    def precise_correlation(self, x):
        """In long double, since a bound can be as small as the rounding of these sums."""
        return self.correlation(x.astype(np.result_type(x, np.longdouble))).astype(
            np.result_type(x, self.y, self.matrix)
        )

    def fit(self, kind, penalty: Piece, dual=None, signal=_itself):
        """The pieces, the keyword and the objective's unit for one kind of fit."""
        dice, zero, dual = self.dice, 0 * self.x.planted, dual or atoms.norm_inf()
        residual = lambda c: self.residual(signal(c))  # noqa: E731
        if kind == "lam":
            lam = 0.0 if dice.chance(0.05) else dice.weight() * dual.cost(self.correlation(zero))
            pieces = [dataclasses.replace(penalty, weight=lam)]
            pieces.append(Piece(atoms.sum_squares(), residual, 0.5))
            return pieces, {"lam": lam * self.gain * self.y_unit}, self.y_unit**2
        if kind == "delta":
            delta = dice.weight() / 3 * dual.cost(self.correlation(zero))
            bound = Piece(atoms.ball(dual, delta), lambda c: self.precise_correlation(signal(c)))
            return [penalty, bound], {"delta": delta * self.gain * self.y_unit}, self.x.unit
        if kind == "eps":
            eps = np.linalg.norm(self.noise) * (
                1 + (dice.margin() if dice.tight else dice.rng.random())
            )
            if "zero solution" in dice or not eps:
                eps = dice.weight() / 3 * np.linalg.norm(self.y)
            bound = Piece(atoms.ball(atoms.norm2(), eps), residual)
            return [penalty, bound], {"eps": eps * self.y_unit}, self.x.unit
        if not dice.tight:
            self.y = self.y - self.noise
        return [penalty, Piece(atoms.equality(None, zero), residual)], {}, self.x.unit

    def trial(self, model, pieces, keywords, unit, *extra, tol=1e-6, unknown=None) -> Trial:
        keywords = {**keywords, "real": self.real}
        arguments = lambda: (*self.arguments(), *extra)  # noqa: E731
        return _trial(self.dice, model, [unknown or self.x], pieces, arguments, keywords, unit, tol)


def _any_fit(dice: Dice) -> str:
    return "eps" if dice.tight else dice.pick(("lam", "lam", "eps", "delta", "exact"))


def sparse_model(dice: Dice) -> Trial:
    nonneg, size = dice.chance(0.25), dice.side(32)
    data = _Measured(dice, (size,), positive=nonneg and not dice.tight)
    if nonneg:
        data.x = dataclasses.replace(data.x, planted=data.x.planted.real)
    weights = atoms.sparse_weights(dice.rng, size) if dice.chance(0.25) else None
    kind = dice.pick(("lam", "eps", "delta", "exact"))
    pieces, keywords, unit = data.fit(kind, Piece(atoms.norm1(weights=weights), _itself))
    if nonneg:
        pieces.append(Piece(atoms.nonnegative(None, data.x.planted), _itself))
    model = {"lam": pt.lasso, "eps": pt.bpdn, "delta": pt.dantzig}.get(kind, pt.basis_pursuit)
    return data.trial(model, pieces, {**keywords, "weights": weights, "nonneg": nonneg}, unit)


def regression(dice: Dice) -> Trial:
    size = dice.side(24)
    data, model = _Measured(dice, (size,)), dice.pick((pt.slope, pt.group_bpdn, None))
    if model is pt.group_bpdn:
        labels = atoms.some_labels(dice.rng, (size,))
        pieces, keywords, unit = data.fit("eps", Piece(atoms.grouped(labels), _itself))
        return data.trial(model, pieces, {**keywords, "groups": labels}, unit)
    if model is pt.slope:
        ranks = atoms.some_ranks(dice.rng, size)
        pieces, keywords, unit = data.fit("lam", Piece(atoms.sorted_norm(ranks), _itself))
        return data.trial(model, pieces, {"lam": keywords["lam"] * ranks}, unit)
    radius = np.abs(data.x.planted).sum() * dice.weight()
    pieces = [Piece(atoms.ball(atoms.norm1(), radius), _itself)]
    pieces.append(Piece(atoms.sum_squares(), data.residual, 0.5))
    keywords = {"radius": radius * data.x.unit}
    return data.trial(pt.l1_ball_least_squares, pieces, keywords, data.y_unit**2)


def classification(dice: Dice) -> Trial:
    dice.traits.discard("complex")
    A, carry = dice.matrix(1 + dice.side(30), dice.side(12)), maps.carrier(dice)
    labels = np.r_[1.0, -1.0, dice.rng.choice([-1.0, 1.0], len(A) - 2)]
    lam, gain, intercept = dice.weight(), dice.unit(), dice.chance()
    unknowns = [Unknown(np.zeros(A.shape[1]), 1 / gain), Unknown(np.zeros(1))][: 1 + intercept]
    pieces = [Piece(atoms.norm1(), _itself, lam)]
    pieces.append(Piece(atoms.logistic(None, labels, labels), lambda x, b=0.0: A @ x + b))
    arguments = lambda: (carry(gain * A), labels, lam * gain)  # noqa: E731
    keywords = {"intercept": intercept}
    return _trial(dice, pt.sparse_logistic, unknowns, pieces, arguments, keywords, 1.0)


def imaging(dice: Dice) -> Trial:
    model = dice.pick((pt.total_variation, pt.total_variation, pt.analysis, pt.synthesis))
    shape = dice.pick(((dice.side(24),), (dice.side(6), dice.side(5))))
    bounded, kind = dice.chance(0.3), _any_fit(dice)
    data = _Measured(dice, shape, positive=bounded, identity=0.0 if kind == "exact" else 0.35)
    x, signal, extra = data.x, _itself, ()
    keywords = {"shape": shape}
    if model is pt.total_variation:
        keywords["isotropic"] = dice.chance(0.7)
        penalty = Piece(atoms.tv(None, x.planted, keywords["isotropic"]), _itself)
    else:
        size, carry = x.planted.size, maps.carrier(dice)
        W = dice.matrix(size + dice.side(6) - 1, size, False)
        extra, penalty = (carry(W),), Piece(atoms.norm1(), lambda x: W @ x.ravel())
    if model is pt.synthesis:
        x = Unknown(np.zeros(len(W), x.planted.dtype), x.unit)
        penalty, signal = Piece(atoms.norm1(), _itself), lambda c: (W.T @ c).reshape(shape)
    pieces, level, unit = data.fit(kind, penalty, signal=signal)
    if bounded:
        upper = dice.pick((np.inf, data.x.planted.max() + 0.1))
        pieces.append(Piece(atoms.between(0.0, upper), signal))
        keywords["bounds"] = 0.0, upper * x.unit
    return data.trial(model, pieces, keywords | level, unit, *extra, tol=1e-4, unknown=x)


def low_rank(dice: Dice) -> Trial:
    shape, model = (dice.side(5), dice.side(4)), dice.pick((pt.low_rank, pt.robust_pca, None))
    data = _Measured(dice, shape)
    x, nuclear = data.x, Piece(atoms.norm_nuclear(None, data.x.planted), _itself)
    spectral = atoms.norm_spectral(None, x.planted)
    if model is pt.low_rank:
        pieces, keywords, unit = data.fit(_any_fit(dice), nuclear, spectral)
        return data.trial(model, pieces, {**keywords, "shape": shape}, unit, tol=1e-4)
    M = dice.matrix(*shape)
    x = Unknown(M, x.unit)
    if model is pt.robust_pca:
        lam, unknowns = dice.weight(), [x, Unknown(0 * M, x.unit)]
        pieces = [nuclear, Piece(atoms.norm1(), lambda L, S: S, lam)]
        pieces.append(Piece(atoms.equality(None, M), lambda L, S: L + S - M))
        arguments = lambda: (dice.given(x.unit * M), lam)  # noqa: E731
        return _trial(dice, model, unknowns, pieces, arguments, {}, x.unit, 1e-4)
    known = np.r_[True, dice.rng.random(M.size - 1) < 0.6]
    data.x, data.matrix, data.y = x, np.eye(M.size)[known], M.ravel()[known]
    data.gain, data.y_unit, data.noise = 1.0, x.unit, 0 * data.y
    pieces, keywords, unit = data.fit(_any_fit(dice), nuclear, spectral)
    arguments = lambda: (dice.given(np.where(known.reshape(shape), x.unit * M, np.nan)),)  # noqa: E731
    return _trial(dice, pt.complete_matrix, [x], pieces, arguments, keywords, unit, 1e-4)


def linear_program(dice: Dice) -> Trial:
    dice.traits.discard("complex")
    x = Unknown(np.abs(dice.sparse(dice.side(20))), dice.unit())
    size, carry, (cost, first, second) = (
        x.planted.size,
        maps.carrier(dice),
        (dice.unit() for _ in range(3)),
    )
    G, A = dice.matrix(1 + dice.side(20), size), dice.matrix(1 + size // 3, size)
    slack, prices = np.abs(dice.sparse(len(G))), np.abs(dice.sparse(len(G)))
    if dice.tight:
        G, slack = blind_to(dice.rng.uniform(0.5, 1, len(G)), G), dice.margin()
    h, b, equations = G @ x.planted + slack, A @ x.planted, dice.chance()
    c = dice.normal(size) if "unbounded" in dice else np.abs(dice.sparse(size)) - prices @ G
    upper = dice.pick((np.inf, np.inf, x.planted.max() + 1))
    pieces = [Piece(atoms.linear(c), _itself), Piece(atoms.between(0.0, upper), _itself)]
    pieces.append(Piece(atoms.nonnegative(None, h), lambda x: h - G @ x))
    pieces += [Piece(atoms.equality(None, b), lambda x: A @ x - b)] * equations

    def arguments():
        given = dice.given(cost * c), carry(first * G), dice.given(first * x.unit * h)
        return (*given, carry(second * A), dice.given(second * x.unit * b)) if equations else given

    keywords = {"bounds": (0, upper * x.unit)}
    return _trial(dice, pt.linear_program, [x], pieces, arguments, keywords, cost * x.unit)


def semidefinite(dice: Dice) -> Trial:
    side, count, (unit, cost, gain) = dice.side(5), dice.side(8), (dice.unit() for _ in range(3))
    F = dice.matrix(side * side, count).T.reshape(count, side, side)
    F, y = (F + F.conj().mT) / 2, dice.sparse(count, False)
    roots = (dice.normal((side, dice.pick((1, side)))) for _ in range(2))
    X, S = (root @ root.conj().T for root in roots)
    S = S - np.eye(side) * ("unbounded" in dice or dice.tight)
    b, C = np.einsum("kij,ji->k", F, X).real, S - np.tensordot(y, F, 1)
    cone = atoms.psd(None, X)
    if dice.chance():
        pieces = [Piece(atoms.linear(b), _itself), Piece(cone, lambda y: C + np.tensordot(y, F, 1))]
        arguments = lambda: map(dice.given, (cost * b, gain * unit * C, gain * F))  # noqa: E731
        return _trial(dice, pt.lmi, [Unknown(y, unit)], pieces, arguments, {}, cost * unit)
    pieces = [Piece(atoms.linear(C), _itself), Piece(cone, _itself)]
    pieces.append(Piece(atoms.equality(None, b), lambda X: np.einsum("kij,ji->k", F, X).real - b))

    def arguments():
        return dice.given(cost * C), list(dice.given(gain * F)), dice.given(gain * unit * b)

    unknowns = [Unknown(X, unit, hermitian=True)]
    return _trial(dice, pt.semidefinite_program, unknowns, pieces, arguments, {}, cost * unit)
