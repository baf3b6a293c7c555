"""A file's bytes: decompressed, limited in size, and decoded."""

import bz2
import codecs
import gzip
import hashlib
import lzma
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, listing

_BLOCK = 1 << 22
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STRAY_BYTES = "credit_bench.stray"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_bytes(path: Path) -> IO[bytes]:
    """Compression is told from the content, since names are often wrong."""
    with path.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.input_stream(str(path), compression="zstd")
    if magic.startswith(b"PK\x03\x04") and not is_workbook(path):
        return _only_member(path)
    openers: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ": lzma.open}
    return next((opener for start, opener in openers.items() if re.match(start, magic)), open)(path, "rb")


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        if len(names) != 1:
            raise InputError(f"'{path}' holds {len(names)} files ({listing(names)}). Unpack it and name one table.")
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


def blocks(path: Path, reading: Reading) -> Iterator[bytes]:
    size = 0
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            check_size(size, reading)
            yield block


def find_encoding(path: Path, reading: Reading) -> str:
    """Reads the whole file, because its first accent may be on the last line."""
    head, accented = b"", b""
    for block in blocks(path, reading):
        head = head or block[:4096]
        if len(accented) < 200_000 and not block.isascii():
            accented += b"\n".join(line for line in block.splitlines() if not line.isascii())[:200_000]
    if reading.encoding:
        return _named_encoding(reading.encoding)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 and head[1 - start :: 2].count(0) < len(head) / 20:
            return encoding
    return _code_page(accented)


def _named_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise InputError(f"Unknown encoding '{name}'. Use a name such as utf-8, utf-16 or cp1252.") from None
    return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name


def _code_page(accented: bytes) -> str:
    text = accented.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if broken <= len(re.findall(r"[^\x00-\x7f\ufffd]", text)) / 2:
        return "utf-8"
    from charset_normalizer import from_bytes

    # Accents that stand alone mean Latin letters. Detectors misjudge those unless the choice is narrowed.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", accented)]
    latin = sum(runs) < 2 * len(runs)
    if latin and not re.search(rb"[A-Za-z][\x8d\x8f\x9d\x9f\xa5\xb3\xb9\xbe\xbf]|[\xa3\xb3\xb9][a-z]", accented):
        return "cp1252"
    best = from_bytes(accented, cp_isolation=["cp1250"] if latin else _CODE_PAGES).best()
    return best.encoding if best else "cp1252"
