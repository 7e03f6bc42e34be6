"""Paths of 50 points, against one cold solve by pytfocs at the smallest value."""

from functools import partial

import numpy as np

import pytfocs as pt

from ..harness import OURS, Case, Job, Outcome, Run, Target, counted
from ..instances import gaussian_columns, noisy, partial_dct, random_rows, spikes
from ..meters import best_time

TIME, CALLS = Target("time in cold solves", 10), Target("calls in cold solves", 10)


def stored(shape, nonzeros, correlation, rng, quick):
    (m, n), nonzeros = ((20, 60), 3) if quick else (shape, nonzeros)
    A = gaussian_columns(rng, m, n, correlation)
    y, _ = noisy(rng, A[:, random_rows(rng, nonzeros, n)] @ rng.standard_normal(nonzeros))
    return A, y


def matrix_free(shape, nonzeros, rng, quick):
    (m, n), nonzeros = ((32, 128), 4) if quick else (shape, nonzeros)
    A = partial_dct(rng, m, n)
    return A, noisy(rng, A.forward(spikes(rng, n, nonzeros, 20)))[0]


def certified_error(model, forward, adjoint, y, level, result):
    """The relative duality gap or violation, recomputed from x and the multiplier."""
    x = result.x
    residual = y - forward(x)
    if model == "lasso":
        z = result.dual / max(1, abs(adjoint(result.dual)).max() / level)
        return 1 - (y @ z - z @ z / 2) / (residual @ residual / 2 + level * abs(x).sum())
    image = forward(result.dual)
    bound = (y @ image - level * abs(result.dual).sum()) / max(1, abs(adjoint(image)).max())
    return max(abs(adjoint(residual)).max() / level - 1, 1 - bound / abs(x).sum() if x.any() else 0)


def against_a_cold_solve(model, instance, job, seed, plan):
    A, y = instance(np.random.default_rng(seed), plan.quick)
    if isinstance(A, np.ndarray):
        given, counter, products = A, None, (A.__matmul__, A.T.__matmul__)
    else:
        given, counter, products = A.for_pytfocs(), A, (A.forward, A.adjoint)
    error = partial(certified_error, model, *products, y)
    levels = abs(products[1](y)).max() * np.geomspace(1, 0.01, 50)
    case = Case(partial(getattr(pt, f"{model}_path"), given, y, levels), error, operator=counter)
    cold = partial(getattr(pt, model), given, y, levels[-1])
    cold()  # loads the kernels

    def run(name, solve, worst_error):
        seconds, (calls, answer) = best_time(lambda: counted(case, solve))
        worst, status = float(worst_error(answer)), answer.status.value
        accurate = answer.converged and worst <= job.accuracy
        return Run(name, {}, seconds, worst, accurate, calls, status=status)

    ours = run(OURS, case.solve, lambda path: max(map(error, levels, path)))
    peer = run("one cold solve", cold, partial(error, levels[-1]))
    figures = {TIME.figure: ours.seconds / peer.seconds}
    if counter is not None:
        figures[CALLS.figure] = ours.calls / peer.calls
    return Outcome(ours, peer, figures)


def job(model, name, title, instance):
    return Job(
        f"path-{model}-{name}",
        f"{model.capitalize()} path, 50 points down to 0.01 of the maximum, {title}",
        "gap 1e-6 at every point",
        1e-6,
        None,
        [TIME, CALLS] if instance.func is matrix_free else [TIME],
        measure=partial(against_a_cold_solve, model, instance),
    )


DCT = "matrix-free DCT 512×2048", partial(matrix_free, (512, 2048), 128)
JOBS = [
    job("lasso", "stored", "stored 1000×10000", partial(stored, (1000, 10_000), 100, 0.0)),
    job("lasso", "dct", *DCT),
    job("lasso", "easy", "matrix-free DCT 4096×16384", partial(matrix_free, (4096, 16_384), 400)),
    job("dantzig", "independent", "stored 300×1200", partial(stored, (300, 1200), 40, 0.0)),
    job("dantzig", "correlated", "correlated 300×1200", partial(stored, (300, 1200), 40, 0.9)),
    job("dantzig", "dct", *DCT),
]
