"""From a seed to a problem."""

from . import ready
from .composed import composed
from .dice import Dice
from .trial import Trial

_SHARES = {
    composed: 22,
    ready.sparse_model: 6,
    ready.imaging: 4,
    ready.regression: 2,
    ready.low_rank: 2,
    ready.linear_program: 2,
    ready.classification: 1,
    ready.semidefinite: 1,
}


def draw(seed: int) -> Trial:
    dice = Dice(seed)
    return dice.pick([family for family, share in _SHARES.items() for _ in range(share)])(dice)
