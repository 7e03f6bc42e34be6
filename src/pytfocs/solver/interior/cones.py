"""The geometry of the symmetric cones, in the scaling of Nesterov and Todd (1997).

At a slack s and a multiplier z, a cone has a positive definite H with H z = s, and a step keeps
to the central path if ds + H dz equals its `target`.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...spaces import Array
from .matrices import Sparse, blocks, identity, scaled
from .triangle import Triangle

_CENTRAL = 10.0  # a product of s and z within this factor of μ blocks no step


class Curvature(NamedTuple):
    """base + spikesᵀ·diag(signs)·spikes, which stays sparse for a wide second-order cone."""

    base: Sparse
    spikes: Sparse = None
    signs: Array = np.empty(0)


class Cones(ABC):
    """`count` cones of one kind and width, on consecutive rows of a program.

    Attributes:
        rows: Their place in s and z.
        direct: Whether each of these rows holds one variable, as in x ≥ 0 or X ⪰ 0.
        degree: ⟨s, z⟩ at the centre.
    """

    rows = slice(0)
    direct = False

    def __init__(self, count: int, width: int = 1) -> None:
        self.count, self.width, self.size = count, width, count * width
        self.degree = count

    @abstractmethod
    def center(self) -> Array:
        """The point at which s = z lies on the central path."""

    @abstractmethod
    def update(self, s: Array, z: Array) -> None:
        """Take the scaling at this interior pair."""

    @abstractmethod
    def times(self, v: Array, inverse: bool = False) -> Array:
        """H v, or H⁻¹v."""

    @abstractmethod
    def curvature(self, inverse: bool) -> Curvature:
        """H or H⁻¹ as a matrix."""

    @abstractmethod
    def whitener(self) -> Array:
        """A matrix B for each cone, with BᵀB = H⁻¹. It keeps digits that H⁻¹ itself loses."""

    @abstractmethod
    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        """What aims at the path's point μ, given the predicted step (Mehrotra's correction)."""

    @abstractmethod
    def longest_step(self, ds: Array, dz: Array) -> float:
        """The longest step that stays inside. It may be infinite."""

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        """What to add to a target so that, after this step, no product of s and z is far from μ."""
        return np.zeros(self.size)

    def pooled(self, logs: Array, known: Array) -> Array:
        """The nearest logarithms of row scales that map each cone onto itself."""
        logs, known = logs.reshape(self.count, -1), known.reshape(self.count, -1)
        return np.repeat(_mean(logs, known), self.width)

    def rescaled(self, factors: Array) -> Cones:
        """The same in units where s/z is this many times as large. A true cone is unchanged."""
        return self

    def pattern(self) -> Curvature:
        """A matrix with the nonzeros of every `curvature`."""
        return Curvature(blocks(np.ones((self.count, self.width, self.width))))


def _mean(values: Array, known: Array) -> Array:
    return np.asarray((values * known).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1))


def towards_center(products: Array | float, mu: float) -> Array:
    """The change that brings each within a factor of μ. A huge one need not fall all the way."""
    return np.asarray(
        np.maximum(np.clip(products, mu / _CENTRAL, mu * _CENTRAL) - products, -mu * _CENTRAL)
    )


def _until_zero(least: float) -> float:
    """The step at which 1 + step·least reaches zero."""
    return math.inf if least >= 0 else -1 / least


class Equalities(Cones):
    """s = 0, with z free."""

    def __init__(self, count: int, width: int = 1) -> None:
        super().__init__(count)
        self.degree = 0

    def center(self) -> Array:
        return np.zeros(self.size)

    def update(self, s: Array, z: Array) -> None:
        pass

    def times(self, v: Array, inverse: bool = False) -> Array:
        return self.center()

    def curvature(self, inverse: bool) -> Curvature:
        return Curvature(sparse.csr_array((self.size, self.size)))

    def whitener(self) -> Array:
        return np.zeros((self.count, 1, 1))

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return self.center()

    def longest_step(self, ds: Array, dz: Array) -> float:
        return math.inf


class _Diagonal(Cones):
    """Rows that stand alone, so that H = diag(weights)."""

    weights: Array

    def times(self, v: Array, inverse: bool = False) -> Array:
        return np.asarray(v / self.weights if inverse else v * self.weights)

    def curvature(self, inverse: bool) -> Curvature:
        return Curvature(blocks(self.times(np.ones(self.size), inverse).reshape(-1, 1, 1)))

    def whitener(self) -> Array:
        return np.reshape(self.weights**-0.5, (-1, 1, 1))


class Squares(_Diagonal):
    """No cone, but a cost ½ Σ sᵢ²/weightsᵢ on a free s. H is fixed, and H z = −s.

    As a second-order cone it would have to be scaled to the solution, which is not known.
    """

    def __init__(self, count: int, width: int = 1) -> None:
        super().__init__(count)
        self.degree, self.weights = 0, np.ones(count)

    def center(self) -> Array:
        return np.zeros(self.size)

    def update(self, s: Array, z: Array) -> None:
        self._miss = s + self.times(z)

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return -self._miss

    def longest_step(self, ds: Array, dz: Array) -> float:
        return math.inf

    def pooled(self, logs: Array, known: Array) -> Array:
        """The rows are all in the objective's units already. One of a variable takes on its own."""
        return logs if self.direct else np.full(self.size, _mean(logs, known))

    def rescaled(self, factors: Array) -> Cones:
        other = copy.copy(self)
        other.weights = factors * self.weights
        return other


