"""A statsmodels `Summary` in which the user's names stay text: statsmodels' own escapes nothing.

This module imports statsmodels, so it is itself imported only when a summary is made.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ssanova.tables.writing import defused

# Characters across a summary, to fit a terminal of 80.
_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class SummaryTable(SimpleTable):
    """Rows of text under a title. ``aligns`` has an l or an r for each column."""

    def __init__(
        self, title: str, header: list[str] | None, rows: list[list[str]], aligns: str
    ) -> None:
        super().__init__(rows, header, title=title)
        self._header, self._rows, self._aligns = header, rows, aligns

    def __reduce__(self) -> tuple[Any, ...]:
        return SummaryTable, (self.title, self._header, self._rows, self._aligns)

    def as_text(self, **options: Any) -> str:
        rows = self._cells(str)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        gap = " " * max((_WIDTH - sum(widths)) // (len(widths) - 1), 2)
        if self._header is None:  # two pairs of a name and a value, from `facts_table`
            spare = max(_WIDTH - sum(widths) - 8, 0)
            widths = [
                widths[0],
                widths[1] + spare // 2,
                widths[2] + 2,
                widths[3] + (spare + 1) // 2,
            ]
            rows, gap = [[a, b, "  " + c, d] for a, b, c, d in rows], "  "
        else:
            widths[0] += max(_WIDTH - sum(widths) - len(gap) * (len(widths) - 1), 0)
        pads = [str.ljust if align == "l" else str.rjust for align in self._aligns]
        lines = [
            gap.join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
            for row in rows
        ]
        width = len(lines[0])
        if self._header is not None:
            lines.insert(1, "-" * width)
        title = textwrap.fill(self.title, width, subsequent_indent="    ")
        return "\n".join([title, "=" * width, *(line.rstrip() for line in lines)])

    def as_html(self, **options: Any) -> str:
        sides = ["left" if align == "l" else "right" for align in self._aligns]
        lines = ['<table class="simpletable">', f"<caption>{html.escape(self.title)}</caption>"]
        for position, row in enumerate(self._cells(html.escape)):
            tag = "th" if self._header is not None and not position else "td"
            cells = (
                # A notebook would read the text between two dollar signs as mathematics.
                f'<{tag} style="text-align: {side}">{cell.replace("$", "<span>$</span>")}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        lines = [" & ".join(row) + r" \\" for row in self._cells(_latex)]
        if self._header is not None:
            lines.insert(1, r"\midrule")
        title = rf"\multicolumn{{{len(self._aligns)}}}{{l}}{{{_latex(self.title)}}} \\"
        start = rf"\begin{{tabular}}{{{self._aligns}}}"
        table = "\n".join([start, title, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"])
        return f"\\begin{{center}}\n{table}\n\\end{{center}}" if center else table

    def as_csv(self, **options: Any) -> str:
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(self._cells(_inert))
        return out.getvalue()

    def _cells(self, escape: Callable[[str], str]) -> list[list[str]]:
        rows = self._rows if self._header is None else [self._header, *self._rows]
        return [[escape(cell) for cell in row] for row in rows]


class Summary(summary.Summary):
    def __init__(self, tables: list[SummaryTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.notes = tables, tuple(notes)
        self._notes = [f"[{count}] {note}" for count, note in enumerate(notes, 1)]
        wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        self.extra_txt = "\n".join(["Notes:", *map(wrapper.fill, self._notes)]) if notes else None

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        return "\n\n".join(filter(None, [*(t.as_text() for t in self.tables), self.extra_txt]))

    def as_html(self) -> str:
        notes = (f"<p>{html.escape(note)}</p>" for note in self._notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        return "\n\n".join(
            [*(t.as_latex_tabular() for t in self.tables), *map(_latex, self._notes)]
        )


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _inert(text: str) -> str:
    """A summary's numbers have thousands separators, and correlations share a cell."""
    return text if re.fullmatch(r"[-\d,. ]+", text) else defused(text)
