"""`pytfocs solve`: a ready model on a matrix and measurements from files."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import pytfocs as pt

from .. import _checks
from ..io import arrays
from ..io.arrays import Source
from ..io.guards import FileError, dimensions
from ..io.text import shown
from ..spaces import Array
from . import flags
from .outcome import Exit, worth_saving
from .report import Report


@dataclass(frozen=True)
class _Model:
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
_MODELS = {
    "basis-pursuit": _Model("min |x|_1 with Ax = y", takes=_L1, exact=True, several=True),
    "bpdn": _Model("min |x|_1 with |Ax - y|_2 <= eps", ("eps", "sigma"), (), _L1, several=True),
    "lasso": _Model("min |Ax - y|^2 / 2 + lam |x|_1", ("lam", "sigma"), (), _L1, several=True),
    "dantzig": _Model(
        "min |x|_1 with |A'(Ax - y)|_inf <= delta",
        ("delta", "sigma"),
        takes=(*_L1, "normalize"),
        several=True,
    ),
    "group-bpdn": _Model(
        "bpdn with the 2-norms of --groups, or of the rows of x",
        ("eps", "sigma"),
        takes=("groups", "real"),
        several=True,
    ),
    "slope": _Model("the lasso with a --lam for each rank, largest first", ("lam",)),
    "l1-ball": _Model(
        "min |Ax - y|^2 / 2 with |x|_1 <= radius", ("radius",), function="l1_ball_least_squares"
    ),
    "sparse-logistic": _Model(
        "logistic loss on the classes y, plus lam |x|_1", ("lam",), takes=("intercept",)
    ),
    "analysis": _Model("min |Wx|_1 with any fit", _ANY_FIT, ("transform",), exact=True),
    "synthesis": _Model("min |c|_1 with any fit of x = W'c", _ANY_FIT, ("transform",), exact=True),
    "total-variation": _Model(
        "min TV(x) with any fit", _ANY_FIT, takes=("shape", "column_major", "real"), exact=True
    ),
    "low-rank": _Model(
        "the least nuclear norm with any fit",
        _ANY_FIT,
        ("shape",),
        ("column_major", "real"),
        exact=True,
    ),
    "linear-program": _Model("min cost'x with Ax = y and x >= 0", (), ("cost",), (), exact=True),
}
_EXAMPLES = """\
  pytfocs solve basis-pursuit A.npy y.npy -o x.npy
  pytfocs solve bpdn A.csv y.csv --sigma 0.01 -o x.csv
  pytfocs solve lasso data.mat:A data.mat:b --lam 0.1 -o x.mat --json
  pytfocs solve total-variation A.mtx y.txt --shape 64x64 --eps 0.5 -o image.npy"""


def register(commands: Any) -> None:
    """Add this subcommand to an argparse group of subparsers."""
    models = "\n".join(f"  {name:17}{model.problem}" for name, model in _MODELS.items())
    parser = flags.command(
        commands,
        "solve",
        "solve a ready model on a matrix and measurements from files",
        "Solve a model on arrays from .npy, .npz, .mat, Matrix Market or text files.\n"
        f"FILE:NAME picks a variable from a .mat or .npz file.\n\nmodels:\n{models}\n\n"
        '"Any fit" is --eps, --delta, --lam or --sigma, or else Ax = y.',
        _EXAMPLES,
    )
    parser.usage = "%(prog)s MODEL A Y [--eps E | --delta D | --lam L | --sigma S] -o OUT [options]"
    add = parser.add_argument
    add("model", type=_model_name, choices=_MODELS, metavar="MODEL", help="one of those above")
    add("A", type=Source.parse, help="the matrix, with a row for each measurement")
    add("Y", type=Source.parse, help="the measurements, as a row or a column")
    group = parser.add_argument_group("the fit: a number, or a file that holds it")
    add = group.add_mutually_exclusive_group().add_argument
    add("--eps", type=_level, metavar="E", help="bound on the 2-norm of Ax - y")
    add("--delta", type=_level, metavar="D", help="bound on the residual's correlations with A")
    add("--lam", type=_level, metavar="L", help="weight of the penalty")
    add("--sigma", type=_level, metavar="S", help="noise in each measurement, which sets the fit")
    add("--radius", type=_level, metavar="R", help="bound on |x|_1")
    add = parser.add_argument_group("for some models").add_argument
    add("--nonneg", action="store_true", help="require x >= 0")
    add("--real", action="store_true", help="require a real x though the data is complex")
    add("--normalize", action="store_true", help="divide correlations by the columns' norms")
    add("--intercept", action="store_true", help="fit an intercept, reported beside x")
    add("--weights", type=Source.parse, metavar="FILE", help="a weight for each entry of x")
    add("--groups", type=Source.parse, metavar="FILE", help="a group number for each entry of x")
    add("--cost", type=Source.parse, metavar="FILE", help="a cost for each entry of x")
    add("--transform", type=Source.parse, metavar="FILE", help="the matrix W")
    add("--shape", type=_shape, metavar="ROWSxCOLS", help="the shape of x, flattened row by row")
    add("--column-major", action="store_true", help="A sees x column by column, as in MATLAB")
    flags.add_shared(parser, arrays.SUFFIXES, "1e-6; 1e-4 for single precision or any-fit models")
    flags.add_dialect(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    """Read, solve, save and report."""
    model = _MODELS[arguments.model]
    given = _model_flags(arguments, model)
    sources = [value.path for value in vars(arguments).values() if isinstance(value, Source)]
    report = Report(arguments, sources)
    arrays.require_room(arguments.output, given.get("shape", ()))

    A, row_labels = _read(arguments.A, arguments, report)
    y, y_labels = _read(arguments.Y, arguments, report, vector=True)
    A, y = _matched(A, y, arguments, model)
    _require_same_order(row_labels, y_labels, arguments)
    if arguments.model == "sparse-logistic":
        y = _positive_class(y, arguments.Y, report)
    for name, value in given.items():
        if isinstance(value, Source):
            value, _ = _read(value, arguments, report, vector=name != "transform")
            given[name] = value.item() if name in model.fits and value.size == 1 else value
    fit = {name: given[name] for name in model.fits if name in given}
    if "sigma" in given:
        if np.ndim(given["sigma"]):
            raise FileError(f"{arguments.sigma} holds several numbers, but --sigma takes one.")
        name = model.fits[0]
        given[name] = fit[name] = _from_sigma(given.pop("sigma"), arguments, A, y)
        report.note(f"Noise of sigma {fit['sigma']:g} gives {name} = {fit[name]:.6g}")

    result, x, facts = _solved(arguments, A, y, given)
    if saved := worth_saving(result, x):
        arrays.write_array(arguments.output, x)
    facts |= {name: np.asarray(value).tolist() for name, value in fit.items()}
    facts |= {"shape": x.shape, "nonzeros": np.count_nonzero(x)}
    if "intercept" in facts:
        report.note(f"The intercept is {facts['intercept']:.9g}")
    return report.finish(result, saved=saved, model=arguments.model, **facts)


def _solved(
    arguments: argparse.Namespace, A: Any, y: Array, given: dict[str, Any]
) -> tuple[pt.Result, Array, dict[str, Any]]:
    """The result, its x as an array, and any other part of the answer."""
    solve = getattr(pt, _MODELS[arguments.model].function or arguments.model.replace("-", "_"))
    keywords = given | flags.solver_options(arguments)
    if "transform" in keywords:
        keywords["W"] = keywords.pop("transform")
    if by_columns := keywords.pop("column_major", False):
        # Row order on the transpose is column order, and neither norm minds transposition.
        keywords["shape"] = keywords.get("shape", A.shape[1:])[::-1]
    if "cost" in keywords:
        result = solve(keywords.pop("cost"), A_eq=A, b_eq=y, **keywords)
    else:
        result = solve(A, y, **keywords)
    if arguments.intercept:
        return result, result.x[0], {"intercept": float(result.x[1])}
    return result, np.asarray(result.x).T if by_columns else np.asarray(result.x), {}


def _model_flags(arguments: argparse.Namespace, model: _Model) -> dict[str, Any]:
    """The flags given that state the problem, once they are known to suit the model."""
    known = {name for other in _MODELS.values() for name in other.fits + other.needs + other.takes}
    values = {name: vars(arguments)[name] for name in sorted(known)}
    given = {name: v for name, v in values.items() if v is not None and v is not False}
    fits = " or ".join(map(_flag, model.fits))
    for name in given:
        if name not in model.fits + model.needs + model.takes:
            users = [key for key, m in _MODELS.items() if name in m.fits + m.needs + m.takes]
            own = f" Give {fits}." if fits and name in (*_ANY_FIT, "radius") else ""
            raise ValueError(
                f"{arguments.model} takes no {_flag(name)}, which is for {', '.join(users)}.{own}"
            )
    if not model.exact and not given.keys() & model.fits:
        raise ValueError(f"{arguments.model} needs {fits}.")
    for name in set(model.needs) - given.keys():
        raise ValueError(f"{arguments.model} needs {_flag(name)}.")
    return given


def _read(
    source: Source, arguments: argparse.Namespace, report: Report, vector: bool = False
) -> tuple[Any, Sequence[str]]:
    """A finite array and its rows' labels. A `vector` is dense, and flat if it can be."""
    dialect, limits = flags.dialect(arguments), flags.limits(arguments)
    value, notes, labels = arrays.read_array(source, dialect, limits, vector=vector)
    if notes and notes != ["no header"]:
        report.note(f"{source}: {dimensions(value.shape)} numbers; {'; '.join(notes)}")
    if vector and _checks.is_sparse(value):
        limits.check_array(value.shape, source)
        value = value.toarray()
    if not _checks.is_sparse(value):
        _checks.require_finite(value, str(source))
    elif not np.isfinite(value.data).all():
        raise FileError(f"{source} contains NaN or infinity. Remove or replace such entries.")
    return value.ravel() if vector and value.squeeze().ndim <= 1 else value, labels


