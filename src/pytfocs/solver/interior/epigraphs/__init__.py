"""Every function of the catalogue as cone constraints and a linear cost.

The formulations are the standard ones; see Ben-Tal and Nemirovski (2001), lectures 3 and 4.
"""

from __future__ import annotations

from ....functions import Function
from ....spaces import Array, Space
from ..forms import Sketch
from ..matrices import widened
from ..statements import Statement
from . import calculus, norms, polyhedra, smooth, spectral  # noqa: F401  (each registers its forms)
from .argument import Argument, bound


def cone_form(function: Function, layout: Array) -> tuple[list[Statement], Array]:
    """Statements and a cost, on the argument's real coordinates and then on some new unknowns.

    The function is the least cost plus squares over the new unknowns, but for a constant.
    """
    sketch = Sketch()
    cost = bound(function, Argument(sketch, sketch.new(Space(layout).real_size), layout))
    return sketch.statements, widened(cost.matrix, sketch.width).toarray()[0]
