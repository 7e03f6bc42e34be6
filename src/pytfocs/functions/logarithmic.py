"""Likelihoods and entropies. Each works in double precision and returns its argument's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, Shape
from .base import Function, Step, double, like
from .calculus import Tilted
from .pairs import Paired
from .piecewise import margin_slopes, sample_weights, signs
from .polyhedra import Simplex
from .roots import exponential_root, logistic_root
from .sets import Box, Orthant

_MOST_NEWTON_STEPS = 200


def _x_log_x(x: Array) -> float:
    """Σ xᵢ log xᵢ, where an entry that rounding left below zero counts as zero."""
    return -float(scipy.special.entr(np.maximum(double(x), 0)).sum())


class _Entrywise(Paired):
    """A smooth sum over real entries."""

    separable = True
    smooth = True
    real_only = True


class Logistic(_Entrywise):
    """Σ weightsᵢ·log(1 + exp(−labelsᵢ·xᵢ)), for labels of ±1 and weights that may hold zeros."""

    weights: Any = 1.0

    def __init__(self, labels: Any = 1.0, weights: Any = None) -> None:
        self.labels = signs(labels)
        if weights is not None:
            self.weights = sample_weights(weights, self.labels)

    @property
    def _conjugate_convexity(self) -> float:  # type: ignore[override]
        return 4.0 / (float(np.max(self.weights)) or 1.0)

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.labels, shape, "labels")
        _checks.require_broadcast(self.weights, shape, "weights")

    def value(self, x: Array) -> float:
        return -float(np.sum(self.weights * scipy.special.log_expit(self.labels * x)))

    def gradient(self, x: Array) -> Array:
        slopes = -self.weights * self.labels
        return np.asarray(slopes * scipy.special.expit(-self.labels * x), x.dtype)

    def _prox(self, x: Array, step: Step) -> Array:
        counts, factors = self.weights > 0, double(step) * self._divisors
        nearest = -self.labels * logistic_root(-self.labels * x, factors)
        return np.asarray(nearest if np.all(counts) else np.where(counts, nearest, x), x.dtype)

    @property
    def _divisors(self) -> Array:
        return np.where(self.weights > 0, self.weights, 1.0)

    def _conjugate_value(self, z: Array) -> float:
        p = np.clip(-self.labels * z / self._divisors, 0, 1)
        return float(
            np.sum(self.weights * (scipy.special.xlog1py(1 - p, -p) - scipy.special.entr(p)))
        )

    def _conjugate_domain(self) -> Function:
        return margin_slopes(self.labels, self.weights)

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return self.gradient(self._prox(double(z) / step, 1 / double(step))).astype(z.dtype)


class LogBarrier(_Entrywise):
    """−Σ weightᵢ·log xᵢ on x ≥ 0. A zero weight lets its entry reach zero."""

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = _checks.weights(weight, "weight")

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.weight, shape, "weight")

    def domain(self) -> Function:
        return Orthant()

    def value(self, x: Array) -> float:
        return -float(scipy.special.xlogy(self.weight, np.maximum(double(x), 0)).sum())

    def gradient(self, x: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(-like(self.weight, x) / np.where(self.weight > 0, x, 1))

    def _prox(self, x: Array, step: Step) -> Array:
        # The roots of u² − x·u − c multiply to −c, which gives the small one without cancellation.
        c = double(step) * self.weight
        large = (np.abs(x) + np.sqrt(double(x) ** 2 + 4 * c)) / 2
        return np.asarray(np.divide(c, large, out=np.array(large), where=x < 0), x.dtype)

    def _conjugate_value(self, z: Array) -> float:
        weight = np.broadcast_to(double(np.asarray(self.weight)), z.shape)
        return self.value(-z) + _x_log_x(weight) - float(weight.sum())

    def _conjugate_domain(self) -> Function:
        return Box(upper=0.0)

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return -self._prox(-z, step)


class Poisson(Tilted):
    """Σ xᵢ − countsᵢ·log xᵢ on x ≥ 0: the negative log-likelihood of the means x."""

    def __init__(self, counts: Any) -> None:
        self.counts = _checks.weights(counts, "counts")
        super().__init__(LogBarrier(self.counts), 1.0)

    def check(self, shape: Shape) -> None:
        _checks.require_broadcast(self.counts, shape, "counts")


class Entropy(_Entrywise):
    """Σ xᵢ·log xᵢ on x ≥ 0: the negative entropy, which is the convex one."""

    def domain(self) -> Function:
        return Orthant()

    def value(self, x: Array) -> float:
        return _x_log_x(x)

    def gradient(self, x: Array) -> Array:
        # Zero stands for an entry that underflowed, and its slope must stay finite.
        return np.asarray(1 + np.log(np.maximum(x, np.finfo(x.dtype).tiny)))

    def _prox(self, x: Array, step: Step) -> Array:
        step = double(step)
        return np.asarray(step * scipy.special.wrightomega(x / step - 1 - np.log(step)), x.dtype)

    def _conjugate_value(self, z: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(double(z) - 1).sum())

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return exponential_root(z, np.log(double(step)) - 1).astype(z.dtype)


class LogSumExp(Paired):
    """log Σ exp(xᵢ) over all entries, or the sum of that over the lines along `axis`."""

    smooth = True
    real_only = True
    _conjugate_convexity = 2.0
    axis: int | None = None

    def __init__(self, axis: int | None = None) -> None:
        if axis is not None:
            self.axis = _checks.count(axis, "axis", least=-64)

    def check(self, shape: Shape) -> None:
        _checks.axes(self.axis, len(shape), "axis")

    def value(self, x: Array) -> float:
        return float(scipy.special.logsumexp(double(x), self.axis).sum())

    def gradient(self, x: Array) -> Array:
        return np.asarray(scipy.special.softmax(x, self.axis), x.dtype)

    def _prox(self, x: Array, step: Step) -> Array:
        return np.asarray(x - step * _softmax_at_prox(double(x), step, self.axis), x.dtype)

    def _conjugate_value(self, z: Array) -> float:
        return _x_log_x(z)

    def _conjugate_domain(self) -> Function:
        return Simplex(axis=self.axis)

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return _softmax_at_prox(double(z) / step, 1 / step, self.axis).astype(z.dtype)


def _softmax_at_prox(x: Array, step: float, axis: int | None) -> Array:
    """The p with p = softmax(x − step·p). It is ω(x − c)/step, for the c that makes it sum to 1.

    The sum is convex and falls with c, so Newton's method rises to that c from below.
    """
    depths = x - (peaks := x.max(axis, keepdims=True))
    c = np.full_like(peaks, -step - math.log(step))  # the largest entry alone makes up the sum
    for _ in range(_MOST_NEWTON_STEPS):
        omega = scipy.special.wrightomega(depths - c)
        sums = omega.sum(axis, keepdims=True)
        better = c + (sums - step) / np.sum(omega / (1 + omega), axis, keepdims=True)
        if not (rises := better > c).any():
            break
        c = np.where(rises, better, c)
    return np.asarray(omega / sums)
