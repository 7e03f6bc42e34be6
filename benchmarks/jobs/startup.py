"""What importing pytfocs and solving a small problem adds to importing NumPy and SciPy."""

import os
import subprocess
import sys

from ..harness import OURS, Job, Outcome, Run, Target
from ..meters import best_time

BARE = "import numpy, scipy"
SUBMODULES = "import numpy, scipy.fft, scipy.linalg, scipy.sparse"
SOLVE = """
import numpy, scipy, pytfocs
rng = numpy.random.default_rng({seed})
A = rng.standard_normal((40, 100))
y = A[:, :5] @ rng.standard_normal(5) + 0.01 * rng.standard_normal(40)
print(pytfocs.bpdn(A, y, 0.01 * 40**0.5).status == "solved")
"""


def launch(code, repeats):
    command = [sys.executable, "-c", code]
    # An installed package has its bytecode cached, as NumPy and SciPy do.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return best_time(lambda: subprocess.check_output(command, text=True, env=env), repeats)


def startup(job, seed, plan):
    repeats = 1 if plan.quick else 5
    seconds, output = launch(SOLVE.format(seed=seed), repeats)
    bare, submodules = launch(BARE, repeats)[0], launch(SUBMODULES, repeats)[0]
    return Outcome(
        Run(OURS, {}, seconds, 0.0, output.strip() == "True"),
        Run(f"`{BARE}`", {}, bare, 0.0, True),
        {"extra seconds": seconds - bare, "beyond SciPy's submodules": seconds - submodules},
    )


JOBS = [
    Job(
        "import",
        "`import pytfocs` and a 40×100 BPDN in a new process",
        "default tol",
        0.0,
        None,
        [Target("extra seconds", 0.3), Target("beyond SciPy's submodules")],
        measure=startup,
    )
]