class Inequalities(_Diagonal):
    """s ≥ 0."""

    def center(self) -> Array:
        return np.ones(self.size)

    def update(self, s: Array, z: Array) -> None:
        self._s, self._z, self.weights = s, z, s / z

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return np.asarray((mu - ds * dz) / self._z - self._s)

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        return np.asarray(towards_center((self._s + ds) * (self._z + dz), mu) / self._z)

    def longest_step(self, ds: Array, dz: Array) -> float:
        return _until_zero(min((ds / self._s).min(), (dz / self._z).min()))


class SecondOrder(Cones):
    """‖s[1:]‖ ≤ s[0]. The scaling W = H^½ is η times the Lorentz boost that takes e₀ to w."""

    def center(self) -> Array:
        return np.tile(np.eye(1, self.width)[0], self.count)

    def update(self, s: Array, z: Array) -> None:
        self._s = s
        s, z = s.reshape(self.count, -1), z.reshape(self.count, -1)
        size_s, size_z = _lorentz_norm(s), _lorentz_norm(z)
        cosine = _dot(s, z) / (size_s * size_z)
        self._w = (s / size_s + _mirror(z) / size_z) / np.sqrt(2 + 2 * cosine)
        self._w[:, :1] = np.sqrt(1 + _dot(self._w[:, 1:], self._w[:, 1:]))
        self._eta, self._size = np.sqrt(size_s / size_z), np.sqrt(size_s * size_z)
        self._meet = self._root(z)  # λ = W z = W⁻¹s

    def _root(self, v: Array, inverse: bool = False) -> Array:
        v = v.reshape(self.count, -1)
        return (
            _boost(_mirror(self._w), v) / self._eta if inverse else _boost(self._w, v) * self._eta
        )

    def times(self, v: Array, inverse: bool = False) -> Array:
        return self._root(self._root(v, inverse), inverse).ravel()

    def curvature(self, inverse: bool) -> Curvature:
        w, eta = (_mirror(self._w), 1 / self._eta) if inverse else (self._w, self._eta)
        # H/η² is the identity but for the eigenvalues (w₀ ± ‖w₁‖)², along (1, ±w₁/‖w₁‖).
        length = np.sqrt(_dot(w[:, 1:], w[:, 1:]))
        axis = w / np.where(length > 0, length, 1)
        axis[:, 0] = 1
        stretch = w[:, :1] + length
        up = eta * np.sqrt(length * stretch) * axis
        down = eta * np.sqrt(length / stretch) * _mirror(axis)
        base = scaled(identity(self.size), np.repeat(eta**2, self.width))
        return Curvature(base, blocks(np.stack([up, down], 1)), np.tile([1.0, -1.0], self.count))

    def whitener(self) -> Array:
        w = _mirror(self._w)
        boost = np.eye(self.width) + w[:, :, None] * (w / (1 + w[:, :1]))[:, None, :]
        boost[:, 0], boost[:, :, 0] = w, w
        return np.asarray(boost / self._eta[:, :, None])

    def pattern(self) -> Curvature:
        spikes = blocks(np.ones((self.count, 2, self.width)))
        return Curvature(identity(self.size), spikes, np.ones(2 * self.count))

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        wanted = -_jordan_product(self._root(ds, True), self._root(dz))
        wanted[:, 0] += mu
        return np.asarray(self._quotient(wanted) - self._s)

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        product = _jordan_product(self._meet + self._root(ds, True), self._meet + self._root(dz))
        head, length = product[:, :1], np.sqrt(_dot(product[:, 1:], product[:, 1:]))
        upper, lower = towards_center(head + length, mu), towards_center(head - length, mu)
        wanted = product * ((upper - lower) / 2 / np.where(length > 0, length, 1))
        wanted[:, :1] = (upper + lower) / 2
        return self._quotient(wanted)

    def _quotient(self, wanted: Array) -> Array:
        """W q, where λ ∘ q = wanted."""
        meet = self._meet
        head = _dot(_mirror(meet), wanted) / self._size**2
        quotient = (wanted - head * meet) / meet[:, :1]
        quotient[:, :1] = head
        return self._root(quotient).ravel()

    def longest_step(self, ds: Array, dz: Array) -> float:
        back = _mirror(self._meet) / self._size
        moves = (_boost(back, v) / self._size for v in (self._root(ds, True), self._root(dz)))
        return _until_zero(min((v[:, 0] - np.linalg.norm(v[:, 1:], axis=1)).min() for v in moves))


