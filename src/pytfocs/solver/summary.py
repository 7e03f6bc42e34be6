"""A titled list of facts, as text for a terminal and as a table for a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple


class Summary(NamedTuple):
    """What an answer shows of itself. The note may quote a user's text, and may be empty."""

    title: str
    rows: dict[str, str]
    note: str

    def text(self) -> str:
        lines = [f"{name:<20}{value}" for name, value in self.rows.items()]
        return "\n  ".join([self.title, *lines, *filter(None, [self.note])])

    def html(self) -> str:
        from html import escape

        def cell(tag: str, text: str, span: int = 1) -> str:
            return f'<{tag} colspan="{span}" style="text-align: left">{escape(text)}</{tag}>'

        rows = [cell("th", self.title, 2)]
        rows += [cell("th", name) + cell("td", value) for name, value in self.rows.items()]
        if self.note:
            rows.append(cell("td", self.note, 2))
        # The classes keep MathJax from reading a pair of dollar signs as a formula.
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


class Summarised(ABC):
    """An answer that shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def work_done(iterations: int, operator_calls: int, seconds: float) -> str:
    return f"{iterations} iterations, {operator_calls} operator calls, {seconds:.3g} s"
