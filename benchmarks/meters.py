"""Clocks and memory gauges."""

import contextlib
import gc
import re
import time
import tracemalloc
from pathlib import Path

PAUSE = 0.2  # seconds, for the last solver's BLAS threads to stop spinning


def timed(function, *args, **options):
    start = time.perf_counter()
    value = function(*args, **options)
    return time.perf_counter() - start, value


def best_time(function, repeats=9, budget=2.0):
    """The shortest of up to `repeats` runs, starting none after `budget` seconds, and its value."""
    gc.collect()
    time.sleep(PAUSE)
    times = []
    while len(times) < repeats and sum(times) < budget:
        seconds, value = timed(function)
        times.append(seconds)
    return min(times), value


def best_times(functions, rounds):
    """The shortest run of each. They take turns, so that a slow spell falls on all alike."""
    turns = [[best_time(f, budget=0.3)[0] for f in functions] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def traced_peak(function):
    """The most bytes that Python, NumPy and Numba hold for a call at one time, and its value."""
    gc.collect()
    tracemalloc.start()
    try:
        value = function()
        return tracemalloc.get_traced_memory()[1], value
    finally:
        tracemalloc.stop()


def resident_peak(function):
    """The peak growth of the resident set during a call (None without /proc), and its value."""

    def high_water():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    gc.collect()
    before = None
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
        before = high_water()
    value = function()
    return None if before is None else high_water() - before, value
