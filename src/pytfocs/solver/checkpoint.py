"""Saves a call's progress at intervals, and lets the same call carry on from it.

A call may make several solves, as a path does. Its Journal has an entry for each, in order, and
each solve keeps its own entry up to date through a Bookmark.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..methods.carrying import Carrier
from ..methods.saddle import Metric, Point
from ..spaces import Array, Blocks, Vector, blockwise, leaves, norm
from . import storage
from .certificate import Certificate
from .fingerprint import Fingerprint
from .options import Options
from .problem import Problem
from .result import Result, Status
from .route import Offer, taken
from .scaling import Scaling, find_scaling
from .start import first_point, fitted_pair

if TYPE_CHECKING:
    from .driver import Run
    from .storage import CheckpointFile

_PATIENCE = 20  # solving goes on for at least this many times as long as the last save took,
_AT_RISK = 0.02  # and for this share of the time so far,
_MOST_AT_RISK = 60.0  # up to this many seconds
_IDENTICAL = 1e-14  # fingerprints this close differ only in the order of their own sums

# The options that decide the steps. If one changes, only the point is taken from a checkpoint.
_STEERING = (
    *("method", "mu", "continuation", "restart"),
    *("backtracking", "lipschitz", "strong_convexity", "finish"),
)

Entry = dict[str, Any]


def journal_for(checkpoint: Any, start: Any = None) -> Journal:
    """Open the user's checkpoint.

    A call that starts from a solved result of the same checkpoint takes the next entry, so that a
    loop of calls, as in reweighting, can share one file.
    """
    if isinstance(checkpoint, Journal):
        return checkpoint
    file = storage.backend().CheckpointFile(checkpoint)
    before = start._journal if isinstance(start, Result) and start.converged else None
    return Journal(file, before if before is not None and before.file.path == file.path else None)


class Journal:
    """An open checkpoint.

    Attributes:
        between: Carries what a loop keeps from one solve to the next.
        lasting: Whether it serves several calls, in which case its owner flushes it at the end.
    """

    def __init__(self, file: CheckpointFile, before: Journal | None = None) -> None:
        self.file, self.lasting = file, False
        saved = file.read() or {"solves": [], "between": {}}
        with self.reading():
            self._entries: list[Entry | None] = list(saved["solves"])
            self.between = Carrier(saved["between"])
        self._begun: int = before._begun if before else 0
        self._advanced: bool = before._advanced if before else False  # past what the file had
        self._warned: bool = before._warned if before else False
        self._images: dict[Any, Array] = {}
        self._unsaved: Callable[[], Result] | None = None
        self._opened = self._due = time.perf_counter()

    def end_call(self) -> None:
        """Write what is not yet saved, and let go of it: results refer to their journal."""
        if not self.lasting:
            self.flush()
            self._entries, self._images, self.between = [], {}, Carrier({})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a result that goes to another process leaves it behind

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Refuse the file if its contents turn out not to be laid out as they should be."""
        try:
            yield
        except (LookupError, TypeError, AttributeError, ValueError) as error:
            self.file.refuse(f"is damaged ({error!r})")

    @property
    def holds_next(self) -> bool:
        """Whether the next solve has an entry, and so needs no start."""
        return any(self._entries[self._begun : self._begun + 1])

    @property
    def due(self) -> bool:
        return time.perf_counter() >= self._due

    def bookmark(self, problem: Problem, options: Options) -> Bookmark:
        """That of the call's next solve."""
        # Only the last solve's operators are remembered, or all would be kept alive.
        operators = [term.operator for term in problem.terms]
        self._images = {key: rows for key, rows in self._images.items() if key[0] in operators}
        fingerprint, index = Fingerprint(problem, self._images), self._begun
        entry, same = self._entries[index] if self.holds_next else None, False
        self._begun += 1
        if entry is not None:
            with self.reading():
                distances = fingerprint.distances(entry["fingerprint"])
            rounding = math.sqrt(np.finfo(problem.precision).eps)
            differing = [name for name, distance in distances.items() if not distance <= rounding]
            if differing and not self._advanced:
                which = f"solve {index + 1} of this call" if index else "this one"
                self.file.refuse(
                    f"is the checkpoint of a different problem: {which} differs in {differing[0]}"
                )
            if differing:  # it was built on an answer that has since been improved
                entry, self._entries = None, self._entries[:index]
            else:
                same = fingerprint.thorough and max(distances.values()) <= _IDENTICAL
        with self.reading():
            return Bookmark(self, fingerprint, problem, options, entry, same)

    def record(self, entry: Entry, result: Callable[[], Result], moved: bool = True) -> None:
        """Set the entry of the solve under way, and write the file if that is due."""
        self._entries += [None] * (self._begun - len(self._entries))
        self._entries[self._begun - 1] = entry
        self._unsaved = result
        self._advanced |= moved
        if self.due:
            self.flush()

    def flush(self) -> None:
        if self._unsaved is None:
            return
        began, result, self._unsaved = time.perf_counter(), self._unsaved, None
        try:
            self.file.write(result(), {"solves": self._entries, "between": self.between.state()})
        except (ValueError, MemoryError) as error:
            if not self._warned:
                message = f"The checkpoint was not saved, but the solve goes on: {error}"
                warnings.warn(message, UserWarning, stacklevel=2)
            self._warned = True
        now = time.perf_counter()
        at_risk = min(_AT_RISK * (now - self._opened), _MOST_AT_RISK)
        self._due = now + max(_PATIENCE * (now - began), at_risk)


