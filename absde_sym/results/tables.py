"""One table of text cells, and its forms. In each form a user's text stays text."""

import csv
import html
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .latex import latex_text


def _markdown_text(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_\[\]|$~#!])", r"\\\1", " ".join(text.split())), quote=False)


def _csv_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) and not is_number else text


def trusted(value: float, error: float | None) -> str:
    """`value`, down to the last digit that is no smaller than an error of `error * max(1, |value|)`."""
    if error is None:
        return f"{value:.10g}"
    if not error < 1:
        return "unknown"
    decimals = math.floor(-math.log10(error * max(1.0, abs(value))) + 1e-9)
    if decimals >= 0:
        return f"{round(value, decimals) + 0.0:.{decimals}f}"
    return f"{value:.{max(0, math.floor(math.log10(abs(value))) + decimals)}e}"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(len(line[i]) for line in lines) for i in range(len(self.header))]
        lines.insert(1, ["-" * min(width, 40) for width in widths])
        body = ["  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip() for line in lines]
        return "\n".join([self.title, *body, *self.notes])

    def to_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [map(_csv_text, line) for line in (self.header, *self.rows)]
        )
        return text.getvalue()

    def to_markdown(self) -> str:
        lines = ["| " + " | ".join(map(_markdown_text, line)) + " |" for line in (self.header, *self.rows)]
        lines.insert(1, "|" + " --- |" * len(self.header))
        title, notes = f"**{_markdown_text(self.title)}**", map(_markdown_text, self.notes)
        return "\n\n".join([title, "\n".join(lines), *notes]) + "\n"

    def to_latex(self) -> str:
        header, *rows = (" & ".join(map(latex_text, line)) + r" \\" for line in (self.header, *self.rows))
        caption = latex_text(" ".join([f"{self.title}.", *self.notes]))
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{caption}}}",
            rf"\begin{{tabular}}{{{'r' * len(self.header)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        # The classes stop MathJax from reading a dollar sign in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{html.escape(self.title)}</caption>'
            f"<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>{notes}</div>"
        )
