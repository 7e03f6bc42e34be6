"""What counts as feasible, and as equal objectives. Nothing here calls pytfocs."""

import numpy as np
from numpy.linalg import norm

from .trial import Trial

SLACK = 10  # a miss of this many times `tol` is false


def infeasibility(
    trial: Trial, point: list[np.ndarray], tol: float, eps: float, witness: bool = False
) -> float:
    """The worst violation over what is allowed it, so that a feasible point gives at most 1.

    A bound that is rounding beside the data is judged as an equality, unless the point is a
    `witness` against other answers: overstepping even such a bound can lower the objective a lot.
    """
    length = norm([norm(x) for x in point])
    worst = [0.0]
    for x, unknown in zip(point, trial.unknowns, strict=True):
        if np.iscomplexobj(x) and not np.iscomplexobj(unknown.planted):
            return np.inf
        if unknown.hermitian and (skew := norm(x - x.conj().T)):
            worst.append(skew / (SLACK * tol * max(length, 0.01)))
    for piece, table in zip(trial.pieces, trial.tables, strict=True):
        atom, u, constant = piece.atom, piece.argument(*point), table[..., -1]
        if not (violation := atom.violation(u)):
            continue
        gain = norm(table[..., :-1].reshape(u.size, -1), 2)
        data = max(norm(constant), atom.size)
        data = max(data, norm(u - constant)) if data else gain * max(length, 0.01)
        allowed = SLACK * tol * data
        if atom.radius > (0.0 if witness else np.sqrt(eps) * data):
            allowed = SLACK * tol * atom.radius + tol / 100 * data
        rounding = 10 * eps * gain * length
        if witness:  # or a distant point would be excused a miss that every point has
            rounding = min(rounding, SLACK * tol * data)
        worst.append(violation / (allowed + rounding))
    return float(np.max(worst))


def margin(trial: Trial, objective: float, tol: float, eps: float) -> float:
    """How far an objective may be from this one. Near zero, the size of the costs decides."""
    costs = np.abs(trial.costs(trial.zero) + trial.costs(trial.planted))
    size = costs[np.isfinite(costs)].sum() or 1.0
    return SLACK * tol * abs(objective) + max(1e-8, 100 * eps) * size
