"""Run the benchmarks and rewrite their rows of docs/benchmarks.md."""

import argparse
import fnmatch
import sys
import traceback
import warnings

from . import report
from .harness import Plan, Skip, measure
from .jobs import all_jobs
from .meters import timed


def parse(argv, jobs):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=__doc__, epilog=f"Jobs: {', '.join(jobs)}."
    )
    add = parser.add_argument
    add("names", nargs="*", help="jobs to run, or patterns such as 'lasso*' (default: all)")
    add("--seeds", type=int, default=3, help="random instances of each job (default: 3)")
    add("--quick", action="store_true", help="tiny instances, to test the code; never writes")
    add("--ours-only", action="store_true", help="no peers and no first calls; never writes")
    add("--no-write", action="store_true", help="print the rows only")
    add("--prepare", action="store_true", help="only compute and cache the true solutions")
    args = parser.parse_args(argv)
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    patterns = args.names or ["*"]
    for pattern in patterns:
        if not fnmatch.filter(jobs, pattern):
            parser.error(f"no job matches {pattern!r}; choose from {', '.join(jobs)}")
    args.names = list(dict.fromkeys(n for p in patterns for n in fnmatch.filter(jobs, p)))
    return args


def prepare(job, args):
    for seed in range(args.seeds if job.seeded else 1):
        if job.measure is None:
            seconds, _ = timed(job.build(seed, args.quick).truth)
            print(f"{job.name}, seed {seed}: ready in {report.duration(seconds)}", flush=True)


def run(job, args, order):
    cells = report.row(job, measure(job, args.seeds, Plan(args.quick, args.ours_only)))
    print(report.as_text(cells), flush=True)
    if not (args.quick or args.ours_only or args.no_write):
        report.update_page(report.PAGE, cells, order)


def main(argv=None):
    """The exit status is 1 if a job crashed. A missed target is a result, not a crash."""
    jobs = all_jobs()
    args = parse(argv, jobs)
    status = 0
    for name in args.names:
        try:
            with warnings.catch_warnings(action="ignore"):  # solvers are cut short on purpose
                if args.prepare:
                    prepare(jobs[name], args)
                else:
                    run(jobs[name], args, list(jobs))
        except Skip as reason:
            print(f"{name}: skipped, {reason}", flush=True)
        except Exception:
            print(f"{name}: crashed\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
