"""Problems typed out in the modelling language: sums of atoms and constraints."""

import dataclasses

import numpy as np

import pytfocs as pt

from . import atoms, maps
from .dice import Dice, blind_to
from .trial import Piece, Trial, Unknown


def composed(dice: Dice) -> Trial:
    model = _Model(dice)
    for _ in range(dice.pick((1, 1, 1, 2, 2, 3))):
        model.add_unknown()
    for _ in range(dice.pick((1, 1, 2, 2, 3))):
        model.add_random(atoms.COSTS, dice.decades(-1, 1))
    for _ in range(dice.pick((0, 0, 1, 1, 2))):
        model.add_random(atoms.SETS)
    if dice.tight:
        model.add_tight_bound()
    if "unbounded" in dice:
        model.add_descent()
    else:
        model.regularise()
    traits = dice.traits | ({"several variables"} if model.unknowns[1:] else set())
    return Trial(
        "minimize", frozenset(traits), model.unknowns, model.pieces, model.solve, model.unit
    )


class _Model:
    """Grows a problem that its planted point meets, unless a bound is made too tight."""

    def __init__(self, dice: Dice) -> None:
        self.dice, self.unit = dice, dice.unit()
        self.unknowns, self.pieces, self._variables, self._statements = [], [], [], []

    def solve(self, restate=lambda cost: cost, **options):
        stated = [statement() for statement in self._statements]
        constraints = [item for item in stated if isinstance(item, pt.Constraint)]
        costs = [restate(item) for item in stated if not isinstance(item, pt.Constraint)]
        result = pt.minimize(sum(costs), constraints, **options)
        return result, [result[x] for x in self._variables]

    def add_unknown(self) -> None:
        dice = self.dice
        is_complex, hermitian = "complex" in dice and dice.chance(0.8), dice.chance(0.12)
        shape = (dice.side(4), dice.side(4)) if dice.chance(0.25) else (dice.side(16),)
        planted = dice.sparse((dice.side(4),) * 2 if hermitian else shape, is_complex)
        planted = planted + planted.conj().T if hermitian else planted
        home = atoms.choose(dice.rng, atoms.SETS, planted) if dice.chance(0.35) else None
        if home and home.inside is not None:
            if home.name == "==" or (hermitian and not _is_hermitian(home.inside)):
                home = None
            else:
                planted = home.inside
        self.unknowns.append(Unknown(planted, dice.unit(), hermitian))
        self._variables.append(pt.Variable(planted.shape, complex=is_complex, hermitian=hermitian))
        if home:
            self._add(home, {len(self.unknowns) - 1: maps.IDENTITY})

    def add_random(self, makers, weight=None) -> None:
        """An atom of a random expression. A weight of None makes it a constraint."""
        dice, parts = self.dice, self._random_maps()
        image = self._image(parts, [x.planted for x in self.unknowns])
        # Some arguments have no constant, and some data can be fitted exactly.
        level = dice.pick((None, 1.0, 1.0, 0.1, 0.0))
        value = image if level is None else level * dice.normal(image.shape, np.iscomplexobj(image))
        atom = atoms.choose(dice.rng, makers, value)
        value = value if atom.inside is None else atom.inside
        self._add(atom, parts, None if value is image else value - image, weight)

    def add_tight_bound(self) -> None:
        """A bound within a margin of the least that any x can meet."""
        dice, j = self.dice, int(self.dice.rng.integers(len(self.unknowns)))
        x, rows = self.unknowns[j].planted, 1 + dice.side(12)
        margin, kinds = dice.margin(), (atoms.norm2, atoms.norm1, atoms.norm_inf)
        if "complex" in dice or dice.chance(0.7):
            # With equal moduli, a misfit is its own subgradient in each of the three norms.
            direction, measure = np.sign(dice.normal(rows)), dice.pick(kinds)()
            atom, value = atoms.ball(measure, measure.cost(direction) * (1 + margin)), direction
        else:
            direction, value = dice.rng.uniform(0.5, 1, rows), np.full(rows, margin)
            atom = atoms.nonnegative(dice.rng, value)
        part = maps.by_matrix(dice, blind_to(direction, dice.matrix(rows, x.size)), (rows,))
        self._add(atom, {j: part}, value - part.plain(x))

    def add_descent(self) -> None:
        """A steep linear cost, which only a constraint or a square can stop."""
        for j, x in enumerate(self.unknowns):
            self._add(atoms.inner(self.dice.rng, x.planted), {j: maps.IDENTITY}, None, 10.0)

    def regularise(self) -> None:
        """A norm or square of each unknown, though not always: then x may not be unique."""
        dice, needed = self.dice, not all(piece.atom.floor for piece in self.pieces)
        asked = "zero solution" in dice or "tiny weight" in dice
        for j, x in enumerate(self.unknowns):
            used = any(j in statement.parts for statement in self._statements)
            if needed and dice.chance(0.7):
                measure = atoms.choose(dice.rng, atoms.FULL_NORMS, x.planted)
                self._add(atoms.ball(measure, 2 * measure.cost(x.planted) + 1), {j: maps.IDENTITY})
            elif needed:
                self._add(atoms.sum_squares(), {j: maps.IDENTITY}, None, dice.decades(-2, 0))
            if asked or not used or dice.chance():
                makers = (*atoms.FULL_NORMS, atoms.norm1, atoms.sum_squares)
                atom = atoms.choose(dice.rng, makers, x.planted)
                self._add(atom, {j: maps.IDENTITY}, None, dice.weight())

    def _random_maps(self) -> dict[int, maps.Map]:
        dice = self.dice
        first, *others = dice.rng.permutation(len(self.unknowns)).tolist()
        x = self.unknowns[first].planted
        if dice.chance(0.45):
            parts = {first: maps.IDENTITY if dice.chance(0.35) else maps.structured(dice, x)}
            shape = parts[first].plain(x).shape
        else:
            side = dice.side(4)
            shape = dice.pick([(dice.side(20),)] * 4 + [(side, side), (side, 3)])
            parts = {first: self._matrix(x, shape)}
        for j in others:
            if dice.chance(0.6):
                parts[j] = self._matrix(self.unknowns[j].planted, shape)
        return parts

    def _matrix(self, x: np.ndarray, shape: tuple[int, ...]) -> maps.Map:
        A = self.dice.matrix(int(np.prod(shape)), x.size)
        if shape == (shape[0],) * 2:  # as in a matrix inequality
            A = (A + A.reshape(*shape, -1).conj().swapaxes(0, 1).reshape(A.shape)) / 2
        return maps.by_matrix(self.dice, A, shape)

    @staticmethod
    def _image(parts: dict[int, maps.Map], point) -> np.ndarray:
        return sum(part.plain(point[j]) for j, part in parts.items())

    def _add(self, atom, parts, offset=None, weight=None) -> None:
        def argument(*point):
            return self._image(parts, point) + (0 if offset is None else offset)

        unit = self.dice.unit() if atom.degree else 1.0
        if atom.degree and list(parts.values()) == [maps.IDENTITY]:
            unit = self.unknowns[next(iter(parts))].unit
        self.pieces.append(Piece(atom, argument, weight or 1.0))
        self._statements.append(_Statement(self, atom, parts, offset, weight, unit))


@dataclasses.dataclass(frozen=True)
class _Statement:
    """A piece in the units that pytfocs sees. It is typed out only inside the solve."""

    model: _Model
    atom: atoms.Atom
    parts: dict[int, maps.Map]
    offset: np.ndarray | None
    weight: float | None
    unit: float

    def __call__(self):
        model, unit = self.model, self.unit
        first, *rest = (
            part.stated(model._variables[j], unit / model.unknowns[j].unit)
            for j, part in self.parts.items()
        )
        expression = sum(rest, first)
        if self.offset is not None:
            expression = expression + model.dice.given(unit * self.offset)
        stated = self.atom.stated(expression, unit)
        if self.weight is None:
            return stated
        return self.weight * model.unit / unit ** (self.atom.degree or 0) * stated


def _is_hermitian(x: np.ndarray) -> bool:
    return np.allclose(x, x.conj().T, rtol=0, atol=1e-14)
