"""Linear maps that keep their arrays' shapes, their algebra, and adapters for other libraries."""

from .adapters import as_operator, operator
from .base import Operator
from .convolution import convolution
from .differences import differences
from .elementary import diagonal, identity, subsample
from .gabor import gabor
from .mri import mri
from .stacks import block_diagonal, hstack, stack, vstack
from .transforms import dct, fft, hadamard, partial_dct, partial_fft, partial_hadamard
from .wavelets import undecimated_wavelet, wavelet

__all__ = [
    "Operator",
    "as_operator",
    "block_diagonal",
    "convolution",
    "dct",
    "diagonal",
    "differences",
    "fft",
    "gabor",
    "hadamard",
    "hstack",
    "identity",
    "mri",
    "operator",
    "partial_dct",
    "partial_fft",
    "partial_hadamard",
    "stack",
    "subsample",
    "undecimated_wavelet",
    "vstack",
    "wavelet",
]