def _matched(A: Any, y: Array, arguments: argparse.Namespace, model: _Model) -> tuple[Any, Array]:
    """A as a matrix and y with a row for each of its rows."""
    if A.ndim < 2 and y.size == 1:
        A = A.reshape(1, -1)
    swapped = A.ndim != 2 or (min(A.shape) == 1 and y.ndim > 1)
    if swapped or y.ndim > 2 or len(y) != A.shape[0]:
        hint = "A must be a matrix with a row for each measurement."
        if swapped:
            hint += " Name the matrix first."
        elif len(y) == A.shape[1]:
            hint += " Is A transposed?"
        elif abs(len(y) - A.shape[0]) == 1:
            hint += " If a first row of numbers is a header, give --header."
        raise FileError(
            f"{arguments.A} has {dimensions(A.shape)} values, but {arguments.Y} has "
            f"{dimensions(y.shape)} values. {hint}"
        )
    if y.ndim == 2 and not model.several:
        raise FileError(f"{arguments.Y} has {y.shape[1]} columns, but {arguments.model} takes one.")
    if arguments.shape and math.prod(arguments.shape) != A.shape[1]:
        raise ValueError(
            f"--shape {dimensions(arguments.shape)} has {math.prod(arguments.shape)} entries, "
            f"but {arguments.A} has {A.shape[1]} columns. Give the shape of x."
        )
    return A, y


