"""Writes tables for the terminal, a notebook, LaTeX and a workbook.

The page's template is the renderer for HTML, and `records.plain` is the one for JSON.
"""

import io
import math
import re
import textwrap
import unicodedata
from numbers import Real
from typing import Any

import pandas as pd
import rich.table
import rich.text

from credit_bench.errors import printable
from credit_bench.judging.measures import MONEY, P_VALUE
from credit_bench.report.blocks import Column, Section, Table, Text

_LONGEST_SHEET_NAME = 26  # Excel limits it to 31, with its number
_LONGEST_IN_A_ROW = 2000  # characters, which fit the highest row of the first sheet
_WIDEST = 400  # pixels of a sheet's column
_SPECIAL = {mark: "\\" + mark for mark in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "’": "'",
}
# Unicode does not take these letters apart. Plain LaTeX lacks the last six, so they are spelt out.
_SPECIAL |= {"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"}
_SPECIAL |= {"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}"}
_SPECIAL |= {"đ": "d", "Đ": "D", "ð": "d", "Ð": "D", "þ": "th", "Þ": "Th"}
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))  # with their commands


def for_terminal(table: Table, width: int) -> rich.table.Table:
    """Lays a table out so that no figure is cut. Words fold where the line is too long."""
    cells = [[column.head for column in table.columns], *table.texts()]
    widths = [max(map(len, "\n".join(texts).split("\n"))) for texts in zip(*cells, strict=True)]
    gap = 2 if sum(widths) + 2 * len(widths) <= width else 1
    heads, *rows = ([rich.text.Text(printable(text)) for text in row] for row in cells)
    laid_out = rich.table.Table(box=None, pad_edge=False, padding=(0, gap, 0, 0))
    for column, head in zip(table.columns, heads, strict=True):
        side: Any = "right" if column.is_figure else "left"
        laid_out.add_column(head, justify=side, overflow="fold", no_wrap=column.is_figure)
    for row in rows:
        laid_out.add_row(*row)
    return laid_out


def for_notebook(table: Table) -> pd.DataFrame:
    """Gives a table's cells as a notebook shows them."""
    return pd.DataFrame(table.texts(), columns=[_on_one_line(column) for column in table.columns])


def _on_one_line(column: Column) -> str:
    return column.head.replace("\n", " ")


def as_latex(table: Table) -> str:
    """Writes a table as a `tabular`, with the best figure of a column in bold."""
    columns = [_latex_column(table, column) for column in table.columns]
    head, *body = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    sides = "".join("r" if column.is_figure else "l" for column in table.columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex_column(table: Table, column: Column) -> list[str]:
    cells = [_latex_text(column.text_in(row)) for row in table.rows]
    if column.best:
        gains = column.best * pd.Series([column.value_in(row) for row in table.rows], dtype=float)
        for place in gains.index[gains == gains.max()]:
            cells[place] = rf"\textbf{cells[place]}"
    return [_latex_text(column.head), *cells]


def _latex_text(name: str) -> str:
    """Escapes a text. Plain pdfLaTeX has Latin letters only, so any other is a question mark."""
    letters: list[str] = []
    for each in unicodedata.normalize("NFKD", name):
        if each in _ACCENTS and letters:
            letters[-1] = rf"\{_ACCENTS[each]}{{{letters[-1]}}}"
        elif not unicodedata.combining(each):
            letters.append(_SPECIAL.get(each, each if " " <= each <= "~" else "?"))
    return "{" + "".join(letters) + "}"


def as_workbook(title: str, sections: list[Section]) -> bytes:
    """Writes a sheet for each table. The first sheet holds the sentences, and names the others."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        contents = book.add_worksheet("Contents")
        contents.set_column(0, 0, 130, book.add_format({"text_wrap": True, "valign": "top"}))
        lines: list[tuple[str, Any]] = [(title, bold)]
        for section in (each for each in sections if each.blocks):
            lines += [("", None), (section.title, bold)]
            for block in section.blocks:
                if isinstance(block, Text):
                    lines += [(part, None) for part in _in_rows(block.text)]
                elif isinstance(block, Table):
                    lines.append((f"Sheet {len(book.worksheets())}: {block.words.title}", None))
                    _add_sheet(book, block, bold)
        for row, (text, style) in enumerate(lines):
            contents.write_string(row, 0, text, style)
    return content.getvalue()


def _in_rows(text: str) -> list[str]:
    """Breaks a long text between words, since Excel limits the height of a row."""
    return [
        part
        for line in text.splitlines()
        for part in textwrap.wrap(line, _LONGEST_IN_A_ROW, break_on_hyphens=False)
    ]


def _add_sheet(book: Any, table: Table, bold: Any) -> None:
    """Writes figures as numbers, and users' text as text. The ends of intervals come last."""
    name = re.sub(r"[^\w ,.-]", " ", table.words.title)[:_LONGEST_SHEET_NAME].strip()
    sheet = book.add_worksheet(f"{len(book.worksheets())} {name}".strip())
    ends = [
        Column(f"{column.head}, {word}", column.form, (column.key or column.head) + end)
        for column in table.columns
        if column.interval
        for word, end in (("from", "_low"), ("to", "_high"))
    ]
    for place, column in enumerate([*table.columns, *ends]):
        sheet.write_string(2, place, _on_one_line(column), bold)
        for line, row in enumerate(table.rows, 3):
            value = column.value_in(row)
            if isinstance(value, Real) and math.isfinite(value):
                style = book.add_format({"num_format": _excel_form(column.form_in(row))})
                sheet.write_number(line, place, value, style)
            else:
                sheet.write_string(line, place, column.text_in(row))
    sheet.autofit(_WIDEST)
    sheet.write_string(0, 0, table.words.title, bold)
    sheet.write_string(len(table.rows) + 4, 0, table.words.caption)


def _excel_form(form: str) -> str:
    """Gives Excel's number format that is nearest to one of ours."""
    form = {MONEY: ",.0f", P_VALUE: ".3f"}.get(form, form)
    fixed = re.fullmatch(r",?\.(\d)[f%]", form)
    if fixed is None:
        return "General"
    decimals = "0" * int(fixed[1])
    return f"#,##0.{decimals}".rstrip(".") + "%" * form.endswith("%")
