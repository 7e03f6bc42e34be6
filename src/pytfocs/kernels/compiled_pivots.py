"""The loops of `pivots`, compiled. Its vector operations compile far faster written as loops."""

from __future__ import annotations

import math

from . import pivots
from .compile import kernel, share
from .pivots import PIVOT_NOISE, Array


def _assign(target: Array, factor: float, vector: Array) -> None:
    for i in range(len(target)):
        target[i] = factor * vector[i]


def _subtract(target: Array, factor: float, vector: Array) -> None:
    for i in range(len(target)):
        target[i] -= factor * vector[i]


def _latest(constant: Array, slope: Array, tolerance: Array) -> tuple[float, int]:
    latest, where = 0.0, 0
    for i in range(len(constant)):
        shortfall, rate = -tolerance[i] - constant[i], max(slope[i], tolerance[i])
        if shortfall > latest * rate:
            latest, where = shortfall / rate, i
    return latest, where


def _soonest(
    room: tuple[Array, Array, Array], t: float, sign: int, speed: Array
) -> tuple[float, int]:
    constant, slope, tolerance = room
    squares, highest, where = 0.0, 0.0, 0
    for i in range(len(speed)):
        squares += speed[i] * speed[i]
    least = PIVOT_NOISE * math.sqrt(squares)
    for i in range(len(speed)):
        closing = sign * speed[i] - least
        slack = max(constant[i] + t * slope[i], 0.0) + tolerance[i]
        if closing > highest * slack:
            highest, where = closing / slack, i
    return highest, where


for _name, _helper in vars(pivots).items():
    if _name.startswith("_") and callable(_helper):
        share(_helper, globals().get(_name))

linear_pivots = kernel(pivots.linear_pivots)
quadratic_pivots = kernel(pivots.quadratic_pivots)