def _require_same_order(
    in_A: Sequence[str], in_y: Sequence[str], arguments: argparse.Namespace
) -> None:
    """Rows are paired by position, which the same labels in another order would contradict."""
    if in_A != in_y and sorted(in_A) == sorted(in_y):
        i = next(i for i, label in enumerate(in_A) if label != in_y[i])
        raise FileError(
            f"Row {i + 1} is labelled {shown(in_A[i])} in {arguments.A}, but {shown(in_y[i])} in "
            f"{arguments.Y}. Sort both files into the same order."
        )


def _positive_class(y: Array, source: Source, report: Report) -> Array:
    """Any two numbers as classes, of which the larger is positive."""
    classes = np.unique(y)
    if len(classes) > 2:
        raise FileError(f"{source} holds {len(classes)} different values. Give two classes.")
    if len(classes) < 2:
        return y
    report.note(f"The positive class is {classes[1]:g}")
    return np.asarray(y == classes[1])


def _from_sigma(sigma: float, arguments: argparse.Namespace, A: Any, y: Array) -> float:
    """The model's own parameter, set so that noise alone stays within it 95% of the time."""
    is_complex = np.iscomplexobj(y) or np.iscomplexobj(A)
    if arguments.model in ("lasso", "dantzig"):  # the lasso's lam is the same bound
        return pt.delta_from_sigma(sigma, A, normalize=arguments.normalize, complex=is_complex)
    count = len(y) if arguments.model == "bpdn" else y.size  # bpdn solves column by column
    return pt.eps_from_sigma(sigma, count, complex=is_complex)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _model_name(text: str) -> str:
    return text.lower().replace("_", "-")


def _level(text: str) -> float | Source:
    source = Source.parse(text)
    return source if source.path.suffix and source.path.is_file() else flags.nonnegative(text)


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*(?:[x,][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a shape such as 64x64.")
    return tuple(map(int, re.split("[x,]", text)))
