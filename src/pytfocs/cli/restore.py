"""`pytfocs denoise`, `deblur` and `inpaint`: total variation on an image file."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

import pytfocs as pt

from .. import _checks
from ..io import arrays, images
from ..io.arrays import Source
from ..io.guards import FileError, dimensions
from ..io.picture import Picture
from ..io.tables import Dialect
from ..spaces import Array
from . import blurs, flags, scene
from .outcome import Exit, worth_saving
from .report import Report

_KEPT = "\nThe result keeps the image's depth, transparency, colour profile and orientation."
_TOL = 1e-3  # a tighter one changes a picture by less than can be seen
_MARGIN = 2  # known pixels around the holes: TV couples only neighbours


def register(commands: Any) -> None:
    """Add these subcommands to an argparse group of subparsers."""
    denoise = flags.command(
        commands,
        "denoise",
        "remove noise from an image",
        "Remove noise from a PNG, TIFF or JPEG image by total variation." + _KEPT,
        "  pytfocs denoise photo.jpg -o clean.png\n"
        "  pytfocs denoise scan.tif --sigma 2% --strength 1.5 -o clean.tif",
    )
    deblur = flags.command(
        commands,
        "deblur",
        "undo a known blur",
        "Undo a known blur in a PNG, TIFF or JPEG image by total variation." + _KEPT,
        "  pytfocs deblur soft.png --gaussian 1.5 -o sharp.png\n"
        "  pytfocs deblur shaken.jpg --motion 11 --angle 30 -o sharp.png\n"
        "  pytfocs deblur stars.tif --kernel psf.npy -o sharp.tif",
    )
    add = deblur.add_mutually_exclusive_group(required=True).add_argument
    add("--gaussian", type=flags.positive, metavar="PIXELS", help="a Gaussian of this deviation")
    add("--disk", type=flags.positive, metavar="PIXELS", help="a defocus of this radius")
    add("--motion", type=flags.positive, metavar="PIXELS", help="a streak of this length")
    add("--kernel", type=Source.parse, metavar="FILE", help="an image or array of the blur")
    deblur.add_argument(
        "--angle", type=flags.finite, metavar="DEGREES", help="of the streak, anticlockwise"
    )
    inpaint = flags.command(
        commands,
        "inpaint",
        "fill in missing parts of an image",
        "Fill in the masked pixels of a PNG, TIFF or JPEG image by total variation.\n"
        "With no mask, fill those that are fully transparent or NaN." + _KEPT,
        "  pytfocs inpaint scratched.png --mask scratches.png -o mended.png\n"
        "  pytfocs inpaint erased.png --denoise -o mended.png",
    )
    add = inpaint.add_argument
    add("--mask", type=Source.parse, metavar="FILE", help="white, or nonzero, where to fill")
    add("--invert-mask", action="store_true", help="fill where the mask is black instead")
    add("--denoise", action="store_true", help="denoise the known pixels too, as --sigma does")

    for parser, run in ((denoise, _denoise), (deblur, _deblur), (inpaint, _inpaint)):
        parser.add_argument("image", type=Path, metavar="IMAGE", help="a PNG, TIFF or JPEG file")
        parser.add_argument(
            "--sigma",
            type=_sigma,
            metavar="S",
            help="the noise's deviation, in levels (12) or as a share of white (5%% or 0.05); "
            "estimated by default",
        )
        parser.add_argument(
            "--strength", type=flags.positive, help="above 1 smooths more, below 1 less"
        )
        flags.add_pixel_limit(parser)
        flags.add_shared(parser, images.SUFFIXES, f"{_TOL:g}")
        parser.set_defaults(run=run)


def _denoise(arguments: argparse.Namespace) -> Exit:
    job = _Job(arguments)
    known = scene.visible(job.picture)
    y = scene.extended(job.picture, known)
    result = job.solve(None, y, lam=job.penalty(y, known))
    return job.finish(result, result.x, known)


def _deblur(arguments: argparse.Namespace) -> Exit:
    if arguments.angle is not None and not arguments.motion:
        raise ValueError("--angle is the direction of --motion. Give both.")
    job = _Job(arguments, arguments.kernel)
    known = scene.visible(job.picture)
    y = scene.extended(job.picture, known)
    A = pt.operators.convolution(_kernel(arguments, known.shape), y.shape, edges="reflect")
    result = job.solve(A, y, lam=job.penalty(y, known, blurred=True), start=y)
    return job.finish(result, result.x, known)


def _inpaint(arguments: argparse.Namespace) -> Exit:
    job = _Job(arguments, arguments.mask)
    holes = _holes(arguments, job.picture)
    known = scene.visible(job.picture) & ~holes
    x = scene.extended(job.picture, known)
    job.report.note(f"Filling {holes.sum():,} of {holes.size:,} pixels ({holes.mean():.1%})")
    job.facts["filled"] = holes.sum()
    denoising = arguments.denoise or arguments.sigma or arguments.strength
    lam = job.penalty(x, known) if denoising else None
    window = np.s_[:, :] if denoising else _around(holes)
    part = x[window]
    # Transparent pixels stand in as copies of their neighbours, so only the holes are free.
    kept = np.broadcast_to(~holes[window][..., None], part.shape)
    A = pt.operators.subsample(part.shape, kept)
    result = job.solve(A, part[kept], lam=lam, start=part.copy())
    x[window] = result.x
    if job.picture.alpha is not None and not arguments.mask:
        opaque = job.picture.alpha.dtype.type(job.picture.white)
        alpha = np.where(job.picture.alpha > 0, job.picture.alpha, opaque)
        job.picture = dataclasses.replace(job.picture, alpha=alpha)
    return job.finish(result, x, holes | known if denoising else holes)


class _Job:
    """What the three commands share, from reading the picture to saving it."""

    def __init__(self, arguments: argparse.Namespace, extra: Source | None = None) -> None:
        self.arguments = arguments
        self.report = Report(arguments, [arguments.image, extra.path if extra else None])
        self.picture = images.read_image(arguments.image, flags.limits(arguments))
        images.require_room(arguments.output, self.picture)
        if min(self.picture.colours.shape[:2]) < 2:
            raise FileError(f"{arguments.image} is one pixel across. Give a larger image.")
        self.report.note(f"{arguments.image}: {self.picture}")
        self.facts: dict[str, Any] = {}

    def penalty(self, values: Array, known: Array, *, blurred: bool = False) -> float:
        """The weight of TV, from the noise that was given or else estimated."""
        picture = self.picture
        if self.arguments.sigma is None:
            sigma, origin = scene.noise_level(picture, known), "estimated"
        else:
            (sigma, percent), origin = self.arguments.sigma, "given"
            if 0.25 < sigma < 1 and not (percent or picture.is_float):
                self.report.note(
                    f"A --sigma below 1 is a share of white. For {sigma:g} levels, give "
                    f"{sigma / picture.white:.3%}"
                )
            sigma *= picture.white / 100 if percent else picture.white if sigma < 1 else 1
        share = "" if picture.is_float else f" levels, {sigma / picture.white:.2%} of white"
        self.report.note(f"Noise ({origin}): sigma {sigma:.4g}{share}")
        lam: float = scene.penalty(sigma, values[known], blurred=blurred)
        lam *= self.arguments.strength or 1
        self.facts |= {"sigma": sigma, "lam": lam}
        return lam

    def solve(self, A: Any, y: Array, **keywords: Any) -> pt.Result:
        options = flags.solver_options(self.arguments)
        options["tol"] = options["tol"] or _TOL
        return pt.total_variation(A, y, channel_axis=-1, **keywords, **options)

    def finish(self, result: pt.Result, values: Array, changed: Array) -> Exit:
        """Save the picture with these values at the changed pixels, and report."""
        if saved := worth_saving(result, values):
            values = np.where(changed[..., None], values, self.picture.colours)
            images.write_image(self.arguments.output, self.picture.with_colours(values))
        return self.report.finish(result, saved=saved, **self.facts)


def _kernel(arguments: argparse.Namespace, shape: tuple[int, ...]) -> Array:
    size = 2 * (arguments.gaussian or arguments.disk or 0) or arguments.motion or 0
    if size > max(shape):
        raise ValueError("the blur is wider than the image. Give its size in pixels.")
    if arguments.gaussian:
        return blurs.gaussian(arguments.gaussian)
    if arguments.disk:
        return blurs.disk(arguments.disk)
    if arguments.motion:
        return blurs.motion(arguments.motion, arguments.angle or 0)
    kernel = _plane(arguments.kernel, arguments)[0]
    if not kernel.sum() > 1e-6 * np.abs(kernel).sum():
        raise FileError(f"{arguments.kernel} must sum to more than 0, as a blur does.")
    if kernel.shape[0] > shape[0] or kernel.shape[1] > shape[1]:
        raise FileError(f"{arguments.kernel} is larger than the image. Crop it around its centre.")
    return np.asarray(kernel / kernel.sum())


def _holes(arguments: argparse.Namespace, picture: Picture) -> Array:
    shape = picture.colours.shape[:2]
    if not arguments.mask:
        if arguments.invert_mask or (holes := ~scene.visible(picture)).sum() == 0:
            raise ValueError(
                "nothing marks what to fill. Give --mask, an image that is white there, or erase "
                "those pixels to full transparency."
            )
        return holes
    mask, is_image = _plane(arguments.mask, arguments)
    if mask.shape != shape:
        raise FileError(
            f"{arguments.mask} is {dimensions(mask.shape[::-1])}, but {arguments.image} is "
            f"{dimensions(shape[::-1])}. Give a mask of the image's size."
        )
    # Half of the brightest, since JPEG and soft brushes leave faint values around a mark.
    holes = (mask > mask.max() / 2 if is_image else mask != 0) ^ arguments.invert_mask
    if holes.all() or not holes.any():
        raise FileError(
            f"{arguments.mask} marks {'every' if holes.any() else 'no'} pixel. "
            "Make it white where to fill and black elsewhere."
        )
    return np.asarray(holes | ~np.isfinite(picture.colours).all(axis=2))


def _plane(source: Source, arguments: argparse.Namespace) -> tuple[Array, bool]:
    """One real number for each pixel of a mask or kernel, and whether the file was an image."""
    limits = flags.limits(arguments)
    if is_image := images.is_image(source.path):
        picture = images.read_image(source.path, limits)
        values = picture.colours.mean(axis=2, dtype=float)
        if picture.alpha is not None and np.ptp(picture.alpha) > 0:
            shown = values * picture.alpha  # as on black, unless the strokes are black too
            values = shown if shown.any() else picture.alpha.astype(float)
    else:
        values = arrays.read_array(source, Dialect(), limits)[0]
        limits.check_array(values.shape, source)
        values = np.atleast_2d(values.toarray() if _checks.is_sparse(values) else values)
    if values.ndim != 2:
        raise FileError(f"{source} has shape {values.shape}. Give one number for each pixel.")
    return _checks.finite_array(values, str(source), real=True).astype(float), is_image


def _around(holes: Array) -> tuple[slice, ...]:
    """The smallest window that decides the holes."""
    spans = [np.flatnonzero(holes.any(axis=axis)) for axis in (1, 0)]
    return tuple(slice(max(span[0] - _MARGIN, 0), span[-1] + _MARGIN + 1) for span in spans)


def _sigma(text: str) -> tuple[float, bool]:
    """A number, and whether it is a percentage."""
    return flags.positive(text.removesuffix("%")), text.endswith("%")
