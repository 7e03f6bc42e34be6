"""`pytfocs demo`: recover a photograph from a fraction of its cosine coefficients."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np

from .. import operators, total_variation
from ..io.atomic import replacing
from ..spaces import Array
from . import flags, pictures
from .outcome import Exit

_SMALLEST, _LARGEST = 16, 512


def register(commands: Any) -> None:
    """Add this subcommand to an argparse group of subparsers."""
    parser = commands.add_parser(
        "demo",
        help="recover a photograph from a fraction of its measurements",
        description="Measure a random fraction of a photograph's cosine coefficients, and find "
        "the image of least total variation that agrees with them.",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=flags.output(".png"),
        default="pytfocs-demo.png",
        metavar="OUT.png",
        help="the before-and-after picture (default: %(default)s)",
    )
    parser.add_argument(
        "--fraction",
        type=_fraction,
        default=0.25,
        help="measurements per pixel, above 0 and at most 1 (default: %(default)s)",
    )
    parser.add_argument(
        "--size",
        type=_size,
        default=256,
        help=f"pixels along each side, from {_SMALLEST} to {_LARGEST} (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    """Solve, print the certificate and save the picture."""
    size = arguments.size
    truth = _photograph(size)
    count = math.ceil(arguments.fraction * truth.size)
    share = f"{100 * count / truth.size:.3g}%"
    print(
        f"Recovering a {size} x {size} photograph from {count:,} of its {truth.size:,} "
        f"cosine coefficients ({share}).",
        flush=True,
    )
    A = operators.dct(truth.shape, _frequencies(size, count))
    y = A @ truth
    result = total_variation(A, y)

    least_squares = A.H @ y
    before, after = _psnr(least_squares, truth), _psnr(result.x, truth)
    print(result)
    print(f"PSNR: {before:.1f} dB by least squares, {after:.1f} dB by total variation")
    outcome = "" if result.converged else f" ({result.status})"
    panels = [
        ("Original", truth),
        (f"Before: least squares from {share}, {before:.1f} dB", least_squares),
        (f"After: total variation, {after:.1f} dB{outcome}", result.x),
    ]
    with replacing(arguments.output) as draft:
        pictures.side_by_side(panels).save(draft)
    print(f"Saved {arguments.output}")
    return Exit.of(result)


def _photograph(size: int) -> Array:
    """PyWavelets' cameraman, with values in [0, 1]."""
    import pywt.data
    from PIL import Image

    image = Image.fromarray(pywt.data.camera()).resize((size, size), Image.Resampling.BOX)
    return np.asarray(np.asarray(image) / 255)


def _frequencies(size: int, count: int) -> Array:
    """Flat indices drawn without replacement, with odds that fall as 1/frequency².

    The mean always comes first, since total variation says nothing about it.
    """
    frequency = np.hypot(*np.indices((size, size))).ravel()
    arrival = frequency**2 * np.random.default_rng(0).exponential(size=frequency.size)
    return np.sort(np.argsort(arrival)[:count])


def _psnr(image: Array, truth: Array) -> float:
    error = float(np.mean((image - truth) ** 2))
    return -10 * math.log10(error) if error else math.inf


def _fraction(text: str) -> float:
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number in (0, 1]. For 25%, give 0.25.")


def _size(text: str) -> int:
    if text.isdecimal() and _SMALLEST <= int(text) <= _LARGEST:
        return int(text)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a whole number from {_SMALLEST} to {_LARGEST}."
    )
