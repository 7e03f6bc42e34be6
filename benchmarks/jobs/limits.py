"""How near other jobs come to their limits: the best named method, and the operator's own cost."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..harness import OURS, Outcome, Run, Target, counted, loosest_tol, time_ours
from ..meters import best_time, best_times, traced_peak
from . import basis_pursuit, cones, dantzig, images, lasso, low_rank, reference, scale

CHOICE = Target("time over the best setting's", 1.5)
SHARE = Target("share of time in the operator", 0.8, at_least=True)
PACE = Target("growth of time per iteration over the operator's", 1)
MEMORY = Target("growth of memory over the size's", 1)

VARIANTS = ("N83", "AT", "TS", "N07", "LLM", "GRA")
FINALISTS = 3
ITERATIONS = 100  # of each solve whose growth is measured


def turns(plan, count):
    return 1 if plan.quick else count


def settings(result):
    """What an expert might try, given the answer. Smoothing is centred on the library's rule."""
    yield {"finish": False}
    for method in ("PDHG", *VARIANTS):
        yield from ({"method": method, "finish": finish} for finish in (True, False))
    size = float(np.linalg.norm(result.x)) if isinstance(result.x, np.ndarray) else 0.0
    factors = (0.01, 0.1, 1, 10) if size and result.objective else ()
    for mu in (factor * abs(result.objective) / size**2 for factor in factors):
        for continuation in ("standard", "accelerated"):
            yield {"method": "N83", "mu": mu, "continuation": continuation}


def rival(case, accuracy, setting, ours):
    """A run with this setting, or None if it cannot be accurate in about the time of ours."""
    solve = partial(case.solve, **setting, time_limit=1.5 * ours.seconds)
    if not case.error(solve(tol=min(accuracy, ours.setting["tol"]) / 10).x) <= accuracy:
        return None
    run = time_ours(replace(case, solve=solve), accuracy)
    return replace(run, setting=setting | run.setting) if run.accurate else None


def against_named_methods(job, seed, plan):
    case = job.build(seed, plan.quick)
    runs = [ours := time_ours(case, job.accuracy)]
    for setting in settings(case.solve(**ours.setting)):
        if run := rival(case, job.accuracy, setting, ours):
            runs.append(run)
    # The least of many noisy times flatters whichever setting was lucky, so the best race again.
    finalists = [ours, *sorted(runs[1:], key=lambda run: run.seconds)[:FINALISTS]]
    solves = [partial(case.solve, **run.setting) for run in finalists]
    for run, seconds in zip(finalists, best_times(solves, turns(plan, 5)), strict=True):
        run.seconds = seconds
    best = min(finalists, key=lambda run: run.seconds)
    return Outcome(ours, best, {CHOICE.figure: ours.seconds / best.seconds})


def share_in_operator(job, seed, plan):
    case = job.build(seed, plan.quick)
    if job.name.removeprefix("share-") in RACES:
        setting = {"tol": loosest_tol(case, job.accuracy)}
    else:
        setting = {}
        job.build(seed, plan.quick, small=True).solve()  # loads the kernels

    def solve():
        case.operator.seconds = 0.0
        return *counted(case, partial(case.solve, **setting)), case.operator.seconds

    runs = [best_time(solve, repeats=1)]
    while sum(seconds for seconds, _ in runs) < 2 and len(runs) < 9:
        runs.append(best_time(solve, repeats=1))
    seconds, (calls, result, inside) = min(runs, key=lambda run: run[0])
    error = case.error(result.x)
    accurate = result.converged and error <= job.accuracy
    ours = Run(OURS, setting, seconds, error, accurate, calls, status=result.status.value)
    return Outcome(ours, figures={SHARE.figure: inside / seconds})


def short_solve(case, name):
    """A run with its memory and its iterations, and the functions that make it and one AᴴA."""
    solve = partial(case.solve, max_iter=ITERATIONS)
    result = solve()  # loads the kernels
    gram = case.gram
    if (A := case.operator) is not None:
        x = np.ones(A.in_shape, A.dtype)
        gram = lambda: A.adjoint(A.forward(x))  # noqa: E731
    sound = result.status in ("solved", "limit")
    run = Run(name, {}, 0.0, 0.0 if sound else math.inf, sound, None, traced_peak(solve)[0])
    return run, max(result.iterations, 1), (solve, gram)


def at_a_larger_size(growth, job, seed, plan):
    small, few, before = short_solve(job.build(seed, plan.quick), "at the job's size")
    large, many, after = short_solve(job.build(seed, plan.quick, growth), OURS)
    small.seconds, cost, large.seconds, later_cost = best_times(before + after, turns(plan, 3))
    figures = {
        PACE.figure: (large.seconds / many) / (small.seconds / few) / (later_cost / cost),
        MEMORY.figure: large.memory / small.memory / growth,
    }
    return Outcome(large, small, figures)


MODULES = basis_pursuit, cones, dantzig, images, lasso, low_rank, reference, scale
BASE = {job.name: job for module in MODULES for job in module.JOBS}
RACES = [name for name, job in BASE.items() if job.measure is None or name == "completion"]
MATRIX_FREE = "bpdn-haar", "tv-sensing", "mri", "large-bpdn", "large-dantzig"
GROWTH = {
    **dict.fromkeys(["bp", "bp-beyond", "dantzig-dct", "dantzig-correlated"], 10),
    **dict.fromkeys(["lasso-0.1", "lasso-0.01", "robust-pca"], 10),
    **dict.fromkeys(["bpdn-haar", "tv-denoise", "tv-sensing", "mri"], 16),  # four times the side
}


def derived(prefix, name, title, targets, measure, **changes):
    names = {"name": f"{prefix}-{name}", "title": f"`{name}`, {title}"}
    return replace(BASE[name], **names, targets=targets, measure=measure, **changes)


JOBS = [
    *(derived("auto", n, "against named methods", [CHOICE], against_named_methods) for n in RACES),
    *(derived("share", n, "time in the operator", [SHARE], share_in_operator) for n in MATRIX_FREE),
    *(
        derived(
            "growth",
            name,
            f"{growth} times as large",
            [PACE, MEMORY],
            partial(at_a_larger_size, growth),
            criterion=f"up to {ITERATIONS} iterations",
        )
        for name, growth in GROWTH.items()
    ),
]
