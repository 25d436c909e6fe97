"""A summary as text, HTML, LaTeX and CSV. Users' names stay text in each."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from dataclasses import dataclass
from typing import Any

from ..files.writing import as_text
from ..messages import importing_statsmodels
from ..names import printable

with importing_statsmodels():
    from statsmodels.iolib.summary import Summary
    from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LONGEST_LABEL = 44  # a longer one gets lines of its own, above its numbers
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "[": "{[}",  # after a line break, [ and * would be its arguments
        "*": "{*}",
    }
)


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    rows: list[list[str]]


class Report(Summary):
    """`facts` has rows of name, value, name, value."""

    def __init__(
        self, title: str, facts: list[list[str]], sections: list[Section], notes: list[str]
    ) -> None:
        super().__init__()
        facts = [list(map(printable, row)) for row in facts]  # a saved file gives some of them
        self._title, self._facts, self._sections = title, facts, sections
        self._notes = [printable(note) for note in notes]
        self.tables = [_Table(part) for part in (Section(title, [], facts), *sections)]
        self.extra_txt = "\n".join(self._notes)

    def as_text(self) -> str:
        rows = [row for part in self._sections for row in (part.header, *part.rows)]
        lengths = [[len(printable(cell)) for cell in column] for column in zip(*rows, strict=True)]
        # A heading may take one space of the gap before it.
        lengths[-1] = [len(row[-1]) - row[-1].isalpha() for row in rows]
        widths = [max(n for n in column if n <= _LONGEST_LABEL) for column in lengths]
        width = max(_WIDTH, sum(widths) + 2 * (len(widths) - 1))
        gap = min((width - sum(widths)) // (len(widths) - 1), 4)
        half = (width - 4) // 2

        def line(row: list[str]) -> str:
            cells = zip(row[1:], widths[1:], strict=True)
            numbers = "".join(cell.rjust(size + gap) for cell, size in cells)
            label = printable(row[0])
            if len(label) <= width - len(numbers):
                return label.ljust(width - len(numbers)) + numbers
            pieces = [label[start : start + width] for start in range(0, len(label), width)]
            return "\n".join([*pieces, numbers.rjust(width)])

        lines = [self._title.center(width), "=" * width]
        for a, b, c, d in self._facts:
            lines.append(
                a + b.rjust(half - len(a)) + (c + d.rjust(half - len(c))).rjust(width - half)
            )
        for part in self._sections:
            lines += [
                "=" * width,
                part.title,
                line(part.header),
                "-" * width,
                *map(line, part.rows),
            ]
        lines.append("=" * width)
        for number, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", width, subsequent_indent="    ")
        return "\n".join(text.rstrip() for text in lines)

    def as_html(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        parts = [*(table.as_html() for table in self.tables), f"<ol>{notes}</ol>"]
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_latex(self) -> str:
        """Return tables for the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join([*tables, *(r"\noindent " + _latex(note) for note in self._notes)])

    def as_csv(self) -> str:
        tables = "".join(table.as_csv() for table in self.tables)
        return tables + _csv([[as_text(note)] for note in self._notes])

    @property
    def _said(self) -> tuple[list[tuple[str, str]], list[str]]:
        """The facts, each as a name and a value, and the notes."""
        pairs = [(row[side], row[side + 1]) for side in (0, 2) for row in self._facts]
        return [(name.rstrip(":"), value) for name, value in pairs if name], self._notes

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes, one a line."""
        self._notes += map(printable, etext)
        self.extra_txt = "\n".join(self._notes)


class _Table(SimpleTable):
    """statsmodels' table, with markup that escapes its cells. The facts have no header."""

    def __init__(self, section: Section) -> None:
        rows = [list(map(printable, row)) for row in section.rows]
        super().__init__(rows, section.header or None, title=section.title)
        self._section, header = section, section.header
        self._sides = "l" + "r" * (len(header) - 1) if header else "lrlr"

    def as_html(self, **ignored: Any) -> str:
        def line(row: list[str], tag: str) -> str:
            row = list(map(printable, row))
            # MathJax in a notebook skips the text of a code element.
            texts = [f"<code>{html.escape(t)}</code>" if "$" in t else html.escape(t) for t in row]
            sides = ["left" if side == "l" else "right" for side in self._sides]
            parts = zip(sides, texts, strict=True)
            cells = "".join(f'<{tag} style="text-align:{s}">{t}</{tag}>' for s, t in parts)
            return f"<tr>{cells}</tr>"

        part = self._section
        lines = ['<table class="simpletable">', f"<caption>{html.escape(part.title)}</caption>"]
        lines += [line(part.header, "th")] if part.header else []
        return "\n".join([*lines, *(line(row, "td") for row in part.rows), "</table>"])

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        part, sides = self._section, self._sides
        title = rf"\multicolumn{{{len(sides)}}}{{l}}{{\textbf{{{_latex(part.title)}}}}} \\"
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", title]
        for block in ([part.header], part.rows) if part.header else (part.rows,):
            lines += [r"\midrule", *(" & ".join(map(_latex, row)) + r" \\" for row in block)]
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **ignored: Any) -> str:
        part = self._section
        texts = 1 if part.header else 2  # the cells after those are numbers
        rows = [[*map(as_text, row[:texts]), *row[texts:]] for row in part.rows]
        header = [as_text(printable(cell)) for cell in part.header]
        return _csv([[as_text(part.title)], *[header] * bool(header), *rows])


def _csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)
