"""The ready models that `pytfocs solve` offers, and the flags that suit each."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ReadyModel:
    """A ready model and its flags.

    Attributes:
        problem: What it solves, for the help.
        fits: The flags that can set its fit; the first is the one that --sigma stands in for.
        needs: Other flags that it cannot do without.
        takes: Other flags that it accepts.
        exact: Whether it asks for A x = y when no fit is given.
        several: Whether y may have several columns.
        function: Its name in the library, if that differs.
    """

    problem: str
    fits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ("real",)
    exact: bool = False
    several: bool = False
    function: str = ""


_ANY_FIT = ("eps", "delta", "lam", "sigma")
_L1 = ("weights", "nonneg", "real")
MODELS = {
    "basis-pursuit": ReadyModel("min |x|_1 with Ax = y", takes=_L1, exact=True, several=True),
    "bpdn": ReadyModel("min |x|_1 with |Ax - y|_2 <= eps", ("eps", "sigma"), (), _L1, several=True),
    "lasso": ReadyModel("min |Ax - y|^2 / 2 + lam |x|_1", ("lam", "sigma"), (), _L1, several=True),
    "dantzig": ReadyModel(
        "min |x|_1 with |A'(Ax - y)|_inf <= delta",
        ("delta", "sigma"),
        takes=(*_L1, "normalize"),
        several=True,
    ),
    "group-bpdn": ReadyModel(
        "bpdn with the 2-norms of --groups, or of the rows of x",
        ("eps", "sigma"),
        takes=("groups", "real"),
        several=True,
    ),
    "slope": ReadyModel("the lasso with a --lam for each rank, largest first", ("lam",)),
    "l1-ball": ReadyModel(
        "min |Ax - y|^2 / 2 with |x|_1 <= radius", ("radius",), function="l1_ball_least_squares"
    ),
    "sparse-logistic": ReadyModel(
        "logistic loss on the classes y, plus lam |x|_1", ("lam",), takes=("intercept",)
    ),
    "analysis": ReadyModel("min |Wx|_1 with any fit", _ANY_FIT, ("transform",), exact=True),
    "synthesis": ReadyModel(
        "min |c|_1 with any fit of x = W'c", _ANY_FIT, ("transform",), exact=True
    ),
    "total-variation": ReadyModel(
        "min TV(x) with any fit", _ANY_FIT, takes=("shape", "column_major", "real"), exact=True
    ),
    "low-rank": ReadyModel(
        "the least nuclear norm with any fit",
        _ANY_FIT,
        ("shape",),
        ("column_major", "real"),
        exact=True,
    ),
    "linear-program": ReadyModel(
        "min cost'x with Ax = y and x >= 0", (), ("cost",), (), exact=True
    ),
}


def model_flags(arguments: argparse.Namespace, model: ReadyModel) -> dict[str, Any]:
    """The flags given that state the problem, once they are known to suit the model."""
    known = {name for other in MODELS.values() for name in other.fits + other.needs + other.takes}
    values = {name: vars(arguments)[name] for name in sorted(known)}
    given = {name: v for name, v in values.items() if v is not None and v is not False}
    fits = " or ".join(map(_flag, model.fits))
    for name in given:
        if name not in model.fits + model.needs + model.takes:
            users = [key for key, m in MODELS.items() if name in m.fits + m.needs + m.takes]
            own = f" Give {fits}." if fits and name in (*_ANY_FIT, "radius") else ""
            raise ValueError(
                f"{arguments.model} takes no {_flag(name)}, which is for {', '.join(users)}.{own}"
            )
    if not model.exact and not given.keys() & model.fits:
        raise ValueError(f"{arguments.model} needs {fits}.")
    for name in set(model.needs) - given.keys():
        raise ValueError(f"{arguments.model} needs {_flag(name)}.")
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
