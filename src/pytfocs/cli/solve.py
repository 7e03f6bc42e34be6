"""`pytfocs solve`: a ready model on a matrix and measurements from files."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

import pytfocs as pt

from ..io import arrays
from ..io.arrays import Source
from ..io.guards import FileError
from ..spaces import Array
from . import flags, inputs
from .catalogue import MODELS, model_flags
from .outcome import Exit, worth_saving
from .report import Report

_EXAMPLES = """\
  pytfocs solve basis-pursuit A.npy y.npy -o x.npy
  pytfocs solve bpdn A.csv y.csv --sigma 0.01 -o x.csv
  pytfocs solve lasso data.mat:A data.mat:b --lam 0.1 -o x.mat --json
  pytfocs solve total-variation A.mtx y.txt --shape 64x64 --eps 0.5 -o image.npy"""


def register(commands: Any) -> None:
    """Add this subcommand to an argparse group of subparsers."""
    models = "\n".join(f"  {name:17}{model.problem}" for name, model in MODELS.items())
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
    add("model", type=_model_name, choices=MODELS, metavar="MODEL", help="one of those above")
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
    flags.add_dialect(parser, several_files=True)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    """Read, solve, save and report."""
    model = MODELS[arguments.model]
    given = model_flags(arguments, model)
    sources = [value.path for value in vars(arguments).values() if isinstance(value, Source)]
    report = Report(arguments, sources)
    arrays.require_room(arguments.output, given.get("shape", ()))
    for path in set(arguments.header_in) - {source.resolve() for source in sources}:
        raise ValueError(f"--header-in names {path.name}, which is not an input. Name one that is.")

    A, y, given = inputs.read_all(arguments, model, given, report)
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
    solve = getattr(pt, MODELS[arguments.model].function or arguments.model.replace("-", "_"))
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


def _from_sigma(sigma: float, arguments: argparse.Namespace, A: Any, y: Array) -> float:
    """The model's own parameter, set so that noise alone stays within it 95% of the time."""
    is_complex = np.iscomplexobj(y) or np.iscomplexobj(A)
    if arguments.model in ("lasso", "dantzig"):  # the lasso's lam is the same bound
        return pt.delta_from_sigma(sigma, A, normalize=arguments.normalize, complex=is_complex)
    count = len(y) if arguments.model == "bpdn" else y.size  # bpdn solves column by column
    return pt.eps_from_sigma(sigma, count, complex=is_complex)


def _model_name(text: str) -> str:
    return text.lower().replace("_", "-")


def _level(text: str) -> float | Source:
    source = Source.parse(text)
    return source if source.path.suffix and source.path.is_file() else flags.nonnegative(text)


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*(?:[x,][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a shape such as 64x64.")
    return tuple(map(int, re.split("[x,]", text)))
