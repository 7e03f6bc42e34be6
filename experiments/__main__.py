"""Run the paper's experiments, and rewrite their figures and tables in docs/paper.md."""

import argparse
import importlib
import sys
import traceback
import warnings
from pathlib import Path

from tqdm import tqdm

import pytfocs as pt

from . import report

SECTIONS = {
    "exact_penalty": "3.4",
    "continuation": "5.5",
    "strong_convexity": "5.6",
    "variants": "6.1",
    "spgl1_race": "6.2",
    "denoising": "6.3",
    "completion": "6.4",
    "radar": "6.5",
}


def parse(argv):
    known = ", ".join(f"{name} ({section})" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        prog="python -m experiments", description=__doc__, epilog=f"Experiments: {known}."
    )
    add = parser.add_argument
    add("names", nargs="*", help="experiments, by name or by section (default: all)")
    add("--quick", action="store_true", help="small instances; leaves docs/ alone")
    add("--output", type=Path, metavar="FOLDER", help="put the figures here; leaves docs/ alone")
    args = parser.parse_args(argv)
    by_section = {section: name for name, section in SECTIONS.items()}
    args.names = list(dict.fromkeys(by_section.get(name, name) for name in args.names or SECTIONS))
    for name in args.names:
        if name not in SECTIONS:
            parser.error(f"there is no experiment {name!r}; choose from {known}")
    if args.output and args.output.exists() and not args.output.is_dir():
        parser.error(f"--output must be a folder, but {args.output} is a file")
    return args


def run(name, quick):
    """One experiment's Report. It passes each list of solves through `progress`."""

    def progress(items, label):
        return tqdm(items, f"{SECTIONS[name]} {label}", leave=False, disable=None, unit="run")

    # Many solves are cut short on purpose.
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        return importlib.import_module(f".{name}", __package__).run(quick, progress)


def save(name, outcome, args):
    if args.output:
        report.replace_file(args.output / f"{name}.png", outcome.png())
    elif not args.quick:
        page = report.DOCS / "paper.md"
        text = report.with_table(page.read_text("utf-8"), name, outcome.table())
        report.replace_file(report.DOCS / "figures" / f"{name}.png", outcome.png())
        report.replace_file(page, text.encode())


def main(argv=None):
    """The exit status is 1 if an experiment crashed. Differing from the paper is a result."""
    args, status = parse(argv), 0
    if args.quick:
        print("These instances are small, so their values cannot be compared with the paper's.\n")
    try:
        for name in tqdm(args.names, "experiments", leave=False, disable=None, unit="section"):
            try:
                outcome = run(name, args.quick)
                tqdm.write(f"{SECTIONS[name]} {name}\n\n{outcome.table()}")
                save(name, outcome, args)
            except Exception:
                tqdm.write(f"{name}: crashed\n{traceback.format_exc()}", sys.stderr)
                status = 1
    except KeyboardInterrupt:
        print("Interrupted. The experiment that was running wrote nothing.", file=sys.stderr)
        return 130
    return status


if __name__ == "__main__":
    sys.exit(main())
