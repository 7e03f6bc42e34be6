"""An image in memory, whatever file it came from."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..spaces import Array


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright samples in the file's own type, and what says how to show them.

    Attributes:
        colours: Shape (height, width, channels): grey, RGB or CMYK.
        alpha: Straight, not premultiplied, opacity of shape (height, width).
        profile: An ICC profile.
        exif: EXIF data without an orientation.
        dpi: Pixels to the inch, across and down.
        unit: ImageJ's name for a length, if `dpi` counts pixels to that. Only TIFF holds it.
        colour_chunks: A PNG file's gamma, primaries and colour space.
    """

    colours: Array
    alpha: Array | None = None
    profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    unit: str | None = None
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()

    @property
    def is_float(self) -> bool:
        return self.colours.dtype.kind == "f"

    @property
    def white(self) -> float:
        """The greatest value of an integer sample, or 1."""
        return 1.0 if self.is_float else float(np.iinfo(self.colours.dtype).max)

    @property
    def samples(self) -> Array:
        """Colours and then alpha, with no channel axis if there is only grey."""
        joined = self.colours if self.alpha is None else np.dstack([self.colours, self.alpha])
        return joined[..., 0] if joined.shape[2] == 1 else joined

    def __str__(self) -> str:
        height, width, channels = self.colours.shape
        depth = f"{8 * self.colours.itemsize}-bit{' float' * self.is_float}"
        space = {1: "grey", 3: "RGB", 4: "CMYK"}[channels]
        return f"{width} x {height}, {depth} {space}{' with alpha' * (self.alpha is not None)}"

    def with_colours(self, values: Array) -> Picture:
        """The same picture with these values, rounded and clipped to its type."""
        if not self.is_float:
            values = np.rint(values).clip(np.iinfo(self.colours.dtype).min, self.white)
        return dataclasses.replace(self, colours=values.astype(self.colours.dtype))

    def upright(self, orientation: object) -> Picture:
        """The picture as a viewer shows it, given the EXIF orientation of its samples."""
        if orientation not in range(2, 9):
            return self
        transposed = orientation in (5, 6, 7, 8)
        down = -1 if orientation in (3, 4, 7, 8) else 1
        across = -1 if orientation in (2, 3, 6, 7) else 1

        def turned(values: Array) -> Array:
            values = values.swapaxes(0, 1) if transposed else values
            return np.ascontiguousarray(values[::down, ::across])

        return dataclasses.replace(
            self,
            colours=turned(self.colours),
            alpha=None if self.alpha is None else turned(self.alpha),
            dpi=self.dpi[::-1] if self.dpi and transposed else self.dpi,
        )
