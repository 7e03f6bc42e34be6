"""Rows of the results table, and the page that holds them."""

import contextlib
import importlib.metadata
import os
import platform
import re
import statistics
from pathlib import Path

from .cache import write_atomically
from .harness import ROOT

PAGE = ROOT / "docs" / "benchmarks.md"
COLUMNS = ["Name", "Job", "pytfocs", "Best peer", "Median / worst", "Target", "Verdict"]
PACKAGES = (
    *("pytfocs", "numpy", "scipy", "numba", "highspy", "spgl1", "cvxpy", "clarabel", "scs"),
    *("skglm", "celer", "scikit-learn", "scikit-image", "pyproximal", "sigpy", "distributed"),
)
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


def number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def duration(seconds):
    return f"{number(1e3 * seconds)} ms" if seconds < 1 else f"{number(seconds)} s"


def figures_of(target, outcomes):
    """The target's figure on every seed, or nothing if a seed lacks it."""
    values = [outcome.figures.get(target.figure) for outcome in outcomes]
    return [] if None in values else values


def worst(target, values):
    return min(values) if target.at_least else max(values)


def verdict(job, outcomes):
    """Met only if every seed is solved accurately and keeps within every bound."""
    if not all(outcome.ours.accurate for outcome in outcomes):
        return "missed"
    judged = [(t, figures_of(t, outcomes)) for t in job.targets if t.bound is not None]
    for target, values in judged:
        if not all(v >= target.bound if target.at_least else v <= target.bound for v in values):
            return "missed"
    return "met" if all(values for _, values in judged) else "not judged"


def describe(runs):
    """One solver's cell: medians over the seeds, with the first seed's setting and footprint."""
    first, failed = runs[0], [run for run in runs if not run.accurate]
    setting = ", ".join(
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in first.setting.items()
    )
    names = " or ".join(dict.fromkeys(run.name for run in runs))
    seconds = duration(statistics.median(run.seconds for run in runs))
    lines = [f"{names} ({setting})" if setting else names, f"≥ {seconds}" if failed else seconds]
    if first.calls is not None:
        lines.append(f"{number(statistics.median(run.calls for run in runs))} calls")
    if first.memory is not None:
        lines.append(f"{number(first.memory / 1e6)} MB")
    if first.first_call is not None:
        lines.append(f"first call {duration(first.first_call)}")
    if failed:
        errors = ", ".join(
            f"{run.error:.1e}" + ("" if run.status == "solved" else f" ({run.status})")
            for run in failed
        )
        lines.append(f"fell short on {len(failed)} of {len(runs)}: error {errors}")
    return lines


def row(job, outcomes):
    """The cells of a job's row, each as a list of lines."""
    peers = [outcome.peer for outcome in outcomes if outcome.peer]
    measured, bounds = [], []
    for target in job.targets:
        if values := figures_of(target, outcomes):
            pair = statistics.median(values), worst(target, values)
            measured.append(f"{target.figure} {number(pair[0])} / {number(pair[1])}")
        if target.bound is not None:
            bounds.append(f"{target.figure} {'≥' if target.at_least else '≤'} {target.bound:,g}")
    if not all(peer.accurate for peer in peers):
        measured.append("the peer's cost is a lower bound")
    instances = f"{len(outcomes)} seeds" if len(outcomes) > 1 else "one instance"
    return [
        [f"`{job.name}`"],
        [job.title, f"{job.criterion}; {instances}"],
        describe([outcome.ours for outcome in outcomes]),
        describe(peers) if peers else ["none"],
        measured,
        bounds,
        [verdict(job, outcomes)],
    ]


def as_text(cells):
    labelled = zip(COLUMNS[1:-1], cells[1:-1], strict=True)
    body = [f"  {column:15}{'; '.join(lines)}" for column, lines in labelled]
    return "\n".join([f"{cells[0][0].strip('`')}: {cells[-1][0]}", *body])


def as_markdown(cells):
    return "| " + " | ".join("<br>".join(lines).replace("|", "\\|") for lines in cells) + " |"


def environment():
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    threads = ", ".join(f"`{name}={os.environ[name]}`" for name in THREADS if name in os.environ)
    return [
        f"- Hardware: {processor}, {os.cpu_count()} logical cores, {platform.system()}.",
        f"- Threads: {threads or 'the default of each library'}.",
        f"- Versions: {', '.join(versions)}.",
    ]


def update_page(page, cells, order):
    """Replace one row of the page's table and keep the others, sorted by the names in `order`."""
    start, end = "<!-- results -->\n", "<!-- end of results -->"
    before, rest = page.read_text(encoding="utf-8").split(start)
    table, after = rest.split(end)
    rows = {line.split("`")[1]: line for line in table.splitlines() if line.startswith("| `")}
    rows[cells[0][0].strip("`")] = as_markdown(cells)
    names = [name for name in dict.fromkeys([*order, *rows]) if name in rows]
    head = [as_markdown([[column] for column in COLUMNS]), "|---" * len(COLUMNS) + "|"]
    lines = [*head, *(rows[name] for name in names), "", *environment(), ""]
    write_atomically(page, (before + start + "\n".join(lines) + end + after).encode())
