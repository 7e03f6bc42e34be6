"""One solve in a new process: its time, compilation included, or its resident memory."""

import contextlib
import json
import pkgutil
import sys
import warnings

from .harness import Skip, solver_named
from .jobs import all_jobs
from .meters import resident_peak, timed


def main(gauge, name, seed, quick, solver, setting):
    warnings.simplefilter("ignore")
    job = all_jobs()[name]
    case = job.build(seed, quick)
    for peer in case.peers:
        if peer.name == solver:
            pkgutil.resolve_name(peer.package)  # imports are timed for neither side
    if gauge == "memory":  # loading code is not working memory
        with contextlib.suppress(Skip):  # a stored problem has no small version to load it with
            solver_named(job.build(seed, True), solver)(**setting)
    meter = resident_peak if gauge == "memory" else timed
    return meter(lambda: solver_named(case, solver)(**setting))[0]


if __name__ == "__main__":
    print(json.dumps(main(*json.loads(sys.argv[1]))))
