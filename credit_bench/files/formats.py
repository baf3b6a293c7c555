"""Chooses a reader from a file's first bytes, and reads Parquet, workbooks, SPSS, SAS and Stata."""

import json
import re
import tempfile
import zipfile
from collections.abc import Generator, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, describe, listing, plural, suggest
from credit_bench.files.chunk import Chunk, Meaning, Places, as_text
from credit_bench.files.documents import read_r
from credit_bench.files.frames import from_arrow, from_frame, with_plain_times
from credit_bench.files.layout import TOP_ROWS, chunk_of_rows, find_layout
from credit_bench.files.source import (
    CELLS_PER_CHUNK,
    blocks,
    check_shape,
    check_size,
    check_width,
    files_in,
    is_workbook,
    open_bytes,
)
from credit_bench.files.text import read_text

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

_SAS_DATETIMES = (
    r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|(?:[BE]|IS)8601(?:D[TZNX]|LX)|[A-Z]{3}DFDT"
)
_SAS_DATES = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|NENGO|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|PDJUL[GI]|H(?:EB)?DATE"
    r"|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(?:WEEK|WORD)DAT[EX]|WEEKDAY|(?:YY)?WEEK[UVW]"
    r"|NLDATE[A-Z]*|(?:[BE]|IS)8601DA|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_WIDTH = r"\d*(?:\.\d*)?"
_SAS_CLOCKS = {
    f"(?:{_SAS_DATETIMES}){_WIDTH}": ("1960", "s"),
    f"(?:{_SAS_DATES}){_WIDTH}": ("1960", "D"),
}
# Per program, each family of formats with the moment that its numbers count from, and their unit.
_CLOCKS = {
    "sas7bdat": _SAS_CLOCKS,
    "xport": _SAS_CLOCKS,
    "sav": {f"(?:[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS){_WIDTH}": ("1582-10-14", "s")},
    "dta": {
        "%-?TC.*": ("1960", "ms"),
        "%-?T?D.*": ("1960", "D"),
        "%-?TW.*": ("1960", "week"),
        "%-?TM.*": ("1960", "M"),
        "%-?TQ.*": ("1960", "3M"),
        "%-?TH.*": ("1960", "6M"),
        "%-?TY.*": ("0000", "Y"),
    },
}
_STATA_WEEKS = 52  # in every year; the last one is longer
_LARGEST = 1e300  # stands for SPSS's LO and HI, since JSON has no infinity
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


def read_chunks(path: Path, reading: Reading) -> Generator[Chunk, None, None]:
    """Yields the rows of a file or a folder in chunks: at least one, even if it has no rows."""
    if not path.is_file() and not path.is_dir():
        nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, nearby) if nearby else ""
        raise InputError(
            f"There is no file '{path}'. {hint if hint.startswith('Did') else 'Check the path.'}"
        )
    try:
        done = 0
        for chunk in _parquet_folder(path, reading) if path.is_dir() else _file(path, reading):
            if chunk.places.numbers is None:
                chunk.places = Places("row", range(done + 1, done + len(chunk.frame) + 1))
            done += len(chunk.frame)
            yield chunk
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


def _file(path: Path, reading: Reading) -> Iterator[Chunk]:
    """Hands a file to the reader of its format. Those of binary formats need it unpacked."""
    with open_bytes(path) as file, path.open("rb") as stored:
        head = file.read(_HEAD_BYTES)
        is_packed = stored.read(_HEAD_BYTES) != head
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, head)), None)
    if kind is None:
        yield from read_text(path, reading)
        return
    with tempfile.TemporaryDirectory() as folder:
        if is_packed:
            with (Path(folder) / "table").open("wb") as unpacked:
                unpacked.writelines(blocks(path, reading))
            path = Path(unpacked.name)
        check_size(path.stat().st_size, reading)
        if kind == "parquet":
            for frame in _parquet_frames(path, reading):
                yield from_frame(frame, read_by_us=True)
        elif kind == "excel":
            yield _excel(path, reading)
        elif kind == "r":
            yield read_r(path, reading)
        else:
            yield from _statistical(path, kind, reading)


def _parquet_folder(folder: Path, reading: Reading) -> Iterator[Chunk]:
    """Reads the files in the order of their paths. A column that one lacks is blank in its rows."""
    has_log = any((folder / name).is_dir() for name in ("_delta_log", ".hoodie"))
    if has_log or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"'{folder}' is a Delta, Hudi or Iceberg table, whose folder also holds rows that "
            "were deleted or replaced. Export the table as plain Parquet."
        )
    paths = [path for path in files_in(folder) if _is_parquet(path)]
    if not paths:
        raise InputError(
            f"The folder '{folder}' holds no Parquet files. Name one file, or a folder of Parquet "
            "files."
        )
    names: dict[str, None] = {}
    rows = 0
    for path in paths:
        with _open(path) as file:
            rows += file.metadata.num_rows
            check_shape(rows, file.metadata.num_columns, reading)
            names |= dict.fromkeys(from_arrow(file.schema_arrow.empty_table()).columns)
    names |= dict.fromkeys(name for path in paths for name in _partition(path, folder))
    count = plural(len(paths), "Parquet file")
    notes = [f"Read {count} from the folder, in the order of their names."]
    for path in paths:
        partition = _partition(path, folder)
        for frame in _parquet_frames(path, reading):
            for name in names:
                if name not in frame:
                    frame[name] = pd.Series(partition.get(name), frame.index, dtype=object)
            chunk = from_frame(frame[list(names)], read_by_us=True)
            chunk.notes += notes
            notes = []
            yield chunk


