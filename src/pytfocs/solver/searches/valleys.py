"""What passes between the searches that find valleys and the plan that takes them out."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...spaces import Array
from .levels import Levels


@dataclass(eq=False)
class Valleys:
    """Flat moves that gave a fall and are yet to be looked at, and how many have been of use.

    Attributes:
        levels: Those of x, if a regulariser may be blind to them.
    """

    levels: Levels | None
    waiting: list[Array] = field(default_factory=list)
    taken: int = 0