class Bookmark:
    """One solve's place in a Journal.

    Attributes:
        pair: The x and z to carry on from, or None for a new solve.
        carrier: Takes the state of the method in and out.
    """

    def __init__(
        self,
        journal: Journal,
        fingerprint: Fingerprint,
        problem: Problem,
        options: Options,
        entry: Entry | None,
        same: bool,
    ) -> None:
        """`same` says that the entry is of this very problem, not of one within rounding."""
        self._journal, self._fingerprint = journal, fingerprint
        self._settings = repr([getattr(options, name) for name in _STEERING])
        self._offer: Offer | None = None
        self._point: Point | None = None
        self.pair: tuple[Vector, Blocks | None] | None = None
        self._finished: tuple[str, Certificate] | None = None
        self._best: tuple[Vector, Blocks, Certificate] | None = None
        self.carrier, self._scaling = Carrier({}), None
        if entry is None:
            return
        self.pair = fitted_pair(problem, entry["x"], entry["z"])
        self._scaling = [
            entry["scaling"][name] for name in ("primal", "dual", "norms", "gains", "shares")
        ]
        if entry["settings"] == self._settings:
            self.carrier = Carrier(entry["state"])
        if not same or _layout(self.pair) != _layout((entry["x"], entry["z"])):
            return
        self.pair = x, z = entry["x"], entry["z"]  # to the last bit
        if entry["images"] is not None and _layout(entry["images"]) == _layout((z, x)):
            self._point = Point(x, z, entry["images"][0], entry["images"][1], fresh=False)
        if entry["best"] is not None and _layout(entry["best"][:2]) == _layout(self.pair):
            x, z, measures = entry["best"]
            self._best = x, z, _certificate(*measures)
        if entry["certificate"] is not None and journal.holds_next:
            certificate = _certificate(*entry["certificate"])
            if certificate.error <= options.tolerance(problem.precision):
                self._finished = str(entry["method"]), certificate

    def recalls(self, run: Run) -> bool:
        """Whether the saved answer stands without a new check; if so, hand it to the run.

        That is so only for a solve that others have followed, and whose problem is identical.
        """
        if self._finished is not None:
            run.method, certificate = self._finished
            run.monitor.best = *run.start, certificate
        return self._finished is not None

    def scaling(self, problem: Problem) -> Scaling:
        """The saved one if there is one, since finding it can take a hundred operator calls."""
        if self._scaling is None:
            return find_scaling(problem)
        primal, dual, norms, gains, shares = self._scaling
        if norms is None:
            norms = lambda: find_scaling(problem).metric.norms  # noqa: E731
        return Scaling(Metric(primal, dual, norms), gains, shares)

    def first_point(self, problem: Problem, x: Vector, z: Blocks | None) -> Point:
        """The start. Saved images are not fresh, so no success is believed on their word."""
        point, self._point = self._point, None
        return point or first_point(problem, x, z)

    def restore(self, run: Run, start: Offer) -> None:
        """Carry the schedules of checks, repairs and finishes, so that a run keeps to its path."""
        carry, monitor, finisher = self.carrier.carry, run.monitor, run.finisher
        self._offer = start
        carry("run", run, ("due", "_real_check_due"))
        carry("monitor", monitor, ("iteration", "last_gain", "_least", "_halved"))
        carry("certifier", run.certify, ("wary",))
        carry("repair", run.mend.repair, ("_due",))
        carry("finisher", finisher, ("_earliest", "_polished", "rounds_taken"))
        for index, thresholding in enumerate(monitor.thresholdings):
            carry(f"thresholding{index}", thresholding, ("_last", "_left", "_basis", "_width"))
        if (costs := finisher._costs) is not None:
            carry("columns", costs.held, costs.held.STATE)
            if self.carrier.saved.pop("finishing", None):
                finisher._begin(costs, taken(start))
        monitor.resumed = monitor.iteration
        if monitor.resumed:
            point = taken(start)
            if (certificate := run.certify(point)).error <= monitor.tol:
                run.due = 0
            elif self._best is not None and monitor.tol < self._best[2].error < certificate.error:
                monitor.best = self._best
            else:
                monitor.best = point.x, point.z, certificate

    def note(self, run: Run, offer: Offer) -> None:
        """Take in the latest point, and save it if that is due."""
        self._offer = offer
        if self._journal.due:
            self._record(run, lambda: run.result(Status.INTERRUPTED, "Saved"))

    def close(self, run: Run, result: Result) -> Result:
        """Record how the solve ended. After a failure, the last good entry stays."""
        news = self.pair is None or run.monitor.iteration > run.monitor.resumed
        if result.converged and self._finished is None:
            assert run.monitor.best is not None
            x, z, certificate = run.monitor.best
            entry = self._entry(run, x, z) | {"certificate": dataclasses.astuple(certificate)}
            self._journal.record(entry, lambda: run.view.complete(result), news)
        elif result.status not in (Status.SOLVED, Status.NUMERICAL_ERROR) and news:
            self._record(run, lambda: result)
        return dataclasses.replace(result, _journal=self._journal)

    def _record(self, run: Run, result: Callable[[], Result]) -> None:
        if self._offer is None:
            return
        point = taken(self._offer)
        if math.isfinite(norm(point.x) + norm(point.z)):
            state = self.carrier.state()
            if run.finisher.active:
                state["finishing"] = {"active": True}
            entry = self._entry(run, point.x, point.z) | {"state": state}
            if all(type(part) is np.ndarray for part in leaves(Blocks((point.image, point.back)))):
                entry["images"] = point.image, point.back
            if (best := run.monitor.best) is not None:
                entry["best"] = *best[:2], dataclasses.astuple(best[2])
            self._journal.record(entry, lambda: run.view.complete(result()))

    def _entry(self, run: Run, x: Vector, z: Blocks) -> Entry:
        metric = run.scaling.metric
        norms = None if callable(metric._norms) else metric.norms
        scaling = {"primal": metric.primal, "dual": metric.dual, "norms": norms}
        return {
            "fingerprint": self._fingerprint.parts,
            "settings": self._settings,
            "method": run.method,
            "x": x,
            "z": z,
            "images": None,
            "best": None,
            "certificate": None,
            "scaling": scaling | {"gains": run.scaling.gains, "shares": run.scaling.shares},
            "state": {},
        }


def _certificate(*saved: Any) -> Certificate:
    return Certificate(*(blockwise(float, value) for value in saved))


def _layout(pair: Any) -> list[tuple[Any, ...]]:
    return [(type(part), part.shape, part.dtype) for part in leaves(Blocks(pair))]
