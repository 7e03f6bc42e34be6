"""The loop of `taut_string`, compiled."""

from . import taut_string
from .compile import kernel

denoise_line = kernel(taut_string.denoise_line)
