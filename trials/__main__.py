"""Solve random problems, judge each against Clarabel, and report."""

import argparse
import dataclasses
import json
import sys
from pathlib import Path

from . import report
from .disguise import disguised
from .generator import draw
from .judge import Outcome, judge
from .reference import reference

OFFICIAL = range(3_500_000, 3_502_000)


def _seeds(text: str) -> range:
    first, _, stop = text.partition(":")
    seeds = range(int(first), int(stop or int(first) + 1))
    if not seeds or seeds.start < 0:
        raise argparse.ArgumentTypeError("give a seed such as 17, or a range such as 0:200")
    return seeds


def _line(o: Outcome) -> str:
    work = f"{o.method}, {o.iterations} iterations, {o.seconds:.2f} s"
    return f"{o.seed}: {o.truth}, ended as {o.status} ({work}): {o.description}. {o.fault}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m trials", description=__doc__)
    add = parser.add_argument
    add("seeds", nargs="*", type=_seeds, default=[OFFICIAL], help="such as 17 or 0:200")
    add("--all", action="store_true", help="print every trial, not only those that went wrong")
    add("--record", type=Path, help="add each outcome to this file, and skip those that it has")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--max-iter", type=int, help="cut solves short, for a quick look")
    either("--write", action="store_true", help="put the figures in docs/trust.md")
    either("--custom", action="store_true", help="give each cost as a user's own function")
    given = parser.parse_args(arguments)

    lines = given.record.read_text().splitlines() if given.record and given.record.exists() else []
    recorded = {o.seed: o for o in (Outcome(**json.loads(line)) for line in lines)}
    outcomes = []
    for seed in (seed for seeds in given.seeds for seed in seeds):
        if (outcome := recorded.get(seed)) is None:
            trial = draw(seed)
            if given.custom and trial.family != "minimize":
                continue
            trial = disguised(trial, seed) if given.custom else trial
            outcome = judge(seed, trial, reference(trial), max_iter=given.max_iter)
            if given.record:
                with given.record.open("a") as file:
                    print(json.dumps(dataclasses.asdict(outcome)), file=file)
        outcomes.append(outcome)
        expected = "solved" if outcome.truth == "solvable" else outcome.truth
        if given.all or outcome.fault or outcome.status != expected:
            print(_line(outcome), flush=True)
    print(f"\n{report.figures(outcomes)}")
    if given.write:
        report.write_page(outcomes)
    return 0 if report.passes(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
