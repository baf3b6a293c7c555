"""Reads text files. Delimited text and ARFF come as chunks of cells that are all still text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, plural, quoted
from credit_bench.files.chunk import Chunk, Meaning
from credit_bench.files.documents import read_json
from credit_bench.files.layout import (
    RULE,
    TOP_ROWS,
    Layout,
    chunk_of_rows,
    find_layout,
    unique_names,
)
from credit_bench.files.source import BLOCK, END_MARK, check_width, find_encoding, open_bytes

_MOST_MARKS_IN_A_HEADING = 1
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
csv.field_size_limit(1 << 27)


_MOST_QUOTED_LINES = 1000  # that one cell may span
_LEAST_REGULARITY = 0.2


def read_text(path: Path, reading: Reading) -> Iterator[Chunk]:
    """Yields the chunks of a delimited file, of ARFF or of JSON."""
    no_table = f"'{path}' is not a table in a known format. Save it as CSV, Excel or Parquet."
    encoding = find_encoding(path, reading)
    if encoding is None:
        raise InputError(no_table)
    notes = []
    if not encoding.startswith("utf-8"):
        notes.append(f"Read as {encoding} text (--encoding).")

    def open_text() -> IO[str]:
        return io.TextIOWrapper(open_bytes(path), encoding)

    with open_text() as file:
        is_json = bool(re.match(r'\s*(\[\s*[{\[\]]|\{\s*")', file.read(BLOCK)))
    if is_json:
        for chunk in read_json(open_text, reading):
            chunk.notes += notes
            yield chunk
            notes = []
        return
    with open_text() as file:
        head = _next_block(file)
        if _is_no_table(head):
            raise InputError(no_table)
        is_arff = re.match(r"(?i)(\s*%.*\n)*\s*@relation\b", head)
        dialect, layout, line, categories = _arff_start(head) if is_arff else _start(head, reading)
        check_width(len(layout.names), reading)
        separator = dialect["delimiter"]
        notes += layout.notes
        if separator != ",":
            notes.append(f"Cells are separated by {_SEPARATORS.get(separator, separator)}s.")
        first = "".join(head.split("\n", line)[line:])
        later = iter(lambda: _next_block(file), "")
        for block, following in pairwise(chain([first], later, [""])):
            frame = _cells(block, layout.names, dialect, line, notes)
            chunk = chunk_of_rows(frame, "line", not following, notes)
            chunk.decimal = "." if separator == "," else None
            chunk.meanings = {name: Meaning(is_category=True) for name in categories}
            yield chunk
            line += block.count("\n")
            notes = []


def _is_no_table(head: str) -> bool:
    is_binary = len(re.findall(r"[\x00-\x08\x0e-\x19]", head[:2000])) > 20
    is_markup = re.match(r"\s*<[?!a-z]+\b", head)
    return is_binary or bool(is_markup)


def _next_block(file: IO[str]) -> str:
    """Reads whole lines, and goes on to the end of a quoted cell that spans several."""
    lines = [file.read(BLOCK) + file.readline()]
    open_quote = lines[0].count('"') % 2
    while open_quote and len(lines) < _MOST_QUOTED_LINES and (line := file.readline()):
        lines.append(line)
        open_quote ^= line.count('"') % 2
    return "".join(lines).removesuffix(END_MARK)


def _records(text: str, dialect: dict[str, Any], strict: bool = False) -> Any:
    lines: Iterator[str] = io.StringIO(text)
    if dialect["delimiter"] == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, skipinitialspace=True, strict=strict, **dialect)


def _start(head: str, reading: Reading) -> tuple[dict[str, Any], Layout, int, list[str]]:
    """Returns the dialect, the layout, how many lines come before the data, and no categories."""
    hint = re.match(r'"?sep=(.)"?\n', head)
    named = {name: mark for mark, name in _SEPARATORS.items()} | {"\\t": "\t"}
    separator = named.get(reading.separator or "", reading.separator)
    if not separator:
        separator = hint[1] if hint else _separator(head)
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(
            f"The separator must be one character, 'tab' or 'space', but it is '{separator}'."
        )
    reader = _records("\n" + head[hint.end() :] if hint else head, {"delimiter": separator})
    rows = []
    ends = [0]
    for row in islice(reader, TOP_ROWS + (reading.header or 0)):
        check_width(len(row), reading)
        rows.append(row)
        ends.append(reader.line_num)
    layout = find_layout(rows, reading.header)
    return {"delimiter": separator}, layout, ends[layout.start], []


def _separator(head: str) -> str:
    """Returns the mark that gives most rows one width. Spaces count less, since names hold them."""

    def regularity(mark: str) -> float:
        rows = islice(_records(head, {"delimiter": mark}), TOP_ROWS)
        widths = [len(row) for row in rows if row]
        counts = Counter(width for width in widths if width > 1)
        if not counts:
            return 0
        share = max(counts.values()) / len(widths)
        return share / 2 if mark == " " else share

    best = max(_SEPARATORS, key=regularity)
    return best if regularity(best) > _LEAST_REGULARITY else ","


def _arff_start(head: str) -> tuple[dict[str, Any], Layout, int, list[str]]:
    """Reads ARFF's header, and leaves its body to be read as CSV. SciPy refuses text columns."""
    data = re.search(r"(?im)^[ \t]*@data\b.*\n?", head)
    if not data or re.match(r"\s*\{", head[data.end() :]):
        raise InputError(
            "This ARFF file has no @data section, or is sparse. Save it as dense ARFF or as CSV."
        )
    found = re.findall(
        r"""(?im)^\s*@attribute\s+('[^']*'|"[^"]*"|\S+)\s*(.*)""", head[: data.start()]
    )
    names = unique_names(name.strip("'\"") for name, _ in found)
    nominal = [name for name, (_, kind) in zip(names, found, strict=True) if kind.startswith("{")]
    quote = '"' if re.search(r'(?m)(^|,)\s*"', head[data.end() :]) else "'"
    dialect = {"delimiter": ",", "quotechar": quote, "escapechar": "\\"}
    return dialect, Layout(names, 0, []), head[: data.end() - 1].count("\n") + 1, nominal


