"""Render result tables as plain text, Markdown, CSV and LaTeX.

Names come from the user, so each format escapes them. An arm's name is never interpreted as markup
or as a spreadsheet formula.
"""

import csv
import io
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from core.system.console import columns, printable
from experiments.reporting.grid import Grid, heading

_TERMINAL, _LONGEST_NAME = 100, 56  # columns
# The Latin-1 characters above ASCII that are passed to pdfLaTeX unchanged.
_LETTERS = set(map(chr, range(0xC0, 0x100))) - set("ÐÞðþ")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # or a line break takes them as its options
}


def as_text(grid: Grid) -> str:
    """Return one table as aligned plain text, for the terminal.

    A table that is too wide goes on in further blocks, each of which begins with the names.
    """
    names, *others = zip(*_rows(grid, printable, remarks=False), strict=True)
    blocks = [[[_shortened(name) for name in names]]]
    for column in others:
        widths = [max(map(len, one)) for one in (*blocks[-1], column)]
        if blocks[-1][1:] and sum(widths) + 2 * len(widths) - 2 > _TERMINAL:
            blocks.append(blocks[0][:1])
        blocks[-1].append([*column])
    tables = "\n\n".join(columns([*zip(*block, strict=True)]) for block in blocks)
    return f"{wrapped(_caption(grid))}\n{tables}\n{wrapped(grid.legend)}".rstrip()


def wrapped(text: str) -> str:
    """Break a paragraph into lines that fit the terminal."""
    return textwrap.fill(printable(text), _TERMINAL, break_on_hyphens=False)


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2 - 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}...{name[-half:]}"


def as_markdown(grids: Sequence[Grid]) -> str:
    """Return the tables as Markdown, each followed by its legend."""
    parts = []
    for grid in grids:
        head, *rows = _rows(grid, _markdown, remarks=any(line.remark for line in grid.lines))
        table = (f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))
        parts += [f"**{_markdown(_caption(grid))}**", "\n".join(table), _markdown(grid.legend)]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_latex(grids: Sequence[Grid]) -> str:
    """Return the tables as LaTeX. The document that includes them needs the graphicx package."""
    parts = []
    for grid in grids:
        head, *rows = (" & ".join(row) + r" \\" for row in _rows(grid, _latex, remarks=False))
        named: dict[str, list[str]] = {}
        for line in (line for line in grid.lines if line.remark):
            named.setdefault(line.remark, []).append(line.name)
        remarks = " ".join(f"{', '.join(names)}: {remark}." for remark, names in named.items())
        alignment = "l" * (1 + grid.has_kinds) + "r" * len(grid.columns)
        parts += [
            r"\begin{table}\centering",
            rf"\caption{{{_latex(f'{_caption(grid)}. {grid.legend} {remarks}')}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}\hline",
            *(head + r" \hline", *rows),
            "\\hline\\end{tabular}}\n\\end{table}\n",
        ]
    return "\n".join(parts)


def as_csv(cells: Sequence[Mapping[str, Any]]) -> str:
    """Return the rows from `grids.cells_of` as CSV, with a header."""
    text = io.StringIO()
    csv.writer(text).writerows([cells[0], *(map(_for_a_spreadsheet, c.values()) for c in cells)])
    return text.getvalue()


def _caption(grid: Grid) -> str:
    return grid.caption + " (simulated teacher)" * grid.simulated


def _rows(grid: Grid, escape: Callable[[str], str], *, remarks: bool) -> list[list[str]]:
    rows = [
        ["name", *["figures"] * grid.has_kinds, *map(heading, grid.columns), *["notes"] * remarks]
    ]
    for line in grid.lines:
        cells = [
            " ".join(filter(None, [cell.text(name), cell.range(), *cell.notes()])) if cell else ""
            for name in grid.columns
            for cell in [line.cells.get(name)]
        ]
        kind = "unfinished" if line.unfinished else line.kind
        rows.append([line.name, *[kind] * grid.has_kinds, *cells, *[line.remark] * remarks])
    return [[escape(" ".join(text.split())) for text in row] for row in rows]


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(text.split()))


def _latex(text: str) -> str:
    """Escape `text` for LaTeX. Characters that would stop pdfLaTeX are written as U+XXXX."""
    flat = " ".join(printable(text).split())
    return "".join(
        _LATEX.get(c, c if c < "\x7f" or c in _LETTERS else f"U+{ord(c):04X}") for c in flat
    )


def _for_a_spreadsheet(value: Any) -> Any:
    """Round a float, and put an apostrophe before text that would be read as a formula."""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"
    if isinstance(value, float):  # A p-value or a learning rate needs its significant digits.
        return round(value, 6) if abs(value) >= 0.1 else float(f"{value:.6g}")
    return value
