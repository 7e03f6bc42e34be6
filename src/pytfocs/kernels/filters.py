"""One periodic level of a two-channel filter bank, along the middle axis of a real 3-D array.

Band b is c[k] = Σₜ filters[b, t]·x[(2k + L/2 − t) mod n], for L taps. The bands are stored end to
end. Analysis reads x and fills the bands; with `merge`, its transpose does the reverse.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compile import inner_loop, kernel

Array = NDArray[Any]


@inner_loop
def _tap(samples: Array, low: Array, high: Array, a: Any, b: Any, merge: bool) -> None:
    if merge:
        for i in range(len(low)):
            samples[i] += a * low[i] + b * high[i]
    else:
        for i in range(len(low)):
            low[i] += a * samples[i]
            high[i] += b * samples[i]


@inner_loop
def _rows(x: Array, bands: Array, filters: Array, merge: bool) -> None:
    n, taps = x.shape[1], filters.shape[1]
    for o in range(len(x)):
        for k in range(n // 2):
            low, high = bands[o, k], bands[o, n // 2 + k]
            for t in range(taps):
                samples = x[o, (2 * k + taps // 2 - t) % n]
                _tap(samples, low, high, filters[0, t], filters[1, t], merge)


@kernel
def filter_rows(x: Array, bands: Array, filters: Array, merge: bool) -> None:
    """For a long last axis, along which the loops vectorise. The output must start at zero."""
    _rows(x, bands, filters, merge)


@inner_loop
def _lines(
    x: Array, bands: Array, filters: Array, merge: bool, places: Array, phases: Array, width: int
) -> None:
    taps, half = filters.shape[1], x.shape[1] // 2
    margin = (len(places) - half) // 2
    for o in range(len(x)):
        low, high = bands[o][:half], bands[o][half:]
        for parity in range(2):
            phase, samples = phases[parity], x[o][parity * width :]
            for j in range(len(places)):
                phase[j] = 0 if merge else samples[places[j]]
        for t in range(taps):
            shift = taps // 2 - t
            samples = phases[shift % 2][margin + shift // 2 * width :]
            _tap(samples, low, high, filters[0, t], filters[1, t], merge)
        for parity in range(2 if merge else 0):
            phase, samples = phases[parity], x[o][parity * width :]
            for j in range(len(places)):
                samples[places[j]] += phase[j]


@kernel
def filter_lines(x: Array, bands: Array, filters: Array, merge: bool) -> None:
    """For a short last axis. Even and odd samples are set apart, so that the loops vectorise."""
    half, width, margin = x.shape[1] // 2, x.shape[2], filters.shape[1] // 4 + 1
    places = np.empty((half + 2 * margin) * width, np.uint64)  # of the even samples, wrapped round
    for j in range(len(places)):
        places[j] = 2 * ((j // width - margin) % half) * width + j % width
    phases, shape = np.empty((2, len(places)), x.dtype), (len(x), 2 * half * width)
    _lines(x.reshape(shape), bands.reshape(shape), filters, merge, places, phases, width)