def _cells(
    block: str, names: list[str], dialect: dict[str, Any], line: int, notes: list[str]
) -> pd.DataFrame:
    """Splits a block that follows `line` into cells. The index holds each row's line number."""
    separator = dialect["delimiter"]
    simply_quoted = block.count('"') % 2 == 0 and f'{separator} "' not in block
    if "escapechar" in dialect:
        block = re.sub(r"(?m)^%.*", "", block)
    elif separator != " " and simply_quoted:
        with suppress(ValueError):  # Python's slower reader either copes or can name the line
            frame = pyarrow.csv.read_csv(
                pa.py_buffer(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=BLOCK // 4),
                pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values='"' in block),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            ).to_pandas()
            return frame.set_axis(_first_lines(block, len(frame), line))
    rows = _even_rows(block, len(names), dialect, line, notes)
    frame = pd.DataFrame(list(rows.values()), list(rows), names, dtype="str")
    return frame.mask(frame == "")


def _first_lines(block: str, rows: int, line: int) -> Sequence[int]:
    """Returns each row's line number. Arrow skips empty lines, and a cell may span several."""
    if block.rstrip("\n").count("\n") + 1 == rows:
        return range(line + 1, line + 1 + rows)
    starts = []
    in_quotes = False
    for number, text in enumerate(block.split("\n"), line + 1):
        if text and not in_quotes:
            starts.append(number)
        in_quotes ^= text.count('"') % 2 == 1
    return starts


def _even_rows(
    block: str, width: int, dialect: dict[str, Any], line: int, notes: list[str]
) -> dict[int, list[str]]:
    """Returns the rows by their line numbers, and refuses one of another width."""
    reader = _records(block, dialect, strict=True)
    rows: dict[int, list[str]] = {}
    done = 0
    after_blank = False
    try:
        for row in reader:
            number = line + done + 1
            done = reader.line_num
            is_blank = bool(re.fullmatch(f"|{RULE}", "".join(row).strip()))
            if len(row) == 1 < width and not is_blank and _is_heading(row[0], after_blank):
                notes.append(
                    f"Skipped line {number:,}, which is a heading or a remark: {quoted(row[0])}."
                )
            elif any(cell.strip() for cell in row[width:]) or (len(row) < width and not is_blank):
                raise InputError(
                    f"Line {number:,} has {plural(len(row), 'cell')}, where the table has {width} "
                    "columns. Correct that line and quote text that holds the separator, or set "
                    "--separator."
                )
            else:
                rows[number] = (row + [""] * width)[:width]
            after_blank = is_blank
    except csv.Error:
        raise InputError(
            f"A quoted cell on line {line + done + 1:,} is not closed properly. Correct its quotes."
        ) from None
    return rows


def _is_heading(cell: str, after_blank: bool) -> bool:
    """Tells words on a line of their own from a row that was cut off after an id or a number.

    A line with other separators in it is a row too.
    """
    if max(map(cell.count, "\t;|,")) > _MOST_MARKS_IN_A_HEADING:
        return False
    has_words = bool(re.search(r"[^\W\d]{2}", cell))
    is_no_id = after_blank or " " in cell.strip() or cell.strip().isalpha()
    return cell.startswith("#") or (has_words and is_no_id)
