"""Section 6.1: the six variants on one smoothed Dantzig selector."""

from functools import partial

import numpy as np

import pytfocs as pt

from .report import Report, chart, draw, finish, panels
from .signals import generator, noisy_dantzig, random_dct, spikes
from .tracing import DEFAULTS, Race, paper_options

VARIANTS = ("AT", "N07", "TS", "LLM", "N83", "GRA")
MU, TARGET = 0.25, 1e-4


def run(quick, progress):
    m, n, nonzeros, budget = (32, 128, 8, 1500) if quick else (512, 2048, 128, 6000)
    rng = generator()
    # The paper's solution peaks at 8.9, so the planted entries run from 1 to 10.
    p = noisy_dantzig(rng, random_dct(rng, m, n), spikes(rng, n, nonzeros, 20), 30, MU)
    model = partial(pt.dantzig, p.A, p.y, p.delta)

    # The paper's operator is AᴴA, so one of its calls is two of ours.
    race = Race(p.x, budget, TARGET / 100)
    follow = partial(race.library, model=model, work=lambda state: state.operator_calls / 2)

    fixed, searched = {}, {}
    for name in progress(VARIANTS, "variants"):
        fixed[name] = follow(name, **paper_options(name, MU, backtracking=False))
        searched[name] = follow(name, **paper_options(name, MU))
    restarted = {
        k: follow(f"restart {k}", **paper_options("AT", MU, restart=k))
        for k in progress([50] if quick else [50, 100, 200, 400], "restarts")
    }
    defaults = follow(DEFAULTS, mu=MU, continuation=False)

    figure, (left, right) = panels(2, size=(5.2, 4.3))
    for index, name in enumerate(VARIANTS):
        draw(left, fixed[name], color=f"C{index}", linestyle="--", linewidth=0.7, label=None)
        draw(left, searched[name], color=f"C{index}")
    draw(left, defaults)
    unit = "calls of AᴴA"
    finish(left, "Fixed step (dashed) and backtracking", unit, TARGET / 100, legend="below")
    curves = [searched["AT"], *restarted.values(), defaults]
    chart(right, curves, "AT", unit, TARGET / 100, legend="below")

    report = Report(figure)
    sizes = abs(p.x[p.x != 0])
    report.add("nonzeros", "Nonzeros in the solution", "341", np.size(sizes))
    report.add("largest", "Its largest entry", "8.9", sizes.max(), ".1f")
    report.add("smallest", "Its smallest entry", "0.002", sizes.min(), ".1g")

    def cost(name, paper, curve):
        report.add(name, f"Calls to 1e-4: {name}", paper, curve.work_to(TARGET))

    cost("AT, fixed step", "over 3,000", fixed["AT"])
    claims = {"AT": "under 2,000", "GRA": "far more"}
    for name, curve in searched.items():
        cost(f"{name}, backtracking", claims.get(name, "close to AT"), curve)
    for k, curve in restarted.items():
        cost(f"AT, restart {k}", "about 1,000, the best" if k == 200 else "", curve)
    cost(DEFAULTS, "", defaults)
    return report
