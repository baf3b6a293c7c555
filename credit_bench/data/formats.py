"""Chooses a reader from the file's first bytes, and reads the binary formats."""

import re
import tempfile
import zipfile
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.chunk import Chunk
from credit_bench.data.columns import as_text
from credit_bench.data.layout import drop_non_rows, find_layout, unique_names
from credit_bench.data.source import blocks, check_size, check_width, is_workbook, open_bytes
from credit_bench.data.text import read_text
from credit_bench.errors import InputError, describe, listing, suggest

_SIGNATURES = {
    "parquet": rb"PAR1",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00",
}
_CELLS_PER_CHUNK = 2_000_000


def read_chunks(path: Path, reading: Reading) -> Generator[Chunk, None, None]:
    """At least one chunk, also for a file with a header and no rows."""
    if not path.is_file():
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"There is no file '{path}'. Name one file, and check its folder.")
        nearby = [other.name for other in path.parent.iterdir() if other.is_file()]
        hint = suggest(path.name, nearby) if nearby else ""
        raise InputError(f"There is no file '{path}'. {hint if hint.startswith('Did') else 'Check the path.'}")
    try:
        with open_bytes(path) as file:
            head = file.read(64)
        kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None)
        yield from _read_binary(path, kind, head, reading) if kind else read_text(path, reading)
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(f"'{path}' does not fit its text encoding ({error}). Set --encoding.") from None
    except PermissionError:
        raise InputError(
            f"Cannot read '{path}': permission denied. Close it elsewhere, or change its rights."
        ) from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"Cannot read '{path}' ({describe(error)}). It may be damaged: export it again.") from error


def _read_binary(path: Path, kind: str, head: bytes, reading: Reading) -> Iterator[Chunk]:
    with tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as file:
            packed = file.read(64) != head
        if packed:
            with (Path(folder) / "table").open("wb") as unpacked:
                unpacked.writelines(blocks(path, reading))
            path = Path(unpacked.name)
        check_size(path.stat().st_size, reading)
        if kind == "parquet":
            yield from _parquet(path, reading)
        else:
            yield from [_excel(path, reading)] if kind == "excel" else _statistical(path, kind, reading)


def from_frame(frame: pd.DataFrame) -> Chunk:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    names = unique_names(" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns)
    return _durations_in_days(Chunk(frame.set_axis(names, axis=1), decimal="."))


def _durations_in_days(chunk: Chunk) -> Chunk:
    if durations := [name for name, dtype in chunk.frame.dtypes.items() if dtype.kind == "m"]:
        for name in durations:
            chunk.frame[name] = chunk.frame[name].dt.total_seconds() / 86_400
        chunk.notes.append(f"Durations are read as days: {listing(durations)}.")
    return chunk


def _parquet(path: Path, reading: Reading) -> Iterator[Chunk]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        columns, rows = file.metadata.num_columns, file.metadata.num_rows
        check_width(columns, reading)
        check_size(8 * rows * columns, reading)
        batches = file.iter_batches(_CELLS_PER_CHUNK // max(columns, 1)) if rows else [file.schema_arrow.empty_table()]
        for batch in batches:
            yield from_frame(batch.to_pandas(integer_object_nulls=True))


def _excel(path: Path, reading: Reading) -> Chunk:
    from python_calamine import CalamineWorkbook

    if is_workbook(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), reading)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    name = _sheet_name(book.sheet_names, reading.sheet) if reading.sheet else None
    sheets = (book.get_sheet_by_name(sheet) for sheet in ([name] if name else book.sheet_names))
    sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    check_width(sheet.width, reading)
    rows = sheet.to_python(skip_empty_area=reading.header is None)
    top = as_text(pd.Series([cell for row in rows[:200] for cell in row], dtype=object)).fillna("")
    layout = find_layout(np.reshape(top.tolist(), (len(rows[:200]), -1)).tolist() if rows else [], reading.header)
    notes = layout.notes
    if not name and len(book.sheet_names) > 1:
        notes.append(f"Read '{sheet.name}', the largest of the sheets {listing(book.sheet_names)} (--sheet).")
    frame = pd.DataFrame(rows[layout.start :], columns=layout.names, dtype=object)
    return _durations_in_days(Chunk(drop_non_rows(frame.mask(frame == ""), True, notes).infer_objects(), notes))


def _sheet_name(names: list[str], wanted: str) -> str:
    known = {str(position): name for position, name in enumerate(names, 1)} | {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(f"The workbook has no sheet '{wanted}'. {suggest(wanted, names)}")
    return known[wanted.casefold()]


def _statistical(path: Path, kind: str, reading: Reading) -> Iterator[Chunk]:
    """SPSS, SAS and Stata. The library turns declared missing codes into blanks."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": reading.encoding} if reading.encoding else {}
    _, meta = read(str(path), metadataonly=True, **options)
    check_width(meta.number_columns, reading)
    check_size(8 * meta.number_columns * (meta.number_rows or 0), reading)
    labels = {name: label for name, label in meta.column_names_to_labels.items() if label and label != name}
    codes = {
        name: dict(zip(as_text(pd.Series(list(values), dtype=object)), values.values(), strict=True))
        for name, values in meta.variable_value_labels.items()
    }
    step = _CELLS_PER_CHUNK // max(meta.number_columns, 1) if meta.number_rows else 0
    for offset in range(0, meta.number_rows or 1, step or 1):
        frame, _ = read(str(path), row_offset=offset, row_limit=step, **options)
        yield Chunk(from_frame(frame).frame, labels=labels, codes=codes)
