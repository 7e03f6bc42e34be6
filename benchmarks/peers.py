"""Searches for a peer's best setting, and the peers that several jobs share."""

import itertools
import logging
import math

from .harness import LADDER, Peer
from .meters import timed


class Reached(Exception):
    """Ends a watched run."""


def first_iteration(run, error, accuracy, most):
    """Watch the iterates that `run(watch)` shows, numbered from 1, up to number `most`.

    Returns (shortfall, iteration): (0, the first accurate one), or else (least error, its number).
    The least such pair belongs to the best setting.
    """
    errors = []

    def watch(x):
        errors.append(error(x))
        if not accuracy < errors[-1] < math.inf or len(errors) >= most:
            raise Reached

    try:
        run(watch)
    except Reached:
        if errors[-1] <= accuracy:
            return 0.0, len(errors)
    return min((value, k) for k, value in enumerate(errors, 1))


def by_tolerance(name, package, run, first=LADDER[0], warm=lambda: None, last=LADDER[-1]):
    """A peer `run(tol, limit)` at the loosest tol that is accurate, from `first` down to `last`.

    The search takes two decades at a time and then bisects. It gives up on a peer whose
    inaccurate run has used up the time limit, since a tighter one would take longer still.
    """

    def tune(case, accuracy, limit):
        trials = {}

        def accurate(rung):
            seconds, x = timed(run, LADDER[rung], limit)
            trials[rung] = math.inf if x is None else case.error(x), seconds
            return trials[rung][0] <= accuracy

        loose, tight, end = -1, LADDER.index(first), LADDER.index(last)
        while not accurate(tight):
            if trials[tight][1] >= limit:
                return None
            if tight == end:
                error, _, rung = min((*trial, rung) for rung, trial in trials.items())
                return {"tol": LADDER[rung]} if error < math.inf else None
            loose, tight = tight, min(tight + 6, end)
        while tight - loose > 1:
            middle = (loose + tight) // 2
            loose, tight = (loose, middle) if accurate(middle) else (middle, tight)
        return {"tol": LADDER[tight]} if trials[tight][1] < limit else None

    return Peer(name, package, run, tune, warm)


def spgl1(A, y, eps=0.0, most=3000):
    """spgl1 with its stopping tolerances at zero, cut off at its first accurate iterate.

    Its rule for moving along the Pareto curve depends on `dec_tol` and on the units of y, so
    both come from a grid.
    """

    def run(iterations, dec_tol, scale, **hooks):
        import spgl1

        logging.getLogger("spgl1.spgl1").setLevel(logging.ERROR)
        hooks |= {"opt_tol": 0, "bp_tol": 0, "ls_tol": 0, "dec_tol": dec_tol}
        data = {"b": scale * y, "sigma": scale * eps}
        return spgl1.spgl1(A.for_scipy(), **data, iter_lim=iterations, **hooks)[0] / scale

    def tune(case, accuracy, limit):
        def trial(cap, dec_tol, scale):
            def watched(watch):
                # spgl1 has no callback, but logs this norm of every iterate from the start.
                run(cap, dec_tol, scale, primal_norm=lambda x, _: watch(x / scale) or 0.0)

            return first_iteration(watched, case.error, accuracy, cap)

        best = (math.inf, most)
        for knobs in itertools.product((1e-4, 1e-2), (1.0, 1e-2, 1e2)):
            best = min(best, (*trial(most if best[0] else best[1], *knobs), *knobs))
        return {"iterations": best[1] - 1, "dec_tol": best[2], "scale": best[3]}

    return Peer("spgl1", "spgl1", run, tune)
