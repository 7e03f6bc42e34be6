"""The figures of a run, and their place in the manual."""

import re
from collections import Counter
from importlib.metadata import version
from pathlib import Path

from .dice import MATRIX_TRAITS, SHAPE_TRAITS
from .judge import CLAIMS, Outcome

PAGE = Path(__file__).parents[1] / "docs" / "trust.md"
REQUIRED_SHARE = 0.98
_TRUTHS = ("solvable", "infeasible", "unbounded", "unsettled")
_KINDS = ("complex", "single", "scaled", "several variables", *MATRIX_TRAITS, *SHAPE_TRAITS)


def _solved(outcomes: list[Outcome]) -> tuple[int, int]:
    """How many were truly solved, and how many could have been."""
    solvable = [o for o in outcomes if o.truth == "solvable"]
    return sum(o.status == "solved" and not o.fault for o in solvable), len(solvable)


def passes(outcomes: list[Outcome]) -> bool:
    solved, solvable = _solved(outcomes)
    return solved >= REQUIRED_SHARE * solvable and not any(o.fault for o in outcomes)


def _table(*rows) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def figures(outcomes: list[Outcome]) -> str:
    """Markdown tables."""
    (solved, solvable), seeds = _solved(outcomes), [o.seed for o in outcomes]
    faults = Counter(o.status for o in outcomes if o.fault)
    ends = Counter((o.truth, o.status if o.status in CLAIMS else None) for o in outcomes)
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "cvxpy", "clarabel"))
    headline = _table(
        ("Measure", "Count", "Required"),
        *((f'False "{claim}"', faults[claim], 0) for claim in CLAIMS),
        ("Crashes", faults["crash"], 0),
        (
            "Solvable problems solved",
            f"{solved:,} of {solvable:,} ({solved / max(solvable, 1):.1%})",
            f"{REQUIRED_SHARE:.0%}",
        ),
        ("Solved, with an objective below Clarabel's", sum(o.below for o in outcomes), ""),
    )
    statuses = _table(
        ("By the reference", *(f'"{claim}"' for claim in CLAIMS), "No claim"),
        *((truth, *(ends[truth, claim] for claim in (*CLAIMS, None))) for truth in _TRUTHS),
    )
    kinds = _table(
        ("Drawn as", "Solved", "Solvable"),
        *((kind, *_solved([o for o in outcomes if kind in o.traits])) for kind in _KINDS),
    )
    run = f"{len(seeds):,} problems, from seeds {min(seeds)} to {max(seeds)}, with {versions}."
    return "\n\n".join([run, headline, statuses, kinds])


def write_page(outcomes: list[Outcome], page: Path = PAGE) -> None:
    """Replace what stands between the page's two marks."""
    marks = r"(?s)(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)"
    text, found = re.subn(marks, lambda _: f"\n{figures(outcomes)}\n\n", page.read_text())
    if not found:
        raise ValueError(f"{page} has no marks for the figures.")
    draft = page.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(page)
