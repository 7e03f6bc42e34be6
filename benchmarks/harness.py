"""What a job is, and how pytfocs and its peers are measured on one instance of it."""

from __future__ import annotations

import importlib
import json
import math
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .cache import cached_setting, digest
from .meters import best_time, best_times, traced_peak

ROOT = Path(__file__).parent.parent
LADDER = [float(f"{digit}e-{power}") for power in range(1, 17) for digit in (5, 2, 1)][2:]
OURS = "pytfocs"
PEER_LIMIT = 120.0  # seconds for one trial of a peer, until some peer has met the accuracy
PEER_MARGIN = 1.5  # from then on, this multiple of the best peer's time
REMATCH = 3.0  # seconds; a shorter race can fall within one slow spell of the machine


class Skip(Exception):
    """The job cannot run here. The message says why."""


@dataclass
class Peer:
    """Another solver. `tune(case, accuracy, limit)` gives the keywords for `run`, or None.

    None means that the peer needs more than `limit` seconds. `run` returns x.
    """

    name: str
    package: str  # the dotted name of what it imports
    run: Callable[..., Any]
    tune: Callable[[Case, float, float], dict | None]
    warm: Callable[[], Any] = lambda: None


@dataclass
class Case:
    """One instance. `solve(**options)` calls pytfocs, and `error(x)` judges any solver's answer."""

    solve: Callable[..., Any]
    error: Callable[[Any], float]
    key: str = ""
    truth: Callable[[], Any] = lambda: None
    operator: Any = None  # the Counted operator that all solvers share
    peers: Sequence[Peer] = ()
    gram: Callable[[], Any] | None = None  # applies AᴴA once, where there is no Counted operator


@dataclass
class Run:
    """One solver's figures on one instance."""

    name: str
    setting: dict
    seconds: float
    error: float
    accurate: bool
    calls: int | None = None
    memory: int | None = None
    first_call: float | None = None
    status: str = "solved"


@dataclass
class Outcome:
    ours: Run
    peer: Run | None = None
    figures: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    """A bound on one of an Outcome's figures. With no bound, the figure is only reported."""

    figure: str
    bound: float | None = None
    at_least: bool = False


@dataclass(frozen=True)
class Plan:
    quick: bool = False
    ours_only: bool = False


@dataclass(frozen=True)
class Job:
    """One row of the table. `build(seed, quick)` makes a Case, a tiny one if `quick`."""

    name: str
    title: str
    criterion: str
    accuracy: float
    build: Callable[[int, bool], Case] | None
    targets: Sequence[Target]
    measure: Callable[[Job, int, Plan], Outcome] | None = None  # in place of `race`
    seeded: bool = True
    resident: bool = False  # solvers allocate in C, where tracemalloc cannot see


def relative_error(truth):
    return lambda x: float(np.linalg.norm(np.asarray(x) - truth()) / np.linalg.norm(truth()))


def counted(case, function):
    """The operator calls that `function()` makes (None for a stored matrix), and its value."""
    if case.operator is None:
        return None, function()
    case.operator.calls = 0
    value = function()
    return case.operator.calls, value


def loosest_tol(case, accuracy):
    """The first tol whose complete solve is accurate, or else the last one that was tried."""
    for tol in LADDER[: LADDER.index(1e-13) + 1]:
        result = case.solve(tol=tol)
        if result.status != "solved" or case.error(result.x) <= accuracy:
            break
    return tol


def first_crossing(case, accuracy, tol):
    """The operator calls made when an iterate, or else the answer, is first accurate."""
    crossings = []

    def watch(state):
        if case.error(state.x) <= accuracy:
            crossings.append(case.operator.calls)
        return bool(crossings)

    _, result = counted(case, lambda: case.solve(tol=tol, callback=watch))
    watch(result)
    return min(crossings, default=math.inf)


def time_ours(case, accuracy):
    tol = loosest_tol(case, accuracy)
    seconds, (calls, result) = best_time(lambda: counted(case, lambda: case.solve(tol=tol)))
    error, status = case.error(result.x), getattr(result.status, "value", result.status)
    accurate = status == "solved" and error <= accuracy
    return Run(OURS, {"tol": tol}, seconds, error, accurate, calls, status=status)


def time_peer(case, peer, accuracy, limit):
    version = getattr(importlib.import_module(peer.package.split(".")[0]), "__version__", "")
    peer.warm()
    key = digest(case.key, peer.name, version, accuracy)
    setting = cached_setting(key, lambda: peer.tune(case, accuracy, limit))
    if setting is None:
        return None
    seconds, (calls, x) = best_time(lambda: counted(case, lambda: peer.run(**setting)))
    error = case.error(x)
    return Run(peer.name, setting, seconds, error, error <= accuracy, calls)


def best_peer(case, accuracy):
    """The fastest peer that meets the accuracy. If none does, the one that comes closest."""
    runs = []
    for peer in case.peers:
        limits = [max(PEER_MARGIN * run.seconds, 0.5) for run in runs if run.accurate]
        if run := time_peer(case, peer, accuracy, min(limits, default=PEER_LIMIT)):
            runs.append(run)
    return min(runs, key=lambda r: (0, r.seconds) if r.accurate else (1, r.error), default=None)


def solver_named(case, name):
    return case.solve if name == OURS else next(p.run for p in case.peers if p.name == name)


def in_fresh_process(gauge, job, seed, plan, run):
    request = json.dumps([gauge, job.name, seed, plan.quick, run.name, run.setting])
    command = [sys.executable, "-m", "benchmarks.fresh", request]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def add_footprint(job, case, seed, plan, run):
    """Fill in peak memory and first-call time, each from a run of its own."""
    if not job.resident:
        run.memory, _ = traced_peak(lambda: solver_named(case, run.name)(**run.setting))
    if not plan.ours_only:
        run.first_call = in_fresh_process("time", job, seed, plan, run)
        if job.resident:
            run.memory = in_fresh_process("memory", job, seed, plan, run)


def rematch(case, runs):
    """Time the solvers again in alternating turns, and keep the shortest time of each."""
    solves = [partial(solver_named(case, run.name), **run.setting) for run in runs]
    for run, seconds in zip(runs, best_times(solves, 3), strict=True):
        run.seconds = min(run.seconds, seconds)


def race(job, seed, plan):
    """Time pytfocs and the best peer to the job's accuracy."""
    case = job.build(seed, plan.quick)
    ours = time_ours(case, job.accuracy)
    peer = None if plan.ours_only else best_peer(case, job.accuracy)
    if peer and peer.seconds < REMATCH and not plan.quick:
        rematch(case, [ours, peer])
    figures = {}
    if ours.calls is not None:
        figures["calls"] = ours.calls
    if any(target.figure == "calls to first crossing" for target in job.targets):
        figures["calls to first crossing"] = first_crossing(case, job.accuracy, **ours.setting)
    if peer and ours.accurate:
        figures["speed-up"] = peer.seconds / ours.seconds
        if peer.calls:
            figures["calls over peer's"] = ours.calls / peer.calls
    if seed == 0:
        for run in filter(None, (ours, peer)):
            add_footprint(job, case, seed, plan, run)
    return Outcome(ours, peer, figures)


def measure(job, seeds, plan):
    return [(job.measure or race)(job, seed, plan) for seed in range(seeds if job.seeded else 1)]
