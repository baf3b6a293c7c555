"""Delimited text and ARFF, as chunks of cells that are all still text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from credit_bench.config.settings import Reading
from credit_bench.data.chunk import Chunk
from credit_bench.data.layout import RULE, Layout, drop_non_rows, find_layout, unique_names
from credit_bench.data.source import STRAY_BYTES, check_width, find_encoding, open_bytes
from credit_bench.errors import InputError

_CHUNK = 1 << 22
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
csv.field_size_limit(1 << 27)


def read_text(path: Path, reading: Reading) -> Iterator[Chunk]:
    encoding = find_encoding(path, reading)
    notes = [] if encoding.startswith("utf-8") else [f"Read as {encoding} text (--encoding)."]
    errors = STRAY_BYTES if not reading.encoding else "strict"
    with io.TextIOWrapper(open_bytes(path), encoding, errors) as file:
        head = _next_block(file)
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", head[:2000])) > 20 or re.match(
            r"\s*(<[?!a-z]+\b|\[?\s*\{\s*\")", head
        ):
            raise InputError(f"'{path}' is not a table in a known format. Save it as CSV, Excel or Parquet.")
        arff = re.match(r"(?i)(\s*%.*\n)*\s*@relation\b", head)
        dialect, layout, line, categories = _arff_start(head) if arff else _start(head, reading)
        check_width(len(layout.names), reading)
        separator = dialect["delimiter"]
        notes += layout.notes + (
            [f"Cells are separated by {_SEPARATORS.get(separator, separator)}s."] * (separator != ",")
        )
        block = "".join(head.split("\n", line)[line:])
        while True:
            following = _next_block(file)
            frame = _cells(block, layout.names, dialect, line)
            frame = drop_non_rows(frame, not following, notes)
            yield Chunk(frame, notes, decimal="." if separator == "," else None, categories=categories)
            if not following:
                return
            line, block, notes = line + block.count("\n"), following, []


def _next_block(file: IO[str]) -> str:
    """Whole lines, extended to the end of a quoted cell that spans several."""
    lines = [file.read(_CHUNK) + file.readline()]
    open_quote = lines[0].count('"') % 2
    while open_quote and len(lines) < 1000 and (line := file.readline()):
        lines.append(line)
        open_quote ^= line.count('"') % 2
    return "".join(lines).removesuffix("\x1a")


def _records(text: str, dialect: dict[str, Any], strict: bool = False) -> Any:
    lines = io.StringIO(text)
    spaced = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(spaced if dialect["delimiter"] == " " else lines, skipinitialspace=True, strict=strict, **dialect)


def _start(head: str, reading: Reading) -> tuple[dict[str, Any], Layout, int, list[str]]:
    """The dialect, the names, and how many lines come before the data."""
    hint = re.match(r'"?sep=(.)"?\n', head)
    named = {name: mark for mark, name in _SEPARATORS.items()} | {"\\t": "\t"}
    separator = named.get(reading.separator or "", reading.separator) or (hint[1] if hint else _separator(head))
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(f"The separator must be one character, 'tab' or 'space', but it is '{separator}'.")
    reader = _records("\n" + head[hint.end() :] if hint else head, {"delimiter": separator})
    rows, ends = [], [0]
    for row in islice(reader, 200 + (reading.header or 0)):
        check_width(len(row), reading)
        rows.append(row)
        ends.append(reader.line_num)
    layout = find_layout(rows, reading.header)
    return {"delimiter": separator}, layout, ends[layout.start], []


def _separator(head: str) -> str:
    """The mark that gives the most rows one width. Spaces are a last resort, since names hold them."""

    def regularity(mark: str) -> float:
        widths = [len(row) for row in islice(_records(head[:500_000], {"delimiter": mark}), 200) if row]
        common = Counter(width for width in widths if width > 1).most_common(1)
        return common[0][1] / len(widths) * (0.5 if mark == " " else 1) if common else 0

    best = max(_SEPARATORS, key=regularity)
    return best if regularity(best) > 0.2 else ","


def _arff_start(head: str) -> tuple[dict[str, Any], Layout, int, list[str]]:
    """SciPy's reader refuses text attributes, so the header is read here and the body as CSV."""
    data = re.search(r"(?im)^[ \t]*@data\b.*\n?", head)
    if not data or re.match(r"\s*\{", head[data.end() :]):
        raise InputError("This ARFF file has no @data section, or is sparse. Save it as dense ARFF or as CSV.")
    found = re.findall(r"""(?im)^\s*@attribute\s+('[^']*'|"[^"]*"|\S+)\s*(.*)""", head[: data.start()])
    names = unique_names(name.strip("'\"") for name, _ in found)
    nominal = [name for name, (_, kind) in zip(names, found, strict=True) if kind.startswith("{")]
    quote = '"' if re.search(r'(?m)(^|,)\s*"', head[data.end() :]) else "'"
    dialect = {"delimiter": ",", "quotechar": quote, "escapechar": "\\"}
    return dialect, Layout(names, 0, []), head[: data.end() - 1].count("\n") + 1, nominal


def _cells(block: str, names: list[str], dialect: dict[str, Any], line: int) -> pd.DataFrame:
    separator = dialect["delimiter"]
    if "escapechar" in dialect:
        block = re.sub(r"(?m)^%.*", "", block)
    elif separator != " " and ('"' not in block or (block.count('"') % 2 == 0 and f'{separator} "' not in block)):
        try:
            return pyarrow.csv.read_csv(
                pa.py_buffer(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=_CHUNK // 4),
                pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values='"' in block),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()), null_values=[""], strings_can_be_null=True
                ),
            ).to_pandas()
        except pa.ArrowInvalid:
            pass  # the slower reader either copes or can name the line
    frame = pd.DataFrame(_even_rows(block, len(names), dialect, line), columns=names, dtype="str")
    return frame.mask(frame == "")


def _even_rows(block: str, width: int, dialect: dict[str, Any], line: int) -> list[list[str]]:
    reader, rows, done = _records(block, dialect, strict=True), [], 0
    last_lines = block.rstrip().count("\n") - 5
    try:
        for row in reader:
            footnote = len(row) == 1 and done > last_lines and re.search(r"^#|\S \S", row[0])
            blank = re.fullmatch(f"|{RULE}", "".join(row).strip())
            if any(cell.strip() for cell in row[width:]) or (len(row) < width and not blank and not footnote):
                raise InputError(
                    f"Line {line + done + 1:,} has {len(row)} cells, where the table has {width} columns. "
                    "Mend that line and quote text that holds the separator, or set --separator."
                )
            rows.append((row + [""] * width)[:width])
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"A quoted cell on line {line + done + 1:,} is not closed properly. Mend its quotes."
        ) from None
    return rows