def _open(path: Path) -> ParquetFile:
    # pandas tells Arrow of its type for periods only when it reads or writes Parquet itself.
    import_module("pandas.core.arrays.arrow.extension_types")
    # In nanoseconds, an INT96 time in the year 9999 wraps round to 1816.
    return ParquetFile(
        path, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )


def _is_parquet(path: Path) -> bool:
    """Goes by content or by name, so that the rows of a damaged file are not lost in silence."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def _partition(path: Path, folder: Path) -> dict[str, str | None]:
    """Reads folder names such as year=2020. The values stay text, and are typed as CSV's are."""
    pairs = (part.split("=", 1) for part in path.relative_to(folder).parts[:-1] if "=" in part)
    return {unquote(name): None if value == _NO_VALUE else unquote(value) for name, value in pairs}


def _parquet_frames(path: Path, reading: Reading) -> Iterator[pd.DataFrame]:
    with _open(path) as file:
        check_shape(file.metadata.num_rows, file.metadata.num_columns, reading)
        if not file.metadata.num_rows:
            yield from_arrow(file.schema_arrow.empty_table())
            return
        index = _range_index(file.schema_arrow)
        attrs = json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        done = 0
        for batch in file.iter_batches(CELLS_PER_CHUNK // max(file.metadata.num_columns, 1)):
            frame = from_arrow(pa.Table.from_batches([batch]))
            if index is not None and len(index) == file.metadata.num_rows:
                frame.index = index[done : done + len(frame)]
            frame.attrs = attrs
            done += len(frame)
            yield frame


def _range_index(schema: pa.Schema) -> pd.RangeIndex | None:
    """Restores evenly spaced ids, which pandas stores as three numbers and a batch lacks."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") is not None:
            return pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
    return None


def _statistical(path: Path, kind: str, reading: Reading) -> Iterator[Chunk]:
    """Reads SPSS, SAS or Stata. The library blanks the declared missing codes.

    It knows too few date formats, so those are left to us.
    """
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    clocks = _CLOCKS[kind]
    options = {"encoding": reading.encoding or None, "disable_datetime_conversion": True}
    declared = {"user_missing": True} if kind == "sav" else {}
    _, meta = read(str(path), metadataonly=True, **options, **declared)
    check_shape(meta.number_rows or 0, meta.number_columns, reading)
    meanings = {name: _meaning(name, meta) for name in meta.column_names}
    step = CELLS_PER_CHUNK // max(meta.number_columns, 1) if meta.number_rows else 0
    for offset in range(0, meta.number_rows or 1, step or 1):
        frame, _ = read(str(path), row_offset=offset, row_limit=step, **options)
        for name in frame.select_dtypes("number"):
            shown_as = (meta.original_variable_types.get(name) or "").upper()
            if family := next((each for each in clocks if re.fullmatch(each, shown_as)), None):
                frame[name] = _dates(frame[name].to_numpy(float), *clocks[family])
            elif meta.readstat_variable_types.get(name) == "float":  # the library has widened it
                frame[name] = frame[name].astype(np.float32)
        yield Chunk(from_frame(frame).frame, meanings=meanings)


def _meaning(name: str, meta: Any) -> Meaning:
    labels = meta.variable_value_labels.get(name, {})
    label = meta.column_names_to_labels.get(name)
    codes = as_text(pd.Series(list(labels), dtype=object))
    meaning = Meaning(codes=dict(zip(codes, labels.values(), strict=True)))
    if label and label != name:
        meaning.label = label
    for declared in meta.missing_ranges.get(name, []):
        low = declared["lo"]
        high = declared["hi"]
        if isinstance(low, str):
            meaning.missing_words += [low, labels[low]] if low in labels else [low]
        else:
            meaning.missing_ranges.append((max(low, -_LARGEST), min(high, _LARGEST)))
            meaning.missing_words += [word for code, word in labels.items() if low <= code <= high]
    return meaning


def _dates(values: np.ndarray, start: str, unit: str) -> np.ndarray:
    counts = np.floor(np.nan_to_num(values)).astype(np.int64)
    if unit == "week":
        years, weeks = np.divmod(counts, _STATA_WEEKS)
        new_years = np.datetime64(start) + years.astype("timedelta64[Y]")
        dates = new_years + (7 * weeks).astype("timedelta64[D]")
    else:
        dates = np.datetime64(start) + counts.astype(f"timedelta64[{unit}]")
    return np.where(np.isnan(values), np.datetime64("NaT"), dates.astype("datetime64[us]"))


def _excel(path: Path, reading: Reading) -> Chunk:
    """Reads the sheet that is named, or else the largest one."""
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
    top = [as_text(pd.Series(row, dtype=object)).fillna("").tolist() for row in rows[:TOP_ROWS]]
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
    chunk = chunk_of_rows(frame.mask(frame == ""), "row", True, notes)
    chunk.frame = chunk.frame.infer_objects()
    return with_plain_times(chunk)


def _sheet_name(names: list[str], wanted: str) -> str:
    known = {str(position): name for position, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(f"The workbook has no sheet '{wanted}'. {suggest(wanted, names)}")
    return known[wanted.casefold()]
