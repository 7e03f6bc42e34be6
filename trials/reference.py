"""Clarabel's answer to a trial, checked in NumPy and kept on disk."""

import dataclasses
import hashlib
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np

from .affine import Affine
from .criteria import infeasibility, margin
from .trial import Trial

CACHE = Path(__file__).with_name(".cache")
_EPS = np.finfo(float).eps
_FEASIBLE, _AGREED = 1e-9, 1e-8  # the `tol` to which Clarabel's point and objective are held
_FAR = 1e9  # a point this distant is on its way to an infimum that nothing attains


@dataclass(frozen=True)
class Reference:
    """What is known without pytfocs.

    Attributes:
        status: "solvable", "infeasible", "unbounded", or "unsettled" if Clarabel cannot say.
        upper: The least objective at any point that was checked to be feasible.
    """

    status: str
    upper: float | None


def reference(trial: Trial, cache: Path | None = CACHE) -> Reference:
    if cache is None:
        return _settle(trial)
    path = cache / f"{_fingerprint(trial)}.json"
    if not path.exists():
        cache.mkdir(exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(dataclasses.asdict(_settle(trial))))
        draft.replace(path)
    return Reference(**json.loads(path.read_text()))


def _fingerprint(trial: Trial) -> str:
    digest = hashlib.sha256(cp.__version__.encode())
    for name in ("affine", "atoms", "criteria", "reference"):
        digest.update(Path(__file__).with_name(f"{name}.py").read_bytes())
    far = [3 * x + 1 for x in trial.planted]  # where the atoms' own parameters show
    for piece, table in zip(trial.pieces, trial.tables, strict=True):
        atom = piece.atom
        marks = atom.name, piece.weight, atom.radius, atom.violation(piece.argument(*far))
        digest.update(table.tobytes() + repr(marks).encode())
    digest.update(repr(trial.costs(far)).encode())
    return digest.hexdigest()[:24]


def _settle(trial: Trial) -> Reference:
    """Ask Clarabel in up to three ways, until an answer passes the checks."""
    objectives = [_checked_objective(trial, trial.planted)]
    whitened, plain = _whitening(trial), np.eye(len(trial.basis))
    status = "unsettled"
    for basis, tol in ((whitened, 1e-10), (plain, 1e-10), (whitened, 1e-8)):
        claim, value, point = _clarabel(trial, basis, tol)
        objectives.append(objective := _checked_objective(trial, point))
        known = [value for value in objectives if value is not None]
        if claim == cp.OPTIMAL and objective is not None:
            allowed = margin(trial, objective, _AGREED, _EPS)
            if abs(objective - value) <= allowed and objective <= min(known) + allowed:
                status = "solvable"
        elif claim == cp.INFEASIBLE and not known:
            status = "infeasible"
        elif claim == cp.UNBOUNDED:
            # That says only that the dual is infeasible, which the problem itself may be too.
            claim, _, point = _clarabel(trial, basis, tol, costs=False)
            objectives.append(_checked_objective(trial, point))
            known = [value for value in objectives if value is not None]
            status = "unbounded" if known else "infeasible" if claim == cp.INFEASIBLE else status
        if status != "unsettled":
            break
    return Reference(status, min(known, default=None))


def _checked_objective(trial: Trial, point: list[np.ndarray] | None) -> float | None:
    if point is None or not max(np.abs(x).max() for x in point) < _FAR:
        return None
    objective = sum(trial.costs(point))
    feasible = infeasibility(trial, point, _FEASIBLE, _EPS, witness=True) <= 1
    return objective if feasible and np.isfinite(objective) else None


def _whitening(trial: Trial) -> np.ndarray:
    """Coordinates in which all the maps together have orthonormal columns."""
    rows = np.vstack([table.reshape(-1, table.shape[-1])[:, :-1] for table in trial.tables])
    _, values, right = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    kept = values > 1e-13 * values[0]
    return right[kept].T / values[kept] if kept.any() else right.T


def _clarabel(trial: Trial, basis: np.ndarray, tol: float, costs: bool = True):
    """Its status, objective and point."""
    v, objective, constraints = cp.Variable(basis.shape[1]), cp.Constant(0.0), []
    for piece, table in zip(trial.pieces, trial.tables, strict=True):
        changed = np.concatenate([table[..., :-1] @ basis, table[..., -1:]], axis=-1)
        for item in piece.atom.twin(Affine(changed, v)):
            if isinstance(item, cp.constraints.Constraint):
                constraints.append(item)
            else:
                objective = objective + costs * piece.weight * item
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
    except cp.SolverError:
        return None, None, None
    if problem.status == cp.UNBOUNDED and objective.is_nonneg():
        return None, None, None  # its tolerances, under a weight like 1e11: zero is a lower bound
    point = None if v.value is None else trial.point(basis @ v.value)
    return problem.status, problem.solution.opt_val, point
