"""The geometry of the exponential cone, in the scaling of Dahl and Andersen (2022).

The cone's barrier is F(x, y, z) = −log ψ − log y − log z, with ψ = y·log(z/y) − x. The symmetric
matrix L maps the dual cone onto the cone, so F(L z) is a barrier for the multiplier.
"""

from __future__ import annotations

import numpy as np
from scipy.special import wrightomega

from ...spaces import Array
from .cones import Cones, Curvature
from .matrices import blocks

_L = np.array([[1.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
_L_INVERSE = np.array([[0.0, -1.0, 0.0], [-1.0, -1.0, 0.0], [0.0, 0.0, 1.0]])
_CENTER = (-1.051383945322714, 0.556409619469370, 1.258967884768947)  # z = −∇F(L z)
_FURTHEST = 100.0  # from the path, by a measure that is 1 on it


class Exponential(Cones):
    """y·exp(x/y) ≤ z. H maps z to s, and also the shadow of s to the shadow of z.

    A point's shadow is minus its barrier's gradient, which on the path is its partner over μ.
    """

    def __init__(self, count: int, width: int = 3) -> None:
        super().__init__(count, width)
        self.degree = 3 * count

    def center(self) -> Array:
        return np.tile(_CENTER, self.count)

    def update(self, s: Array, z: Array) -> None:
        self._s, self._z = s, z = s.reshape(-1, 3), z.reshape(-1, 3)
        self._shadow, self._root = _shadow_of_multiplier(z), _root_of_inverse_hessian(z)
        mu = np.vecdot(s, z)[:, None] / 3
        off_s, off_z = s - mu * self._shadow, z - mu * _shadow_of_slack(s)
        distance = np.vecdot(off_s, off_z)[:, None]
        # H takes its two secant equations, and the third direction from μ times the Hessian.
        normal = np.cross(z, off_z)
        length = np.linalg.norm(_apply(self._root.mT, normal), axis=1, keepdims=True)
        columns = s / np.sqrt(3 * mu), off_s / np.sqrt(distance), normal * np.sqrt(mu) / length
        on_path = ~(distance > 1e-6 * mu)[:, :, None]  # there the two equations are one
        hessian = np.linalg.inv(self._root).mT * np.sqrt(mu)[:, :, None]
        factor = np.where(on_path, hessian, np.stack(columns, axis=-1))
        self._factors = factor, np.linalg.inv(factor).mT

    def times(self, v: Array, inverse: bool = False) -> Array:
        factor = self._factors[inverse]
        return _apply(factor, _apply(factor.mT, v.reshape(-1, 3))).ravel()

    def curvature(self, inverse: bool) -> Curvature:
        return Curvature(blocks(self._factors[inverse] @ self._factors[inverse].mT))

    def whitener(self) -> Array:
        return np.asarray(self._factors[1].mT)

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        pulled = _apply(self._root, _apply(self._root.mT, ds.reshape(-1, 3)))
        bend = _third_derivative(self._z @ _L, dz.reshape(-1, 3) @ _L, pulled @ _L) @ _L
        return np.asarray(mu * self._shadow - self._s + bend / 2).ravel()

    def longest_step(self, ds: Array, dz: Array) -> float:
        step, ds, dz = 1.02, ds.reshape(-1, 3), dz.reshape(-1, 3)
        while step > 1e-6:
            s, z = self._s + step * ds, self._z + step * dz
            if _inside(s) and _inside(z @ _L):
                shadows = np.vecdot(_shadow_of_slack(s), _shadow_of_multiplier(z))
                if (np.vecdot(s, z) * shadows).max() < 9 * _FURTHEST:
                    return step
            step *= 0.95 if step > 0.7 else 0.8
        return 0.0


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _margin(points: Array) -> tuple[Array, Array]:
    """ψ and its gradient, with the points along the last axis."""
    x, y, z = points.T
    log = np.log(z / y)
    return y * log - x, np.stack([-np.ones_like(x), log - 1, y / z])


def _inside(points: Array) -> bool:
    return bool(points[:, 1:].min() > 0 and _margin(points)[0].min() > 0)


def _shadow_of_multiplier(multipliers: Array) -> Array:
    points = multipliers @ _L
    margin, slope = _margin(points)
    pull = slope / margin
    pull[1:] += 1 / points.T[1:]
    return np.asarray(pull.T @ _L)


def _shadow_of_slack(slacks: Array) -> Array:
    """The multiplier whose shadow is this slack."""
    r, s, t = slacks.T
    omega = wrightomega(1 - r / s + np.log(t / s))
    y, z = 1 / (s * (omega - 1)), omega / (t * (omega - 1))
    return np.asarray(np.stack([y * np.log(z / y) - 1 / s, y, z], axis=1) @ _L_INVERSE)


def _root_of_inverse_hessian(multipliers: Array) -> Array:
    """C with C Cᵀ the inverse Hessian, in closed form since the Hessian is nearly singular."""
    points = multipliers @ _L
    (margin, slope), (_, y, z) = _margin(points), points.T
    first = np.stack([margin, 0 * y, 0 * y])
    second = np.stack([y * slope[1] + y, y, z]) / np.sqrt(2)
    third = np.stack([y * slope[1] - y, y, -z]) / np.sqrt(2 + 4 * y / margin)
    return np.asarray(_L_INVERSE @ np.stack([first, second, third]).T)


def _third_derivative(points: Array, p: Array, q: Array) -> Array:
    """∇³F[p, q]. The Hessian of ψ is −y·k kᵀ."""
    (margin, slope), (_, y, z), p, q = _margin(points), points.T, p.T, q.T
    k = np.stack([0 * y, 1 / y, -1 / z])
    k_p, k_q, slope_p, slope_q = ((u * v).sum(axis=0) for u in (k, slope) for v in (p, q))
    total = -y * (k * (k_p * slope_q + k_q * slope_p) + slope * k_p * k_q) / margin**2
    total -= 2 * slope * slope_p * slope_q / margin**3
    in_y, in_z = p[1] * q[1] / y**2, p[2] * q[2] / z**2
    total[1] -= (in_y - in_z) / margin + 2 * in_y / y
    total[2] -= (2 * y * z * in_z - p[2] * q[1] - p[1] * q[2]) / (margin * z**2) + 2 * in_z / z
    return np.asarray(total.T)
