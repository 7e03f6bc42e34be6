"""The random choices that make a problem hard: its traits, its units and its matrices."""

import numpy as np

MATRIX_TRAITS = (
    "duplicate columns",
    "zero columns",
    "rank deficient",
    "ill conditioned",
    "uneven columns",
    "uncentred columns",
)
SHAPE_TRAITS = (
    "barely feasible",
    "not quite feasible",
    "infeasible",
    "unbounded",
    "zero solution",
    "tiny weight",
    "dimension 1",
)


class Dice:
    """A seeded generator, with the traits that it drew first."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        chances = {"complex": 0.25, "single": 0.1, "scaled": 0.4}
        self.traits = {trait for trait, chance in chances.items() if self.chance(chance)}
        self.traits |= {
            self.pick(kinds) for kinds in (MATRIX_TRAITS, SHAPE_TRAITS) if self.chance()
        }

    def __contains__(self, trait: str) -> bool:
        return trait in self.traits

    def chance(self, probability: float = 0.5) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.rng.uniform(low, high))

    def side(self, most: int) -> int:
        return (
            1 if "dimension 1" in self and self.chance(0.7) else int(self.rng.integers(2, most + 1))
        )

    def unit(self) -> float:
        """From 1e-8 to 1e8. It is a power of two, so the scaled problem is exactly equivalent."""
        most = 10 if "single" in self else 27  # a single must hold the square of their product
        return 2.0 ** int(self.rng.integers(-most, most + 1)) if "scaled" in self else 1.0

    def margin(self) -> float:
        """How far a bound is past the least that can be met, relative; negative if it is short."""
        near = self.decades(-3 if "single" in self else -7, -2)
        return (
            near if "barely feasible" in self else -near if "not quite feasible" in self else -0.5
        )

    @property
    def tight(self) -> bool:
        return bool(self.traits & {"barely feasible", "not quite feasible", "infeasible"})

    def weight(self) -> float:
        """Of a regulariser."""
        if "tiny weight" in self:
            return self.decades(-5 if "single" in self else -10, -3)
        return self.decades(1, 6) if "zero solution" in self else self.decades(-2, 0.5)

    def normal(self, shape, is_complex: bool | None = None) -> np.ndarray:
        values = self.rng.standard_normal(shape)
        if "complex" in self if is_complex is None else is_complex:
            return (values + 1j * self.rng.standard_normal(shape)) / np.sqrt(2)
        return values

    def sparse(self, shape, is_complex: bool | None = None) -> np.ndarray:
        return self.normal(shape, is_complex) * (self.rng.random(shape) < self.pick((0.3, 0.6, 1)))

    def matrix(self, rows: int, columns: int, is_complex: bool | None = None) -> np.ndarray:
        """Of norm about 1, with this problem's flaw."""
        rng, A = self.rng, self.normal((rows, columns), is_complex) / np.sqrt(max(rows, columns))
        some = rng.permutation(columns)[: 1 + columns // 4]
        decades = rng.uniform(2, 3) if "single" in self else self.pick((2, 3, 4, 5, 6, 6))
        if "duplicate columns" in self:
            A[:, some] = A[:, rng.integers(columns, size=len(some))]
        elif "zero columns" in self:
            A[:, some] = 0
        elif "uneven columns" in self:
            A *= 10 ** (decades * rng.uniform(-0.5, 0.5, columns))
        elif "uncentred columns" in self:
            A += 10 ** (decades / 2) * rng.uniform(0.5, 1, columns) / np.sqrt(max(rows, columns))
        elif "rank deficient" in self or "ill conditioned" in self:
            left, values, right = np.linalg.svd(A, full_matrices=False)
            if "rank deficient" in self:
                values[1 + len(values) // 2 :] = 0
            else:
                values = np.logspace(0, -decades, len(values))
            A = left * values @ right
        elif self.chance(0.2):
            A *= rng.random(A.shape) < 0.5
        return A

    def given(self, array: np.ndarray) -> np.ndarray:
        """The array in the precision that pytfocs gets."""
        if "single" not in self:
            return np.array(array)
        return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def blind_to(direction: np.ndarray, A: np.ndarray) -> np.ndarray:
    """A with its range made orthogonal to a direction, so that no x mends a misfit along it."""
    if len(direction) == 1:
        return 0 * A
    return A - np.outer(direction, direction.conj() @ A) / np.vdot(direction, direction)
