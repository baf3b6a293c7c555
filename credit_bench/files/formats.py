"""Chooses a reader from the file's first bytes, and reads the binary formats."""

import re
import tempfile
import zipfile
from collections.abc import Generator, Iterator
from pathlib import Path

import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, describe, listing, suggest
from credit_bench.files.chunk import Chunk
from credit_bench.files.columns import as_text
from credit_bench.files.documents import read_r
from credit_bench.files.frames import with_plain_times
from credit_bench.files.layout import drop_non_rows, find_layout
from credit_bench.files.parquet import read_parquet, read_parquet_folder
from credit_bench.files.source import blocks, check_size, check_width, is_workbook, open_bytes
from credit_bench.files.statistical import read_statistical
from credit_bench.files.text import read_text

_SIGNATURES = {
    "parquet": rb"PAR1",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00",
    "r": rb"(RD[XAB][23]\n)?(X\n\x00\x00\x00[\x02\x03]|A\n[23]\n)",
}
_HEAD_BYTES = 64  # that tell the format
_TOP_ROWS = 200  # that tell where the header is


def read_chunks(path: Path, reading: Reading) -> Generator[Chunk, None, None]:
    """At least one chunk, also for a file with a header and no rows."""
    if not path.is_file() and not path.is_dir():
        nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, nearby) if nearby else ""
        raise InputError(
            f"There is no file '{path}'. {hint if hint.startswith('Did') else 'Check the path.'}"
        )
    try:
        if path.is_dir():
            yield from read_parquet_folder(path, reading)
            return
        with open_bytes(path) as file:
            head = file.read(_HEAD_BYTES)
        kind = next(
            (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None
        )
        if kind:
            yield from _read_binary(path, kind, head, reading)
        else:
            yield from read_text(path, reading)
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(
            f"'{path}' does not fit its text encoding ({error}). Name the right one with "
            "--encoding, or save the whole file as UTF-8."
        ) from None
    except PermissionError:
        raise InputError(
            f"Cannot read '{path}': permission denied. Close it elsewhere, or change its rights."
        ) from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"Cannot read '{path}' ({describe(error)}). It may be damaged: export it again."
        ) from error


def _read_binary(path: Path, kind: str, head: bytes, reading: Reading) -> Iterator[Chunk]:
    with tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as file:
            packed = file.read(_HEAD_BYTES) != head
        if packed:
            with (Path(folder) / "table").open("wb") as unpacked:
                unpacked.writelines(blocks(path, reading))
            path = Path(unpacked.name)
        check_size(path.stat().st_size, reading)
        if kind == "parquet":
            yield from read_parquet(path, reading)
        elif kind == "excel":
            yield _excel(path, reading)
        elif kind == "r":
            yield read_r(path, reading)
        else:
            yield from read_statistical(path, kind, reading)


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
    top = [as_text(pd.Series(row, dtype=object)).fillna("").tolist() for row in rows[:_TOP_ROWS]]
    layout = find_layout(top, reading.header)
    notes = layout.notes
    if not name and len(book.sheet_names) > 1:
        notes.append(
            f"Read '{sheet.name}', the largest of the sheets {listing(book.sheet_names)} (--sheet)."
        )
    first_row = 1
    if sheet.start and reading.header is None:
        first_row += sheet.start[0]
    numbers = range(first_row + layout.start, first_row + len(rows))
    frame = pd.DataFrame(rows[layout.start :], numbers, layout.names, dtype=object)
    chunk = Chunk.at_places(
        drop_non_rows(frame.mask(frame == ""), True, notes).infer_objects(), "row"
    )
    chunk.notes = notes
    return with_plain_times(chunk)


def _sheet_name(names: list[str], wanted: str) -> str:
    known = {str(position): name for position, name in enumerate(names, 1)} | {
        name.casefold(): name for name in names
    }
    if wanted.casefold() not in known:
        raise InputError(f"The workbook has no sheet '{wanted}'. {suggest(wanted, names)}")
    return known[wanted.casefold()]
