"""Gets a table's bytes from a file, unpacked and limited in size, or the table from OpenML."""

import bz2
import codecs
import gzip
import hashlib
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.error import HTTPError

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_bench.config.encoding import encoding_of
from credit_bench.config.loading import OPENML
from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, RunError, describe, listing

BLOCK = 1 << 22  # bytes or characters that are read at once
CELLS_PER_CHUNK = 2_000_000
END_MARK = "\x1a"  # with which some Windows programs close a file


def files_in(folder: Path) -> list[Path]:
    """Lists a folder's files, with part-2 before part-10, and without such as _SUCCESS or .crc."""

    def is_hidden(part: str) -> bool:
        return part.startswith((".", "_")) and "=" not in part

    def in_order(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]

    paths = (
        path
        for path in folder.rglob("*")
        if not any(map(is_hidden, path.relative_to(folder).parts))
    )
    return sorted(filter(Path.is_file, paths), key=in_order)


def sha256(path: Path) -> str:
    """Returns the hash of a file, or of the names and hashes of a folder's files."""
    if path.is_dir():
        listed = [(each.relative_to(path).as_posix(), sha256(each)) for each in files_in(path)]
        return hashlib.sha256(repr(listed).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_bytes(path: Path) -> IO[bytes]:
    """Opens a file unpacked. The content tells the compression, since names are often wrong."""
    with path.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.input_stream(str(path), compression="zstd")
    if magic.startswith(b"PK\x03\x04") and not is_workbook(path):
        return _only_member(path)
    openers: dict[bytes, Any] = {
        rb"\x1f\x8b": gzip.open,
        rb"BZh\d1AY&SY": bz2.open,
        rb"\xfd7zXZ": lzma.open,
    }
    for start, opener in openers.items():
        if re.match(start, magic):
            return opener(path, "rb")
    return path.open("rb")


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)
        ]
        if len(names) != 1:
            raise InputError(
                f"'{path}' holds {len(names)} files ({listing(names)}). Unpack it and name one "
                "table."
            )
        return archive.open(names[0])


def check_size(size: float, reading: Reading) -> None:
    if size > reading.max_megabytes * 1e6:
        raise InputError(
            f"The table unpacks to more than {reading.max_megabytes:,g} MB, the limit. "
            "Raise --max-megabytes (data.max_megabytes) if that is intended."
        )


def check_width(columns: int, reading: Reading) -> None:
    if columns > reading.max_columns:
        raise InputError(
            f"The table has {columns:,} columns, and the limit is {reading.max_columns:,}. "
            "Raise --max-columns (data.max_columns) if that is intended."
        )


def check_shape(rows: int, columns: int, reading: Reading) -> None:
    """Refuses a table that is too wide, or whose cells would be too large as floats."""
    check_width(columns, reading)
    check_size(rows * columns * np.dtype(float).itemsize, reading)


def blocks(path: Path, reading: Reading) -> Iterator[bytes]:
    """Yields the file's unpacked bytes, and stops with an error at the limit on size."""
    size = 0
    with open_bytes(path) as file:
        while block := file.read(BLOCK):
            size += len(block)
            check_size(size, reading)
            yield block


def find_encoding(path: Path, reading: Reading) -> str | None:
    """Returns the named encoding or else the one that is found, or None if the file is no text."""
    content = blocks(path, reading)
    encoding = _named_encoding(reading.encoding) if reading.encoding else encoding_of(content)
    for _ in content:
        pass  # the rest counts towards the limit on size too
    return encoding


def _named_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise InputError(
            f"Unknown encoding '{name}'. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name


class PublicSet(NamedTuple):
    """A table, and the column that OpenML names as its target."""

    frame: pd.DataFrame
    target: str | None


def is_openml(source: object) -> bool:
    return isinstance(source, str) and source.startswith(OPENML)


def fetch(source: str) -> PublicSet:
    """Downloads a data set such as openml:46929, or takes it from scikit-learn's cache."""
    from sklearn.datasets import fetch_openml

    number = source.removeprefix(OPENML)
    if not number.isdecimal():
        raise InputError(f"'{source}' names no data set. Give its number, as in openml:46929.")
    try:
        with warnings.catch_warnings(action="ignore"):  # one for each attempt that fails
            found = fetch_openml(data_id=int(number), as_frame=True, parser="pandas", n_retries=1)
    except (OSError, HTTPException, ValueError) as error:
        is_unknown = isinstance(error, HTTPError) and error.code == HTTPStatus.NOT_FOUND
        if is_unknown or isinstance(error, ValueError):
            raise InputError(
                f"OpenML gave no table for the number {number} ({describe(error)}). Check the "
                "number at openml.org."
            ) from None
        raise RunError(
            f"'{source}' is not in the cache, and OpenML cannot be reached ({describe(error)}). "
            "Check the network and any proxy, or download the file and give its path."
        ) from None
    return PublicSet(found.frame, next(iter(found.target_names), None))
