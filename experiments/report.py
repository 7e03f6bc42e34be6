"""What an experiment returns, and how that is drawn, printed and written into the manual."""

import io
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from .tracing import DEFAULTS

DOCS = Path(__file__).parent.parent / "docs"


@dataclass(frozen=True)
class Row:
    """One quantity: what the paper says of it, and our value. Infinity means never reached."""

    quantity: str
    paper: str
    ours: float
    form: str = ",.0f"

    def cells(self):
        ours = "not reached" if self.ours == math.inf else format(self.ours, self.form)
        return self.quantity, self.paper, re.sub(r"e([+-])0(\d)", r"e\1\2", ours)


@dataclass
class Report:
    """A figure, and the rows of its table under short names."""

    figure: Figure
    rows: dict = field(default_factory=dict)

    def add(self, name, *row):
        self.rows[name] = Row(*row)

    def __getitem__(self, name):
        return self.rows[name].ours

    def table(self):
        lines = [("Quantity", "Paper", "Ours"), *(row.cells() for row in self.rows.values())]
        head, *body = (f"| {' | '.join(cells)} |\n" for cells in lines)
        return "".join([head, "|---|---|---|\n", *body])

    def png(self):
        """The figure, with a palette in place of full colour to keep it small."""
        full, small = io.BytesIO(), io.BytesIO()
        self.figure.savefig(full, format="png", dpi=90)
        picture = Image.open(full).convert("RGB")
        colours = picture.quantize(192, Image.Quantize.MAXCOVERAGE).getpalette()[: 3 * 192]
        # Photographs get a tint without greys of their own, and white is lost among near-whites.
        greys = [level for level in [*range(0, 248, 4), 255] for _ in "RGB"]
        palette = Image.new("P", (1, 1))
        palette.putpalette(greys + [255 if level > 247 else level for level in colours])
        picture.quantize(palette=palette, dither=Image.Dither.NONE).save(
            small, "png", optimize=True
        )
        return small.getvalue()


def panels(columns=1, rows=1, size=(5.2, 3.8)):
    """A figure and its axes, in row order."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def draw(axes, curve, **style):
    """Errors on a logarithmic scale. The defaults are always black, and circles end outer steps."""
    own = {"color": "black", "linewidth": 2} if curve.label == DEFAULTS else {"linewidth": 1.2}
    if curve.marks:
        own |= {"marker": "o", "markevery": curve.marks, "markersize": 4, "fillstyle": "none"}
    axes.semilogy(curve.work, curve.errors, **{"label": curve.label, **own, **style})


def finish(axes, title, unit, floor=None, quantity="relative error", legend="best"):
    axes.set(title=title, xlabel=unit, ylabel=quantity)
    if floor is not None:
        axes.set_ylim(floor, 3)
    axes.grid(alpha=0.25)
    if legend == "below":
        axes.legend(fontsize=8, ncols=3, loc="upper center", bbox_to_anchor=(0.45, -0.17))
    else:
        axes.legend(fontsize=8, loc=legend)


def chart(axes, curves, *labels, **layout):
    for curve in curves:
        draw(axes, curve)
    finish(axes, *labels, **layout)


def with_table(page, name, table):
    """The text of a page, with the table that follows this experiment's figure replaced."""
    pattern = rf"(\(figures/{name}\.png\)\n\n)(?:\|.*\n)+"
    text, found = re.subn(pattern, lambda match: match[1] + table, page)
    if found != 1:
        raise ValueError(f"The page needs one table directly below figures/{name}.png.")
    return text


def replace_file(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