def _dot(u: Array, v: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", u, v)[:, None])


def _jordan_product(u: Array, v: Array) -> Array:
    product = u[:, :1] * v + v[:, :1] * u
    product[:, :1] = _dot(u, v)
    return np.asarray(product)


def _mirror(v: Array) -> Array:
    mirrored = -v
    mirrored[:, 0] = v[:, 0]
    return mirrored


def _lorentz_norm(v: Array) -> Array:
    length = np.sqrt(_dot(v[:, 1:], v[:, 1:]))
    return np.asarray(np.sqrt((v[:, :1] - length) * (v[:, :1] + length)))


def _boost(w: Array, v: Array) -> Array:
    along = _dot(w[:, 1:], v[:, 1:])
    moved = v + (v[:, :1] + along / (1 + w[:, :1])) * w
    moved[:, :1] = w[:, :1] * v[:, :1] + along
    return np.asarray(moved)


class Semidefinite(Cones):
    """S ⪰ 0, packed. With H(X) = V X V and V = R Rᴴ, both RᴴZR and R⁻¹SR⁻ᴴ are diag(λ)."""

    def __init__(self, count: int, triangle: Triangle) -> None:
        super().__init__(count, len(triangle.i))
        self.triangle, self.degree = triangle, count * triangle.side

    def center(self) -> Array:
        return np.tile(self.triangle.i == self.triangle.j, self.count).astype(float)

    def update(self, s: Array, z: Array) -> None:
        self._s = s
        root_s, root_z = (np.linalg.cholesky(self.triangle.unpack(v)) for v in (s, z))
        left, self._meet, right = np.linalg.svd(root_z.conj().mT @ root_s)
        shrink = self._meet[:, None, :] ** -0.5
        self.roots = root_s @ right.conj().mT * shrink, root_z @ left * shrink  # R and R⁻ᴴ

    def _scaled(self, v: Array, inverse: bool) -> Array:
        root = self.roots[inverse]
        return np.asarray(root.conj().mT @ self.triangle.unpack(v) @ root)

    def _unscaled(self, X: Array, inverse: bool) -> Array:
        root = self.roots[inverse]
        X = root @ X @ root.conj().mT
        return self.triangle.pack((X + X.conj().mT) / 2).ravel()

    def times(self, v: Array, inverse: bool = False) -> Array:
        return self._unscaled(self._scaled(v, inverse), inverse)

    def entries(self, inverse: bool, cones: slice, kept: Array | slice) -> Array:
        """The rows and columns `kept` of H or H⁻¹, for each of these cones."""
        root, triangle = self.roots[inverse][cones], self.triangle
        V, i, j, alpha = (
            root @ root.conj().mT,
            triangle.i[kept],
            triangle.j[kept],
            triangle.alpha[kept],
        )
        rows_i, rows_j = V[:, i].conj(), 2 * alpha[:, None] * V[:, j]
        total = rows_j.take(i, axis=2) * alpha * rows_i.take(j, axis=2)
        total += rows_j.take(j, axis=2) * alpha.conj() * rows_i.take(i, axis=2)
        return np.asarray(total.real)

    def curvature(self, inverse: bool) -> Curvature:
        return Curvature(blocks(self.entries(inverse, slice(None), slice(None))))

    def whitener(self) -> Array:
        basis = self.triangle.unpack(np.eye(self.width))
        return np.stack([self.triangle.pack(R.conj().T @ basis @ R).T for R in self.roots[1]])

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        product = self._scaled(ds, True) @ self._scaled(dz, False)
        wanted = 2 * mu * np.eye(self.triangle.side) - product - product.conj().mT
        quotient = wanted / (self._meet[:, :, None] + self._meet[:, None, :])
        return np.asarray(self._unscaled(quotient, False) - self._s)

    def longest_step(self, ds: Array, dz: Array) -> float:
        moves = np.stack([self._scaled(ds, True), self._scaled(dz, False)])
        moves /= np.sqrt(self._meet[:, :, None] * self._meet[:, None, :])
        return _until_zero(np.linalg.eigvalsh(moves).min())

    def pooled(self, logs: Array, known: Array) -> Array:
        """Scales dᵢ·dⱼ, since D S D is semidefinite if S is. The diagonal sets d where it can."""
        i, j, side = self.triangle.i, self.triangle.j, self.triangle.side
        square = np.zeros((2, self.count, side, side))
        flat = np.stack([logs * known, known]).reshape(2, self.count, -1)
        real = side * (side + 1) // 2
        square[..., i[:real], j[:real]] = square[..., j[:real], i[:real]] = flat[..., :real]
        whole = _mean(flat[0], flat[1])[:, None]
        by_row = np.where(square[1].any(axis=-1), _mean(*square) - whole / 2, whole / 2)
        diagonal, has_diagonal = np.diagonal(square, axis1=-2, axis2=-1)
        half = np.where(has_diagonal.all(axis=-1, keepdims=True), diagonal / 2, by_row)
        return np.asarray(half[:, i] + half[:, j]).ravel()
