"""One problem, in plain NumPy and at unit scale, beside the call that gives it to pytfocs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .atoms import Atom


@dataclass(frozen=True)
class Unknown:
    """A variable, with the value that the data were made from. pytfocs sees `unit` times it."""

    planted: np.ndarray
    unit: float = 1.0
    hermitian: bool = False

    def basis(self) -> list[np.ndarray]:
        """Arrays whose real combinations are its values."""
        shape, phases = self.planted.shape, (1, 1j) if np.iscomplexobj(self.planted) else (1,)
        basis = [phase * e.reshape(shape) for e in np.eye(self.planted.size) for phase in phases]
        if self.hermitian:
            basis = [e + e.conj().T for e in basis if np.tril(e).any()]
        return [e for e in basis if e.any()]


@dataclass(frozen=True)
class Piece:
    """weight · atom(argument(*unknowns)), for an affine `argument`."""

    atom: Atom
    argument: Callable[..., np.ndarray]
    weight: float = 1.0


@dataclass(frozen=True)
class Trial:
    """The sum of the pieces is to be minimised.

    Attributes:
        solve: Calls pytfocs with any options, and returns its Result and the unknowns' values.
        unit: The objective that pytfocs sees, over the one here.
        tol: The model's documented default in double precision.
    """

    family: str
    traits: frozenset[str]
    unknowns: list[Unknown]
    pieces: list[Piece]
    solve: Callable
    unit: float = 1.0
    tol: float = 1e-6

    @property
    def planted(self) -> list[np.ndarray]:
        return [x.planted for x in self.unknowns]

    @cached_property
    def zero(self) -> list[np.ndarray]:
        return [np.zeros_like(x) for x in self.planted]

    @cached_property
    def basis(self) -> list[list[np.ndarray]]:
        zero = self.zero
        return [
            [*zero[:j], e, *zero[j + 1 :]] for j, x in enumerate(self.unknowns) for e in x.basis()
        ]

    @cached_property
    def tables(self) -> list[np.ndarray]:
        """Each argument with one more axis: a coefficient for each of `basis`, then a constant."""
        tables = []
        for piece in self.pieces:
            constant = piece.argument(*self.zero)
            # A long step, or the constant's rounding would fill in a deficient rank.
            far = (piece.argument(*(2.0**80 * part for part in e)) for e in self.basis)
            tables.append(np.stack([*((u - constant) / 2.0**80 for u in far), constant], axis=-1))
        return tables

    def point(self, coordinates: np.ndarray) -> list[np.ndarray]:
        return [np.tensordot(coordinates, parts, 1) for parts in zip(*self.basis, strict=True)]

    def costs(self, point: list[np.ndarray]) -> list[float]:
        with np.errstate(all="ignore"):
            return [float(p.weight * p.atom.cost(p.argument(*point))) for p in self.pieces]

    def __str__(self) -> str:
        atoms = " ".join(piece.atom.name for piece in self.pieces)
        return f"{self.family} [{', '.join(sorted(self.traits))}] {atoms}"
