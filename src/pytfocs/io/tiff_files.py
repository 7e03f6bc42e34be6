"""TIFF. Pillow has the codecs but cuts deep colour to 8 bits; tifffile keeps every depth."""

from __future__ import annotations

import dataclasses
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from . import pillow_files
from .guards import FileError, Limits
from .picture import Picture

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _CMYK = 0, 1, 2, 5
_CHANNELS = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _CMYK: 4}
_PREMULTIPLIED, _STRAIGHT = 1, 2
_DIFFERENCES = 2  # the predictor that stores each sample less its left neighbour
_ORIENTATION, _PROFILE = 274, 34675
_IMAGEJ_UNIT = re.compile(r"ImageJ=.*?\nunit=([ -~]{1,32})$", re.DOTALL | re.MULTILINE)


def read_tiff(path: Path, limits: Limits) -> Picture:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page: Any = file.pages[0]
        limits.check_image(page.imagelength, page.imagewidth, page.samplesperpixel, path)
        limits.check_array(page.chunks, path)
        if page.imagedepth > 1 or any(not other.subfiletype for other in file.pages[1:8]):
            raise FileError(f"{path} is a stack of images. Save one of them.")
        dpi, unit = _resolution(page)
        picture = Picture(np.empty(0), profile=page.tags.valueof(_PROFILE), dpi=dpi, unit=unit)
        orientation = page.tags.valueof(_ORIENTATION)
        if (stored := _stored(page, path)) is not None:
            colours, alpha = _separated(stored, page, path)
            return dataclasses.replace(picture, colours=colours, alpha=alpha).upright(orientation)
        if np.max(page.bitspersample) > 8 and (page.samplesperpixel > 1 or page.photometric != 1):
            raise FileError(
                f"{path} cannot be decoded at its full depth as it is stored. Save it as grey or "
                "RGB with ZIP compression, or `pip install imagecodecs` for more codecs."
            )
        dtype = page.dtype if page.bitspersample in (16, 32) else None
    with pillow_files.opened(path, "TIFF", limits) as image:
        found = pillow_files.decoded(image)  # Pillow turns a TIFF upright as it loads
    dpi = dpi[::-1] if dpi and orientation in (5, 6, 7, 8) else dpi
    colours = found.colours.astype(dtype or found.colours.dtype.newbyteorder("="))
    return dataclasses.replace(found, colours=colours, profile=picture.profile, dpi=dpi, unit=unit)


def _stored(page: Any, path: Path) -> Any:
    """The samples as (height, width, channels), or None if they are Pillow's to interpret."""
    from tifffile import TIFF

    if page.photometric not in _CHANNELS or page.bitspersample not in (8, 16, 32, 64):
        return None
    planes, _, height, width, _ = page.shaped
    if page.compression in TIFF.DECOMPRESSORS and page.predictor in TIFF.UNPREDICTORS:
        samples = np.moveaxis(page.asarray().reshape(planes, height, width, -1), 0, -1)
        return samples.reshape(height, width, -1)
    strips = planes == 1 and not page.is_tiled
    if strips and page.dtype == np.uint16 and page.predictor in (1, _DIFFERENCES):
        samples = _as_wide_grey(path).reshape(height, width, -1).astype(np.uint16)
        return samples.cumsum(1, np.uint16) if page.predictor == _DIFFERENCES else samples
    return None


def _as_wide_grey(path: Path) -> Any:
    """Interleaved 16-bit samples under a codec that tifffile lacks, such as the common LZW.

    Pillow keeps all 16 bits of grey, so it is shown a copy whose tags call each sample a pixel.
    """
    import tifffile

    copy = io.BytesIO(path.read_bytes())
    with tifffile.TiffFile(copy) as file:
        page: Any = file.pages[0]
        page.tags["ImageWidth"].overwrite(page.imagewidth * page.samplesperpixel, dtype="I")
        grey = {
            "BitsPerSample": 16,
            "PhotometricInterpretation": _BLACK_IS_ZERO,
            "ExtraSamples": (),
        }
        plain = dict.fromkeys(("SamplesPerPixel", "SampleFormat", "Predictor", "Orientation"), 1)
        for name, value in (grey | plain).items():
            if name in page.tags:
                page.tags[name].overwrite(value)
    with pillow_files.unlimited(copy, "TIFF") as image:
        return np.asarray(image)


def _separated(samples: Any, page: Any, path: Path) -> tuple[Any, Any]:
    """Colours and straight alpha."""
    channels = _CHANNELS[page.photometric]
    if samples.dtype.kind not in "uif" or samples.shape[2] - channels not in (0, 1):
        raise FileError(
            f"{path} has {samples.shape[2]} channels of {samples.dtype}. Save it as grey or RGB."
        )
    colours = samples[..., :channels]
    alpha = samples[..., channels] if samples.shape[2] > channels else None
    picture = Picture(colours)
    if page.photometric == _WHITE_IS_ZERO:
        picture = Picture(_inverted(colours))
    if alpha is not None and tuple(page.extrasamples) == (_PREMULTIPLIED,):
        opacity = np.where(alpha > 0, alpha / picture.white, 1)
        picture = picture.with_colours(picture.colours / opacity[..., None])
    return picture.colours, alpha


def _inverted(grey: Any) -> Any:
    """White less each sample. Negative integers would overflow, so they mirror the whole range."""
    if grey.dtype.kind == "f":
        return 1 - grey
    return ~grey if grey.min() < 0 else np.iinfo(grey.dtype).max - grey


def _resolution(page: Any) -> tuple[tuple[float, float] | None, str | None]:
    """Pixels to the inch, or to the unit that ImageJ names in its description."""
    factor = {2: 1.0, 3: 2.54}.get(page.tags.valueof("ResolutionUnit", 2))
    named = None if factor else _IMAGEJ_UNIT.match(page.description)
    ratios = [page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    least = 1e-7 if named else 1
    if not (factor or named) or not all(top >= least * bottom > 0 for top, bottom in ratios):
        return None, None
    across, down = ((factor or 1) * top / bottom for top, bottom in ratios)
    return (
        ((across, down), named[1] if named else None) if max(across, down) < 1e7 else (None, None)
    )


def write_tiff(path: Path, picture: Picture) -> None:
    import tifffile

    profile = picture.profile
    tifffile.imwrite(
        path,
        picture.samples,
        photometric={1: _BLACK_IS_ZERO, 3: _RGB, 4: _CMYK}[picture.colours.shape[2]],
        planarconfig="contig" if picture.samples.ndim == 3 else None,
        extrasamples=None if picture.alpha is None else [_STRAIGHT],
        compression="zlib",
        resolution=picture.dpi,
        resolutionunit="NONE" if picture.unit else None,
        description=picture.unit and f"ImageJ=1.11a\nunit={picture.unit}\n",
        metadata=None,
        extratags=[(_PROFILE, 7, len(profile), profile, True)] if profile else None,
    )
