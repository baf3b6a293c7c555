"""Writes files whole or not at all, and keeps text from running in a spreadsheet."""

import gzip
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from credit_bench.config.sources import is_path
from credit_bench.errors import InputError, RunError

_ONLY_READ = {".xlsx", ".xls", ".sav", ".dta", ".sas7bdat", ".rds", ".rda", ".arff"}
_ONLY_READ |= {".json", ".jsonl", ".ndjson", ".zip", ".bz2", ".xz"}


def check_destination(path: Path, *sources: object) -> None:
    """Refuses a path that cannot be written, or that is among the command's `sources`."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write '{path}'. Name a file in a folder that exists.")
    inputs = [Path(source).expanduser() for source in sources if is_path(source)]
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(
            f"'{path}' is the input file, which would be lost. Name another for --out."
        )


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a temporary name, which takes the place of `path` only when all went well."""
    check_destination(path)
    if path.exists() and not path.is_file():
        raise InputError(f"'{path}' is a device or a pipe. Name a file for --out.")
    path = path.resolve()
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        if path.exists():
            _with_rights_of(path, partial)
        yield partial
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except PermissionError:
        raise InputError(
            f"Cannot write '{path}': permission denied. Close it elsewhere, or name another."
        ) from None
    except OSError as error:
        raise RunError(
            f"Cannot write '{path}': {error.strerror or error}. The file is unchanged. Free some "
            "space on the disk."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def _with_rights_of(original: Path, partial: Path) -> None:
    """Creates a private file, with the original's owner and group if that is allowed."""
    partial.touch(stat.S_IRUSR | stat.S_IWUSR)
    rights = original.stat()
    if hasattr(os, "chown"):
        for owner in (-1, rights.st_uid):
            with suppress(PermissionError):
                os.chown(partial, owner, rights.st_gid)


def _defused(text: pd.Series) -> pd.Series:
    runs = text.str.match(r"\s*[-=+@]|[\t\r]") & ~text.str.fullmatch(r"[-+]?\d+([.,]\d+)?")
    return text.mask(runs, "'" + text)


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """Returns the frame with an apostrophe before any text that starts like a formula."""
    texts = frame.select_dtypes(["str", object])
    safe = frame.assign(**{name: _defused(texts[name].astype("str")) for name in texts})
    return safe.set_axis(_defused(pd.Series(frame.columns, dtype="str")), axis=1)


def write_table(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    """Writes Parquet or CSV, gzipped or not, by the name's ending."""
    suffix = path.suffix.lower()
    if suffix in _ONLY_READ:
        raise InputError(
            f"Cannot write {suffix} files. End the name in .csv, .tsv, .csv.gz or .parquet."
        )
    opener = gzip.open if suffix == ".gz" else open
    separator = "\t" if suffix == ".tsv" else ","
    with whole_file(path) as partial, opener(partial, "wb") as file:
        writer = None
        for position, chunk in enumerate(chunks):
            if suffix == ".parquet":
                table = pa.Table.from_pandas(chunk, preserve_index=False)
                writer = writer or pyarrow.parquet.ParquetWriter(file, table.schema)
                writer.write_table(table.cast(writer.schema))
            else:
                safe = spreadsheet_safe(chunk)
                if position == 0:
                    header = safe.iloc[:0].to_csv(index=False, sep=separator, lineterminator="\n")
                    file.write(header.encode())
                file.write(_csv(safe, separator))
        if writer:
            writer.close()


def _csv(frame: pd.DataFrame, separator: str) -> bytes:
    """Writes rows with Arrow, which is ten times faster than pandas but quotes all text or none."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    options.quoting_style = "none"
    try:
        pyarrow.csv.write_csv(table, body := pa.BufferOutputStream(), options)
    except pa.ArrowInvalid:  # some text holds a separator, a quote or a line end
        options.quoting_style = "needed"
        pyarrow.csv.write_csv(table, body := pa.BufferOutputStream(), options)
    return body.getvalue().to_pybytes()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder '{folder}': {error.strerror}. Name another for --out."
        ) from None


def write_files(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        with whole_file(folder / name) as partial:
            partial.write_bytes(content)
