"""A short cut for a large, plain CSV file: Arrow types its numbers as it reads. Any doubt leaves it to `text`."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from credit_bench.config.settings import Reading
from credit_bench.data.chunk import Chunk
from credit_bench.data.layout import drop_non_rows

LARGE = 20_000_000  # bytes
_BLANKS = ["", "NA", "N/A", "n/a", "?", "null", "NULL"]
_STEP, _ENDS = 1 << 19, 100


def read_clean(path: Path, first: Chunk, reading: Reading) -> Chunk | None:
    """`first` is the start of the file as the careful reader sees it. Without notes, that is UTF-8 with commas."""
    if first.notes or first.decimal != "." or reading.categorical or reading.decimal or path.stat().st_size < LARGE:
        return None
    head = first.frame.head(_ENDS)
    quotes, padded = _scan(path)
    numbers = [name for name in head if _holds_numbers(head[name], whole_too=not padded)]
    if quotes % 2 or not numbers:
        return None
    try:
        frame = _read(path, list(head), numbers, quoted=quotes > 0)
    except pa.ArrowInvalid:
        return None
    return Chunk(frame, decimal=".") if _is_plain(frame, head, numbers) else None


def _scan(path: Path) -> tuple[int, bool]:
    """The number of quotes, and whether any cell has a leading zero."""
    content = np.asarray(np.memmap(path, np.uint8, "r"))

    def scan(start: int) -> tuple[int, bool]:
        block = content[start : start + _STEP + 2]
        padded = (block[:-2] <= ord(",")) & (block[1:-1] == ord("0")) & (block[2:] - np.uint8(ord("0")) < 10)
        return int(np.count_nonzero(block[:_STEP] == ord('"'))), bool(padded.any())

    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        quotes, padded = zip(*threads.map(scan, range(0, len(content), _STEP)), strict=True)
    return sum(quotes), any(padded)


def _holds_numbers(cells: pd.Series, whole_too: bool) -> bool:
    known = cells[~cells.isin(_BLANKS)].dropna()
    try:
        values = pa.array(known).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return False
    return len(values) > 0 and (whole_too or bool((values[np.isfinite(values)] % 1).any()))


def _read(path: Path, names: list[str], numbers: list[str], quoted: bool) -> pd.DataFrame:
    types = dict.fromkeys(names, pa.large_string()) | dict.fromkeys(numbers, pa.float64())
    table = pyarrow.csv.read_csv(
        pa.memory_map(str(path)),
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=1),
        pyarrow.csv.ParseOptions(newlines_in_values=quoted),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=_BLANKS),
    )
    empty = {name: pc.equal(table[name], "") for name in names if name not in numbers}
    text = {name: pc.if_else(at, None, table[name]) for name, at in empty.items() if pc.any(at).as_py()}
    return pa.table({name: text.get(name, table[name]) for name in names}).to_pandas(split_blocks=True)


def _is_plain(frame: pd.DataFrame, head: pd.DataFrame, numbers: list[str]) -> bool:
    """It starts as the careful reader found, and has no blank row, no line of totals and no overlong id."""
    start, tail, blank = frame.head(len(head)), frame.tail(_ENDS), np.ones(len(frame), bool)
    for name in numbers:
        values = frame[name].to_numpy()
        blank &= np.isnan(values)
        if np.fmax.reduce(values) >= 1e15:
            return False
    if len(start) < len(head) or not start.drop(columns=numbers).equals(head.drop(columns=numbers)):
        return False
    alike = np.allclose(start[numbers], head[numbers].apply(pd.to_numeric, errors="coerce"), equal_nan=True)
    return alike and not blank.any() and len(drop_non_rows(tail, True, [])) == len(tail)
