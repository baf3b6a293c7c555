"""A short cut for a large, regular text file: Arrow types its numbers as it reads.

Any doubt leaves it to `text`.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from credit_bench.config.settings import Reading
from credit_bench.files.chunk import Chunk, Places, TextForm
from credit_bench.files.frames import LONGEST_EXACT
from credit_bench.files.layout import drop_non_rows
from credit_bench.files.numbers import read_numbers

LARGE = 20_000_000  # bytes
_BLANKS = ["", "NA", "N/A", "n/a", "?", "null", "NULL"]
_BLOCK = 1 << 19
_CHECKED_ROWS = 100  # at each end


@dataclass
class _Scan:
    """What one pass over the bytes finds."""

    quotes: int
    line_ends: int
    has_leading_zeros: bool


def read_clean(path: Path, first: Chunk, reading: Reading) -> Chunk | None:
    """`first` is the start of the file as the careful reader sees it."""
    form = first.form
    if form is None or form.encoding.startswith(("utf-16", "utf-32")) or reading.categorical:
        return None
    head = first.frame.head(_CHECKED_ROWS)
    if path.stat().st_size < LARGE:
        return None
    decimal = _decimal_mark(head, first, reading)
    if not decimal:
        return None
    scan = _scan(path, form.separator)
    parsed = {name: _bare_numbers(head[name], decimal) for name in head}
    numbers = {name: values for name, values in parsed.items() if values is not None}
    if scan.has_leading_zeros:  # whole numbers may be codes
        numbers = {
            name: values
            for name, values in numbers.items()
            if (values[np.isfinite(values)] % 1).any()
        }
    if scan.quotes % 2 or not numbers:
        return None
    try:
        frame = _read(path, form, list(head), list(numbers), decimal, quoted=scan.quotes > 0)
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if not _is_regular(frame, head, pd.DataFrame(numbers)):
        return None
    start = form.lines_before_data + 1
    one_line_each = scan.line_ends - form.lines_before_data in (len(frame), len(frame) - 1)
    places = Places("line", range(start, start + len(frame))) if one_line_each else Places()
    return replace(first, frame=frame, decimal=decimal, places=places)


def _decimal_mark(head: pd.DataFrame, first: Chunk, reading: Reading) -> str | None:
    # As one column, since each reading has a fixed cost that a wide table would multiply.
    shown = read_numbers(pd.Series(head.to_numpy().ravel(), dtype="str")).marks
    if reading.decimal:
        shown.add(reading.decimal)
    if not shown:
        return first.decimal
    return shown.pop() if len(shown) == 1 else None


def _scan(path: Path, separator: str) -> _Scan:
    content = np.asarray(np.memmap(path, np.uint8, "r"))

    def scan(start: int) -> tuple[int, int, bool]:
        block = content[start : start + _BLOCK + 2]
        quotes, line_ends = (int(np.count_nonzero(block[:_BLOCK] == ord(mark))) for mark in '"\n')
        # A line end, a space or a quote too.
        is_padded = block[:-2] <= ord('"')
        is_padded |= block[:-2] == ord(separator)
        is_padded &= block[1:-1] == ord("0")
        is_padded &= block[2:] - np.uint8(ord("0")) < 10
        return quotes, line_ends, bool(is_padded.any())

    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        quotes, line_ends, padded = zip(
            *threads.map(scan, range(0, len(content), _BLOCK)), strict=True
        )
    return _Scan(sum(quotes), sum(line_ends), any(padded))


def _bare_numbers(cells: pd.Series, decimal: str) -> np.ndarray | None:
    """None unless every cell is a blank or a number with no unit and no mark for thousands."""
    text = pa.array(cells, pa.large_string(), from_pandas=True)
    known = pc.if_else(pc.is_in(text, pa.array(_BLANKS, text.type)), None, text)
    if known.null_count == len(known):
        return None
    if decimal == "," and pc.any(pc.match_substring(known, ".")).as_py():
        return None
    try:
        numbers = pc.replace_substring(known, decimal, ".").cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers.to_numpy(zero_copy_only=False)


def _read(
    path: Path, form: TextForm, names: list[str], numbers: list[str], decimal: str, quoted: bool
) -> pd.DataFrame:
    types = dict.fromkeys(names, pa.large_string()) | dict.fromkeys(numbers, pa.float64())
    encoding = "utf8" if form.encoding.startswith("utf-8") else form.encoding
    table = pyarrow.csv.read_csv(
        pa.memory_map(str(path)),
        pyarrow.csv.ReadOptions(
            column_names=names,
            skip_rows=form.lines_before_data,
            encoding=encoding,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=form.separator, quote_char='"' if quoted else False, newlines_in_values=quoted
        ),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=_BLANKS, decimal_point=decimal),
    )
    for position, name in enumerate(names):
        if name not in numbers:
            table = table.set_column(position, name, _empty_as_null(table[name]))
    # Each column takes the memory that the one before has freed, which is quicker than fresh.
    return table.to_pandas(split_blocks=True, self_destruct=True)


def _empty_as_null(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if pc.min(pc.binary_length(text)).as_py():
        return text
    return pc.if_else(pc.equal(text, ""), None, text)


def _is_regular(frame: pd.DataFrame, head: pd.DataFrame, numbers: pd.DataFrame) -> bool:
    """It starts as the careful reader found, and has no blank row, no line of totals and no
    overlong id.
    """
    start = frame.head(len(head))
    tail = frame.tail(_CHECKED_ROWS)
    names = list(numbers)
    columns = [frame[name].to_numpy() for name in names]
    blank_rows = np.flatnonzero(np.isnan(columns[0]))
    for values in columns:
        blank_rows = blank_rows[np.isnan(values[blank_rows])]
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        if any(threads.map(_has_overlong_number, columns)):
            return False
    if len(start) < len(head) or not start.drop(columns=names).equals(head.drop(columns=names)):
        return False
    alike = np.allclose(start[names], numbers, equal_nan=True)
    return alike and not len(blank_rows) and len(drop_non_rows(tail, True, [])) == len(tail)


def _has_overlong_number(values: np.ndarray) -> bool:
    return bool(max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= LONGEST_EXACT)
